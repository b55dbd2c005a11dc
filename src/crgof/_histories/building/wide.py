"""Histories from a table with a column per occasion."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from crgof._errors import DataError, listing
from crgof._histories.building.animals import animal_columns
from crgof._histories.building.assembly import assemble
from crgof._histories.building.cells import Cells, coded, standard_states
from crgof._histories.building.odd_rows import check_no_sums
from crgof._histories.building.refusal import frame_row
from crgof._histories.columns import Frame, FrameT, like, names_in, nan_as_null, require, schema_of, table_of
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import check_cells
from crgof._histories.plausibility import reviewed

_NUMBERED_NAME = re.compile(
    r"""
    (?P<prefix>\D*)
    (?P<number>\d{1,5})                   # more digits are a date, such as 201911
    (?:
        (?P<suffix>\D*)
      | (?<=\d{4})[-/_](?:\d\d|\d{4})     # the second year of a winter, as in 2019/20
    )
    """,
    re.ASCII | re.VERBOSE,
)
# Numbers in this range are taken for years, whose order is beyond doubt.
_YEARS = range(1800, 2201)


def numbers_in(names: Sequence[str]) -> list[int] | None:
    """The occasions that column names such as y2019, y2021 or 2019/20 give, if they give any.

    Numbers out of order count only if the order explains itself: y98, y99, y00 must keep the order that it has.
    """
    matches = [match for match in map(_NUMBERED_NAME.fullmatch, names) if match]
    numbers = [int(match["number"]) for match in matches]
    shapes = {(match["prefix"].casefold(), (match["suffix"] or "").casefold()) for match in matches}
    if len(set(numbers)) < len(names) or len(shapes) != 1:
        return None
    increasing = numbers == sorted(numbers)
    alphabetical = list(names) == sorted(names)  # as in y1, y10, y2
    are_years = all(number in _YEARS for number in numbers)
    counting_down = set(np.diff(numbers)) == {-1}
    return numbers if increasing or alphabetical or are_years or counting_down else None


def in_order_of(numbers: Sequence[int], names: Sequence[str]) -> list[str]:
    """The names, sorted by their numbers."""
    return [name for _, name in sorted(zip(numbers, names, strict=True))]


def _occasion_columns(frame: Frame, columns: Sequence[str] | pl.Expr | None, taken: Sequence[str | None]) -> list[str]:
    """The columns that the user chose, or else those with a number in their name that are not `taken`."""
    schema = schema_of(frame)
    if columns is None:
        names = [name for name in schema if re.search(r"\d", name) and name not in taken]
        if len(names) < 2 or not numbers_in(names):
            raise DataError(f"Cannot tell which of {listing(schema)} are occasions. Name them with columns=.")
    elif isinstance(columns, pl.Expr):
        names = frame.lazy().select(columns).collect_schema().names()
    else:
        names = names_in(columns)
    require(schema, names)
    return names


@takes_pandas
def from_wide(
    frame: FrameT,
    columns: Sequence[str] | pl.Expr | None = None,
    *,
    id: str | None = None,
    freq: str | None = None,
    occasions: Sequence[int] | None = None,
    cells: Cells | None = None,
) -> FrameT:
    """Build the long frame from a table with a column per occasion.

    Args:
        frame: A row per animal, or per set of animals with one history. In the occasions' columns, 0 or false is
            not seen and null is not surveyed. A column `lost` marks animals that were not released after their last
            capture. Other columns become covariates. A lazy frame is read now.
        columns: The occasions' columns, as names or a Polars selector. By default they are those whose names hold a
            number.
        id: The column of ids. By default it is `id`; without one, the rows are numbered from 1.
        freq: The column that counts each row's animals. By default it is `freq`; without one, each row is one
            animal. A negative count means lost on the last capture. Rows with a count of 0 are left out.
        occasions: The occasions' numbers, in the order of the columns. By default they are the numbers in the
            columns' names, or else 1..K.
        cells: "counts" reads any number of sightings as seen, and keeps it in `sightings`. "states" turns off the
            check for cells that look like counts.

    Returns:
        A row per id and occasion, with `id`, `occasion`, `state`, `freq`, `lost` and the covariates; lazy if
            `frame` is.

    Raises:
        DataError: The occasions' columns cannot be told from the others, or a cell, an id or a count is unusable.
        OptionError: `occasions` is not an increasing number for each occasion.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> table = pl.DataFrame({"ring": ["A", "B"], "y2019": [1, 0], "y2021": [1, 1]})
        >>> crgof.from_wide(table, id="ring").select("id", "occasion", "state").rows()
        [('A', 2019, 1), ('A', 2021, 1), ('B', 2019, 0), ('B', 2021, 1)]
    """
    names = _occasion_columns(frame, columns, (id, freq))
    table = frame.lazy().collect()
    if table.is_empty() or not names:
        raise DataError("There are no histories.")
    check_cells(table.height, len(names))
    numbers = numbers_in(names) if occasions is None else None
    if numbers:
        names = in_order_of(numbers, names)
        occasions = sorted(numbers)
    labels, codes = coded([nan_as_null(table[name]) for name in names])
    if cells != "states":
        check_no_sums(standard_states(labels), codes, frame_row)
    rest = table_of([column for column in table if column.name not in names], table.height)
    animals = animal_columns(rest, id, freq, frame_row)
    return like(frame, reviewed(assemble(animals, labels, codes, occasions, cells, frame_row), cells).lazy())
