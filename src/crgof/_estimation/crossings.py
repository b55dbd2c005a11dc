"""Starts in which hidden kinds of animals have changed places at one level of a variable alone.

The kind that is hard to catch in one sex or season may be easy in the other. Each such pairing has its own peak, and
no descent leads from one to another.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._estimation.problem import Problem
from crgof._estimation.renumbering import Rows, coefficients_in_order, count_classes, swapping

Coefficients = Annotated[Floats, "coefficient"]

# Coefficients that differ by fewer units are the same but for rounding.
_ROUNDING = 1e-6


def _rows_by_level(problem: Problem, name: str) -> list[Rows]:
    """Those at each level of a variable. A table that lacks it has no row at any."""
    frames = {table.link.name: table.data.rows for table in problem.design.tables}
    columns = {table: frame[name].to_numpy() for table, frame in frames.items() if name in frame.columns}
    none = {table: np.zeros(frame.height, dtype=bool) for table, frame in frames.items()}
    levels = dict.fromkeys(level for column in columns.values() for level in column)
    return [none | {table: column == level for table, column in columns.items()} for level in levels]


def _swapped(problem: Problem, point: Floats, label: str, rows: Rows) -> Iterator[Coefficients]:
    """Each pair of classes in turn."""
    n_classes = count_classes(problem, label)
    for pair in combinations(range(n_classes), 2):
        yield coefficients_in_order(problem, point, label, swapping(*pair, n_classes), rows)


def _mirrored(problem: Problem, point: Floats, rows: Rows) -> Iterator[Coefficients]:
    """A pattern need not treat two states alike, so each table's logits are mirrored in their mean; then all."""
    design = problem.design
    together = design.preconditioner.to_coefficients(point)
    for name, own in rows.items():
        alone = design.preconditioner.to_coefficients(point)
        for coefficients in (alone, together):
            logits = design.data.split(problem.chain, coefficients)[name]
            logits[..., own] = 2 * logits[..., own].mean(axis=1, keepdims=True) - logits[..., own]
        yield alone
    yield together


def crossed_points(problem: Problem, point: Floats) -> list[Floats]:
    """Those that the formulas allow, which are none unless they cross the hidden kinds with a variable."""
    if problem.model._ambiguous_label is None or (problem.shows_its_states and problem.structure.classes is None):
        return []
    classes, preconditioner = problem.structure.classes, problem.design.preconditioner
    columns = [column for table in problem.design.tables for column in table.data.rows]
    names = dict.fromkeys(column.name for column in columns if column.n_unique() > 1)

    def are_same(one: Coefficients, other: Coefficients) -> bool:
        return bool((np.abs(one - other) < _ROUNDING * preconditioner.units).all())

    points = []
    for rows in (rows for name in names for rows in _rows_by_level(problem, name)):
        seen = [preconditioner.to_coefficients(point)]
        for wanted in _swapped(problem, point, classes.label, rows) if classes else _mirrored(problem, point, rows):
            if any(are_same(wanted, other) for other in seen):
                continue
            seen.append(wanted)
            nearest = preconditioner.nearest(wanted[None])[0]
            if are_same(wanted, preconditioner.to_coefficients(nearest)):
                points.append(nearest)
    return points
