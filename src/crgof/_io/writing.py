"""Writing files, so that a failure leaves an existing one whole."""

import io
import os
import secrets
import shutil
from pathlib import Path
from typing import Literal

import polars as pl

from crgof._errors import DataError, OptionError, WriteError, check_choice, listing
from crgof._histories.building import standard_states
from crgof._histories.columns import Frame
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.reshape import animal_table, complete, history_strings, to_wide
from crgof._io.formats.delimited import csv_bytes
from crgof._io.formats.headed import headed_text
from crgof._io.formats.inp import inp_text

OutputFormat = Literal["inp", "headed", "csv", "parquet"]
OutputLayout = Literal["long", "wide", "strings"]
_SUFFIXES: dict[str, OutputFormat] = {".inp": "inp", ".txt": "headed", ".csv": "csv", ".parquet": "parquet"}


def check_writable(path: str | os.PathLike[str]) -> None:
    target = os.path.abspath(os.path.expanduser(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise WriteError(f"{os.fspath(path)}: this is not an ordinary file. Give the name of a file.")
    if not os.path.isdir(os.path.dirname(target)):
        raise WriteError(f"{os.fspath(path)}: its folder does not exist. Make the folder, or choose another.")


def replace_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside the target, then rename over it."""
    check_writable(path)
    target = Path(path).expanduser().resolve()
    draft = target.parent / f".crgof-{secrets.token_hex(6)}.part"
    try:
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise WriteError(
            f"{os.fspath(path)}: the file cannot be written ({error.strerror or error}). Check its folder."
        ) from error


def _content(grid: HistoryMatrix, format: OutputFormat, layout: OutputLayout) -> bytes:
    if not len(grid.ids):
        raise WriteError("There are no histories to write.")
    if format != "parquet" and (
        nested := [
            each.name
            for each in grid.frame
            if each.dtype.is_nested() or each.dtype in (pl.Binary, pl.Duration, pl.Object)
        ]
    ):
        raise WriteError(f"Text files cannot hold the type of {listing(nested)}. Drop it, or write Parquet.")
    labels = pl.Series(["0", *map(str, grid.states)])
    if (format, layout) != ("parquet", "long") and not standard_states(labels).cast(pl.String).equals(labels):
        raise WriteError(
            f"The states {listing(grid.states)} would be read back as others. Rename them with crgof.recode."
        )
    if format in ("inp", "headed") or layout != "long":
        animals, varying = animal_table(grid)
        if varying:
            raise WriteError(
                f"The values of {listing(varying)} change over time, and this format has one row per animal. "
                "Drop them, or write long CSV or Parquet."
            )
        if format == "inp":
            return inp_text(animals, history_strings(grid), grid.occasions).encode()
        if format == "headed":
            return headed_text(animals, grid).encode()
        if layout == "strings" and grid.occasions != list(range(1, len(grid.occasions) + 1)):
            raise WriteError(
                "History strings cannot hold the occasions' numbers. Write the wide layout, or renumber them from "
                "1 with crgof.recode."
            )
        table = to_wide(grid.frame) if layout == "wide" else animals.insert_column(1, history_strings(grid))
    else:
        table = complete(grid)
    if format == "csv":
        states = ("state", "ch", *(map(str, grid.occasions) if layout == "wide" else ()))
        dotted = [
            table[name].cast(pl.String).fill_null(".")
            for name in states
            if name in table.columns and table[name].has_nulls()
        ]
        return csv_bytes(table.with_columns(dotted), states)
    buffer = io.BytesIO()
    table.write_parquet(buffer)
    return buffer.getvalue()


def write(
    frame: Frame,
    path: str | os.PathLike[str],
    *,
    format: OutputFormat | None = None,
    layout: OutputLayout | None = None,
) -> None:
    """Write the histories so that `read` gives them back. What a format cannot hold is an error, never left out.

    Args:
        format: By default from the suffix: .inp, .txt (E-SURGE headed), .csv or .parquet.
        layout: For CSV and Parquet: "long" (the default), "wide", or "strings" with the `ch` column that RMark reads.
    """
    format = format or _SUFFIXES.get(Path(path).suffix.lower())
    if format is None:
        raise OptionError(
            f"{os.fspath(path)}: the suffix gives no format. Use one of {listing(_SUFFIXES)}, or give format=."
        )
    check_choice("format", format, _SUFFIXES.values())
    check_choice("layout", layout, (None, "long", "wide", "strings"))
    if layout and format in ("inp", "headed"):
        raise OptionError(f"The {format} format has one layout only. Choose a layout for CSV or Parquet.")
    grid = HistoryMatrix(frame)
    try:
        content = _content(grid, format, layout or "long")
    except (DataError, WriteError) as error:
        raise WriteError(f"{os.fspath(path)}: {error}") from None
    replace_file(path, content)
