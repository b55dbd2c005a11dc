"""Points on a profile likelihood: the best fits with one quantity tied to a value."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._optimize.bfgs import Runs, descend, round_limit
from crgof._optimize.information import PrincipalAxes
from crgof._optimize.objective import Objective, Points, ValuesAndGradients
from crgof._optimize.starting_values import StartingValues
from crgof._optimize.tether import FORCE, Tether

# A smooth function of a point, with its gradient.
Quantity = Callable[[Floats], tuple[float, Floats]]

# Well under the tether's force, so that a descent goes on while any probability is leaving its boundary.
_TOLERANCE = FORCE / 10
# Without the tether, a point is finished to this, so that a flat profile shows as flat.
_FINE_TOLERANCE = FORCE / 1000
# No direction is taken to be flatter than this, or rounding alone would send a step along it.
_LEAST_CURVATURE = FORCE / 2
# BFGS gets about as many rounds as a Hessian costs, and this many at least. If it needs more, its picture of the
# curvature is out of date, and is replaced by the exact one.
_FEWEST_ROUNDS = 25
_ROUNDS_PER_COORDINATE = 3
_MOST_HESSIANS = 12
# Other peaks are sought from this many starts, and the highest few are rivals: each adds a descent to every limit.
_STARTS_FOR_RIVALS = 16
_MOST_RIVALS = 2
# Peaks are told apart by this much log-likelihood, and one that lies this far down is outside a 99% interval.
_ANOTHER_PEAK = 0.02
_HIGHEST_RIVAL = 3.3
# At each limit, other branches are sought from this many starts, roughly. That costs about as much as the walk to it.
_STARTS_FOR_BRANCHES = 12
_ROUGH_TOLERANCE = 1e-3
_ROUNDS_FOR_BRANCHES = 80
# With more coordinates, so few rounds find nothing.
_MOST_COORDINATES_FOR_BRANCHES = 30
# A gain of less log-likelihood than this is only what a search leaves beside a boundary.
_SAME_HEIGHT = 1e-3
# A descent that ends this little under the maximum has reached its height.
_AS_HIGH = 1e-4
# Distant maxima are sought from this many starts, at this many times the usual spread.
_STARTS_FOR_TWINS = 24
_WIDTH_FOR_TWINS = 2.2
# In logits: a start from which a descent can still go either way, and one that it leaves if that costs nothing.
_AT_A_BOUNDARY = 4
_AT_AN_END = 14


@dataclass(frozen=True)
class Spring:
    """The term that ties a quantity to a target.

    Wherever the spring settles, the point lies exactly on the profile, so its slack costs no accuracy.
    """

    quantity: Quantity
    target: float
    stiffness: float

    def evaluate(self, points: Points) -> ValuesAndGradients:
        values, gradients = map(np.array, zip(*map(self.quantity, points), strict=True))
        stretch = values - self.target
        energy = self.stiffness * stretch**2 / 2
        valid = np.isfinite(energy) & np.isfinite(gradients).all(axis=1)
        force = np.where(valid[:, None], self.stiffness * stretch[:, None] * gradients, 0)
        return np.where(valid, energy, np.inf), force

    def hessian(self, point: Floats) -> Floats:
        """Without the curvature of the quantity itself, which a linear predictor does not have."""
        _, gradient = self.quantity(point)
        return self.stiffness * np.outer(gradient, gradient)


@dataclass(frozen=True)
class Foothold:
    """A point, with the inverse of the tethered objective's Hessian there or nearby."""

    point: Annotated[Floats, "coordinate"]
    inverse: Annotated[Floats, "coordinate coordinate"]


@dataclass(frozen=True)
class Peak:
    """A local maximum, with how far its log-likelihood lies under the highest."""

    point: Annotated[Floats, "coordinate"]
    rise: float


class Profiler:
    """Finds points on the profiles around one maximum.

    Attributes:
        centre: Where all profiles start: a maximum that is just inside the boundaries, and in the middle of any ridge.
        axes: The curvature there.
        outposts: Points that no descent from the maximum would reach.
        has_rivals: Whether there may be other peaks of about its height, of which none is its mirror image.
        lowest: The lowest value of the objective that has been met, which may show that the maximum is a local one.
    """

    def __init__(
        self,
        objective: Objective,
        starting_values: StartingValues,
        point: Floats,
        hessian: Floats,
        *,
        is_interior: bool,
        has_rivals: bool = False,
    ) -> None:
        """`is_interior` says that the maximum `point` is on no boundary, and can be the centre itself."""
        self._objective = objective
        self._starting_values = starting_values
        self._tether = Tether(starting_values)
        self._tethered = objective.plus(self._tether)
        self._at_maximum = self.lowest = objective.value(point)
        self.axes = PrincipalAxes.of(hessian + self._tether.hessian(point), starting_values, point)
        self.centre = Foothold(point, self.axes.inverse(_LEAST_CURVATURE))
        if not is_interior:
            point = self._minimise(self._tethered, self.centre, None, _TOLERANCE / 10).point
            self.axes = self._axes_at(point)
            self.centre = Foothold(point, self.axes.inverse(_LEAST_CURVATURE))
        self._at_centre = objective.value(self.centre.point)
        self.has_rivals = has_rivals
        self.outposts: list[Foothold] = []

    @property
    def rivals(self) -> list[Foothold]:
        """Points from which a profile may reach further than from the maximum."""
        return [*self._highest_others, *self.outposts]

    def add_outposts(self, points: list[Floats]) -> None:
        """Let the profiles start from these too."""
        self.outposts += map(self.foothold_at, points)

    @cached_property
    def peaks(self) -> list[Peak]:
        """Where descents from many starts end, if that is high enough for some interval; highest first."""
        if not self.has_rivals:
            return []
        starts = self._starting_values.random_points(np.random.default_rng(0), _STARTS_FOR_RIVALS)
        if len(self.centre.point) <= _MOST_COORDINATES_FOR_BRANCHES:
            starts = np.concatenate([starts, self._starting_values.edge_points(_AT_A_BOUNDARY)])
        runs = descend(self._tethered, Runs.starting_at(starts), _TOLERANCE, round_limit(starts.shape[1]))
        rises = self._objective.evaluate(runs.points)[0] - self._at_centre
        return [Peak(runs.points[run], float(rises[run])) for run in np.argsort(rises) if rises[run] < _HIGHEST_RIVAL]

    @cached_property
    def _highest_others(self) -> list[Foothold]:
        others: list[Peak] = []
        for peak in self.peaks:
            if peak.rise > (others[-1].rise if others else 0) + _ANOTHER_PEAK:
                others.append(peak)
        return [self.foothold_at(peak.point) for peak in others[:_MOST_RIVALS]]

    @cached_property
    def twins(self) -> list[Floats]:
        """Points that fit as well as the maximum, from starts that lie far out.

        Where a hidden state is empty, anything may be said of it. A ridge can so turn corners that no walk follows.
        """
        rng = np.random.default_rng(0)
        wide = self._starting_values.random_points(rng, _STARTS_FOR_TWINS, _WIDTH_FOR_TWINS)
        starts = np.concatenate([wide, self._starting_values.edge_points(_AT_AN_END)])
        runs = descend(self._objective, Runs.starting_at(starts), _TOLERANCE / 10, round_limit(starts.shape[1]))
        self.lowest = min(self.lowest, runs.values.min())
        return list(runs.points[np.abs(runs.values - self._at_maximum) < _AS_HIGH])

    def elsewhere(self, spring: Spring, settled: Foothold) -> Foothold | None:
        """A point that does better under a spring than one that has settled there, from random starts; if any does.

        The best fit at some value of a quantity may lie on a branch that no walk from a peak reaches.
        """
        if not self.has_rivals or len(settled.point) > _MOST_COORDINATES_FOR_BRANCHES:
            return None
        objective = self._tethered.plus(spring)
        starts = self._starting_values.random_points(np.random.default_rng(0), _STARTS_FOR_BRANCHES)
        inverse = _with_spring(np.eye(len(settled.point)), spring, settled.point)
        runs = descend(objective, Runs.starting_at(starts, inverse), _ROUGH_TOLERANCE, _ROUNDS_FOR_BRANCHES)
        if not runs.values.min() < objective.value(settled.point) - _ANOTHER_PEAK:
            return None
        point = runs.points[runs.values.argmin()]
        return self.foothold_at(point)

    def _axes_at(self, point: Floats) -> PrincipalAxes:
        return PrincipalAxes.of(self._tethered.hessian(point), self._starting_values, point)

    def foothold_at(self, point: Floats) -> Foothold:
        return Foothold(point, self._axes_at(point).inverse(_LEAST_CURVATURE))

    def _minimise(self, objective: Objective, start: Foothold, spring: Spring | None, tolerance: float) -> Foothold:
        rounds = max(_FEWEST_ROUNDS, _ROUNDS_PER_COORDINATE * len(start.point))
        objective = objective if spring is None else objective.plus(spring)
        for _ in range(_MOST_HESSIANS):
            inverse = start.inverse if spring is None else _with_spring(start.inverse, spring, start.point)
            runs = descend(objective, Runs.starting_at(start.point[None], inverse), tolerance, rounds)
            point = runs.points[0]
            if runs.finished:
                return Foothold(point, start.inverse)
            start = self.foothold_at(point)
        return start

    def settle(self, start: Foothold, spring: Spring) -> tuple[Foothold, float]:
        """The best fit under a spring, and how far its log-likelihood lies under the maximum."""
        end = self._minimise(self._tethered, start, spring, _TOLERANCE)
        value = self._objective.value(end.point)
        self.lowest = min(self.lowest, value)
        # The tether costs about the same here as at the centre.
        return end, value - self._at_centre

    def settle_exactly(self, start: Foothold, spring: Spring) -> tuple[Foothold, float]:
        """The same from a point that has settled, without the tether, for a rise that may be as small as its force."""
        end = self._minimise(self._objective, start, spring, _FINE_TOLERANCE)
        value = self._objective.value(end.point)
        # Off a boundary, the centre may itself have found a higher peak.
        highest = min(self._at_maximum, self._at_centre)
        if value > highest - _SAME_HEIGHT:
            return end, value - highest
        # This is the slope of a higher peak, against which the point must be measured.
        peak = self._minimise(self._objective, end, None, _FINE_TOLERANCE)
        return end, value - self._objective.value(peak.point)


def _with_spring(inverse: Floats, spring: Spring, point: Floats) -> Floats:
    """The inverse Hessian once the spring's is added, by Sherman and Morrison's formula."""
    _, gradient = spring.quantity(point)
    mapped = inverse @ gradient
    return inverse - np.outer(mapped, mapped) / (1 / spring.stiffness + gradient @ mapped)
