"""E-SURGE's pattern matrices: parsing them, and turning each into a step with its table."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from crgof._errors import ModelError
from crgof._hmm.links import MultinomialLogitLink
from crgof._hmm.steps import ONE, Step
from crgof._models.structure import Cell, Parameter, ParameterTable, Timing

Pattern = tuple[tuple[str, ...], ...]
COMPLEMENT = "*"
ZERO = "-"


def _is_row(value: Any) -> bool:
    """Whether this is a list of single cells."""
    if not isinstance(value, tuple) or not value:
        return False
    return all(isinstance(cell, str) and len(cell.split()) <= 1 and ";" not in cell for cell in value)


def _is_one_pattern(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, tuple) and bool(value) and all(map(_is_row, value)))


def parse_steps(argument: str, given: Any) -> tuple[Pattern, ...]:
    """One pattern or a list of them. A pattern is text, with rows on lines or between semicolons, or a list of rows."""
    if _is_row(given):
        given = (given,)
    steps = (given,) if _is_one_pattern(given) else given
    if not isinstance(steps, tuple) or not steps:
        raise ModelError(f"{argument} must be a pattern or a list of patterns, not {given!r}.")
    patterns = tuple(_parse(f"{argument}, step {number}", step) for number, step in enumerate(steps, 1))
    for number in range(1, len(patterns)):
        if len(patterns[number]) != len(patterns[number - 1][0]):
            raise ModelError(
                f"{argument}, step {number + 1} has {len(patterns[number])} rows, but must have one for each of the "
                f"{len(patterns[number - 1][0])} columns of step {number}."
            )
    return patterns


def _parse(where: str, step: Any) -> Pattern:
    if isinstance(step, str):
        step = tuple(tuple(line.replace(",", " ").split()) for line in re.split(r"[;\n]", step) if line.strip())
    if not isinstance(step, tuple) or not step or not all(isinstance(row, tuple) for row in step):
        raise ModelError(f"{where} is not a matrix. Write its rows on lines of their own, or as lists.")
    for number, row in enumerate(step, 1):
        if len(row) != len(step[0]):
            raise ModelError(
                f"{where}, row {number} has {len(row)} cells, but row 1 has {len(step[0])}. Write - for a zero."
            )
        for place, cell in enumerate(row, 1):
            if cell not in (COMPLEMENT, ZERO) and not (isinstance(cell, str) and cell.isidentifier()):
                raise ModelError(
                    f"{where}, row {number}, column {place}: {cell!r} is not a parameter's name, * or -. "
                    "For a known value, name the cell and give the value in fixed=."
                )
        if row.count(COMPLEMENT) != 1:
            raise ModelError(
                f"{where}, row {number} has {row.count(COMPLEMENT)} cells with *. Each row needs one, to make it "
                "sum to 1."
            )
    return step


def names_in(pattern: Pattern) -> list[str]:
    """The parameter of each cell that has one."""
    return [cell for row in pattern for cell in row if cell not in (COMPLEMENT, ZERO)]


def _row_roles(
    where: str, names: list[str], survival: Collection[str], detection: Collection[str]
) -> tuple[bool, bool]:
    """Whether a row with these parameters is one of survival, and whether it is one of detection."""
    survives = any(name in survival for name in names)
    detects = any(name in detection for name in names)
    if (survives and len(names) > 1) or (detects and not all(name in detection for name in names)):
        raise ModelError(
            f"{where} mixes survival or detection with other parameters. Give it a step of its own, or set "
            "survival=() or detection=()."
        )
    return survives, detects


def step_and_table(
    name: str,
    pattern: Pattern,
    row_labels: Sequence[Any],
    column_labels: Sequence[Any],
    timing: Timing,
    formulas: Mapping[str, str],
    survival: Collection[str],
    detection: Collection[str],
) -> tuple[Step, ParameterTable | None]:
    """A pattern's step, and the table of its parameters if it has any.

    The table has a row for each of the pattern's rows that holds a parameter. Formulas see the labels of the pattern's
    rows as `state`, and those of its columns as `to`.
    """
    shape = len(pattern), len(pattern[0])
    entries = []
    named_columns = {}
    for row, symbols in enumerate(pattern):
        columns = [column for column, symbol in enumerate(symbols) if symbol not in (COMPLEMENT, ZERO)]
        if columns:
            named_columns[row] = columns
        else:
            entries.append((row, symbols.index(COMPLEMENT), ONE))
    if not named_columns:
        return Step(shape, tuple(entries)), None

    width = 1 + max(map(len, named_columns.values()))
    cells: list[Cell] = []
    roles = []
    for row, columns in named_columns.items():
        names = [pattern[row][column] for column in columns]
        roles.append(_row_roles(f"{name}, row {row + 1}", names, survival, detection))
        for column, parameter in zip(columns, names, strict=True):
            entries.append((row, column, len(cells)))
            cells.append(Cell(parameter, {"state": row_labels[row], "to": column_labels[column]}))
        # Shorter rows are filled up, so that the complement is always the last cell, which is the reference.
        cells += [Cell(empty=True)] * (width - 1 - len(columns))
        entries.append((row, pattern[row].index(COMPLEMENT), len(cells)))
        cells.append(Cell())

    parameters = tuple(
        Parameter(
            parameter,
            formulas.get(parameter, "~1"),
            # Survival starts around 0.73, and any other choice around taking its complement half of the time.
            start=1.0 if parameter in survival else -float(np.log(width - 1)),
            shown=("state", "to") if width > 2 and n_cells > 1 else (),
        )
        for parameter, n_cells in Counter(names_in(pattern)).items()
    )
    per_time, detects = zip(*roles, strict=True)
    link = MultinomialLogitLink(name, len(named_columns), width, per_time, detects)
    return Step(shape, tuple(entries), name), ParameterTable(link, timing, parameters, tuple(cells))
