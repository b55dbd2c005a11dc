"""A table with a row per animal and occasion."""

import polars as pl

from crgof._errors import DataError, listing, warn
from crgof._histories import plausibility
from crgof._histories.building.animals import check_ids
from crgof._histories.building.cells import check_countable
from crgof._histories.building.refusal import refuse
from crgof._histories.columns import MAX_OCCASION_NUMBER
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.reshape import complete
from crgof._io.layouts.blanks import fill_blanks
from crgof._io.layouts.roles import TABLE_OPTIONS, find_roles, standard_table, state_column
from crgof._io.options import Options
from crgof._io.sniffing.names import PLAINEST_COUNT_NAMES
from crgof._io.sniffing.sheet import Sheet


def _occasion_numbers(occasions: pl.Series, sheet: Sheet, name: str) -> pl.Series:
    """The typed column of occasions, which the file calls `name`, as integers."""
    numbers = occasions.cast(pl.String, strict=False).cast(pl.Float64, strict=False)
    bad = (numbers != numbers.floor()) | (numbers.abs() > MAX_OCCASION_NUMBER)
    refuse(bad, sheet.text(name), sheet.where, "is not an occasion's number. For dates, name the column with date=.")
    return occasions if occasions.dtype.is_integer() else numbers.cast(pl.Int64)


def _with_states(table: pl.DataFrame, sheet: Sheet, options: Options, name: str | None) -> pl.DataFrame:
    """The table with its `state` in standard form, from the column that the file calls `name`, if any."""
    if name is None:
        table = table.with_columns(state=pl.lit(1, pl.Int64))
    elif not sheet.typed:
        [cells] = fill_blanks(sheet, options, [sheet.text(name)], usual="not surveyed")
        table = table.with_columns(state_column(cells))

    if options.cells == "counts":
        check_countable(table["state"], table.columns)
        return table.with_columns(pl.col("state").clip(upper_bound=1), sightings="state")
    if options.cells is None and not sheet.typed:
        tally = table["state"].value_counts(name="uses")
        plausibility.check_states(tally["state"], tally["uses"])
    return table


def _warn_of_possible_count(sheet: Sheet) -> None:
    name = sheet.named(PLAINEST_COUNT_NAMES)
    if name:
        warn(
            f"Column {name!r} was kept as a covariate. If it counts animals, name it with freq=; if not, pass "
            "freq=False."
        )


def read_long(sheet: Sheet, options: Options) -> pl.DataFrame:
    """The long frame, with the rows that the table leaves out filled in."""
    options.allow_only(
        "a table with a row per animal and occasion", *TABLE_OPTIONS, "occasion", "state", "freq", "cells", "empty"
    )
    roles = find_roles(sheet, options, "id", "occasion", "state", "freq", "lost")
    has_further_columns = any(name not in roles.values() for name in sheet.table.columns)
    state_may_be_hidden = roles["state"] is None and has_further_columns and options.layout != "long"
    if roles["id"] is None or roles["occasion"] is None or state_may_be_hidden:
        raise DataError(
            f"Cannot tell which of {listing(sheet.table.columns)} are the id, the occasion and the state. Name them "
            "with id=, occasion= and state=; with layout='long' and no state column, every row is a capture."
        )
    options.notes.append("a row per animal and occasion")
    table = standard_table(sheet, options, roles, skip=[])
    table = table.with_columns(_occasion_numbers(table["occasion"], sheet, roles["occasion"]))
    check_ids(table["id"], sheet.where)
    table = _with_states(table, sheet, options, roles["state"])
    if roles["freq"] is None and options.freq is None:
        _warn_of_possible_count(sheet)

    frame = complete(HistoryMatrix(table))
    if options.cells == "counts":
        # The rows that were filled in have no sightings.
        return frame.with_columns(pl.col("sightings").fill_null(pl.col("state")))
    return frame
