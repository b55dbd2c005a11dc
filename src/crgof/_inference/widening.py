"""Intervals that allow for other standard deviations of the groups' random effects.

A limit is the furthest that a quantity gets at any standard deviations, with what those leave of the rise. A quadratic
model of the likelihood says where that is. Wherever the model is out, the likelihood itself is profiled.
"""

from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from crgof._arrays import Floats
from crgof._estimation.solution import Solution
from crgof._inference.branches import branches_of
from crgof._inference.estimates import PROFILE, Estimates, SignedRoots, normal_quantile, rise_for
from crgof._inference.interval_rules import JUDGING_LEVEL
from crgof._inference.means import Means
from crgof._inference.neighbourhood import neighbourhood_of
from crgof._inference.quantities import Quantities, WorkingScale
from crgof._inference.variance_components import Rung, VarianceComponents
from crgof._optimize.laplace import Conditional
from crgof._optimize.newton_limit import limit_by_newton
from crgof._optimize.profile_walk import ProfileWalk
from crgof._optimize.profiler import Quantity

# An error of this share of the rise moves a limit by 2% of the interval.
_TOLERATED_ERROR = 0.08
# A quantity is curved if it strays from its tangent by this share of the distance that the tangent covers.
_CURVED = 0.1
# A standard deviation matters to a limit if the model has it move that by this share of its distance.
_MATTERS = 0.02
# The log-determinant changes a rise by less than this factor, and takes less than so many whole rises from it, except
# near a false peak of the approximation.
_LARGEST_FACTOR = 3.0
_MOST_ADDED = 2.0
_MOST_AIMS = 5
_AT_ESTIMATES = Rung(group=0, strides=0)


class _Reach(NamedTuple):
    """How far the quadratic model takes a quantity at one rung: its value times the direction, and the point."""

    extent: float
    point: Floats


class _Limit:
    """One limit of one quantity, on its working scale."""

    def __init__(
        self,
        solution: Solution,
        quantities: Quantities,
        place: int,
        scale: WorkingScale,
        direction: int,
        rise: float,
        *,
        is_odd: bool,
    ) -> None:
        """Prepare to find it.

        Args:
            solution: The fit.
            quantities: Those among which the quantity is.
            place: Its place there.
            scale: Its working scale.
            direction: −1 for the lower limit, and 1 for the upper.
            rise: The fall in log-likelihood at the limit.
            is_odd: Its profile is known to be far from a parabola.
        """
        self._solution = solution
        self._neighbourhood = neighbourhood_of(solution)
        components = self._neighbourhood.components
        if components is None:
            raise LookupError("The model has no random effect of a group.")
        self._components: VarianceComponents = components
        self._quantities = quantities
        self._place = place
        self._scale = scale
        self._direction = direction
        self._rise = rise
        self._is_odd = is_odd
        self._estimate, self._gradient = self._quantity(components.sds)(solution.maximum.point)

    def _quantity(self, sds: Floats) -> Quantity:
        quantities = self._quantities.given(sds) if isinstance(self._quantities, Means) else self._quantities
        return self._scale.of_quantity(quantities.one(self._place))

    def find(self) -> float:
        """The limit."""
        reaches = self._by_model()

        def best_of(rungs: Iterable[Rung]) -> Rung:
            return max(rungs, key=lambda rung: reaches[rung].extent)

        best = best_of(reaches)
        if not self._is_odd and all(self._is_sound(rung, reaches[rung]) for rung in {best, Rung(best.group, 0)}):
            return self._direction * reaches[best].extent
        extents = [self._extent(_AT_ESTIMATES)]
        distance = abs(reaches[_AT_ESTIMATES].extent - self._direction * self._estimate)
        for group in range(len(self._components.sds)):
            start = best_of(rung for rung in reaches if rung.group == group)
            may_matter = reaches[start].extent > reaches[_AT_ESTIMATES].extent + _MATTERS * distance
            if self._is_odd or may_matter or group == best.group:
                extents.append(self._climbed(start, extents[0]))
        return self._direction * max(extents)

    def _by_model(self) -> dict[Rung, _Reach]:
        gradient = np.nan_to_num(self._gradient)
        reaches = {}
        for rung, (conditional, left) in self._components.by_model(self._rise).items():
            way = conditional.covariance @ gradient
            variance = way @ gradient
            length = np.sqrt(2 * left / variance) if variance > 0 else 0
            point = conditional.point + self._direction * length * way
            # The quantity itself is taken at the point, so that a function of it gets that function of its limit.
            with np.errstate(all="ignore"):
                extent = self._direction * self._quantity(conditional.sds)(point)[0]
            reaches[rung] = _Reach(-np.inf if np.isnan(extent) else extent, point)
        return reaches

    def _is_sound(self, rung: Rung, reach: _Reach) -> bool:
        """Whether the likelihood is the model's parabola as far as a point, and the quantity a straight line."""
        conditional, left = self._components.by_model(self._rise)[rung]
        start, gradient = self._quantity(conditional.sds)(conditional.point)
        on_tangent = float(gradient @ (reach.point - conditional.point))
        if not abs(self._direction * reach.extent - start - on_tangent) <= _CURVED * abs(on_tangent):
            return False
        error = self._components.error_of_model(reach.point, conditional)
        # In a large study the effects hardly move with their standard deviation, and another expansion is dear.
        if rung.strides and not self._solution.problem.is_large:
            exact = self._components.exactly(rung, self._rise)
            error += np.inf if exact is None else abs(exact.left - left)
        return error < _TOLERATED_ERROR * self._rise

    def _climbed(self, start: Rung, at_estimates: float) -> float:
        """The greatest extent along one standard deviation's profile, going from a rung for as long as that gains."""
        extents = {0: at_estimates}

        def extent_at(strides: int) -> float:
            if strides not in extents:
                extents[strides] = self._extent(Rung(start.group, strides))
            return extents[strides]

        here = start.strides
        # The model may allow a standard deviation that the likelihood rules out.
        while here and extent_at(here) == -np.inf:
            here -= int(np.sign(here))
        for step in (1, -1):
            while extent_at(here) < np.inf and extent_at(here + step) > extent_at(here):
                here += step
        return max(extents.values())

    def _extent(self, rung: Rung) -> float:
        """That at one rung by the likelihood itself; −∞ if the data rule the rung out."""
        allowance = self._components.exactly(rung, self._rise)
        if allowance is None:
            return -np.inf
        conditional, left = allowance
        bowl = self._components.bowl(conditional)
        # The penalised likelihood has only a stand-in for the log-determinant, so aim off by that one's error.
        aim, last_aim, last_real = left, 0.0, 0.0
        for _ in range(_MOST_AIMS):
            limit, point = self._penalised_limit(rung, conditional, aim)
            if point is None:
                break
            seeming = max(bowl.objective.value(point) - bowl.least, left / _LARGEST_FACTOR**2)
            real = seeming + self._components.error_of_tilt(rung, self._rise, point)
            if np.isinf(limit) and real < left:
                break
            real *= aim / seeming
            if abs(real - left) < _TOLERATED_ERROR * self._rise:
                break
            slope = np.clip((real - last_real) / (aim - last_aim), 1 / _LARGEST_FACTOR, _LARGEST_FACTOR)
            last_aim, last_real = aim, real
            aim = np.clip(aim + (left - real) / slope, left / _LARGEST_FACTOR, left + _MOST_ADDED * self._rise)
            if aim == last_aim:
                break
        return self._direction * limit

    def _penalised_limit(self, rung: Rung, conditional: Conditional, rise: float) -> tuple[float, Floats | None]:
        """Where the profile of a rung's penalised likelihood has this rise, and the point there if there is one."""
        quantity = self._quantity(conditional.sds)
        # Newton's steps would miss a boundary that gives way, or another branch.
        if self._neighbourhood.is_regular and not (self._is_odd and rung == _AT_ESTIMATES):
            found = limit_by_newton(self._components.bowl(conditional), quantity, self._direction, rise)
            if found is not None:
                return found
        generic, unit = self._scale.generic, self._scale.unit
        if rung == _AT_ESTIMATES:
            walk = branches_of(self._solution).walk(quantity, generic, unit)
        else:
            walk = ProfileWalk(self._neighbourhood.profiler_given(conditional), quantity, generic, unit)
        if not 0 < walk.spread < np.inf:
            return -self._direction * np.inf, None
        side = walk.side(self._direction, rise)
        return side.limit, side.last_point


def _at_roots(limit: Callable[[int, float], _Limit], c_hat: float, *roots: float) -> Floats:
    """The limits, on the working scale, at which a quantity's profile has some signed roots."""
    return np.array([limit(1 if root > 0 else -1, c_hat * root**2 / 2).find() for root in roots])


def _signed_roots(at_roots: Callable[..., Floats], scale: WorkingScale, *roots: float) -> SignedRoots:
    return SignedRoots(scale.to_values(at_roots(*roots)), np.array(roots), partial(_signed_roots, at_roots, scale))


def widen(
    estimates: Estimates,
    solution: Solution,
    quantities: Quantities,
    scale_of: Callable[[int], WorkingScale],
    c_hat: float,
    level: float,
) -> dict[int, Floats]:
    """Replace each interval, which holds for the estimated standard deviations, by one that allows for others.

    Returns:
        By place, the limits on the working scale, at the level on which judgements rest.
    """
    neighbourhood_of(solution).warn_if_sds_may_be_large(rise_for(level, c_hat))
    z, judging_z = normal_quantile(level), normal_quantile(JUDGING_LEVEL)
    judged = {}
    for place in np.flatnonzero(estimates.method.astype(bool)).tolist():
        scale = scale_of(place)
        is_odd = estimates.method[place] == PROFILE
        limit = partial(_Limit, solution, quantities, place, scale, is_odd=is_odd)
        at_roots = cache(partial(_at_roots, limit, c_hat))
        profile = _signed_roots(at_roots, scale, -z, z)
        estimates.give_profile(place, profile.values, profile)
        judged[place] = at_roots(-judging_z, judging_z)
    return judged
