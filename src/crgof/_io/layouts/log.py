"""A log with a row per dated sighting."""

import polars as pl

from crgof._errors import DataError, listing
from crgof._histories.events import log_to_long
from crgof._io.layouts.roles import TABLE_OPTIONS, find_roles, standard_table, state_column
from crgof._io.options import Options
from crgof._io.sniffing.sheet import Sheet

_LOG_OPTIONS = ("date", "state", "occasions", "season", "conflict", "date_format", "invalid", "empty")


def read_log(sheet: Sheet, options: Options) -> pl.DataFrame:
    """The long frame, as `from_events` builds it."""
    options.allow_only("a log of sightings", *TABLE_OPTIONS, *_LOG_OPTIONS)
    roles = find_roles(sheet, options, "id", "date", "state", "lost")
    if roles["id"] is None or roles["date"] is None or options.occasions is None:
        raise DataError(
            f"This looks like a log of dated sightings, with the columns {listing(sheet.table.columns)}. Name id= and "
            "date= (and state=, if any), and say what an occasion is with occasions='year', 'month', 'day' or a list."
        )
    options.notes.append("a row per sighting")
    log = standard_table(sheet, options, roles, skip=[])
    if roles["state"] and not sheet.typed:
        log = log.with_columns(state_column(sheet.text(roles["state"])))
    return log_to_long(
        log,
        sheet.where,
        id="id",
        date="date",
        state=None,
        occasions=options.occasions,
        season=options.season,
        conflict=options.conflict or "error",
        date_format=options.date_format,
        invalid=options.invalid or "error",
        empty=options.empty,
    )
