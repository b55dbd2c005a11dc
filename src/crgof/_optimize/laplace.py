"""Random effects by the Laplace approximation: the likelihood with the effects integrated out.

The effects are coordinates of the point, beside the fixed ones. For given standard deviations, the approximation is
the penalised likelihood at the effects' mode, plus half the log-determinant of its curvature in them. Around any point,
a quadratic model of the data gives that for all standard deviations at little cost.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._optimize.bfgs import Runs, descend, round_limit
from crgof._optimize.log_determinant import Leash, LogDeterminant, Tilt
from crgof._optimize.multistart import EXACT
from crgof._optimize.objective import Objective, Points, ValuesAndGradients

StandardDeviations = Annotated[Floats, "group"]

# A standard deviation of this share of the best-known effect's error stands for 0, and keeps the precision finite.
_AS_GOOD_AS_0 = 1e-3
# On the logit scale, effects of this size put every level at 0 or 1.
_LARGEST_SD = 20.0
# In the optimiser's coordinates, a direction with less curvature is a ridge or a boundary, along which nothing moves.
_FLAT = 1e-7
# Where the likelihood bends the wrong way, a slope of less than this for each logit is the error of differences.
_LEVEL_SLOPE = 1e-3
# A direction with less curvature for each logit, a standard error over 1, may have another peak along it.
_WEAK = 1.0
# The model holds for so many logits at most.
REACH = 1.5
# A gain in log-likelihood under this is none.
NO_GAIN = 1e-7
_MOST_SWEEPS = 40
# The standard deviations are located on a grid of this many values first, as their likelihood may have two peaks.
_GRID = 15
_MOST_GROWTH = 3.0
# Within so many logits of its origin, the tilt is as good as the log-determinant itself.
_NEAR_ORIGIN = 0.5
# The effects are at their mode, as far as the log-determinant cares, if Newton's step would gain less than this.
_AT_THE_MODE = 0.02
_MOST_STEPS_TO_MODE = 5


@dataclass(frozen=True)
class GroupEffects:
    """Where the random effects are in a point.

    Attributes:
        coordinates: Their places.
        scales: An effect is its coordinate times this.
        group: Those with the same number share a standard deviation.
        units: For each group, the size of an effect that matters, which is 1 on a logit scale.
    """

    coordinates: Annotated[Ints, "effect"]
    scales: Annotated[Floats, "effect"]
    group: Annotated[Ints, "effect"]
    units: StandardDeviations

    @cached_property
    def least(self) -> StandardDeviations:
        """The standard deviations that stand for 0."""
        return _AS_GOOD_AS_0 * np.array([self.scales[self.group == each].min() for each in range(len(self.units))])

    @property
    def most(self) -> StandardDeviations:
        return _LARGEST_SD * self.units

    def precisions(self, sds: StandardDeviations) -> Annotated[Floats, "effect"]:
        """Those of the coordinates."""
        return (self.scales / np.maximum(sds, self.least)[self.group]) ** 2

    def penalty(self, sds: StandardDeviations, size: int) -> "Penalty":
        precisions = np.zeros(size)
        precisions[self.coordinates] = self.precisions(sds)
        return Penalty(precisions)


@dataclass(frozen=True)
class Penalty:
    """The term of the effects' normal density, with a `tilt` by which the log-determinant moves the fixed effects."""

    precisions: Annotated[Floats, "coordinate"]
    tilt: Tilt | None = None

    def evaluate(self, points: Points) -> ValuesAndGradients:
        values, gradients = (0, 0) if self.tilt is None else self.tilt.evaluate(points)
        return points**2 @ self.precisions / 2 + values, points * self.precisions + gradients

    def hessian(self, point: Floats) -> Floats:
        return np.diag(self.precisions) + (0 if self.tilt is None else self.tilt.hessian(point))


class Conditional(NamedTuple):
    """The fit for given standard deviations.

    Attributes:
        sds: Those standard deviations.
        value: Minus the marginal log-likelihood.
        point: The fixed effects that maximise it, and the mode of the random ones.
        covariance: That of the point.
        penalty: The term under which the point is the objective's minimum.
        gain: By how much the value is lower there than at the point that the model was made around.
        is_weak: Whether the data say little or nothing about the fixed effects in some direction.
    """

    sds: StandardDeviations
    value: float
    point: Annotated[Floats, "coordinate"]
    covariance: Annotated[Floats, "coordinate coordinate"]
    penalty: Penalty
    gain: float
    is_weak: bool


class Expansion:
    """The quadratic model of the objective around a `point` that is about the best for these `sds`."""

    def __init__(self, objective: Objective, effects: GroupEffects, point: Floats, sds: StandardDeviations) -> None:
        self.point = point
        self.sds = sds
        self.objective = objective
        self.effects = effects
        self._random = effects.coordinates
        self._fixed = np.setdiff1d(np.arange(len(point)), self._random)
        (self._value,), (self._gradient,) = objective.evaluate(point[None])
        self._hessian = objective.hessian(point)
        self._determinant = LogDeterminant(objective, point, self._hessian, self._random, effects.precisions(sds))

    def _curvature(self, sds: StandardDeviations) -> Annotated[Floats, "effect effect"]:
        return self._hessian[np.ix_(self._random, self._random)] + np.diag(self.effects.precisions(sds))

    def at(self, sds: StandardDeviations) -> Conditional | None:
        """The model's fit for other standard deviations; None where its effects have no mode."""
        from scipy import linalg

        random, fixed = self._random, self._fixed
        try:
            factor = linalg.cho_factor(self._curvature(sds))
        except linalg.LinAlgError:
            return None
        of_effects = linalg.cho_solve(factor, np.eye(len(random)))
        # How the whole point follows the fixed effects, with the random ones at their mode.
        follows = np.zeros((len(self.point), len(fixed)))
        follows[fixed] = np.eye(len(fixed))
        follows[random] = -of_effects @ self._hessian[np.ix_(random, fixed)]
        eigenvalues, vectors = np.linalg.eigh((self._hessian + self._determinant.hessian)[fixed] @ follows)
        axes = follows @ vectors
        is_informed = eigenvalues > _FLAT
        covariance = (axes[:, is_informed] / eigenvalues[is_informed]) @ axes[:, is_informed].T
        covariance[np.ix_(random, random)] += of_effects

        precisions = self.effects.penalty(sds, len(self.point)).precisions
        slope = np.zeros(len(self.point))
        slope[fixed] = self._determinant.gradient @ follows
        gradient = self._gradient + precisions * self.point + slope
        logits = self.objective.preconditioner.largest_change(axes.T)
        step = axes @ _steps_within_reach(gradient @ axes, eigenvalues, logits)
        step[random] -= of_effects @ gradient[random]
        point = self.point + step
        of_data = self._value + step @ (self._gradient + self._hessian @ step / 2)
        half_log_determinant = np.log(np.diag(factor[0])).sum() - np.log(precisions[random]).sum() / 2
        half_log_determinant += step @ (self._determinant.gradient + self._determinant.hessian @ step / 2)
        value = of_data + point**2 @ precisions / 2 + half_log_determinant
        penalty = Penalty(precisions, self._determinant.tilt(slope))
        is_weak = bool((eigenvalues < _WEAK * logits**2).any())
        return Conditional(sds, float(value), point, covariance, penalty, float(-gradient @ step / 2), is_weak)

    def value_at(self, sds: StandardDeviations) -> float:
        conditional = self.at(sds)
        return np.inf if conditional is None else conditional.value

    def error_at(self, point: Floats, covariance: Floats) -> float:
        """By how much log-likelihood the model is out at a point, with what a step on from there would gain."""
        step = point - self.point
        (value,), (gradient,) = self.objective.evaluate(point[None])
        of_value = value - self._value - step @ (self._gradient + self._hessian @ step / 2)
        of_gradient = gradient - self._gradient - self._hessian @ step
        return float(abs(of_value) + of_gradient @ covariance @ of_gradient / 2)

    def error_of_tilt(self, penalty: Penalty, point: Floats) -> float:
        """How much more the log-determinant has risen at a point than the tilt says; 0 if it has no value there."""
        if penalty.tilt is None or np.abs(penalty.tilt.moves.in_logits(point)).max(initial=0) < _NEAR_ORIGIN:
            return 0.0
        (by_tilt,), _ = penalty.tilt.evaluate(point[None])
        penalised = self.objective.plus(penalty)
        point = point.copy()
        for _ in range(_MOST_STEPS_TO_MODE):
            _, (gradient,) = penalised.evaluate(point[None])
            curvature = penalised.hessian(point)[np.ix_(self._random, self._random)]
            if not (np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0):
                break
            step = -np.linalg.solve(curvature, gradient[self._random])
            if -gradient[self._random] @ step / 2 < _AT_THE_MODE:
                there, here = (np.linalg.slogdet(each)[1] for each in (curvature, self._curvature(self.sds)))
                return float((there - here) / 2 - by_tilt)
            point[self._random] += step
        return 0.0

    def _best_along(self, sds: StandardDeviations, group: int, radius: float) -> float:
        from scipy import optimize

        def value(sd: float) -> float:
            return self.value_at(np.where(np.arange(len(sds)) == group, sd, sds))

        # Far from its own point the model may be far out, so no step goes beyond a few times the present size.
        own, unit = self.sds[group], self.effects.units[group]
        highest = min(_MOST_GROWTH * max(own, unit / 10), own + radius * unit, self.effects.most[group])
        grid = np.unique([*np.linspace(max(own - radius * unit, 0), highest, _GRID), sds[group]])
        values = [value(sd) for sd in grid]
        best = int(np.argmin(values))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        with np.errstate(invalid="ignore"):
            found = optimize.minimize_scalar(value, bounds=bounds, options={"xatol": 1e-6 * highest})
        if grid[0] == 0 and values[0] <= min(found.fun, values[best]) + NO_GAIN:
            return 0.0
        return float(found.x if found.fun < values[best] else grid[best])

    def best(self, sds: StandardDeviations, held: int | None = None, radius: float = np.inf) -> StandardDeviations:
        """The standard deviations that the model prefers, from these, and with that of one group `held`.

        None is further from the model's own than `radius` units.
        """
        sds = sds.copy()
        free = [group for group in range(len(sds)) if group != held]
        for _ in range(_MOST_SWEEPS if len(free) > 1 else 1):
            before = self.value_at(sds)
            for group in free:
                sds[group] = self._best_along(sds, group, radius)
            if before - self.value_at(sds) < NO_GAIN:
                break
        return sds

    def moved_to(self, sds: StandardDeviations, reach: float = REACH) -> "Expansion":
        """The model around the best point for other standard deviations, within so many logits of this one."""
        guess = self.at(sds)
        penalty = self.effects.penalty(sds, len(self.point)) if guess is None else guess.penalty
        penalised = self.objective.plus(penalty).plus(Leash(self._determinant.moves, reach))
        eigenvalues, vectors = np.linalg.eigh(self._hessian + self._determinant.hessian + np.diag(penalty.precisions))
        inverse = (vectors / np.maximum(np.abs(eigenvalues), _FLAT)) @ vectors.T
        runs = descend(penalised, Runs.starting_at(self.point[None], inverse), EXACT, round_limit(len(self.point)))
        return Expansion(self.objective, self.effects, runs.points[0], sds)

    @cached_property
    def own_value(self) -> float:
        """Minus the marginal log-likelihood at the model's own point, if the effects are at their mode there."""
        precisions = self.effects.precisions(self.sds)
        curvatures = np.linalg.eigvalsh(self._curvature(self.sds))
        if curvatures[0] <= 0:
            return np.inf
        of_effects = self.point[self._random] ** 2 @ precisions + np.log(curvatures / precisions).sum()
        return float(self._value + of_effects / 2)

    @property
    def is_weak(self) -> bool:
        """Whether the point is on a boundary or near a ridge."""
        here = self.at(self.sds)
        return here is None or here.is_weak

    def gain_left(self, sds: StandardDeviations) -> float:
        """How much the model expects of moving to these standard deviations, and of a better tilt."""
        here = self.at(self.sds)
        return np.inf if here is None else here.value - self.value_at(sds) + here.gain


def _steps_within_reach(slopes: Floats, curvatures: Floats, logits: Floats) -> Annotated[Floats, "axis"]:
    """Newton's step along each axis, whose unit is so many `logits`; or one downhill as far as the model holds."""
    moves = (curvatures > _FLAT) | (np.abs(slopes) > _LEVEL_SLOPE * logits)
    damped = np.maximum(curvatures, np.abs(slopes) * logits / REACH)
    return np.divide(-slopes, damped, out=np.zeros(len(slopes)), where=moves)
