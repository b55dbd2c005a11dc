"""Histories from strings such as "0110"."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from crgof._errors import DataError, check_count
from crgof._histories.building.animals import animal_columns
from crgof._histories.building.assembly import assemble
from crgof._histories.building.cells import Cells, Codes, coded
from crgof._histories.building.refusal import Where, frame_row, refuse
from crgof._histories.columns import FrameT, like, require, schema_of, table_of
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import check_cells
from crgof._histories.plausibility import reviewed

# A spreadsheet, like a float, keeps this many digits of a number.
_EXACT_DIGITS = 15
_SCIENTIFIC_NOTATION = r"^\d(?:[.,]\d+)?[eE]\+\d+$"
_NUMBER_WITHOUT_LEADING_ZEROS = r"^([1-9][0-9]*|0)$"


def _as_text(histories: pl.Series, length: int | None, where: Where) -> pl.Series:
    """The histories as strings. Numbers are taken only if `length` can restore their leading zeros."""
    if histories.dtype.is_numeric() and length is None:
        raise DataError(
            f"Column {histories.name!r} holds numbers, so its histories have lost their leading zeros. "
            "Read it as text (crgof.read does), or give the number of occasions as length=."
        )
    if histories.dtype.is_float():
        inexact = (histories.abs() >= 10.0**_EXACT_DIGITS) | (histories % 1 != 0)
        refuse(inexact, histories, where, "is not a history. Read it as text.")
        histories = histories.cast(pl.Int64)
    histories = histories.cast(pl.String).str.strip_chars()
    if histories.is_empty():
        raise DataError("There are no histories.")
    refuse(histories.is_null(), histories, where, "is not a history. Fill it in, or remove the row.")
    return histories


def _check_equal_lengths(histories: pl.Series, where: Where) -> None:
    sizes = histories.str.len_chars()
    # Where no history starts with 0, the zeros may have been stripped, and only the longest are whole.
    usual = sizes.mode().max() if histories.str.starts_with("0").any() else sizes.max()
    remedy = "Correct it, or if a spreadsheet has stripped leading zeros, give the number of occasions as length=."
    odd = (sizes != usual) | (sizes == 0)
    refuse(odd, histories, where, f"does not have {usual!s} occasions like the rest. {remedy}")


def _with_leading_zeros(histories: pl.Series, length: int, where: Where) -> pl.Series:
    """Restore the zeros that a spreadsheet stripped, unless it has destroyed the ends of the histories too."""
    check_cells(len(histories), check_count("length", length))
    sizes = histories.str.len_chars()
    too_short = sizes < length
    like_numbers = histories.str.contains(_NUMBER_WITHOUT_LEADING_ZEROS)
    refuse((sizes > length) | (too_short & ~like_numbers), histories, where, f"does not have {length} occasions.")

    tails = histories.filter(like_numbers & (sizes > _EXACT_DIGITS)).str.slice(_EXACT_DIGITS)
    tails_are_zeros = not tails.is_empty() and tails.str.contains("^0+$").all()
    if too_short.any() and tails_are_zeros:
        raise DataError(
            f"The histories were stored as numbers, and a spreadsheet keeps only {_EXACT_DIGITS} digits of a number, "
            "so later captures have become zeros. Export the original histories again as text."
        )
    return histories.str.pad_start(length, "0")


def _split_at(histories: pl.Series, separator: str, where: Where) -> tuple[pl.Series, Codes]:
    parts = histories.str.split(separator)
    n_occasions = len(parts[0])
    refuse(parts.list.len() != n_occasions, histories, where, f"does not have {n_occasions} occasions like the first.")
    check_cells(len(histories), n_occasions)
    return coded([parts.list.get(place) for place in range(n_occasions)])


def _split_into_characters(histories: pl.Series) -> tuple[pl.Series, Codes]:
    """Histories of equal length, joined end to end, are already a matrix of code points."""
    check_cells(len(histories), len(histories[0]))
    text = histories.str.join("").item()
    if text.isascii():
        points = np.frombuffer(text.encode(), np.uint8)
    else:
        points = np.frombuffer(text.encode("utf-32-le"), np.uint32)
    occurs = np.zeros(int(points.max()) + 1, dtype=bool)
    occurs[points] = True
    code_of_point = (occurs.cumsum() - 1).astype(points.dtype)
    labels = pl.Series([chr(point) for point in np.flatnonzero(occurs)])
    return labels, code_of_point[points].reshape(len(histories), -1)


def split_histories(histories: pl.Series, length: int | None, separator: str, where: Where) -> tuple[pl.Series, Codes]:
    """As `coded`, for histories in one string each."""
    histories = _as_text(histories, length, where)
    if separator:
        return _split_at(histories, separator, where)
    rounded = histories.str.contains(_SCIENTIFIC_NOTATION)
    refuse(rounded, histories, where, "is not a history: a spreadsheet has rounded it. Export it again as text.")
    if length is None:
        _check_equal_lengths(histories, where)
    else:
        histories = _with_leading_zeros(histories, length, where)
    return _split_into_characters(histories)


@takes_pandas
def from_strings(
    frame: FrameT,
    history: str = "ch",
    *,
    id: str | None = None,
    freq: str | None = None,
    occasions: Sequence[int] | None = None,
    length: int | None = None,
    separator: str = "",
    cells: Cells | None = None,
) -> FrameT:
    """Build the long frame from a row per history, such as "0110" or "0A.B".

    Args:
        frame: A row per animal, or per set of animals with one history. A column `lost` marks those that were not
            released after their last capture. Other columns become covariates, and a set such as `td1`, `td2`, … with
            one for each occasion also gives the column `td`. A lazy frame is read now.
        history: The column of histories. 0 is not seen, a dot is not surveyed, and any other digit or letter is a
            state.
        id: The column of ids. By default it is `id`; without one, the rows are numbered from 1.
        freq: The column that counts each row's animals. By default it is `freq`; without one, each row is one
            animal. A negative count means lost on the last capture. Rows with a count of 0 are left out.
        occasions: The occasions' numbers, such as years; by default 1..K.
        length: The number of occasions, to restore leading zeros that a spreadsheet has stripped.
        separator: What stands between the states, if anything.
        cells: "counts" reads any number of sightings as seen, and keeps it in `sightings`. "states" turns off the
            check for cells that look like counts.

    Returns:
        A row per id and occasion, with `id`, `occasion`, `state`, `freq`, `lost` and the covariates; lazy if
            `frame` is.

    Raises:
        DataError: A history, an id or a count is unusable. The message names its row.
        OptionError: `occasions` is not an increasing number for each occasion.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> table = pl.DataFrame({"ch": ["101", "0.1"], "freq": [12, -3]})
        >>> histories = crgof.from_strings(table, occasions=[2019, 2020, 2021])
        >>> histories.columns
        ['id', 'occasion', 'state', 'freq', 'lost']
        >>> histories.filter(id=2).rows()
        [(2, 2019, 0, 3, False), (2, 2020, None, 3, False), (2, 2021, 1, 3, True)]
    """
    require(schema_of(frame), [history], "Name the column of histories.")
    table = frame.lazy().collect()
    rest = table_of([column for column in table if column.name != history], table.height)
    animals = animal_columns(rest, id, freq, frame_row)
    labels, codes = split_histories(table[history], length, separator, frame_row)
    return like(frame, reviewed(assemble(animals, labels, codes, occasions, cells, frame_row), cells).lazy())
