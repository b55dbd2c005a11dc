"""Reading a file of histories, whatever its format."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import polars as pl

from crgof._errors import DataError, ReadError
from crgof._histories.building.cells import Cells
from crgof._histories.building.log import Blank
from crgof._histories.building.periods import Occasions
from crgof._histories.columns import DEAD, captured, other_columns
from crgof._histories.deaths import with_dead_as
from crgof._histories.plausibility import reviewed
from crgof._histories.recoding import Conflict
from crgof._histories.sessions import with_sessions
from crgof._io.formats import delimited, excel, headed, inp, parquet
from crgof._io.formats.text import decode_text
from crgof._io.formats.workbook_xml import check_faults
from crgof._io.layouts.choice import to_long
from crgof._io.options import Column, DecimalMark, Encounters, Format, Options, TableLayout
from crgof._io.sniffing.sheet import find_table

# A file is read whole, and its cells take several times its size in memory.
MAX_BYTES = 4 * 2**30
# The first bytes of Parquet, of a zip archive (xlsx), and of an older Excel workbook.
_SIGNATURES: dict[bytes, Format] = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx", b"\xd0\xcf\x11\xe0": "xlsx"}
_SIGNATURE_BYTES = 4
_FORMAT_NAMES = {"inp": "MARK .inp", "headed": "E-SURGE headed", "text": "text", "xlsx": "Excel", "parquet": "Parquet"}


def _check_file(path: Path) -> None:
    if not path.is_file():
        raise DataError("This is a folder, not a file." if path.is_dir() else "There is no such file. Check the path.")
    if path.stat().st_size > MAX_BYTES:
        raise DataError(
            f"The file is over the limit of {MAX_BYTES // 2**30} GiB. Keep it as Parquet, and use polars.scan_parquet."
        )


def _text_format(path: Path, text: str) -> Format:
    if headed.looks_like_headed(text):
        return "headed"
    if path.suffix.lower() == ".inp" or inp.looks_like_inp(text):
        return "inp"
    return "text"


def _read_workbook(path: Path, options: Options) -> pl.DataFrame:
    """A cell without a value matters where it is part of the histories, which only reading them shows."""
    cells, faults = excel.read_cells(path, options, MAX_BYTES)
    options.has_faults = bool(faults)
    sheet = find_table(cells, options, "row", None)
    may_be_empty = options.invalid == "drop"
    try:
        frame = to_long(sheet, options)
    except DataError:
        # Such cells are the likelier cause, and the remedy for an empty one would hide them.
        if not may_be_empty:
            check_faults(faults, sheet, [], may_be_empty=False)
        raise
    check_faults(faults, sheet, other_columns(frame.schema), may_be_empty=may_be_empty)
    return frame


def _read(path: Path, options: Options) -> pl.DataFrame:
    """Tell the file's format, and hand it to that format's reader."""
    _check_file(path)
    with path.open("rb") as file:
        format = options.format or _SIGNATURES.get(file.read(_SIGNATURE_BYTES))
    text = "" if format in ("parquet", "xlsx") else decode_text(path.read_bytes(), options)
    format = format or _text_format(path, text)
    options.notes.insert(0, _FORMAT_NAMES[format])

    if format == "inp":
        return inp.read_inp(text, options)
    if format == "headed":
        return headed.read_headed(text, options)
    if format == "parquet":
        sheet = parquet.read_sheet(path)
        options.is_from_crgof = sheet.is_from_crgof or {"id", "occasion", "state"} <= set(sheet.table.columns)
        return to_long(sheet.filtered(~sheet.lines.is_in(list(options.skip or []))), options)
    if format == "xlsx":
        return _read_workbook(path, options)
    cells, separator = delimited.split_cells(text, options)
    return to_long(find_table(cells, options, "line", separator), options)


def _reviewed(frame: pl.DataFrame, options: Options) -> pl.DataFrame:
    if not frame.select(captured(frame.schema).any()).item():
        raise DataError("No animal was ever seen. Check the columns of the histories, and that of their counts.")
    if options.dead is not None or options.encounters:
        frame = with_dead_as(frame, DEAD if options.dead is None else options.dead)
    if options.sessions is not None:
        frame = with_sessions(frame, options.sessions)
    cells = "states" if options.is_from_crgof or options.is_log else options.cells
    are_sure = options.is_from_crgof or options.freq is not None or options.covariates is not None
    return reviewed(frame, cells, counts_are_sure=are_sure, is_log=options.is_log)


def read_with(path: str | os.PathLike[str], options: Options) -> pl.DataFrame:
    """As `read`; afterwards `options.notes` says how the file was understood."""
    try:
        return _reviewed(_read(Path(path).expanduser(), options), options)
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
    layout: TableLayout | None = None,
    id: Column | Literal[False] | None = None,
    history: Column | None = None,
    columns: Sequence[Column] | None = None,
    occasion: Column | Sequence[Column] | None = None,
    state: Column | Literal[False] | None = None,
    freq: Column | Literal[False] | None = None,
    lost: Column | Literal[False] | None = None,
    date: Column | Sequence[Column] | None = None,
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
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    assume_live: bool = False,
    skip: Sequence[int] | None = None,
    untagged: str | None = None,
    not_seen: str | int | None = None,
    encounters: Encounters | None = None,
    dead: str | int | None = None,
    sessions: Sequence[int] | None = None,
) -> pl.DataFrame:
    """Read a MARK .inp, E-SURGE headed, delimited text, xlsx or Parquet file as the long frame.

    Format and layout are recognised. Where a file can be read in two ways, a `ReadError` names the option that
    settles it. Columns are given by name, in any letter case, or by their place from 1.

    Args:
        path: The file, of at most 4 GiB.
        groups: For .inp, a label per count column, as in `{"sex": ["male", "female"]}`.
        covariates: Names for the columns after the counts, in an .inp or a table without a header.
        format: "inp", "headed", "text", "xlsx" or "parquet"; by default it is recognised.
        layout: For a table: "strings" (a column of histories), "wide" (a column per occasion), "long" (a row per
            animal and occasion) or "events" (a row per dated sighting); by default it is recognised.
        id: The column of ids; False says that there is none.
        history: The column of history strings.
        columns: The occasions' columns, in a table with a column per occasion.
        occasion: In a long table or a log, the column of occasions: years, or sessions by number or name. Several
            columns, such as a year and a visit within it, are numbered together.
        state: The column of states, in a long table or a log; False says that there is none.
        freq: The column that counts each row's animals; False says that each row is one animal.
        lost: The column that marks losses on capture; False says that there is none.
        date: The column of dates, in a log; or those of the year, the month and the day.
        occasions: For a log: "year", "month", "day", or a list of dates or of (first day, last day), as in
            `from_events`; or the sessions in order of time. For an .inp or a table with a row per history:
            the occasions' numbers, such as years.
        season: For a log, the first and last day of the field season as month-day, such as `("11-15", "03-31")`.
        conflict: For a log, which state an animal gets when it has several in one occasion: the "first", the "last"
            or the "most" frequent. By default that is an "error".
        date_format: For a log, a `strptime` format, or "excel" for serial numbers; needed only where the spelling is
            ambiguous.
        invalid: For a log, whether a date that does not exist is an "error" (the default), or is left out with a
            warning ("drop"). In a workbook, "drop" also reads errors and formulas without a value as empty cells.
        empty: Whether an empty cell, or an occasion without sightings, is "not seen" or "not surveyed".
        cells: "counts" reads any number of sightings as seen, and keeps it in `sightings`. "states" turns off the
            check for cells that look like counts.
        length: The number of occasions, to restore leading zeros that a spreadsheet has stripped from histories.
        header: Whether the table's first row names its columns; by default it is recognised.
        separator: The character between the cells of a text table, where " " is any run of white space; by default
            it is recognised.
        decimal: The decimal mark, "." or ","; needed only where a number such as 1.000 leaves it open.
        encoding: The encoding of a text file, such as "cp1250". By default it is the one that the file marks, or
            UTF-8, or failing that Windows-1252.
        sheet: The sheet of a workbook, by name or by place from 1; needed if several have data.
        assume_live: Read the histories even if they look like MARK's live–dead pairs.
        skip: Lines or rows of a table to leave out, by their numbers in the file, such as those of subtotals.
        untagged: Whether a row without an id is an "error" (the default), or is left out with a warning ("drop"). Any
            other text is taken to stand for no id as well, and such rows are left out.
        not_seen: What the file has for not seen, if that is not 0.
        encounters: Read the histories as MARK's pairs of columns, "live-dead" or "known-fate". K pairs become K + 1
            occasions, with the state "dead" in the one that ends the interval of death.
        dead: The code that means found dead, which becomes "dead". In a log with dates, each recovery goes to the
            occasion that follows it; elsewhere it stays at its own.
        sessions: For a robust design, the number of occasions in each session. They are numbered in a column `session`.

    Returns:
        A row per id and occasion, with `id`, `occasion`, `state`, `freq`, `lost`, and the groups and covariates. A
            log, or `cells="counts"`, adds `sightings`. A long table or a log that would grow to over 20 million rows
            leaves out those of "not seen".

    Raises:
        ReadError: The file cannot be opened, is damaged, or can be read in more than one way.
        OptionError: An option has an unknown value, or does not apply to this kind of file.

    Examples:
        A MARK file with a count column for each sex:

        >>> from pathlib import Path
        >>> import crgof
        >>> _ = Path("birds.inp").write_text("101 12 9; 011 0 -2;")
        >>> birds = crgof.read("birds.inp", groups={"sex": ["male", "female"]})
        >>> crgof.to_strings(birds).select("ch", "freq", "lost", "sex").rows()
        [('101', 12, False, 'male'), ('101', 9, False, 'female'), ('011', 2, True, 'female')]

        A table with a column per year needs no options:

        >>> import polars as pl
        >>> pl.DataFrame({"ring": ["A", "B"], "2019": [1, 0], "2020": [1, 1]}).write_csv("terns.csv")
        >>> crgof.read("terns.csv").select("id", "occasion", "state").rows()
        [('A', 2019, 1), ('A', 2020, 1), ('B', 2019, 0), ('B', 2020, 1)]
    """
    arguments = {name: value for name, value in locals().items() if name != "path"}
    return read_with(path, Options(**arguments))
