"""What an empty cell among the states means: not seen, or not surveyed."""

import polars as pl

from crgof._errors import DataError
from crgof._histories.building.log import Blank
from crgof._histories.columns import NOT_SEEN_TEXT
from crgof._io.options import Options
from crgof._io.sniffing.sheet import Sheet

_OTHER_ZEROS = "(?i)^(0[.,]0+|false|no|n|falsch|faux|non|nein)$"


def has_zeros(cells: pl.Series) -> bool:
    """Whether some cell says outright that the animal was not seen."""
    return cells.is_in([NOT_SEEN_TEXT, "0.0"]).any() or cells.str.contains(_OTHER_ZEROS).any()


def _refuse_doubtful(sheet: Sheet, doubtful: pl.Series, spelling: str) -> None:
    """Raise on the first cell of a column that is `doubtful`, if any is."""
    if doubtful.any():
        raise DataError(
            f"{sheet.where(doubtful.arg_true()[0])}: the cell in {doubtful.name!r} is {spelling}, which could mean "
            "two things. Fill it in, or give empty='not seen' or empty='not surveyed'."
        )


def _refuse_scattered_blanks(sheet: Sheet, columns: list[pl.Series]) -> None:
    """A column that is empty throughout is passed over: that is an occasion without a survey."""
    for cells in columns:
        if cells.count():
            _refuse_doubtful(sheet, cells.is_null(), "empty")


def _evident_meaning(sheet: Sheet, columns: list[pl.Series], any_zeros: bool, usual: Blank | None) -> Blank:
    """What blanks mean where the user has not said, or an error if the table leaves it open."""
    if any_zeros:
        if usual is None:
            _refuse_scattered_blanks(sheet, columns)
        return usual or "not surveyed"
    for cells in columns:
        _refuse_doubtful(sheet, cells == "NA", "NA")
    if usual is not None:
        # Without zeros the blanks may be standing in for them, whatever they usually mean.
        _refuse_scattered_blanks(sheet, columns)
    return usual or "not seen"


def fill_blanks(sheet: Sheet, options: Options, columns: list[pl.Series], usual: Blank | None) -> list[pl.Series]:
    """The columns of states, with 0 or a dot in each blank cell.

    Blanks are "not seen" in a table without zeros. Next to zeros they mean `usual`, if the layout has such a habit.
    """
    columns = list(map(options.with_zeros, columns))
    any_zeros = any(map(has_zeros, columns))
    if options.empty or not any_zeros:
        columns = [cells.replace("-", None) for cells in columns]
    if options.empty and not any_zeros:
        columns = [cells.replace("NA", None) for cells in columns]
    meaning = options.empty or _evident_meaning(sheet, columns, any_zeros, usual)
    if any(cells.has_nulls() for cells in columns):
        options.notes.append(f"empty cells are {meaning}")
    symbol = NOT_SEEN_TEXT if meaning == "not seen" else "."
    return [cells.fill_null(symbol) for cells in columns]
