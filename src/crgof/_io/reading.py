"""Reading a file of histories, whatever its format."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import polars as pl

from crgof._errors import DataError, ReadError
from crgof._histories.building import Cells
from crgof._histories.columns import schema_of
from crgof._histories.events import Blank, Occasions
from crgof._histories.recoding import Conflict
from crgof._io.formats import delimited, excel, headed, inp
from crgof._io.formats.text import decode
from crgof._io.layouts import to_long
from crgof._io.options import Column, Format, Layout, Options
from crgof._io.sniffing.sheet import Sheet, find_table

MAX_BYTES = 4 * 2**30
_SIGNATURES: dict[bytes, Format] = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xlsx"}
_FORMAT_NAMES = {"inp": "MARK .inp", "headed": "E-SURGE headed", "text": "text", "xlsx": "Excel", "parquet": "Parquet"}


def _read_parquet(path: Path) -> Sheet:
    try:
        table = pl.read_parquet(path, glob=False)
    except pl.exceptions.PolarsError as error:
        raise DataError(f"This is not a whole Parquet file ({error}). Write it again.") from error
    schema_of(table)
    if table.is_empty():
        raise DataError("There are no histories.")
    return Sheet(table, pl.int_range(1, table.height + 1, eager=True), "row", typed=True)


def _read(path: Path, options: Options) -> pl.DataFrame:
    if not path.is_file():
        raise DataError("This is a folder, not a file." if path.is_dir() else "There is no such file. Check the path.")
    if path.stat().st_size > MAX_BYTES:
        raise DataError(
            f"The file is over the limit of {MAX_BYTES // 2**30} GiB. Keep it as Parquet, and use polars.scan_parquet."
        )
    with path.open("rb") as file:
        kind = options.format or _SIGNATURES.get(file.read(4))
    text = "" if kind in ("parquet", "xlsx") else decode(path.read_bytes(), options)
    if kind is None:
        is_inp = path.suffix.lower() == ".inp" or inp.looks_like_inp(text)
        kind = "headed" if headed.looks_like_headed(text) else "inp" if is_inp else "text"
    options.notes.insert(0, _FORMAT_NAMES[kind])
    if kind == "inp":
        return inp.read_inp(text, options)
    if kind == "headed":
        return headed.read_headed(text, options)
    if kind == "parquet":
        return to_long(_read_parquet(path), options)
    if kind == "xlsx":
        return to_long(find_table(excel.read_cells(path, options, MAX_BYTES), options, "row", None), options)
    cells, separator = delimited.split_cells(text, options)
    return to_long(find_table(cells, options, "line", separator), options)


def read_with(path: str | os.PathLike[str], options: Options) -> pl.DataFrame:
    """As `read`; afterwards `options.notes` says how the file was understood."""
    try:
        return _read(Path(path).expanduser(), options)
    except DataError as error:
        raise ReadError(f"{os.fspath(path)}: {error}") from error.__cause__
    except OSError as error:
        raise ReadError(f"{os.fspath(path)}: the file cannot be opened ({error.strerror or error}).") from error


def read(
    path: str | os.PathLike[str],
    *,
    groups: Mapping[str, Sequence[Any]] | None = None,
    covariates: Sequence[str] | None = None,
    format: Format | None = None,
    layout: Layout | None = None,
    id: Column | None = None,
    history: Column | None = None,
    columns: Sequence[Column] | None = None,
    occasion: Column | None = None,
    state: Column | None = None,
    freq: Column | Literal[False] | None = None,
    lost: Column | None = None,
    date: Column | None = None,
    occasions: Occasions | Sequence[int] | None = None,
    season: tuple[str, str] | None = None,
    conflict: Conflict | None = None,
    date_format: str | None = None,
    invalid: Literal["error", "drop"] | None = None,
    empty: Blank | None = None,
    cells: Cells | None = None,
    length: int | None = None,
    header: bool | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    assume_live: bool = False,
) -> pl.DataFrame:
    """Read a MARK .inp, E-SURGE headed, delimited text, xlsx or Parquet file as the long frame.

    Format and layout are recognised. Where a file can be read in two ways, a `ReadError` names the option that
    settles it. Columns are given by name, in any letter case, or by their place from 1.

    Args:
        groups: For .inp, a label per count column, as in `{"sex": ["male", "female"]}`.
        covariates: Names for the columns after the counts, in an .inp or a table without a header.
        format, layout: Skip their recognition.
        id, freq, lost: The columns of ids, counts and losses; `freq=False` says that each row is one animal.
        history: The column of history strings.
        columns: The columns of a table with a column per occasion.
        occasion, state: The columns of a long table.
        date, occasions, season, conflict, date_format, invalid: For a log of sightings; see `from_events`.
            For a file with a row per history, `occasions` gives their numbers, such as years.
        empty: What an empty cell, or an occasion without sightings, means.
        cells, length: For cells that are counts, and for stripped leading zeros; see `from_strings`.
        header, separator, decimal, encoding, sheet: How the table is stored.
        assume_live: Read the histories even if they look like live–dead pairs.
    """
    arguments = {name: value for name, value in locals().items() if name != "path"}
    return read_with(path, Options(**arguments))
