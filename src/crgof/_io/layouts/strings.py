"""A table with a column of history strings."""

import polars as pl

from crgof._errors import DataError
from crgof._histories.building.strings import split_histories
from crgof._io.layouts.by_animal import BY_ANIMAL_OPTIONS, assemble_rows
from crgof._io.options import Options
from crgof._io.sniffing.sheet import Sheet


def _separator_in(history: str) -> str:
    """What stands between the states, if anything."""
    # The comma of 1,1E+17 is the decimal mark of a history that a spreadsheet has rounded.
    if "E+" in history.upper():
        return ""
    return next((mark for mark in ",; " if mark in history), "")


def read_strings(sheet: Sheet, options: Options, name: str) -> pl.DataFrame:
    """The long frame, from the histories in the column `name`."""
    options.allow_only("a table of history strings", *BY_ANIMAL_OPTIONS, "history", "length")
    options.notes.append(f"histories in {name!r}")
    # Numbers stay numbers, so that the loss of their leading zeros is noticed.
    histories = sheet.table[name] if sheet.table[name].dtype.is_numeric() else sheet.text(name)
    separator = _separator_in(str(histories[0]))
    labels, codes = split_histories(histories, options.length, separator, sheet.where)
    if codes.shape[1] < 2:
        raise DataError(
            f"The histories in {name!r} have one occasion. Name the right column with history=, or give length=."
        )
    return assemble_rows(sheet, options, [name], labels, codes, None)
