"""How the log-determinant of the Laplace approximation depends on the fixed effects.

Its value takes a Hessian, which is too dear for each step of a search. A cheap term stands in for it near one point.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._optimize.objective import Objective, Points, ValuesAndGradients
from crgof._optimize.preconditioning import Preconditioner

# The step of the differences that give third derivatives, in standard errors.
_STEP = 0.02
# Those that give fourth derivatives need less accuracy and have more rounding: in standard errors, and in logits.
_WIDE_STEP = 0.5
_STEP_IN_LOGITS = 0.05
# Keeps the Gram matrix well conditioned.
_LEAST_WEIGHT = 1e-3
# The step of the differences that give the tilt's own curvature.
_SMALL_STEP = 1e-4
# The curvature of the leash, for each logit: the data of a few hundred animals can stretch it, and a ridge cannot.
_STIFFNESS = 10.0


class BoundedMoves:
    """The fixed effects' move from an `origin`, with each of the chain's coefficients held within a logit of its own.

    Towards a boundary the likelihood is flat, and so is any function of this.
    """

    def __init__(self, preconditioner: Preconditioner, origin: Floats, fixed: Ints) -> None:
        self._preconditioner = preconditioner
        self._origin = origin
        self._is_fixed = np.isin(np.arange(len(origin)), fixed)
        # A coefficient on a boundary drifts at no cost, and must not hold back those that share an effect with it.
        logits = preconditioner.to_coefficients(origin) / preconditioner.units
        self._weights = np.maximum(np.exp(-np.abs(logits)), _LEAST_WEIGHT)
        self.is_inside = self._weights > _LEAST_WEIGHT
        both = np.ix_(fixed, fixed)
        self._inverse_gram = np.zeros((len(origin), len(origin)))
        self._inverse_gram[both] = np.linalg.inv(preconditioner.weighted_gram(self._weights)[both])

    def in_logits(self, points: Points) -> Annotated[Floats, "point coefficient"]:
        """The moves before they are bounded."""
        moves = (points - self._origin) * self._is_fixed
        return self._preconditioner.to_coefficients(moves) / self._preconditioner.units

    def pull_back(self, gradients: Annotated[Floats, "point coefficient"]) -> Points:
        """Gradients in the points, from those in the moves in logits."""
        return self._preconditioner.pull_back(gradients / self._preconditioner.units) * self._is_fixed

    def at(self, points: Points) -> tuple[Points, Callable[[Points], Points]]:
        """The bounded moves, and the function from gradients in them to gradients in the points."""
        preconditioner = self._preconditioner
        bounded = np.tanh(self.in_logits(points))

        def pull_back(gradients: Points) -> Points:
            in_bounded = preconditioner.to_coefficients(gradients @ self._inverse_gram) * self._weights
            return self.pull_back(in_bounded * (1 - bounded**2) / preconditioner.units)

        return preconditioner.pull_back(bounded * self._weights / preconditioner.units) @ self._inverse_gram, pull_back


@dataclass(frozen=True)
class Tilt:
    """The term that stands in for half the log-determinant: a parabola in the bounded `moves`.

    In the moves themselves, a search would follow its `slope` towards a boundary for ever.
    """

    moves: BoundedMoves
    slope: Annotated[Floats, "coordinate"]
    curvature: Annotated[Floats, "coordinate coordinate"]

    def evaluate(self, points: Points) -> ValuesAndGradients:
        moves, pull_back = self.moves.at(points)
        bent = moves @ self.curvature
        return (moves * (self.slope + bent / 2)).sum(axis=1), pull_back(self.slope + bent)

    def hessian(self, point: Floats) -> Floats:
        steps = _SMALL_STEP * np.eye(len(point))
        rows = (self.evaluate(point + steps)[1] - self.evaluate(point - steps)[1]) / (2 * _SMALL_STEP)
        return (rows + rows.T) / 2


@dataclass(frozen=True)
class Leash:
    """The term that holds a search within the `reach` of a tilt, in logits. What is on a boundary already is free.

    Beyond its reach a tilt is flat, and a search would slide past the maximum to a boundary, from which none returns.
    """

    moves: BoundedMoves
    reach: float

    def _excess(self, points: Points) -> Annotated[Floats, "point coefficient"]:
        logits = self.moves.in_logits(points)
        return (logits - logits.clip(-self.reach, self.reach)) * self.moves.is_inside

    def evaluate(self, points: Points) -> ValuesAndGradients:
        excess = self._excess(points)
        return _STIFFNESS * (excess**2).sum(axis=1) / 2, _STIFFNESS * self.moves.pull_back(excess)

    def hessian(self, point: Floats) -> Floats:
        by_coordinate = self.moves.in_logits(point + np.eye(len(point))) - self.moves.in_logits(point[None])
        return _STIFFNESS * self.moves.pull_back(by_coordinate * (self._excess(point[None]) != 0))


class LogDeterminant:
    """Half that of the random effects' curvature, around one point.

    It is half the trace of the objective's Hessian in the effects' standard errors, to first order. So its derivatives
    are second differences of the objective's own, over moves of the effects.

    Attributes:
        gradient: That in all the coordinates.
        hessian: Roughly that in the fixed effects, as the random ones follow them.
    """

    def __init__(
        self,
        objective: Objective,
        point: Floats,
        hessian: Floats,
        random: Ints,
        precisions: Annotated[Floats, "effect"],
    ) -> None:
        """`random` has the places of the effects, and `hessian` is that of the objective, without their precisions."""
        self._objective = objective
        self._point = point
        fixed = np.setdiff1d(np.arange(len(point)), random)
        eigenvalues, vectors = np.linalg.eigh(hessian[np.ix_(random, random)] + np.diag(precisions))
        standard_errors = np.zeros((len(random), len(point)))
        standard_errors[:, random] = (vectors / np.sqrt(np.abs(eigenvalues))) @ vectors.T
        self.gradient = self._bends(point[None], _STEP * standard_errors)[0] / _STEP**2

        # How the whole point follows the fixed effects, with the random ones at their mode.
        alone = np.eye(len(point))[:, fixed]
        follows = alone - standard_errors.T @ standard_errors @ hessian[:, fixed]
        _, axes = np.linalg.eigh(hessian[fixed] @ follows)
        logits = objective.preconditioner.largest_change((alone @ axes).T)
        curvatures = self._along((follows @ axes / logits).T, standard_errors.sum(axis=0))
        self.hessian = (alone @ axes * curvatures * logits**2) @ (alone @ axes).T
        self.moves = BoundedMoves(objective.preconditioner, point, fixed)

    def _bends(self, points: Points, moves: Points) -> Points:
        """At each point, half the sum of the gradient's second differences over some moves."""
        around = np.concatenate([np.zeros((1, moves.shape[1])), moves, -moves])
        _, gradients = self._objective.evaluate((points[:, None] + around).reshape(-1, moves.shape[1]))
        gradients = gradients.reshape(len(points), len(around), moves.shape[1])
        return (gradients - gradients[:, :1]).sum(axis=1) / 2

    def _along(self, directions: Points, probe: Floats) -> Annotated[Floats, "axis"]:
        """About the curvature in each direction, from one move of all the effects; 0 where it is negative.

        Beside a boundary it is as large as that of the data, and a search that left it out would swing to and fro.
        """
        points = np.vstack([self._point, self._point + _STEP_IN_LOGITS * directions])
        gradients = self._bends(points, _WIDE_STEP * probe[None]) / _WIDE_STEP**2
        return np.maximum(((gradients[1:] - gradients[0]) * directions).sum(axis=1) / _STEP_IN_LOGITS, 0)

    def tilt(self, slope: Annotated[Floats, "coordinate"]) -> Tilt:
        """The term that has this slope in the fixed effects."""
        return Tilt(self.moves, slope, self.hessian)
