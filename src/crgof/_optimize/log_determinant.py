"""How the log-determinant of the Laplace approximation depends on the fixed effects.

Its value takes a Hessian, which is too dear for each step of a search. A cheap term stands in for it near one point.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._optimize.objective import Objective, Points, ValuesAndGradients

# The step of the differences that give third derivatives, in standard errors.
_STEP = 0.02
# Those that give fourth derivatives need less accuracy and have more rounding: in standard errors, and in logits.
_WIDE_STEP = 0.5
_STEP_IN_LOGITS = 0.05


@dataclass(frozen=True)
class Tilt:
    """The term that stands in for half the log-determinant: a parabola along each axis, which levels off.

    Towards a boundary the likelihood is flat, so a search would follow a straight line there for ever.

    Attributes:
        origin: The point at which it is 0.
        to_logits: From a move of the point to how far that goes along each axis.
        slopes: Those at the origin.
        curvatures: The same.
    """

    origin: Annotated[Floats, "coordinate"]
    to_logits: Annotated[Floats, "coordinate axis"]
    slopes: Annotated[Floats, "axis"]
    curvatures: Annotated[Floats, "axis"]

    def distances(self, points: Points) -> Annotated[Floats, "point axis"]:
        return (points - self.origin) @ self.to_logits

    def evaluate(self, points: Points) -> ValuesAndGradients:
        bounded = np.tanh(self.distances(points))
        values = bounded @ self.slopes + bounded**2 @ self.curvatures / 2
        return values, ((self.slopes + bounded * self.curvatures) * (1 - bounded**2)) @ self.to_logits.T


class LogDeterminant:
    """Half that of the random effects' curvature, around one point.

    It is half the trace of the objective's Hessian in the effects' standard errors, to first order. So its derivatives
    are second differences of the objective's own, over moves of the effects.

    Attributes:
        gradient: That in all the coordinates.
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
        self._to_logits = alone @ axes * logits
        self._from_logits = alone @ axes / logits
        self._curvatures = self._along((follows @ axes / logits).T, standard_errors.sum(axis=0))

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

    @cached_property
    def hessian(self) -> Annotated[Floats, "coordinate coordinate"]:
        """That of the tilt at its origin."""
        return (self._to_logits * self._curvatures) @ self._to_logits.T

    def tilt(self, slope: Annotated[Floats, "coordinate"]) -> Tilt:
        """The term that has this slope in the fixed effects."""
        return Tilt(self._point, self._to_logits, slope @ self._from_logits, self._curvatures)
