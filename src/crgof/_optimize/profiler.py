"""Points on a profile likelihood: the best fits with one quantity tied to a value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._optimize.bfgs import Runs, descend
from crgof._optimize.information import PrincipalAxes
from crgof._optimize.objective import Objective, Points, ValuesAndGradients
from crgof._optimize.starting_values import StartingValues
from crgof._optimize.tether import FORCE, Tether

# A smooth function of a point, with its gradient.
Quantity = Callable[[Floats], tuple[float, Floats]]

# Well under the tether's force, so that a descent goes on while any probability is leaving its boundary.
TOLERANCE = FORCE / 10
# Without the tether, a point is finished to this, so that a flat profile shows as flat.
_FINE_TOLERANCE = FORCE / 1000
# No direction is taken to be flatter than this, or rounding alone would send a step along it.
_LEAST_CURVATURE = FORCE / 2
# BFGS gets about as many rounds as a Hessian costs, and this many at least. If it needs more, its picture of the
# curvature is out of date, and is replaced by the exact one.
_FEWEST_ROUNDS = 25
_ROUNDS_PER_COORDINATE = 3
_MOST_HESSIANS = 12
# That of a 99% interval, or of a 95% one with ĉ = 1.7.
WIDEST_RISE = 3.3
# A gain of less log-likelihood than this is only what a search leaves beside a boundary.
_SAME_HEIGHT = 1e-3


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

    def added_to(self, inverse: Floats, point: Floats) -> Floats:
        """An inverse Hessian once the spring's is added, by Sherman and Morrison's formula."""
        _, gradient = self.quantity(point)
        mapped = inverse @ gradient
        return inverse - np.outer(mapped, mapped) / (1 / self.stiffness + gradient @ mapped)


@dataclass(frozen=True)
class Foothold:
    """A point, with the inverse of the tethered objective's Hessian there or nearby."""

    point: Annotated[Floats, "coordinate"]
    inverse: Annotated[Floats, "coordinate coordinate"]


class Profiler:
    """Finds points on the profiles around one maximum.

    Attributes:
        centre: Where all profiles start: a maximum that is just inside the boundaries, and in the middle of any ridge.
        axes: The curvature there.
        tethered: The objective with a slight pull away from the boundaries.
        at_maximum: The objective at the maximum.
        at_centre: The objective at the centre.
        lowest: The lowest value of the objective that has been met, which may show that the maximum is a local one.
        lowest_point: Where that was.
    """

    def __init__(
        self,
        objective: Objective,
        starting_values: StartingValues,
        point: Floats,
        hessian: Floats,
        *,
        is_interior: bool,
    ) -> None:
        """`is_interior` says that the maximum `point` is on no boundary, and can be the centre itself."""
        self.objective = objective
        self.starting_values = starting_values
        tether = Tether(starting_values)
        self.tethered = objective.plus(tether)
        self.at_maximum = self.lowest = objective.value(point)
        self.lowest_point = point
        self.axes = PrincipalAxes.of(hessian + tether.hessian(point), starting_values, point)
        self.centre = Foothold(point, self.axes.inverse(_LEAST_CURVATURE))
        if not is_interior:
            point = self._minimise(self.tethered, [self.centre], None, TOLERANCE / 10)[0].point
            self.axes = self._axes_at(point)
            self.centre = Foothold(point, self.axes.inverse(_LEAST_CURVATURE))
        self.at_centre = objective.value(self.centre.point)

    def _axes_at(self, point: Floats) -> PrincipalAxes:
        return PrincipalAxes.of(self.tethered.hessian(point), self.starting_values, point)

    def note(self, point: Floats, value: float) -> None:
        """Keep a point if it is the best that has been met."""
        if value < self.lowest:
            self.lowest, self.lowest_point = value, point

    def foothold_at(self, point: Floats) -> Foothold:
        return Foothold(point, self._axes_at(point).inverse(_LEAST_CURVATURE))

    def _minimise(
        self, objective: Objective, starts: Sequence[Foothold], spring: Spring | None, tolerance: float
    ) -> list[Foothold]:
        """All the starts descend in step, as several points cost hardly more than one."""
        rounds = max(_FEWEST_ROUNDS, _ROUNDS_PER_COORDINATE * len(self.centre.point))
        objective = objective if spring is None else objective.plus(spring)
        ends = list(starts)
        going_on = list(range(len(ends)))
        for _ in range(_MOST_HESSIANS):
            if not going_on:
                break
            own = [ends[place] for place in going_on]
            inverses = [each.inverse if spring is None else spring.added_to(each.inverse, each.point) for each in own]
            runs = Runs.starting_at(np.array([each.point for each in own]), np.array(inverses))
            descend(objective, runs, tolerance, rounds)
            for run, place in enumerate(going_on):
                point = runs.points[run]
                ends[place] = self.foothold_at(point) if run in runs.unfinished else Foothold(point, own[run].inverse)
            going_on = [going_on[run] for run in runs.unfinished]
        return ends

    def settle(self, starts: Sequence[Foothold], spring: Spring) -> list[tuple[Foothold, float]]:
        """From each start, the best fit under a spring, and how far its log-likelihood lies under the maximum."""
        ends = self._minimise(self.tethered, starts, spring, TOLERANCE)
        values, _ = self.objective.evaluate(np.array([end.point for end in ends]))
        self.note(ends[values.argmin()].point, float(values.min()))
        # The tether costs about the same here as at the centre.
        return list(zip(ends, (values - self.at_centre).tolist(), strict=True))

    def settle_exactly(self, start: Foothold, spring: Spring) -> tuple[Foothold, float]:
        """The same from a point that has settled, without the tether, for a rise that may be as small as its force."""
        (end,) = self._minimise(self.objective, [start], spring, _FINE_TOLERANCE)
        value = self.objective.value(end.point)
        # Off a boundary, the centre may itself have found a higher peak.
        highest = min(self.at_maximum, self.at_centre)
        if value > highest - _SAME_HEIGHT:
            return end, value - highest
        # This is the slope of a higher peak, against which the point must be measured.
        (peak,) = self._minimise(self.objective, [end], None, _FINE_TOLERANCE)
        return end, value - self.objective.value(peak.point)
