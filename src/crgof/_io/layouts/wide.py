"""A table with a column per occasion."""

import polars as pl

from crgof._errors import DataError, listing, warn
from crgof._histories.building.cells import coded
from crgof._histories.building.dates import parse_dates
from crgof._histories.building.refusal import refuse
from crgof._histories.building.wide import in_order_of, numbers_in
from crgof._histories.matrix import check_cells
from crgof._io.layouts.blanks import fill_blanks
from crgof._io.layouts.by_animal import BY_ANIMAL_OPTIONS, assemble_rows
from crgof._io.options import Options
from crgof._io.sniffing.columns import is_nameless
from crgof._io.sniffing.names import CODE
from crgof._io.sniffing.sheet import Sheet

_NUMBER_WORD_OR_MARK = r"^([0-9]+([.,]0+)?|\p{L}+|[.✓✔])$"
_WORD = r"^\p{L}{2,}$"


def _in_order_of_date(names: list[str]) -> list[str]:
    """Newest first is turned round. Names that are not plainly dates keep their order."""
    try:
        dates = parse_dates(pl.Series(names), None)
    except DataError:
        return names
    newest_first = not dates.has_nulls() and dates.is_sorted(descending=True)
    return names[::-1] if newest_first else names


def _occasions(sheet: Sheet, options: Options, names: list[str]) -> tuple[list[str], list[int] | None]:
    """The occasions' columns in order of time, and their numbers if their names give any."""
    if is_nameless(sheet):
        columns_spanned = sheet.place(names[-1]) - sheet.place(names[0]) + 1
        if options.columns is None and columns_spanned > len(names):
            warn(
                "An empty column among the occasions was skipped. If it is an occasion, say what it means with empty=."
            )
        return names, None
    numbers = numbers_in(names)
    if numbers:
        return in_order_of(numbers, names), sorted(numbers)

    may_be_dates = any(character.isdigit() for character in names[0])
    if may_be_dates and not options.numbers:
        if not options.columns:
            names = _in_order_of_date(names)
        warn(
            f"The occasions {listing(names, 3)} are numbered from 1, as if evenly spaced. If they are not, give the "
            "models intervals=."
        )
    return names, None


def _refuse_slips(sheet: Sheet, columns: list[pl.Series]) -> None:
    """Refuse a remark or a stray sign in a column whose other cells are codes."""
    for cells in columns:
        if not sheet.holds_codes(cells.name):
            continue
        is_malformed = ~cells.str.contains(_NUMBER_WORD_OR_MARK)
        is_remark = cells.str.contains(_WORD) & ~cells.str.contains(CODE)
        problem = f"in {cells.name!r} is not a state like the rest. Correct it, or pass cells='states'."
        refuse(is_malformed | is_remark, cells, sheet.where, problem)


def read_wide(sheet: Sheet, options: Options, names: list[str]) -> pl.DataFrame:
    """The long frame, from the occasions' columns in `names`."""
    options.allow_only("a table with a column per occasion", *BY_ANIMAL_OPTIONS, "columns", "empty")
    check_cells(sheet.table.height, len(names))
    if len(set(names)) < len(names):
        raise DataError("columns= names a column twice.")
    names, numbers = _occasions(sheet, options, names)
    options.notes.append(f"a column per occasion, {names[0]!r} to {names[-1]!r}")

    # In a file with types a null is deliberate, and means what it does in the long frame.
    columns = [sheet.text(name) for name in names]
    columns = fill_blanks(sheet, options, columns, usual="not surveyed" if sheet.typed else None)
    if options.columns is None and options.cells is None:
        _refuse_slips(sheet, columns)
    labels, codes = coded(columns)
    return assemble_rows(sheet, options, names, labels, codes, numbers)
