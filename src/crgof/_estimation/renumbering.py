"""The ways to renumber a model's hidden classes that leave its likelihood the same.

If each sex has its own classes and its own shares of them, the classes can be renumbered in one sex alone.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats, Ints
from crgof._estimation.groups import Rows, lifelong_groups, rows_of_their_own
from crgof._estimation.problem import Problem
from crgof._histories.encoded import Variable
from crgof._models.structure import ParameterTable
from crgof._optimize.objective import Objective

# Renumbering changes the log-likelihood by rounding alone, unless the model tells the classes apart.
SAME_VALUE = 1e-6
_ROUNDING = 1e-12
# In logits.
_NO_CHANGE = 1e-6


@dataclass(frozen=True)
class Symmetry:
    """The animals in some `rows`, and the `sets` of their classes that neither formulas nor fixed values tell apart."""

    rows: Rows
    sets: list[list[int]]


def _renumbered(
    table: ParameterTable,
    coefficients: Floats,
    label: str,
    order: Annotated[Ints, "class"],
    rows: Annotated[Bools, "design_row"],
) -> Annotated[Floats, "coefficient"]:
    """A table's coefficients when the class at place `order[i]` becomes number i + 1, in some rows."""
    if label not in table.labels.columns:
        return coefficients.ravel()
    link = table.link
    by_row = coefficients.reshape(len(coefficients), link.rows, link.predictors_per_row, -1)
    # The reference may change places too, so it gets its logit of 0.
    logits = np.pad(by_row, ((0, 0), (0, 0), (0, 1), (0, 0)))
    cells = [(dict(cell.labels), cell.parameter) for cell in table.cells]
    source = [cells.index(({**labels, label: order[labels[label] - 1] + 1}, name)) for labels, name in cells]
    moved = logits.reshape(len(logits), len(cells), -1)[:, source].reshape(logits.shape)
    return np.where(rows, moved[:, :, :-1] - moved[:, :, -1:], by_row).ravel()


def coefficients_in_order(
    problem: Problem, point: Floats, label: str, order: Annotated[Ints, "class"], rows: Rows
) -> Annotated[Floats, "coefficient"]:
    """The chain's coefficients with the classes of some animals renumbered."""
    coefficients = problem.coefficients(point)
    parts = [
        _renumbered(table, coefficients[table.name], label, order, rows[table.name])
        for table in problem.structure.tables
    ]
    unread = problem.design.preconditioner.to_coefficients(point)[sum(map(len, parts)) :]
    return np.concatenate([*parts, unread])


def in_another_order(
    problem: Problem, point: Floats, label: str, order: Annotated[Ints, "class"], rows: Rows
) -> Floats:
    """The point with the classes of some animals renumbered, as nearly as the formulas allow."""
    return problem.design.preconditioner.nearest(coefficients_in_order(problem, point, label, order, rows)[None])[0]


def count_classes(problem: Problem, label: str) -> int:
    return len({labels[label] for labels in problem.structure.hidden if labels and labels.get(label)})


def swapping(one: int, other: int, n_classes: int) -> Annotated[Ints, "class"]:
    order = np.arange(n_classes)
    order[[one, other]] = other, one
    return order


def _interchangeable(problem: Problem, objective: Objective, label: str, rows: Rows) -> list[list[int]]:
    """The sets of classes that can be swapped in some rows alone."""
    n_classes = count_classes(problem, label)
    generic = problem.design.starting_values.generic_point()
    (value,), _ = objective.histories.evaluate(generic[None])

    def can_swap(one: int, other: int) -> bool:
        moved = in_another_order(problem, generic, label, swapping(one, other, n_classes), rows)
        # In rows that do not depend on the class there is nothing to swap.
        if problem.design.preconditioner.largest_change(moved - generic) < _NO_CHANGE:
            return False
        (swapped,), _ = objective.histories.evaluate(moved[None])
        return bool(abs(swapped - value) < SAME_VALUE + _ROUNDING * value)

    sets: list[list[int]] = []
    for place in range(n_classes):
        own = next((each for each in sets if can_swap(each[0], place)), None)
        if own is None:
            sets.append([place])
        else:
            own.append(place)
    return [each for each in sets if len(each) > 1]


def symmetries_of(problem: Problem, objective: Objective, label: str) -> list[Symmetry]:
    """One for each group of animals whose classes can be renumbered alone, and one for all the others."""

    def within(variables: list[Variable]) -> list[Symmetry]:
        found = [
            Symmetry(rows, _interchangeable(problem, objective, label, rows))
            for rows in rows_of_their_own(problem, variables)
        ]
        return [each for each in found if each.sets]

    parting = [variable for variable in lifelong_groups(problem).values() if within([variable])]
    groups = within(parting) if parting else []
    others = {table.link.name: np.ones(table.data.rows.height, dtype=bool) for table in problem.design.tables}
    for group in groups:
        others = {name: own & ~group.rows[name] for name, own in others.items()}
    return [*groups, Symmetry(others, _interchangeable(problem, objective, label, others))]
