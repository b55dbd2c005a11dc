"""Numbering a fit's hidden classes in the model's order, so that results repeat whatever the seed."""

from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._estimation.problem import Problem
from crgof._models.structure import ClassOrder, ParameterTable
from crgof._optimize.objective import Objective

# Classes whose means agree to this many decimals are equal but for rounding, and the next key decides.
_DECIMALS = 9
# Renumbering changes the log-likelihood by rounding alone, unless the model tells the classes apart.
_SAME_VALUE = 1e-6


def _class_means(problem: Problem, point: Floats, label: str, key: ClassOrder) -> Annotated[Floats, "class"]:
    """A column of a table in each class: its mean over the animals, with continuous covariates at their means."""
    design = next(table for table in problem.design.tables if table.link.name == key.table)
    link = design.link
    intercepts = problem.coefficients(point)[link.name][0]
    values = link.values(intercepts, design.fixed.reshape(link.rows, link.columns, -1), np)[:, key.column]
    by_row = values @ design.data.exposure / design.data.exposure.sum()
    class_of_row = design.data.table.labels[label].to_numpy()[:: link.columns]
    means = (np.bincount(class_of_row, by_row)[1:] / np.bincount(class_of_row)[1:]).round(_DECIMALS)
    return -means if key.descending else means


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


def with_classes_in_order(problem: Problem, objective: Objective, point: Floats, value: float) -> Floats:
    """The same optimum with its classes renumbered, unless formulas or fixed values tell the classes apart."""
    classes = problem.structure.classes
    if classes is None or not classes.order:
        return point
    # `lexsort` lets its last key decide.
    order = np.lexsort([_class_means(problem, point, classes.label, key) for key in reversed(classes.order)])
    if (order == np.arange(len(order))).all():
        return point
    coefficients = problem.coefficients(point)
    parts = [_renumbered(table, coefficients[table.name], classes.label, order) for table in problem.structure.tables]
    preconditioner = objective.preconditioner
    unread = preconditioner.to_coefficients(point)[sum(map(len, parts)) :]
    renumbered = preconditioner.nearest(np.concatenate([*parts, unread])[None])[0]
    return renumbered if objective.value(renumbered) <= value + _SAME_VALUE else point
