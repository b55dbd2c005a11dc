"""Writing files, so that a failure leaves an existing one whole."""

import os
import secrets
import shutil
import stat
from pathlib import Path
from typing import Literal

import polars as pl

from crgof._errors import DataError, OptionError, WriteError, check_choice, listing
from crgof._histories.building.cells import standard_states
from crgof._histories.columns import DEAD, Frame
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.reshape import animal_table_to_write, complete, history_strings, to_wide
from crgof._io.formats.delimited import csv_bytes
from crgof._io.formats.headed import headed_text
from crgof._io.formats.inp import inp_text
from crgof._io.formats.pairs import paired
from crgof._io.formats.parquet import parquet_bytes
from crgof._io.formats.records import signed_counts

OutputFormat = Literal["inp", "headed", "csv", "parquet"]
OutputLayout = Literal["long", "wide", "strings"]
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_SUFFIXES: dict[str, OutputFormat] = {".inp": "inp", ".txt": "headed", ".csv": "csv", ".parquet": "parquet"}


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise if the path is plainly no place for a file, so that long work need not be done first."""
    target = os.path.abspath(os.path.expanduser(path))
    if os.path.exists(target) and not os.path.isfile(target):
        raise WriteError(f"{os.fspath(path)}: this is not an ordinary file. Give the name of a file.")
    # Renaming over a file needs no right to write it, and an administrator may write anything.
    if os.path.exists(target) and not (os.access(target, os.W_OK) and os.stat(target).st_mode & _WRITABLE):
        raise WriteError(f"{os.fspath(path)}: the file is read-only. Choose another path, or make it writable.")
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
            f"{os.fspath(path)}: the file cannot be written ({error.strerror or error}). Check its folder and its disk."
        ) from error


def _check_types_fit_text(frame: pl.DataFrame) -> None:
    unfit = [
        name
        for name, dtype in frame.schema.items()
        if dtype.is_nested() or dtype in (pl.Binary, pl.Duration, pl.Object)
    ]
    if unfit:
        raise WriteError(f"Text files cannot hold the type of {listing(unfit)}. Drop it, or write Parquet.")


def _check_states_read_back(matrix: HistoryMatrix) -> None:
    """Labels such as "yes" or "1.0" are standardised on reading."""
    labels = pl.Series([str(label) for label in matrix.labels])
    if not standard_states(labels).cast(pl.String).equals(labels):
        raise WriteError(
            f"The states {listing(matrix.states)} would be read back as others. Rename them with crgof.recode."
        )


def _row_per_animal(matrix: HistoryMatrix) -> pl.DataFrame:
    """The id, count, loss and covariates of each animal, which must all be fixed for life."""
    animals, varying = animal_table_to_write(matrix)
    if varying:
        raise WriteError(
            f"The values of {listing(varying)} change over time, and this format has one row per animal. "
            "Drop them, or write long CSV or Parquet."
        )
    return animals


def _table(matrix: HistoryMatrix, layout: OutputLayout) -> pl.DataFrame:
    """What goes into a CSV or Parquet file."""
    if layout == "long":
        return complete(matrix)
    animals = _row_per_animal(matrix)
    if layout == "wide":
        return to_wide(matrix.frame)
    if matrix.occasions != list(range(1, len(matrix.occasions) + 1)):
        raise WriteError(
            "History strings cannot hold the occasions' numbers. Write the wide layout, or renumber them from "
            "1 with crgof.recode."
        )
    # RMark and marked know a loss only by its negative count.
    return animals.with_columns(signed_counts(animals)).insert_column(1, history_strings(matrix))


def _csv(matrix: HistoryMatrix, layout: OutputLayout) -> bytes:
    table = _table(matrix, layout)
    state_columns = ["state", "ch"]
    if layout == "wide":
        state_columns += map(str, matrix.occasions)
    # An empty cell could also mean "not seen", so "not surveyed" is written as a dot.
    with_gaps = [name for name in state_columns if name in table.columns and table[name].has_nulls()]
    dotted = [table[name].cast(pl.String).fill_null(".") for name in with_gaps]
    return csv_bytes(table.with_columns(dotted), verbatim=tuple(state_columns))


def _content(matrix: HistoryMatrix, format: OutputFormat, layout: OutputLayout) -> bytes:
    """The file's bytes, or an error if they would not read back as the same histories."""
    if matrix.ids.is_empty():
        raise WriteError("There are no histories to write.")
    if format != "parquet":
        _check_types_fit_text(matrix.frame)
    states_keep_their_type = format == "parquet" and layout == "long"
    if not states_keep_their_type:
        _check_states_read_back(matrix)

    if format == "inp" and DEAD in matrix.states:
        return inp_text(_row_per_animal(matrix), paired(matrix), matrix.occasions, encounters="live-dead").encode()
    if format == "inp":
        return inp_text(_row_per_animal(matrix), history_strings(matrix), matrix.occasions).encode()
    if format == "headed":
        return headed_text(_row_per_animal(matrix), matrix).encode()
    if format == "csv":
        return _csv(matrix, layout)
    return parquet_bytes(_table(matrix, layout))


@takes_pandas
def write(
    frame: Frame,
    path: str | os.PathLike[str],
    *,
    format: OutputFormat | None = None,
    layout: OutputLayout | None = None,
) -> None:
    """Write the histories so that `read` gives them back. What a format cannot hold is an error, never left out.

    Args:
        frame: The histories. A lazy frame is read now.
        path: The file. One that is already there is replaced only once the new one is whole.
        format: "inp", "headed", "csv" or "parquet". By default from the suffix: .inp, .txt (E-SURGE headed), .csv or
            .parquet. In an .inp, columns of numbers become covariates, and the others groups; histories with the
            state "dead" become live–dead pairs.
        layout: For CSV and Parquet: "long" (the default), "wide", or "strings" with the `ch` column that RMark reads,
            in which a loss has a negative `freq`.

    Raises:
        WriteError: The file cannot be written, or the format cannot hold the histories, as with a covariate that
            changes over time in a format with one row per animal.
        OptionError: The suffix gives no format, or the format takes no layout.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> histories = crgof.from_strings(pl.DataFrame({"ch": ["101", "011"], "sex": ["f", "m"]}))
        >>> crgof.write(histories, "birds.inp")
        >>> crgof.read("birds.inp").equals(histories)
        True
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
    matrix = HistoryMatrix(frame)
    try:
        content = _content(matrix, format, layout or "long")
    except (DataError, WriteError) as error:
        raise WriteError(f"{os.fspath(path)}: {error}") from None
    replace_file(path, content)
