"""Errors that name the row and the value at fault."""

from collections.abc import Callable

import polars as pl

from crgof._errors import DataError

# Names a row in an error; readers put the file's own line numbers here.
Where = Callable[[int], str]

# Enough to recognise a cell, without letting a runaway one fill the screen.
_MOST_CHARACTERS_SHOWN = 80


def frame_row(index: int) -> str:
    """The `Where` of a frame that did not come from a file."""
    return f"row {index + 1}"


def skipping(where: Where, rows: list[int]) -> str:
    """The remedy for rows that do not belong: an option for those of a file, and a filter for those of a frame."""
    if where is frame_row:
        return "Filter such rows out"
    return f"Leave such rows out with skip={[int(where(row).split()[-1]) for row in rows]}"


def refuse(bad: pl.Series, values: pl.Series, where: Where, problem: str) -> None:
    """Raise on the first of `values` that is `bad`, if there is one. A null in `bad` counts as bad."""
    rows = bad.fill_null(True).arg_true()
    if rows.is_empty():
        return
    value = values[rows[0]]
    shown = "an empty cell" if value is None else repr(value)[:_MOST_CHARACTERS_SHOWN]
    more = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
    raise DataError(f"{where(rows[0])}{more}: {shown} {problem}")
