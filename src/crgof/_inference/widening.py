"""Intervals that allow for other standard deviations of the groups' random effects.

A limit is the furthest that a quantity gets at any standard deviations, with what those leave of the rise. A quadratic
model of the likelihood says where that is. Wherever the model is out, the likelihood itself is profiled.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from crgof._arrays import Floats
from crgof._estimation.solution import Solution
from crgof._inference.branches import branches_of
from crgof._inference.means import Means
from crgof._inference.neighbourhood import neighbourhood_of
from crgof._inference.quantities import Quantities, WorkingScale
from crgof._inference.variance_components import Rung, VarianceComponents
from crgof._optimize.profile_walk import ProfileWalk
from crgof._optimize.profiler import Quantity

# An error of this share of the rise moves a limit by 2% of the interval.
_TOLERATED_ERROR = 0.08
# A quantity is curved if it strays from its tangent by this share of the distance that the tangent covers.
_CURVED = 0.1
# Around the best rung a limit hardly changes, so the walks take only every so many.
_STRIDES_BETWEEN_WALKS = 2


class _Reach(NamedTuple):
    """How far the quadratic model takes a quantity at one rung: its value times the direction, and the point."""

    extent: float
    point: Floats


class WideLimit:
    """One limit of one quantity, on its working scale."""

    def __init__(
        self, solution: Solution, quantities: Quantities, place: int, scale: WorkingScale, direction: int, rise: float
    ) -> None:
        """`direction` is −1 for the lower limit and 1 for the upper, and `rise` the fall in log-likelihood there."""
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

    def _quantity(self, sds: Floats) -> Quantity:
        quantities = self._quantities.given(sds) if isinstance(self._quantities, Means) else self._quantities
        return self._scale.of_quantity(quantities.one(self._place))

    def find(self, *, trust_model: bool) -> float:
        """The limit. `trust_model` is False where the likelihood is known to be no parabola."""
        reaches = self._by_model()
        best = max(reaches, key=lambda rung: reaches[rung].extent)
        if trust_model and all(self._is_sound(rung, reaches[rung]) for rung in {best, Rung(best.group, 0)}):
            return self._direction * reaches[best].extent
        at_estimates = self._walked(Rung(0, 0))
        extents = [at_estimates]
        for group in range(len(self._components.sds)):
            own = [rung for rung in reaches if rung.group == group]
            extents.append(self._climbed(max(own, key=lambda rung: reaches[rung].extent), at_estimates))
        return self._direction * max(extents)

    def _by_model(self) -> dict[Rung, _Reach]:
        _, gradient = self._quantity(self._components.sds)(self._solution.maximum.point)
        gradient = np.nan_to_num(gradient)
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
                extents[strides] = self._walked(Rung(start.group, strides))
            return extents[strides]

        here = int(start.strides / _STRIDES_BETWEEN_WALKS) * _STRIDES_BETWEEN_WALKS
        # The model may allow a standard deviation that the likelihood rules out.
        while here and extent_at(here) == -np.inf:
            here -= int(np.sign(here)) * _STRIDES_BETWEEN_WALKS
        for step in (_STRIDES_BETWEEN_WALKS, -_STRIDES_BETWEEN_WALKS):
            while extent_at(here) < np.inf and extent_at(here + step) > extent_at(here):
                here += step
        return max(extents.values())

    def _walked(self, rung: Rung) -> float:
        """The extent at one rung by the likelihood itself; −∞ if the data rule the rung out."""
        sds, left = self._components.sds, self._rise
        make_walk = branches_of(self._solution).walk
        if rung.strides:
            allowance = self._components.exactly(rung, self._rise)
            if allowance is None:
                return -np.inf
            sds, left = allowance.conditional.sds, allowance.left
            make_walk = partial(ProfileWalk, self._neighbourhood.profiler_given(allowance.conditional))
        walk = make_walk(self._quantity(sds), self._scale.generic, self._scale.unit)
        if not 0 < walk.spread < np.inf:
            return -np.inf
        return self._direction * walk.side(self._direction, left).limit
