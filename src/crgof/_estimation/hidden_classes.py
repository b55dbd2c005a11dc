"""Putting a fit's hidden classes in the model's order, so that results repeat whatever the seed, and keeping it."""

from dataclasses import dataclass
from itertools import pairwise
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
_ROUNDING = 1e-12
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
    """The term of a stiff wall, which keeps a `contrast` of the classes' means from rising above 0."""

    means: _ClassMeans
    contrast: Annotated[Floats, "class"]
    stiffness: float

    def _at(self, point: Floats) -> tuple[float, Floats]:
        """The excess, and its gradient."""
        excess = float(self.contrast @ self.means.at(point))
        return (excess, self.means.gradient(point, self.contrast)) if excess > 0 else (0.0, np.zeros_like(point))

    def evaluate(self, points: Points) -> ValuesAndGradients:
        excesses, gradients = map(np.array, zip(*map(self._at, points), strict=True))
        return self.stiffness * excesses**2 / 2, self.stiffness * excesses[:, None] * gradients

    def hessian(self, point: Floats) -> Floats:
        """Without the curvature of the means themselves, which the small excess multiplies."""
        _, gradient = self._at(point)
        return self.stiffness * np.outer(gradient, gradient)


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


def _interchangeable(problem: Problem, objective: Objective, label: str, n_classes: int) -> list[list[int]]:
    """The sets of classes that neither the formulas nor the fixed values tell apart."""
    generic = problem.design.starting_values.generic_point()
    (value,), _ = objective.histories.evaluate(generic[None])

    def can_swap(one: int, other: int) -> bool:
        order = np.arange(n_classes)
        order[[one, other]] = other, one
        (swapped,), _ = objective.histories.evaluate(_in_another_order(problem, generic, label, order)[None])
        return bool(abs(swapped - value) < _SAME_VALUE + _ROUNDING * value)

    sets: list[list[int]] = []
    for place in range(n_classes):
        own = next((each for each in sets if can_swap(each[0], place)), None)
        if own is None:
            sets.append([place])
        else:
            own.append(place)
    return sets


def with_classes_in_order(problem: Problem, objective: Objective, point: Floats, value: float) -> Floats:
    """The same optimum with its classes renumbered, as far as formulas or fixed values do not tell them apart."""
    classes = problem.structure.classes
    if classes is None or not classes.order:
        return point
    # `lexsort` lets its last key decide.
    keys = np.array([_ClassMeans(problem, classes.label, key).at(point) for key in classes.order[::-1]]).round(
        _DECIMALS
    )
    order = np.arange(keys.shape[1])
    if (np.lexsort(keys) == order).all():
        return point
    for places in _interchangeable(problem, objective, classes.label, len(order)):
        order[places] = order[places][np.lexsort(keys[:, places])]
    renumbered = _in_another_order(problem, point, classes.label, order)
    return renumbered if objective.value(renumbered) <= value + _SAME_VALUE else point


def keeping_classes_in_order(problem: Problem, objective: Objective, maximum: Maximum) -> Objective:
    """The objective for profiles. A class is what its place in the order says, so no profile may swap two."""
    classes = problem.structure.classes
    if classes is None or not classes.order:
        return objective
    keys = [_ClassMeans(problem, classes.label, key) for key in classes.order]
    alone = np.eye(len(keys[0].at(maximum.point)))
    for places in _interchangeable(problem, objective, classes.label, len(alone)):
        for lower, higher in pairwise(places):
            contrast = alone[lower] - alone[higher]
            means = next((key for key in keys if (contrast @ key.at(maximum.generic)).round(_DECIMALS)), None)
            # A fit that was stored by an earlier release may have them the other way round, and keeps that.
            if means is not None:
                sign = -1 if (contrast @ means.at(maximum.point)).round(_DECIMALS) > 0 else 1
                stiffness = _STIFFNESS_PER_RELEASE * problem.pooled.releases
                objective = objective.plus(_InOrder(means, sign * contrast, stiffness))
    return objective
