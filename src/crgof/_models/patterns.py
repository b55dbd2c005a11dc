"""E-SURGE's pattern matrices: parsing them, and turning each into a step with its table."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from crgof._errors import ModelError
from crgof._hmm.chain import ONE, Link, Step
from crgof._models.layout import Cell, Parameter, Table, Timing

Pattern = tuple[tuple[str, ...], ...]
COMPLEMENT, ZERO = "*", "-"


def _is_row(value: Any) -> bool:
    return (
        isinstance(value, tuple)
        and bool(value)
        and all(isinstance(cell, str) and len(cell.split()) <= 1 and ";" not in cell for cell in value)
    )


def parse_steps(argument: str, given: Any) -> tuple[Pattern, ...]:
    """One pattern or a list of them. A pattern is text, with rows on lines or between semicolons, or a list of rows."""
    if _is_row(given):
        given = (given,)
    steps = (
        (given,)
        if isinstance(given, str) or (isinstance(given, tuple) and given and all(map(_is_row, given)))
        else given
    )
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
    return [cell for row in pattern for cell in row if cell not in (COMPLEMENT, ZERO)]


def lay_out(
    name: str,
    pattern: Pattern,
    labels: tuple[Sequence[Any], Sequence[Any]],
    timing: Timing,
    formulas: Mapping[str, str],
    survival: Collection[str],
    detection: Collection[str],
) -> tuple[Step, Table | None]:
    """`labels` name the pattern's rows and columns, which formulas see as `state` and `to`."""
    shape = len(pattern), len(pattern[0])
    named = {
        row: [column for column, cell in enumerate(cells) if cell not in (COMPLEMENT, ZERO)]
        for row, cells in enumerate(pattern)
    }
    entries = [(row, pattern[row].index(COMPLEMENT), ONE) for row, columns in named.items() if not columns]
    named = {row: columns for row, columns in named.items() if columns}
    if not named:
        return Step(shape, tuple(entries)), None
    width = 1 + max(map(len, named.values()))
    cells: list[Cell] = []
    per_time, detects = [], []
    for row, columns in named.items():
        own = [pattern[row][column] for column in columns]
        per_time.append(any(each in survival for each in own))
        detects.append(any(each in detection for each in own))
        if (per_time[-1] and len(own) > 1) or (detects[-1] and not all(each in detection for each in own)):
            raise ModelError(
                f"{name}, row {row + 1} mixes survival or detection with other parameters. Give it a step of its "
                "own, or set survival=() or detection=()."
            )
        entries += [(row, column, len(cells) + place) for place, column in enumerate(columns)]
        cells += [Cell(pattern[row][column], {"state": labels[0][row], "to": labels[1][column]}) for column in columns]
        cells += [Cell(empty=True)] * (width - 1 - len(columns)) + [Cell()]
        entries.append((row, pattern[row].index(COMPLEMENT), len(cells) - 1))
    parameters = tuple(
        Parameter(
            each,
            formulas.get(each, "~1"),
            start=1.0 if each in survival else -float(np.log(width - 1)),
            shown=("state", "to") if width > 2 and times > 1 else (),
        )
        for each, times in Counter(names_in(pattern)).items()
    )
    link = Link(name, len(named), width, per_time=tuple(per_time), detection=tuple(detects))
    return Step(shape, tuple(entries), name), Table(link, timing, parameters, tuple(cells))
