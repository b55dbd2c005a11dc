"""A user's function of the real parameters as quantities to estimate."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats
from crgof._display import without_empty_columns
from crgof._errors import OptionError, listing, warn
from crgof._estimation.solution import Solution
from crgof._hmm.scales import IDENTITY, LOG, LOGIT, Scale, Scales
from crgof._inference.assessment import Assessment
from crgof._inference.estimates import BOUNDARY, FIXED, OK, UNIDENTIFIED, Estimates
from crgof._inference.idle_inputs import allow_for_idle_inputs
from crgof._inference.quantities import Evaluation
from crgof._inference.real_parameters import RealParameters, result_name
from crgof._optimize.convergence import Maximum
from crgof._optimize.profiler import Quantity

# The function is differentiated by central differences on each input's link scale, where this step balances the
# error of its square against that of rounding.
_STEP = 1e-5
# Nearer to 1 than this, a probability has too few digits left for such a step, and takes a longer one.
_LEAST_COMPLEMENT = 1e-6
# A free probability is kept this far from 0 and 1, so that a function such as 1 / (1 − phi) has a value.
_SMALLEST = 1e-300
_LARGEST = 1 - 1e-15
# The square of a smaller value, which its variance needs, may round to 0.
_NO_SQUARE = 1e-100
# On the link scale, this is next to the end of a probability's range.
_FAR = 12.0
# A value that is this many times that at a generic point is on its way to infinity.
_HUGE = 100
# A curved one that differs from that by this factor is steep, as a high power of survival is.
_STEEP = 3
# Terms cancel if they leave under this share of their sizes, which is a hundred times the error of the differences.
_CANCELLED = 1e-8


def _arguments(function: Callable[..., Any]) -> list[str]:
    """Those that get estimates. One with a default keeps it."""
    signature = inspect.signature(function).parameters
    return [name for name, argument in signature.items() if argument.default is argument.empty]


class Derived:
    """The values of a function whose arguments are named after parameters.

    Attributes:
        is_implied: Which values the model itself decides, as it does the sum of a row of `psi`.
    """

    def __init__(self, reals: RealParameters, function: Callable[..., Any], scale: Scale, maximum: Maximum) -> None:
        self._reals = reals
        self._function = function
        self._scale = scale
        self._maximum = maximum
        parameters = reals.frame["parameter"].to_numpy()
        names = _arguments(function)
        if not names or not set(names) <= set(parameters):
            raise OptionError(
                f"The function's arguments must be named after parameters, from {listing(dict.fromkeys(parameters))}."
            )
        self.arguments = {name: np.flatnonzero(parameters == name) for name in names}
        at_generic = reals.evaluate(maximum.generic)
        is_free = np.any(at_generic.gradients, axis=1) | np.any(at_generic.aliased, axis=1)
        self._is_free_probability = is_free & reals.scales.are(LOGIT)
        self._inputs = np.flatnonzero(is_free & np.isin(parameters, names))
        size = len(self.values(at_generic))
        self.scales = Scales([scale] * size)
        self.intervals = np.ones(size)
        self.is_implied = self._have_inputs_that_cancel(at_generic, reals.evaluate(maximum.point))

    def _have_inputs_that_cancel(self, at_generic: Evaluation, at_maximum: Evaluation) -> Annotated[Bools, "quantity"]:
        changes = np.hstack([at_generic.gradients, at_generic.aliased])
        with np.errstate(all="ignore"):
            slopes = self.slopes(at_generic)
            left = np.linalg.norm(slopes @ changes, axis=1)
            sizes = np.linalg.norm(np.abs(slopes) @ np.abs(changes), axis=1)
            # A function may be made of pieces, of which only some are constant.
            shift = np.abs(self.values(at_maximum) - self.values(at_generic))
            return np.asarray((left < _CANCELLED * sizes) & (shift < _CANCELLED * np.abs(slopes).sum(axis=1)))

    def followed_by(self, transformation: Callable[[Floats], Floats]) -> "Derived":
        """The same with its values transformed."""

        @wraps(self._function)
        def function(**arguments: Floats) -> Floats:
            return transformation(np.asarray(self._function(**arguments), dtype=float).ravel())

        return Derived(self._reals, function, self._scale, self._maximum)

    def _inside(self, values: Floats) -> Floats:
        return np.where(self._is_free_probability, values.clip(_SMALLEST, _LARGEST), values)

    def _apply(self, values: Annotated[Floats, "real"]) -> Annotated[Floats, "quantity"]:
        with np.errstate(all="ignore"):
            result = self._function(**{name: values[places] for name, places in self.arguments.items()})
        return np.asarray(result, dtype=float).ravel()

    def values(self, reals: Evaluation) -> Annotated[Floats, "quantity"]:
        return self._apply(self._inside(reals.values))

    def at_the_ends(self, reals: Evaluation) -> Annotated[Floats, "quantity"]:
        """The values if the probabilities that are next to 0 or 1 are exactly so."""
        is_far_out = self._is_free_probability & self._reals.are_far_out(reals)
        return self._apply(np.where(is_far_out, reals.linked > 0, reals.values))

    def slopes(self, reals: Evaluation) -> Annotated[Floats, "quantity real"]:
        """The derivatives in the real parameters' linked values."""
        values = self._inside(reals.values)
        scales = self._reals.scales
        with np.errstate(all="ignore"):
            by_link = 1 / scales.derivative(values)
        steps = _STEP * np.where(scales.are(IDENTITY), np.maximum(np.abs(values), _LEAST_COMPLEMENT), by_link)
        # A rate over a short unit of time is next to 1, and varies as little.
        steps /= np.where(scales.are(LOG), np.maximum(self._reals.intervals, 1), 1)
        is_probability = scales.are(LOGIT)
        steps[is_probability] = np.maximum(steps, _STEP * _LEAST_COMPLEMENT * values)[is_probability]
        with np.errstate(invalid="ignore"):
            lows = values - steps
        highs = np.where(is_probability, np.minimum(values + steps, _LARGEST), values + steps)

        slopes = np.zeros((len(self.scales), len(values)))
        for place in self._inputs.tolist():
            low = values.copy()
            high = values.copy()
            low[place] = lows[place]
            high[place] = highs[place]
            slopes[:, place] = (self._apply(high) - self._apply(low)) / (highs[place] - lows[place]) * by_link[place]
        return slopes

    def responds(self, reals: Evaluation) -> Annotated[Bools, "quantity real"]:
        """Which values change when one free input moves far, as they may though their slope is 0."""
        values = self._inside(reals.values)
        scales = self._reals.scales
        at_present = self._apply(values)
        changes = np.zeros((len(at_present), len(values)), dtype=bool)
        for linked in (-_FAR, _FAR):
            far = scales.inverse(np.full(len(values), linked))
            for place in self._inputs.tolist():
                moved = self._apply(np.where(np.arange(len(values)) == place, far, values))
                changes[:, place] |= np.isfinite(moved) & (moved != at_present)
        return changes

    def loses_an_input_at(self, point: Floats) -> bool:
        """Whether a number cannot hold one of its arguments there, as a value per unit of time."""
        return bool(self._reals.cannot_be_held(self._reals.evaluate(point))[self._inputs].any())

    def evaluate(self, point: Floats) -> Evaluation:
        reals = self._reals.evaluate(point)
        values = self.values(reals)
        inside = values.clip(_SMALLEST, _LARGEST) if self._scale is LOGIT else values
        with np.errstate(all="ignore"):
            slopes = self.slopes(reals)
            is_still = (slopes == 0) | self.is_implied[:, None]
            slopes = np.where(is_still, 0, slopes * self._scale.derivative(inside)[:, None])
            return Evaluation(values, self._scale.link(inside), slopes @ reals.gradients, slopes @ reals.aliased)

    def linked_at(self, point: Floats) -> Annotated[Floats, "quantity"]:
        """Those of `evaluate`, without the work of their slopes."""
        return self._scale.link(self.values(self._reals.evaluate(point)))

    def one(self, place: int) -> Quantity:
        def quantity(point: Floats) -> tuple[float, Floats]:
            found = self.evaluate(point)
            return float(found.linked[place]), found.gradients[place]

        return quantity


def _check_in_range(values: Floats, scale: Scale) -> None:
    if not (np.isfinite(values) & (scale.lowest <= values) & (values <= scale.highest)).all():
        raise OptionError(f"The function gives {values.tolist()}, which is outside the range of link={scale.name!r}.")


def _labels(reals: RealParameters, derived: Derived, uses: Annotated[Bools, "quantity real"]) -> pl.DataFrame:
    """The variables of the estimates, where each value comes from one of them in turn."""
    (places, *others) = derived.arguments.values()
    is_one_by_one = len(places) == len(uses) and not (uses[:, places] & ~np.eye(len(uses), dtype=bool)).any()
    if others or not is_one_by_one:
        return pl.DataFrame()
    return without_empty_columns(reals.frame[places]).drop("parameter")


def _estimates(
    solution: Solution, derived: Derived, c_hat: float, level: float, by_profile: Bools, identifiable: Bools
) -> Estimates:
    """A value that is steep or runs off to infinity, such as a lifespan, is profiled as its asinh, a kind of log."""
    at_maximum, ordinary = (
        derived.evaluate(point).values for point in (solution.maximum.point, solution.maximum.generic)
    )
    is_curved = Assessment(solution, derived, c_hat).are_curved(derived.linked_at)
    smaller, larger = np.sort(np.abs([at_maximum, ordinary]), axis=0)
    is_huge = np.where(
        by_profile, np.abs(at_maximum) > _HUGE * np.abs(ordinary), is_curved & (larger > _STEEP * smaller)
    )
    is_huge &= derived.scales.are(IDENTITY) & (smaller > 0)
    size = np.where(is_huge, smaller, 1)
    tamed = derived.followed_by(lambda values: np.where(is_huge, np.arcsinh(values / size), values))
    assessment = Assessment(solution, tamed, c_hat)
    estimates = assessment.estimates(
        level, by_profile=by_profile | is_huge, identifiable=identifiable, is_curved=is_curved
    )
    if any(map(tamed.loses_an_input_at, assessment.at_limits)):
        warn(
            "Near a limit, an estimate per unit of time is too extreme for a number to hold, so the interval may be "
            "too short. Give the intervals in a shorter unit."
        )
    with np.errstate(over="ignore"):
        estimates.se[is_huge] *= (size * np.cosh(estimates.values))[is_huge]
        for numbers in (estimates.values, estimates.lower, estimates.upper):
            numbers[is_huge] = (size * np.sinh(numbers))[is_huge]
    return estimates


def warn_of_order(reals: RealParameters, function: Callable[..., Any], at: pl.DataFrame) -> None:
    """A function that picks estimates by their place may expect them in the order of `at`."""
    for parameter in _arguments(function):
        own = without_empty_columns(reals.frame.filter(parameter=parameter))
        names = [name for name in at.columns if result_name(name) in own.columns]
        if not names:
            continue
        asked = at.select(names).unique(maintain_order=True).rows()
        given = own.select(map(result_name, names)).unique(maintain_order=True).rows()
        if [row for row in asked if row in given] != [row for row in given if row in asked]:
            warn(f"The function got the estimates in rising order of {listing(names)}, not in the order of at.")
            return


def derived_frame(
    solution: Solution, reals: RealParameters, function: Callable[..., Any], scale: Scale, c_hat: float, level: float
) -> pl.DataFrame:
    """The result of `Fit.derive`."""
    maximum = solution.maximum
    derived = Derived(reals, function, scale, maximum)
    at_maximum = reals.evaluate(maximum.point)

    def values_at(point: Floats) -> Floats:
        return derived.values(reals.evaluate(point))

    # Either point alone could hide an input: behind a factor of 0, or on the other branch of a maximum.
    at_generic = reals.evaluate(maximum.generic)
    has_slope = derived.slopes(at_maximum) != 0
    reads = derived.responds(at_maximum) | derived.responds(at_generic) | has_slope
    uses = reads & ~derived.is_implied[:, None]
    is_tiny = (np.abs(reals.intervals) < 1) & (at_maximum.values < _NO_SQUARE) & ~reals.are_far_out(at_maximum)
    has_no_variance = (uses & is_tiny).any(axis=1) & (np.abs(derived.values(at_maximum)) < _NO_SQUARE)
    if (uses & reals.cannot_be_held(at_maximum)).any() or (scale is IDENTITY and has_no_variance.any()):
        raise OptionError(
            "An estimate per unit of time is too extreme for a number to hold. Give the intervals in a shorter unit."
        )
    _check_in_range(derived.values(at_maximum), scale)
    of_inputs = Assessment(solution, reals, c_hat)
    is_unidentified = of_inputs.unidentified(among=uses.any(axis=0))
    identifiable = ~(uses & is_unidentified).any(axis=1)
    # The delta method would take a parameter on its boundary as known.
    by_profile = (uses & reals.are_far_out(at_maximum)).any(axis=1)
    estimates = _estimates(solution, derived, c_hat, level, by_profile, identifiable)
    allow_for_idle_inputs(estimates, of_inputs, values_at, uses & ~has_slope, is_unidentified, level)
    # A probability cannot come nearer to 1 than rounding allows, which leaves a function such as −1 / log(phi) finite.
    for place in np.flatnonzero((estimates.status == BOUNDARY) & np.isinf(derived.at_the_ends(at_maximum))).tolist():
        limits = estimates.upper if estimates.values[place] > 0 else estimates.lower
        estimates.values[place] = limits[place] = np.copysign(np.inf, estimates.values[place])
    is_flat = uses.any(axis=1) & ~by_profile & identifiable & ~np.any(has_slope, axis=1)
    is_flat |= uses.any(axis=1) & (estimates.status == FIXED)
    if is_flat.any():
        warn("The function is flat at the estimates, so some values have no error. Derive its smooth part instead.")
        estimates.withhold(is_flat & identifiable, OK)
        estimates.withhold(is_flat & ~identifiable, UNIDENTIFIED)
    return estimates.frame(_labels(reals, derived, reads))
