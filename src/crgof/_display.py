"""Tables and progress as people see them, without touching the user's Polars settings."""

import math
import sys
from html import escape
from typing import Any

import polars as pl

_TWO_DECIMALS = {"statistic", "deviance", "aic", "aicc", "qaicc", "delta"}


def cell_text(column: str, value: object) -> str:
    if value is None:
        return "-"
    if not isinstance(value, float) or not math.isfinite(value):
        return str(value)
    if column.startswith("p_"):
        return "<1e-300" if value < 1e-300 else f"{value:.1e}" if value < 1e-3 else f"{value:.4f}"
    if column in _TWO_DECIMALS:
        return f"{value:.2f}"
    if column in ("z", "weight"):
        return f"{value:.3f}"
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e7 else f"{value:.2e}"


def without_empty_columns(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.select(column for column in frame if frame.is_empty() or column.null_count() < frame.height)


def text_table(frame: pl.DataFrame, most: int | None = None) -> str:
    shown = frame if most is None else frame.head(most)
    columns = []
    for column in shown:
        cells = [column.name, *(cell_text(column.name, value) for value in column)]
        # Control characters in a label must not reach the terminal.
        cells = [cell if cell.isprintable() else repr(cell)[1:-1] for cell in cells]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if column.dtype.is_numeric() else cell.ljust(width) for cell in cells])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if shown.height < frame.height:
        lines.append(f"... and {frame.height - shown.height} more rows")
    return "\n".join(lines)


def html_table(frame: pl.DataFrame) -> str:
    kinds = ["number" if dtype.is_numeric() else "text" for dtype in frame.dtypes]
    head = "".join(f'<th class="{kind}">{escape(name)}</th>' for name, kind in zip(frame.columns, kinds, strict=True))
    rows = (
        "".join(
            f'<td class="{kind}">{escape(cell_text(name, value))}</td>'
            for name, kind, value in zip(frame.columns, kinds, row, strict=True)
        )
        for row in frame.iter_rows()
    )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def progress_bar(total: int | None, label: str, show: bool | None, unit: str) -> Any:
    """With `show=None` the bar appears on a terminal or in a notebook, once the work has taken two seconds."""
    from tqdm import tqdm

    if show is None:
        watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
        return tqdm(total=total, desc=label, unit=unit, leave=False, delay=2, disable=not watched)
    return tqdm(total=total, desc=label, unit=unit, leave=False, disable=not show)
