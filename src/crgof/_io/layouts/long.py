"""A table with a row per animal and occasion."""

import polars as pl

from crgof._errors import DataError, listing, warn
from crgof._histories.building.animals import check_ids, lacks_id
from crgof._histories.building.cells import check_countable
from crgof._histories.building.log_deaths import check_no_column_of_deaths
from crgof._histories.building.refusal import refuse
from crgof._histories.columns import MAX_OCCASION_NUMBER, RESERVED, freq_of, lost_of, other_columns, state_of
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.reshape import complete, is_worth_completing
from crgof._histories.validation import validate
from crgof._io.layouts.blanks import fill_blanks, has_zeros
from crgof._io.layouts.log import read_log
from crgof._io.layouts.roles import TABLE_OPTIONS, Roles, find_roles, standard_table, state_column, with_ids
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
    return table


def _warn_of_possible_count(sheet: Sheet) -> None:
    name = sheet.named(PLAINEST_COUNT_NAMES)
    if name:
        warn(
            f"Column {name!r} was kept as a covariate. If it counts animals, name it with freq=; if not, pass "
            "freq=False."
        )


def _is_a_log(sheet: Sheet, options: Options, roles: Roles) -> bool:
    """Whether each row is a capture, in sessions that have names or gaps, or within which an animal is seen again."""
    sessions = sheet.find_all("occasion", options)
    if roles["freq"] or options.cells or (roles["state"] and has_zeros(options.with_zeros(sheet.text(roles["state"])))):
        return False
    if len(sessions) > 1 or options.occasions is not None or options.conflict or options.invalid:
        return True
    cells = pl.DataFrame([sheet.text(name) for name in (str(roles["id"]), *sessions)]).filter(
        ~lacks_id(sheet.text(str(roles["id"])))
    )
    return cells.is_duplicated().any() or cells[:, 1].cast(pl.Float64, strict=False).has_nulls()


def _sparse(table: pl.DataFrame) -> pl.DataFrame:
    """The rows as they are, with the standard columns."""
    schema = table.schema
    standard = table.with_columns(pl.col("occasion").cast(pl.Int64), state_of(schema), freq_of(schema), lost_of(schema))
    return validate(
        standard.select(pl.col(name) for name in (*RESERVED, *other_columns(schema))).sort("id", "occasion")
    )


def read_long(sheet: Sheet, options: Options) -> pl.DataFrame:
    """The long frame, with the rows that the table leaves out filled in, unless they would be too many."""
    roles = find_roles(sheet, options, "id", "state", "freq", "lost")
    sessions = sheet.find_all("occasion", options)
    further = [name for name in sheet.table.columns if name not in (*roles.values(), *sessions)]
    could_be_states = [name for name in further if sheet.holds_codes(name) and has_zeros(sheet.text(name))]
    if roles["id"] is None or not sessions:
        raise DataError(
            f"Cannot tell which of {listing(sheet.table.columns, 30)} are the id, the occasion and the state. "
            "Name them with id=, occasion= and state=; without a state column, every row is a capture."
        )
    if roles["state"] is None and could_be_states and options.state is None and options.layout != "long":
        raise DataError(
            f"Cannot tell whether {listing(could_be_states)} says if the animal was seen. If so, name it with state=; "
            "if every row is a capture, pass state=False."
        )
    if _is_a_log(sheet, options, roles):
        return read_log(sheet, options)
    options.allow_only(
        "a table with a row per animal and occasion", *TABLE_OPTIONS, "occasion", "state", "freq", "cells", "empty"
    )
    options.notes.append("a row per animal and occasion")
    options.is_log = roles["state"] is None
    roles["occasion"] = sessions[0]
    sheet = with_ids(sheet, options, roles["id"])
    table = standard_table(sheet, options, roles, skip=[])
    table = table.with_columns(_occasion_numbers(table["occasion"], sheet, sessions[0]))
    check_ids(table["id"], sheet.where)
    if roles["state"] is None:
        check_no_column_of_deaths(table, options.dead)
    table = _with_states(table, sheet, options, roles["state"])
    if roles["freq"] is None and options.freq is None:
        _warn_of_possible_count(sheet)

    is_dense = is_worth_completing(table["id"].n_unique(), table["occasion"].n_unique(), table.height)
    frame = complete(HistoryMatrix(table)) if is_dense else _sparse(table)
    if options.cells == "counts":
        # The rows that were filled in have no sightings.
        return frame.with_columns(pl.col("sightings").fill_null(pl.col("state")))
    return frame
