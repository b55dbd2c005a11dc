"""Putting a fit's hidden classes in the model's order, so that results repeat whatever the seed, and keeping it."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Array, Floats, Ints
from crgof._estimation.problem import Problem
from crgof._hmm.backends.tape import Tape, add_gradient
from crgof._models.structure import ClassOrder, ParameterTable
from crgof._optimize.convergence import Maximum
from crgof._optimize.objective import Objective, Points, ValuesAndGradients

# Classes whose means agree to this many decimals are equal but for rounding, and the next key decides.
_DECIMALS = 9
# Renumbering changes the log-likelihood by rounding alone, unless the model tells the classes apart.
_SAME_VALUE = 1e-6
# A release gives a probability a curvature of about 4, so the wall gives way by a small share of a standard error.
_STIFFNESS_PER_RELEASE = 1_000


class _ClassMeans:
    """A column of a table in each class: its mean over the animals, with continuous covariates at their means.

    A survival is that over a typical interval, so that the unit of time does not change the order.
    """

    def __init__(self, problem: Problem, label: str, key: ClassOrder) -> None:
        self._problem = problem
        design = next(table for table in problem.design.tables if table.link.name == key.table)
        self._link = link = design.link
        self._fixed = design.fixed.reshape(link.rows, link.columns, -1)
        is_key = np.arange(link.rows * link.columns) % link.columns == key.column % link.columns
        class_of_cell = design.data.table.labels[label].to_numpy()
        in_class = is_key & (class_of_cell == np.unique(class_of_cell)[:, None])
        weights = in_class[:, :, None] * design.data.exposure
        self._weights = weights / weights.sum(axis=(1, 2), keepdims=True) * (-1 if key.descending else 1)

    def _table(self, intercepts: Array) -> Annotated[Array, "cell design_row"]:
        interval = self._problem.design.typical_interval
        return self._link.for_step(intercepts, self._fixed, None if interval == 1 else interval, None, np)

    def at(self, point: Floats) -> Annotated[Floats, "class"]:
        intercepts = self._problem.coefficients(point)[self._link.name][0]
        return np.tensordot(self._weights, self._table(intercepts))

    def gradient(self, point: Floats, factors: Annotated[Floats, "class"]) -> Annotated[Floats, "coordinate"]:
        """That of the sum of the means, each times its factor."""
        problem = self._problem
        tape = Tape()
        intercepts = tape.variable(problem.coefficients(point)[self._link.name][0])
        add_gradient(self._table(intercepts), np.tensordot(factors, self._weights, 1))
        tape.run_backwards()
        flat = np.zeros_like(problem.design.preconditioner.to_coefficients(point))
        problem.design.data.split(problem.chain, flat)[self._link.name][0] = intercepts.gradient
        return problem.design.preconditioner.pull_back(flat)


@dataclass(frozen=True)
class _InOrder:
    """The term of a stiff wall, which keeps each class's mean under that of the next."""

    means: _ClassMeans
    stiffness: float

    def _excess(self, point: Floats) -> Annotated[Floats, "class-1"]:
        return np.maximum(-np.diff(self.means.at(point)), 0)

    def _gradient(self, point: Floats, factors: Annotated[Floats, "class-1"]) -> Floats:
        if not factors.any():
            return np.zeros_like(point)
        return self.means.gradient(point, np.diff(factors, prepend=0, append=0))

    def evaluate(self, points: Points) -> ValuesAndGradients:
        excesses = np.array([self._excess(point) for point in points])
        gradients = np.array([self._gradient(point, excess) for point, excess in zip(points, excesses, strict=True)])
        return self.stiffness * (excesses**2).sum(axis=1) / 2, self.stiffness * gradients

    def hessian(self, point: Floats) -> Floats:
        """Without the curvature of the means themselves, which the small excess multiplies."""
        gradients = np.array([self._gradient(point, factors) for factors in np.diag(self._excess(point) > 0) * 1.0])
        return self.stiffness * gradients.T @ gradients


def _renumbered(
    table: ParameterTable, coefficients: Floats, label: str, order: Annotated[Ints, "class"]
) -> Annotated[Floats, "coefficient"]:
    """A table's coefficients when the class at place `order[i]` becomes number i + 1."""
    if label not in table.labels.columns:
        return coefficients.ravel()
    link = table.link
    by_row = coefficients.reshape(len(coefficients), link.rows, link.predictors_per_row, -1)
    # The reference may change places too, so it gets its logit of 0.
    logits = np.pad(by_row, ((0, 0), (0, 0), (0, 1), (0, 0)))
    cells = [(dict(cell.labels), cell.parameter) for cell in table.cells]
    source = [cells.index(({**labels, label: order[labels[label] - 1] + 1}, name)) for labels, name in cells]
    moved = logits.reshape(len(logits), len(cells), -1)[:, source].reshape(logits.shape)
    return (moved[:, :, :-1] - moved[:, :, -1:]).ravel()


def _in_another_order(problem: Problem, point: Floats, label: str, order: Annotated[Ints, "class"]) -> Floats:
    coefficients = problem.coefficients(point)
    parts = [_renumbered(table, coefficients[table.name], label, order) for table in problem.structure.tables]
    preconditioner = problem.design.preconditioner
    unread = preconditioner.to_coefficients(point)[sum(map(len, parts)) :]
    return preconditioner.nearest(np.concatenate([*parts, unread])[None])[0]


def with_classes_in_order(problem: Problem, objective: Objective, point: Floats, value: float) -> Floats:
    """The same optimum with its classes renumbered, unless formulas or fixed values tell the classes apart."""
    classes = problem.structure.classes
    if classes is None or not classes.order:
        return point
    keys = [_ClassMeans(problem, classes.label, key).at(point).round(_DECIMALS) for key in classes.order]
    # `lexsort` lets its last key decide.
    order = np.lexsort(keys[::-1])
    if (order == np.arange(len(order))).all():
        return point
    renumbered = _in_another_order(problem, point, classes.label, order)
    return renumbered if objective.value(renumbered) <= value + _SAME_VALUE else point


def keeping_classes_in_order(problem: Problem, objective: Objective, maximum: Maximum) -> Objective:
    """The objective for profiles. A class is what its place in the order says, so no profile may swap two."""
    classes = problem.structure.classes
    if classes is None:
        return objective
    generic = maximum.generic
    for key in classes.order:
        means = _ClassMeans(problem, classes.label, key)
        at_generic = means.at(generic)
        if np.ptp(at_generic).round(_DECIMALS) == 0:
            continue
        rotated = _in_another_order(problem, generic, classes.label, np.roll(np.arange(len(at_generic)), 1))
        can_be_swapped = abs(objective.histories.evaluate(np.stack([generic, rotated]))[0] @ [1, -1]) < _SAME_VALUE
        is_in_order = (np.diff(means.at(maximum.point)).round(_DECIMALS) >= 0).all()
        if can_be_swapped and is_in_order:
            return objective.plus(_InOrder(means, _STIFFNESS_PER_RELEASE * problem.pooled.releases))
        break
    return objective
