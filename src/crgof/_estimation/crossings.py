"""Starts in which hidden kinds of animals have changed places in one part of the study alone.

The kind that is hard to catch in one sex or season may be easy in the other. Each such pairing has its own peak, and
no descent leads from one to another.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats, Ints
from crgof._estimation.groups import Rows, rows_used
from crgof._estimation.problem import Problem
from crgof._estimation.renumbering import coefficients_in_order, count_classes, swapping

Coefficients = Annotated[Floats, "coefficient"]

# Coefficients that agree to this many decimals, in their units, are the same but for rounding.
_DECIMALS = 6
# A swap is tried if the formulas allow more than this share of it, in its sum of squares.
_ALLOWED = 0.3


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


def _changing_places(problem: Problem, point: Floats, rows: Rows) -> Iterator[Coefficients]:
    classes = problem.structure.classes
    return _swapped(problem, point, classes.label, rows) if classes else _mirrored(problem, point, rows)


def _change(problem: Problem, point: Floats, coefficients: Coefficients) -> Coefficients:
    """From a point to some coefficients, in their units, and so rounded that equal changes have equal bytes."""
    preconditioner = problem.design.preconditioner
    change = (coefficients - preconditioner.to_coefficients(point)) / preconditioner.units
    # Adding 0 gives −0 the bytes of 0.
    return change.round(_DECIMALS) + 0


def _with_other_tables(problem: Problem, table: str, own: Annotated[Bools, "design_row"]) -> Rows:
    """Some rows of a table. If some animals use these for life, also the rows that they alone use in other tables."""
    data = next(each.data for each in problem.design.tables if each.link.name == table)
    is_inside = (own[data.row_of] & data.needed).any(axis=1)
    used = rows_used(problem, is_inside.astype(int))
    is_for_life = not (used[table][-1] & ~own).any()
    return {name: by_group[-1] & ~by_group[0] & is_for_life for name, by_group in used.items()} | {table: own}


def _cells(problem: Problem) -> dict[str, Annotated[Ints, "design_row"]]:
    """By table, the cell of each row. Within a cell, the formula makes the kinds differ alike."""
    design = problem.design
    generic = design.starting_values.generic_point()
    everywhere = {table.link.name: np.ones(table.data.rows.height, dtype=bool) for table in design.tables}
    changes = [
        design.data.split(problem.chain, _change(problem, generic, swapped))
        for swapped in _changing_places(problem, generic, everywhere)
    ]
    cells: dict[str, Ints] = {}
    for table, rows in everywhere.items():
        contrasts = np.concatenate([change[table].reshape(-1, len(rows)) for change in changes])
        cells[table] = np.unique(contrasts, axis=1, return_inverse=True)[1].ravel()
    return cells


def _parts(problem: Problem) -> Iterator[Rows]:
    """Each level of a variable, and each cell: one sex at one site, say, or one class of ages."""
    columns = [column for table in problem.design.tables for column in table.data.rows]
    names = dict.fromkeys(column.name for column in columns if column.n_unique() > 1)
    if not names:
        return
    cells = _cells(problem)

    def in_whole_cells(rows: Rows) -> Rows:
        """Without the tables in which the kinds must differ there as they do elsewhere."""
        return {
            name: own & np.isin(cells[name][own], cells[name][~own], invert=True).all() for name, own in rows.items()
        }

    for name in names:
        yield from map(in_whole_cells, _rows_by_level(problem, name))
    for table, cell_of_row in cells.items():
        for cell in np.unique(cell_of_row) if cell_of_row.any() else ():
            yield in_whole_cells(_with_other_tables(problem, table, cell_of_row == cell))


class Crossings:
    """Where in a study its hidden kinds can change places: nowhere, unless a formula crosses them with a variable."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        has_named_states = problem.shows_its_states and problem.structure.classes is None
        self._parts = [] if problem.model._ambiguous_label is None or has_named_states else list(_parts(problem))

    def __call__(self, point: Floats) -> list[Floats]:
        """The point with the kinds swapped in each part, as nearly as the formulas allow."""
        return list(self._crossed(point))

    def exist_at(self, point: Floats) -> bool:
        return next(self._crossed(point), None) is not None

    def _crossed(self, point: Floats) -> Iterator[Floats]:
        problem = self._problem
        preconditioner = problem.design.preconditioner
        seen = set()
        for wanted in (each for rows in self._parts for each in _changing_places(problem, point, rows)):
            change = _change(problem, point, wanted)
            if not change.any() or change.tobytes() in seen:
                continue
            seen.add(change.tobytes())
            nearest = preconditioner.nearest(wanted[None])[0]
            allowed = _change(problem, point, preconditioner.to_coefficients(nearest))
            if allowed @ allowed > _ALLOWED * (change @ change):
                yield nearest
