"""Finding the table among a file's cells, and its columns by name or place."""

import re
from dataclasses import dataclass, replace

import polars as pl

from crgof._errors import DataError, listing
from crgof._io.options import Column, Options
from crgof._io.sniffing import values
from crgof._io.sniffing.header import REPEATED, Row, column_names, count_title_rows, filled_cells, has_header
from crgof._io.sniffing.names import CODE, KNOWN_NAMES, plain

# A column of states may have one slip in this many cells, so that the slip is reported and not the column passed over.
_CELLS_PER_SLIP = 10
# A lone cell with fewer words could be an animal's name or site.
_FEWEST_WORDS_OF_A_NOTE = 3
# A header and one row of data are never taken for notes.
_FEWEST_ROWS_OF_A_TABLE = 2
_WORD = re.compile(r"[^\W\d_]{2,}")
_NAMES_OF_TOTALS = ("total", "totals", "sum")
# A space of no width looks like an empty cell.
_BLANKS = ["", "\u200b", "\ufeff"]
_OPTION_OF = {"ch": "history", "n": "freq", "year": "date", "month": "date", "day": "date"}
# Until the header is known, a column is named by this and its number in the file.
UNNAMED = "column_"


@dataclass
class Sheet:
    """A table, and where in its file each part came from.

    Attributes:
        table: The rows of data.
        lines: Each row's number in the file.
        unit: What the file calls a row, in messages: "line" or "row".
        header: Whether the columns' names are the file's own.
        typed: Whether the columns have types; if not, every cell is text.
        decimal: The decimal mark; None where the file does not show it.
        places: Each column's number in the file; empty if they run from 1 without a gap.
    """

    table: pl.DataFrame
    lines: pl.Series
    unit: str
    header: bool = True
    typed: bool = False
    decimal: str | None = None
    places: tuple[int, ...] = ()

    @property
    def is_from_crgof(self) -> bool:
        """Whether it has the columns that `write` gives every table, and so was never typed by hand."""
        return {"id", "freq", "lost"} <= set(self.table.columns)

    def filtered(self, rows: pl.Series) -> "Sheet":
        return self if rows.all() else replace(self, table=self.table.filter(rows), lines=self.lines.filter(rows))

    def place(self, name: str) -> int:
        """A column's number in the file, where empty columns count too."""
        index = self.table.columns.index(name)
        return self.places[index] if self.places else index + 1

    def where(self, row: int) -> str:
        """A row's name in messages, such as "line 7"."""
        return f"{self.unit} {self.lines[int(row)]}"

    def named(self, names: tuple[str, ...]) -> str | None:
        """The column with one of these names, if any. The first name, spelled exactly so, wins over the others."""
        if not self.header:
            return None
        standard = names[0]
        found = [name for name in self.table.columns if plain(name) in names]
        found += [name for name in self.table.columns if name.rpartition(REPEATED)[0] in found]
        if standard in found and not any(REPEATED in name for name in found):
            return standard
        if len(found) > 1:
            raise DataError(
                f"The columns {listing(found)} could each be the {standard}. Name one, as in "
                f"{_OPTION_OF.get(standard, standard)}={self.place(found[0])}."
            )
        return found[0] if found else None

    def locate(self, wanted: Column) -> str:
        """A column by its name, in any letter case, or else by its place from 1."""
        names = self.table.columns
        if isinstance(wanted, str):
            if wanted in names:
                return wanted
            alike = [name for name in names if plain(name) == plain(wanted)]
            if len(alike) == 1:
                return alike[0]
        for name in names:
            if str(self.place(name)) == str(wanted):
                return name
        # A number that is no place may be a name, such as a year.
        if isinstance(wanted, int) and str(wanted) in names:
            return str(wanted)
        raise DataError(f"There is no column {wanted!r}; the columns are {listing(names, 20)}.")

    def find(self, role: str, options: Options) -> str | None:
        """The column that the user gave for a role such as "id", or else the one that is named for it."""
        wanted = getattr(options, role)
        if wanted is False:
            return None
        if wanted is None:
            return self.named(KNOWN_NAMES[role])
        return self.locate(wanted)

    def find_all(self, role: str, options: Options) -> list[str]:
        """The same for a role that several columns may share, such as a date's."""
        wanted = getattr(options, role)
        if isinstance(wanted, str) and "," in wanted and plain(wanted) not in map(plain, self.table.columns):
            wanted = [name.strip() for name in wanted.split(",")]
        if isinstance(wanted, list | tuple):
            return list(map(self.locate, wanted))
        return [name] if (name := self.find(role, options)) else []

    def text(self, name: str) -> pl.Series:
        """A column as text, without the apostrophes with which spreadsheets mark text."""
        cells = self.table[name]
        if cells.dtype.is_nested():
            return pl.Series(name, ["(nested)"] * len(cells))
        cells = cells.cast(pl.String, strict=False)
        unquoted = None if self.typed else values.unquoted(cells)
        return cells if unquoted is None else unquoted

    def alphabet(self, name: str) -> set[str | None]:
        """The distinct texts in a column, with None for an empty cell."""
        return set(self.text(name).unique())

    def holds_codes(self, name: str) -> bool:
        """Whether the cells could be states; a few slips are allowed, to be reported as such later."""
        is_code = self.text(name).str.contains(CODE)
        slips = is_code.count() - is_code.sum()
        return slips * _CELLS_PER_SLIP <= is_code.count()


def _filled_columns(cells: pl.DataFrame) -> list[int]:
    return [index for index, column in enumerate(cells) if column.count()]


def _without_empty_columns(cells: pl.DataFrame) -> pl.DataFrame:
    return cells[:, _filled_columns(cells)]


def _without_margins(cells: pl.DataFrame) -> pl.DataFrame:
    """Without the empty columns on either side; those in between stay."""
    filled = _filled_columns(cells)
    return cells[:, list(range(filled[0], filled[-1] + 1))]


def _is_footnote(row: Row) -> bool:
    texts = filled_cells(row)
    return len(texts) == 1 and len(_WORD.findall(texts[0])) >= _FEWEST_WORDS_OF_A_NOTE


def _ends_in_footnote(cells: pl.DataFrame) -> bool:
    return cells.width > 1 and cells.height > _FEWEST_ROWS_OF_A_TABLE and _is_footnote(cells.row(-1))


def _refuse_labelled_totals(last_row: Row, line: str) -> None:
    label = filled_cells(last_row)[0]
    if label.casefold().rstrip(":") in _NAMES_OF_TOTALS:
        raise DataError(
            f"{line}: {label!r} is a row of totals, not an animal. Leave it out with skip=[{line.split()[-1]}]."
        )


def find_table(raw: pl.DataFrame, options: Options, unit: str, separator: str | None) -> Sheet:
    """The table in a file's cells, without its titles, footnotes, and empty rows and columns.

    Args:
        raw: Every cell as text, with a row for each of the file's.
        options: What the user asked; its notes are added to.
        unit: What the file calls a row.
        separator: That of a text file, which hints at its decimal mark.
    """
    every_cell = raw.select(pl.all().str.strip_chars().replace(_BLANKS, None))
    every_cell.columns = [f"{UNNAMED}{place}" for place in range(1, every_cell.width + 1)]
    if not every_cell.width:
        raise DataError("There are no histories.")
    is_skipped = pl.int_range(1, pl.len() + 1).is_in(list(options.skip or []))
    is_filled = every_cell.select(pl.any_horizontal(pl.all().is_not_null()) & ~is_skipped).to_series()
    if not is_filled.any():
        raise DataError("There are no histories.")
    cells = _without_empty_columns(every_cell.filter(is_filled))
    lines = is_filled.arg_true() + 1

    n_titles = count_title_rows(cells, options)
    if n_titles:
        cells = _without_empty_columns(cells[n_titles:])
        lines = lines[n_titles:]
        options.notes.append(f"skipped the title above {unit} {lines[0]}")
    header = has_header(cells, options) if options.header is None else options.header
    while _ends_in_footnote(cells):
        options.notes.append(f"skipped the note in {unit} {lines[-1]}")
        cells = cells[:-1]
        lines = lines[:-1]
    if not header and options.empty:
        # The user has said what empty cells mean, so an empty column may be an occasion.
        cells = _without_margins(every_cell[lines - 1])

    names = cells.columns
    places = tuple(int(name.removeprefix(UNNAMED)) for name in names)
    if header:
        names = column_names(cells.row(0), cells[1:], f"{unit} {lines[0]}")
        cells = cells[1:]
        lines = lines[1:]
    if cells.is_empty():
        raise DataError("There is a header, but no histories.")
    _refuse_labelled_totals(cells.row(-1), f"{unit} {lines[-1]}")
    options.notes.append("with a header" if header else "without a header")

    table = pl.DataFrame([column.alias(name) for column, name in zip(cells, names, strict=True)])
    decimal = options.decimal or values.decimal_mark(table, separator)
    if decimal == ",":
        options.notes.append("decimal commas")
    return Sheet(table, lines, unit, header, decimal=decimal, places=places)
