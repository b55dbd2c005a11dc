"""Putting a fit's hidden classes in the model's order, so that results repeat whatever the seed, and keeping it."""

from dataclasses import dataclass
from itertools import combinations
from typing import Annotated

import numpy as np

from crgof._arrays import Array, Floats
from crgof._estimation.groups import Rows
from crgof._estimation.problem import Problem
from crgof._estimation.renumbering import SAME_VALUE, in_another_order, symmetries_of
from crgof._hmm.backends.tape import Tape, add_gradient
from crgof._models.structure import ClassOrder
from crgof._optimize.convergence import Maximum
from crgof._optimize.objective import Objective, Points, ValuesAndGradients

# Classes whose means agree to this many decimals are equal but for rounding, and the next key decides.
_DECIMALS = 9
# Classes that are fewer standard errors apart are not parted by a key.
_PARTED = 1.0
_LEAST_CURVATURE = 1e-12
# A release gives a probability a curvature of about 4, so the wall gives way by a small share of a standard error.
_STIFFNESS_PER_RELEASE = 1_000


class _ClassMeans:
    """A column of a table in each class: its mean over some animals, with continuous covariates at their means.

    A survival is that over a typical interval, so that the unit of time does not change the order.
    """

    def __init__(self, problem: Problem, label: str, key: ClassOrder, rows: Rows) -> None:
        self._problem = problem
        design = next(table for table in problem.design.tables if table.link.name == key.table)
        self._link = link = design.link
        self._fixed = design.fixed.reshape(link.rows, link.columns, -1)
        is_key = np.arange(link.rows * link.columns) % link.columns == key.column % link.columns
        class_of_cell = design.data.table.labels[label].to_numpy()
        in_class = is_key & (class_of_cell == np.unique(class_of_cell)[:, None])
        # A table that does not tell these animals from the others speaks for them all.
        own = rows[key.table] | ~rows[key.table].any()
        weights = in_class[:, :, None] * design.data.exposure * own
        self._weights = weights / weights.sum(axis=(1, 2), keepdims=True) * (-1 if key.descending else 1)
        places = np.arange(len(problem.design.preconditioner.units), dtype=float)
        self._places_of_intercepts = problem.design.data.split(problem.chain, places)[link.name][0].astype(int)

    def _table(self, intercepts: Array, n_points: int = 1) -> Annotated[Array, "cell point*design_row"]:
        interval = self._problem.design.typical_interval
        fixed = None if np.isnan(self._fixed).all() else np.tile(self._fixed, n_points)
        return self._link.for_step(intercepts, fixed, None if interval == 1 else interval, None, np)

    def at_each(self, points: Points) -> Annotated[Floats, "point class"]:
        intercepts = self._problem.design.preconditioner.to_coefficients(points)[:, self._places_of_intercepts]
        table = self._table(np.hstack(list(intercepts)), len(points))
        return np.einsum("kcr,cpr->pk", self._weights, table.reshape(len(table), len(points), -1))

    def at(self, point: Floats) -> Annotated[Floats, "class"]:
        return self.at_each(point[None])[0]

    def gradient(self, point: Floats, factors: Annotated[Floats, "class"]) -> Annotated[Floats, "coordinate"]:
        """That of the sum of the means, each times its factor."""
        problem = self._problem
        tape = Tape()
        intercepts = tape.variable(problem.coefficients(point)[self._link.name][0])
        add_gradient(self._table(intercepts), np.tensordot(factors, self._weights, 1))
        tape.run_backwards()
        flat = np.zeros_like(problem.design.preconditioner.to_coefficients(point))
        flat[self._places_of_intercepts] = intercepts.gradient
        return problem.design.preconditioner.pull_back(flat)


@dataclass(frozen=True)
class _InOrder:
    """The term of a stiff wall, which keeps a `contrast` of the classes' means from rising above 0."""

    means: _ClassMeans
    contrast: Annotated[Floats, "class"]
    stiffness: float

    def _at(self, points: Points) -> ValuesAndGradients:
        """The excess, and its gradient."""
        excesses = np.fmax(self.means.at_each(points) @ self.contrast, 0)
        gradients = np.zeros_like(points)
        for place in np.flatnonzero(excesses):
            gradients[place] = self.means.gradient(points[place], self.contrast)
        return excesses, gradients

    def evaluate(self, points: Points) -> ValuesAndGradients:
        excesses, gradients = self._at(points)
        return self.stiffness * excesses**2 / 2, self.stiffness * excesses[:, None] * gradients

    def hessian(self, point: Floats) -> Floats:
        """Without the curvature of the means themselves, which the small excess multiplies."""
        _, (gradient,) = self._at(point[None])
        return self.stiffness * np.outer(gradient, gradient)


def with_classes_in_order(problem: Problem, objective: Objective, point: Floats, value: float) -> Floats:
    """The same optimum with its classes renumbered, as far as formulas or fixed values do not tell them apart."""
    classes = problem.structure.classes
    if classes is None or not classes.order:
        return point
    for symmetry in symmetries_of(problem, objective, classes.label):
        # `lexsort` lets its last key decide.
        means = [_ClassMeans(problem, classes.label, key, symmetry.rows).at(point) for key in classes.order[::-1]]
        keys = np.round(means, _DECIMALS)
        order = np.arange(keys.shape[1])
        for places in symmetry.sets:
            order[places] = order[places][np.lexsort(keys[:, places])]
        if (np.diff(order) < 0).any():
            renumbered = in_another_order(problem, point, classes.label, order, symmetry.rows)
            point = renumbered if objective.value(renumbered) <= value + SAME_VALUE else point
    return point


def _clearest(
    keys: list[_ClassMeans], contrast: Annotated[Floats, "class"], point: Floats, hessian: Floats
) -> _ClassMeans:
    """The key that parts two classes by the most standard errors; the first if none parts them at all."""
    curvatures, axes = np.linalg.eigh(hessian)

    def distance(key: _ClassMeans) -> float:
        variance = ((key.gradient(point, contrast) @ axes) ** 2 / np.abs(curvatures).clip(_LEAST_CURVATURE)).sum()
        return float(abs(contrast @ key.at(point)) / np.sqrt(max(variance, _LEAST_CURVATURE)))

    clearest = max(keys, key=distance)
    return clearest if distance(clearest) > _PARTED else keys[0]


def keeping_classes_in_order(problem: Problem, objective: Objective, maximum: Maximum, hessian: Floats) -> Objective:
    """The objective for profiles, none of which may swap two classes. The `hessian` is that at the maximum.

    Two classes are known by what differs most clearly between them. Held in the order of a `p` that hardly differs,
    the long-lived class could become the short-lived one at no cost.
    """
    classes = problem.structure.classes
    if classes is None or not classes.order:
        return objective
    stiffness = _STIFFNESS_PER_RELEASE * problem.pooled.releases
    for symmetry in symmetries_of(problem, objective, classes.label):
        keys = [_ClassMeans(problem, classes.label, key, symmetry.rows) for key in classes.order]
        alone = np.eye(len(keys[0].at(maximum.point)))
        for lower, higher in (pair for places in symmetry.sets for pair in combinations(places, 2)):
            contrast = alone[lower] - alone[higher]
            if varying := [key for key in keys if (contrast @ key.at(maximum.generic)).round(_DECIMALS)]:
                means = _clearest(varying, contrast, maximum.point, hessian)
                sign = -1 if (contrast @ means.at(maximum.point)).round(_DECIMALS) > 0 else 1
                objective = objective.plus(_InOrder(means, sign * contrast, stiffness))
    return objective
