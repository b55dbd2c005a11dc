"""Tables and progress as people see them, without touching the user's Polars settings."""

import math
import sys
from collections.abc import Iterable
from html import escape
from typing import Any

import polars as pl

_TWO_DECIMALS = {"statistic", "null_mean", "deviance", "aic", "aicc", "qaicc", "delta"}
_THREE_DECIMALS = {"z", "weight"}
# Near the smallest float, a p-value has underflowed or is about to.
_SMALLEST_P_VALUE = 1e-300
# Outside this range, four decimals show too few digits or too many, and an exponent is used.
_SMALLEST_PLAIN = 1e-3
_LARGEST_PLAIN = 1e7
# Quicker work needs no bar, which would only flicker.
_SECONDS_BEFORE_BAR = 2


def _p_value_text(value: float) -> str:
    if value < _SMALLEST_P_VALUE:
        return f"<{_SMALLEST_P_VALUE}"
    return f"{value:.1e}" if value < _SMALLEST_PLAIN else f"{value:.4f}"


def cell_text(column: str, value: object) -> str:
    """A value, rounded as suits the column that it is in."""
    if value is None:
        return "-"
    if not isinstance(value, float) or not math.isfinite(value):
        return str(value)
    if column.startswith("p_"):
        return _p_value_text(value)
    if column in _TWO_DECIMALS:
        return f"{value:.2f}"
    if column in _THREE_DECIMALS:
        return f"{value:.3f}"
    is_plain = value == 0 or _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN
    return f"{value:.4f}" if is_plain else f"{value:.2e}"


def without_empty_columns(frame: pl.DataFrame) -> pl.DataFrame:
    """The frame without the columns that are null throughout. A frame without rows keeps them all."""
    return frame.select(column for column in frame if frame.is_empty() or column.null_count() < frame.height)


def printable(text: str) -> str:
    """Control characters in a label must not reach the terminal."""
    return (
        "".join(each if each.isprintable() else repr(each)[1:-1] for each in text) if not text.isprintable() else text
    )


def _aligned(column: pl.Series) -> list[str]:
    """The column's name and cells, padded to one width: numbers to the right, and text to the left."""
    cells = list(map(printable, [column.name, *(cell_text(column.name, value) for value in column)]))
    width = max(map(len, cells))
    pad = str.rjust if column.dtype.is_numeric() else str.ljust
    return [pad(cell, width) for cell in cells]


def text_table(frame: pl.DataFrame, most: int | None = None) -> str:
    """The frame as plain text, cut after `most` rows."""
    shown = frame if most is None else frame.head(most)
    columns = [_aligned(column) for column in shown]
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if shown.height < frame.height:
        lines.append(f"... and {frame.height - shown.height} more rows")
    return "\n".join(lines)


def html_table(frame: pl.DataFrame) -> str:
    """The frame as an HTML table, whose cells have the class "number" or "text"."""
    classes = ["number" if dtype.is_numeric() else "text" for dtype in frame.dtypes]

    def html_row(tag: str, texts: Iterable[str]) -> str:
        cells = [f'<{tag} class="{name}">{escape(text)}</{tag}>' for name, text in zip(classes, texts, strict=True)]
        return f"<tr>{''.join(cells)}</tr>"

    head = html_row("th", frame.columns)
    body = "".join(html_row("td", map(cell_text, frame.columns, row)) for row in frame.iter_rows())
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def progress_bar(total: int | None, label: str, show: bool | None, unit: str) -> Any:
    """With `show=None` the bar appears on a terminal or in a notebook, once the work has taken two seconds."""
    from tqdm import tqdm

    if show is None:
        watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        return tqdm(total=total, desc=label, unit=unit, leave=False, delay=_SECONDS_BEFORE_BAR, disable=not watched)
    return tqdm(total=total, desc=label, unit=unit, leave=False, disable=not show)
