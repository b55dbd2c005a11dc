"""A changing covariate that is measured only at capture, on a fine grid."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np

from crgof._arrays import ArrayLibrary, Floats, Ints
from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories
from crgof._hmm.links import IdentityLink, Link, LogLink, MultinomialLogitLink
from crgof._hmm.steps import ONE, Step, TableValues
from crgof._models.base import Model, check_whole, mentions, one_state
from crgof._models.builder import Builder
from crgof._models.conventions import CURRENT, Conventions
from crgof._models.fixed_values import rules_for
from crgof._models.structure import Cell, ModelStructure, Parameter, ParameterTable, Timing

# Each step costs the square of the number of bins.
_MOST_BINS = 400
# Unseen animals reach beyond the values that were measured: the grid does too, by the range over this.
_MARGIN_DIVISOR = 5
# The process is well determined by the measurements, so its starts stay close to theirs.
_PROCESS_SPREAD = 0.5
_RHO_START = 0.5
# With this many, rounding to the bins inflates sd by 2%; and with the fewest that pass, by 4%.
_BINS_PER_SD = 2
_FEWEST_BINS_PER_SD = 1.5


def _normal_moves(tables: TableValues, xp: ArrayLibrary) -> TableValues:
    """Normal moves between the bins' midpoints, rescaled to stay within the limits."""
    midpoints = tables["midpoints"]
    if "rho" in tables:
        expected = tables["mean"] + tables["rho"][::2] * (midpoints - tables["mean"])
    else:
        expected = midpoints + tables["drift"]
    exponent = ((midpoints[None] - expected[:, None]) / tables["sd"][:, None]) ** 2 / 2
    # Relative to the nearest bin, so that a row cannot underflow.
    density = xp.exp(exponent.min(axis=1, keepdims=True) - exponent)
    moves = density / density.sum(axis=1, keepdims=True)
    return {"moves": moves.reshape(len(midpoints) ** 2, -1)}


@dataclass(frozen=True)
class _Bins:
    """`count` bins of equal `width`, from `low` up. The event of a bin is 1 + its place."""

    low: float
    width: float
    count: int

    @property
    def midpoints(self) -> Annotated[Floats, "bin"]:
        return self.low + self.width * (np.arange(self.count) + 0.5)

    @property
    def unmeasured(self) -> int:
        """The event of a capture without a measurement."""
        return self.count + 1

    def events(self, values: Annotated[Floats, "animal occasion"], captures: Ints) -> Ints:
        measured = ~np.isnan(values)
        place = (np.where(measured, values, self.low) - self.low) // self.width
        in_bin = 1 + np.minimum(place, self.count - 1).astype(np.int16)
        return np.where(measured, in_bin, np.where(captures > 0, self.unmeasured, captures))


@dataclass(frozen=True)
class LatentCovariate(Model):
    """Survival and capture depend on a covariate that changes between occasions, and is known only at captures.

    Its next value is normal with standard deviation `sd`, around `mean + rho * (value - mean)` for the process "ar1"
    and around `value + drift` for "random-walk". The likelihood includes the density of each measurement after the
    first. A capture may lack its measurement. States are ignored. `CJS` explains how to write formulas. In all of them
    the covariate is the animal's present value, seen or not, so that `drift="~mass"` is growth that depends on size.

    Args:
        covariate: The column of measurements.
        phi: The formula of apparent survival over one unit of time; by default linear in the covariate.
        p: The formula of the probability of capture.
        process: How the covariate changes, in one step for each interval.
        mean: For "ar1", the formula of the value to which it returns.
        rho: For "ar1", the formula of the logit of its autocorrelation.
        drift: For "random-walk", the formula of its mean change.
        sd: The formula of the log of the standard deviation of a change.
        bins: Into how many bins its range is cut, from 3 to 400.
        limits: That range; by default a fifth of the measured range wider on each side.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
        transients: The formula of the share of newly marked animals that leave for good at once, if there are any.

    Examples:
        >>> import crgof
        >>> print(crgof.LatentCovariate("mass", process="random-walk"))
        LatentCovariate(phi=~mass, p=~1, drift=~1, sd=~1, covariate="mass", process="random-walk")

    References:
        Langrock & King (2013). *Annals of Applied Statistics* 7, 1709–1732.
    """

    covariate: str
    _: KW_ONLY
    phi: str | None = None
    p: str = "~1"
    process: Literal["ar1", "random-walk"] = "ar1"
    mean: str = "~1"
    rho: str = "~1"
    drift: str = "~1"
    sd: str = "~1"
    bins: int = 50
    limits: tuple[float, float] | None = None

    _formula_fields = ("phi", "p", "mean", "rho", "drift", "sd")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("bins", self.bins, 3, _MOST_BINS)
        if self.process not in ("ar1", "random-walk"):
            raise ModelError(f"process must be 'ar1' or 'random-walk', not {self.process!r}.")
        for name in ("mean", "rho", "drift"):
            if name not in self._formulas() and getattr(self, name) != "~1":
                raise ModelError(f"The process {self.process!r} has no {name}. Leave that formula out.")
        limits: Any = self.limits
        if limits is not None and not (np.shape(limits) == (2,) and -np.inf < limits[0] < limits[1] < np.inf):
            raise ModelError(f"limits must be (lowest, highest), not {limits!r}.")

    def _formulas(self) -> dict[str, str]:
        process = ("mean", "rho", "sd") if self.process == "ar1" else ("drift", "sd")
        linear = f"~{self.covariate}" if str(self.covariate).isidentifier() else f"~`{self.covariate}`"
        return {"phi": self.phi or linear, "p": self.p} | {name: getattr(self, name) for name in process}

    def _columns(self) -> tuple[str, ...]:
        return (self.covariate,)

    def _doubts(self, structure: ModelStructure, values: Callable[[str], Floats]) -> str | None:
        midpoints = structure.outcomes[self.covariate]
        width = midpoints[1] - midpoints[0]
        sd = float(values("sd").min())
        # Rounding a value and the next one to their bins adds width² / 12 twice to the variance of the change.
        sd_without_rounding = np.sqrt(max(sd**2 - width**2 / 6, 0))
        if width * _FEWEST_BINS_PER_SD <= sd_without_rounding:
            return None
        needed = int(np.ceil(self.bins * width * _BINS_PER_SD / max(sd_without_rounding, sd / 2)))
        remedy = f"Use bins={needed}" if needed <= _MOST_BINS else f"Use bins={_MOST_BINS}, and narrower limits="
        return (
            f"The bins of {self.covariate!r} are {width:.3g} wide, which is too coarse for changes with an sd of "
            f"{sd:.3g}: the results for the process are wrong. {remedy}, and check that they have settled."
        )

    def _measurements(self, histories: EncodedHistories) -> Annotated[Floats, "animal occasion"]:
        """The values at captures, with NaN where there is none."""
        variable = histories.variables[self.covariate]
        if not variable.levels.dtype.is_numeric() or variable.levels.is_empty():
            raise ModelError(f"Column {self.covariate!r} must hold the numbers measured at captures.")
        values = np.append(variable.levels.to_numpy().astype(float), np.nan)[variable.codes]
        return np.where(histories.events > 0, values, np.nan)

    def _bins(self, measured: Annotated[Floats, "measurement"]) -> _Bins:
        if not len(measured) or not np.isfinite(measured).all() or (self.limits is None and np.ptp(measured) == 0):
            raise ModelError(
                f"The measurements of {self.covariate!r} must be finite and must vary, or else give limits=."
            )
        margin = np.ptp(measured) / _MARGIN_DIVISOR
        low, high = self.limits or (measured.min() - margin, measured.max() + margin)
        if measured.min() < low or measured.max() > high:
            raise ModelError(
                f"{self.covariate!r} runs from {measured.min()} to {measured.max()}, beyond limits={self.limits}. "
                "Widen them."
            )
        return _Bins(low, (high - low) / self.bins, self.bins)

    def _reads_covariate(self, parameter: str) -> bool:
        in_rules = any(self.covariate in rule.variables for rule in rules_for(parameter, self.fixed or {}))
        return in_rules or mentions(self._formulas()[parameter], self.covariate)

    def _change(self, build: Builder, centre: float, spread: float, conventions: Conventions) -> Step:
        """Add the tables of the process, for measurements with this centre and spread, and give its step."""
        formulas = self._formulas()
        links_starts_and_units: list[tuple[Link, float, float]] = [
            (IdentityLink("mean"), centre, spread),
            (IdentityLink("drift"), 0.0, spread),
            (MultinomialLogitLink("rho", 1, 2), _RHO_START, 1.0),
            (LogLink("sd"), float(np.log(spread)), 1.0),
        ]
        for link, start, unit in links_starts_and_units:
            if link.name in formulas:
                parameter = Parameter(link.name, formulas[link.name], start, _PROCESS_SPREAD, unit=unit)
                rows = build.live if conventions.process_reads_bins and self._reads_covariate(link.name) else [{}]
                cells = [cell for row in rows for cell in (Cell(link.name, row), Cell(None, row))[: link.columns]]
                table = ParameterTable(replace(link, rows=len(rows)), Timing.INTERVAL, (parameter,), tuple(cells))
                build.tables.append(table)
        bins = range(self.bins)
        return build.transition([(old, new, old * self.bins + new) for old in bins for new in bins], "moves")

    def _detect(self, build: Builder, bins: _Bins) -> Step:
        entries = []
        for place, cell in enumerate(build.capture(self.p)):
            entries.append((place, place + 1, cell))
            entries.append((place, bins.unmeasured, cell))
            entries.append((place, 0, cell + 1))
        return build.emission(entries, "p", bins.unmeasured + 1)

    def _start(self, build: Builder, bins: _Bins) -> Step:
        """An animal that was not measured at marking starts from the distribution of those that were."""
        entries = []
        for place in range(bins.count):
            entries.append((place + 1, place, ONE))
            entries.append((bins.unmeasured, place, place))
        return Step((bins.unmeasured + 1, build.n_hidden), tuple(entries), "at marking")

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        return self._structure_under(CURRENT, histories)

    def _structure_under(self, conventions: Conventions, histories: EncodedHistories) -> ModelStructure:
        values = self._measurements(histories)
        is_measured = ~np.isnan(values)
        measured = values[is_measured]
        weights = np.broadcast_to(histories.freq[:, None], values.shape)[is_measured]
        bins = self._bins(measured)
        events = bins.events(values, histories.events)

        first_events = events[np.arange(len(events)), histories.first]
        at_marking = np.bincount(first_events, histories.freq, bins.unmeasured + 1)[1 : bins.unmeasured]
        if not at_marking.any():
            raise ModelError(
                f"No animal has {self.covariate!r} at its first capture, so there is nothing to start from."
            )
        centre = float(np.average(measured, weights=weights))
        spread = max(float(np.sqrt(np.average((measured - centre) ** 2, weights=weights))), bins.width)

        build = Builder([{self.covariate: float(value)} for value in bins.midpoints], one_state(histories.states))
        survive = build.survive(self._formulas()["phi"])
        detect = self._detect(build, bins)
        change = self._change(build, centre, spread, conventions)
        start = self._start(build, bins)
        structure = build.structure(events, start, [survive, change], [detect], derive=_normal_moves, unions=1)
        later_measurements = weights.sum() - at_marking.sum()
        return replace(
            structure,
            events=events,
            outcomes={"state": build.states * bins.count, self.covariate: bins.midpoints.tolist()},
            constants={"midpoints": bins.midpoints[:, None], "at marking": at_marking[:, None] / at_marking.sum()},
            # Dividing each bin's probability by its width gives a density, which settles as the bins get finer.
            offset=-float(later_measurements * np.log(bins.width)),
        )
