"""Finding the table in a grid of cells: its title rows, its header, and its columns by name or place."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import polars as pl

from crgof._errors import DataError, listing
from crgof._histories.columns import is_pattern
from crgof._io.formats.delimited import unquoted_name
from crgof._io.options import Column, Options
from crgof._io.sniffing import values

KNOWN_NAMES = {
    "id": ("id",),
    "history": ("ch", "history", "histories", "capturehistory", "encounterhistory", "eh"),
    "occasion": ("occasion",),
    "state": ("state",),
    "freq": ("freq", "frequency", "s:"),
    "lost": ("lost",),
    "date": ("date",),
}
COUNT_NAMES = (
    "n",
    "count",
    "counts",
    "number",
    "nb",
    "size",
    "samplesize",
    "s",
    "eff",
    "effectif",
    "animals",
    "individuals",
)
ID_NAMES = ("ring", "band", "tag", "ringnumber", "bandnumber", "animal", "individual", "animalid", "individualid")
CODE = r"^(?:[0-9]{1,2}(?:[.,]0+)?|\p{L}|[-.✓✔]|NA|(?i:true|false|yes|no|wahr|falsch|vrai|faux|oui|non|ja|nein))$"
_DATA_CELL = re.compile(r"1|(?!(19|20)\d\d$)[0-9A-Z.]*0[0-9A-Z.]*")
_SAMPLE = 500


def plain(name: object) -> str:
    return re.sub(r"[\s_.\-]", "", str(name)).casefold()


@dataclass
class Sheet:
    """A table. Its cells are text unless it is `typed`; `lines` are the rows' numbers in the file."""

    table: pl.DataFrame
    lines: pl.Series
    unit: str
    header: bool = True
    typed: bool = False
    decimal: str | None = None
    places: tuple[int, ...] = ()

    def place(self, name: str) -> int:
        """A column's number in the file, where empty columns count too."""
        index = self.table.columns.index(name)
        return self.places[index] if self.places else index + 1

    def where(self, row: int) -> str:
        return f"{self.unit} {self.lines[int(row)]}"

    def named(self, names: tuple[str, ...]) -> str | None:
        found = [name for name in self.table.columns if self.header and plain(name) in names]
        if len(found) > 1 and names[0] not in found:
            raise DataError(
                f"The columns {listing(found)} could each be the {names[0]}. Name one with its option, or rename "
                "the other."
            )
        return names[0] if names[0] in found else next(iter(found), None)

    def locate(self, wanted: Column) -> str:
        """A column by its name, in any letter case, or else by its place from 1."""
        names = self.table.columns
        if isinstance(wanted, str) and wanted in names:
            return wanted
        found = [name for name in names if isinstance(wanted, str) and plain(name) == plain(wanted)]
        if len(found) == 1:
            return found[0]
        for name in names:
            if str(self.place(name)) == str(wanted):
                return name
        if isinstance(wanted, int) and str(wanted) in names:
            return str(wanted)
        raise DataError(f"There is no column {wanted!r}; the columns are {listing(names, 20)}.")

    def find(self, role: str, options: Options) -> str | None:
        wanted = getattr(options, role)
        return None if wanted is False else self.named(KNOWN_NAMES[role]) if wanted is None else self.locate(wanted)

    def text(self, name: str) -> pl.Series:
        cells = self.table[name]
        if cells.dtype.is_nested():
            return pl.Series(name, ["(nested)"] * len(cells))
        cells = cells.cast(pl.String, strict=False)
        quoted = None if self.typed else values.unquoted(cells)
        return cells if quoted is None else quoted

    def holds_codes(self, name: str) -> bool:
        """Whether the cells could be states; a few slips are allowed, to be reported as such later."""
        matches = self.text(name).str.contains(CODE)
        return (matches.count() - matches.sum()) * 10 <= matches.count()


def _drop_empty_columns(cells: pl.DataFrame, keep_inner: bool) -> pl.DataFrame:
    filled = [place for place, each in enumerate(cells) if each.count()]
    return cells[:, list(range(filled[0], filled[-1] + 1)) if keep_inner else filled]


def _is_known_header(row: tuple[Any, ...], options: Options) -> bool:
    names = {name for role, names in KNOWN_NAMES.items() if role != "lost" for name in names}
    given = [getattr(options, role) for role in KNOWN_NAMES] + list(options.columns or ())
    names |= {plain(name) for name in given if isinstance(name, str) and not name.isdecimal()}
    return any(plain(cell) in names for cell in row if cell is not None)


def _title_rows(cells: pl.DataFrame, options: Options) -> int:
    filled = [sum(cell is not None for cell in row) for row in cells.head(_SAMPLE).iter_rows()]
    usual = max(Counter(filled[len(filled) // 3 :]).most_common(), key=lambda pair: (pair[1], pair[0]))[0]
    for place, row in enumerate(cells.head(20).iter_rows()):
        texts = [cell for cell in row if cell is not None]
        wordy = bool(re.search(r"[^\W\d_]{3}|\d{4}[-–]\d{4}", " ".join(texts))) and not any(
            map(_DATA_CELL.fullmatch, texts)
        )
        if not wordy or (
            (filled[place] == usual or (filled[place] > usual and place + 1 < len(filled) and None not in row))
            and (
                _is_known_header(row, options)
                or not any(_is_known_header(later, options) for later in cells[place + 1 : 20].iter_rows())
            )
        ):
            return place
        if filled[place] > 1 and filled[place] * 2 > usual and _is_known_header(row, options):
            return place
        if (
            filled[place] > 2
            and filled[place] * 2 > usual
            and sum(bool(re.search(r"\d", cell)) for cell in texts) * 2 > len(texts)
        ):
            return place
    return 0


def _has_header(cells: pl.DataFrame, options: Options) -> bool:
    top, body = cells.row(0), cells.slice(1, _SAMPLE)
    if _is_known_header(top, options):
        return True
    if body.is_empty():
        return False
    years = [cell for cell in top if cell and re.fullmatch(r"(19|20)\d\d", cell)]
    if len(set(years)) >= 3 or (top[0] is None and top[1:4] == ("0", "1", "2") and body[0, 0] == "0"):
        return True
    codes = [
        (cell, each) for cell, each in zip(top, body, strict=True) if each.count() and each.str.contains(CODE).all()
    ]
    alphabet = {value for _, each in codes for value in each.drop_nulls().unique()}
    numbers = [int(cell) for cell, _ in codes if cell and cell.isdecimal() and len(cell) < 9]
    runs = [numbers[place : place + 3] for place in range(len(numbers) - 2)]
    if runs and all(run == [run[0], run[0] + 1, run[0] + 2] for run in runs[: max(len(runs) - 1, 1)]):
        if not {str(number) for number in numbers[: max(len(runs) + 1, 3)]} <= alphabet:
            return True
        if 0 not in numbers:
            raise DataError(
                f"The first row, {listing(top)}, could be a header or a history. Give header=True or header=False."
            )
    if any(cell in ("0", ".") for cell, _ in codes):
        return False
    strangers = [
        cell is not None and cell not in alphabet and (not cell.isdecimal() or len(cell) > 2) for cell, _ in codes
    ]
    if all(cell not in alphabet and len(cell or "") >= 2 for cell, _ in codes[1:]) and len(codes) > 2:
        return True
    words_over_numbers = [
        cell is not None and bool(re.search(r"[^\W\d_]", cell)) and cell != "NA"
        for cell, each in zip(top, body, strict=True)
        if each.count() and each.str.contains(r"^[-+]?[0-9][0-9.,_/-]*$").all()
    ]
    votes = strangers if len(strangers) >= 2 else words_over_numbers
    return sum(votes) * 2 > len(votes)


def _header_names(top: tuple[Any, ...], body: pl.DataFrame, line: str) -> list[str]:
    top = tuple(None if cell is None else unquoted_name(cell) for cell in top)
    if (
        len(top) > 1
        and top[-1] is None
        and None not in top[:-1]
        and not body[:, -1].has_nulls()
        and body[:, 0].is_unique().all()
    ):
        if body[:, 0].equals(pl.int_range(1, body.height + 1, eager=True).cast(pl.String)):
            return ["row", *top[:-1]]
        raise DataError(
            f"{line}: the header is one name short, as when R writes row names. Add the name, or write with "
            "row.names=FALSE."
        )
    names = [name if cell is None or is_pattern(cell) else cell for name, cell in zip(body.columns, top, strict=True)]
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise DataError(
            f"{line}: the header repeats {listing(repeated)}. Give each column its own name, or header=False."
        )
    return names


def _is_footnote(row: tuple[Any, ...]) -> bool:
    texts = [cell for cell in row if cell is not None]
    return len(texts) == 1 and len(re.findall(r"[^\W\d_]{2,}", texts[0])) >= 3


def find_table(cells: pl.DataFrame, options: Options, unit: str, separator: str | None) -> Sheet:
    cells = cells.select(pl.all().str.strip_chars().replace("", None))
    cells.columns = [f"column_{place}" for place in range(1, cells.width + 1)]
    grid = cells
    if not cells.width or not any(each.count() for each in cells):
        raise DataError("There are no histories.")
    filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    cells, lines = _drop_empty_columns(cells.filter(filled), False), filled.arg_true() + 1
    if titles := _title_rows(cells, options):
        options.notes.append(f"skipped the title above {unit} {lines[titles]}")
        cells, lines = _drop_empty_columns(cells[titles:], False), lines[titles:]
    header = _has_header(cells, options) if options.header is None else options.header
    while cells.width > 1 and cells.height > 2 and _is_footnote(cells.row(-1)):
        options.notes.append(f"skipped the note in {unit} {lines[-1]}")
        cells, lines = cells[:-1], lines[:-1]
    if not header and options.empty:
        cells = _drop_empty_columns(grid[lines - 1], True)
    names, places = cells.columns, tuple(int(name.removeprefix("column_")) for name in cells.columns)
    if header:
        names, cells, lines = _header_names(cells.row(0), cells[1:], f"{unit} {lines[0]}"), cells[1:], lines[1:]
    if cells.is_empty():
        raise DataError("There is a header, but no histories.")
    if (last := next(cell for cell in cells.row(-1) if cell is not None)).casefold().rstrip(":") in (
        "total",
        "totals",
        "sum",
    ):
        raise DataError(f"{unit} {lines[-1]}: {last!r} is a row of totals, not an animal. Delete it.")
    options.notes.append("with a header" if header else "without a header")
    table = pl.DataFrame([each.alias(name) for each, name in zip(cells, names, strict=True)])
    decimal = options.decimal or values.decimal_mark(table, separator)
    if decimal == ",":
        options.notes.append("decimal commas")
    return Sheet(table, lines, unit, header, decimal=decimal, places=places)
