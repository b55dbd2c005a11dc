"""Telling a table's layout: from the options if they say, then from its header, and last from its cells."""

import polars as pl

from crgof._errors import DataError, listing
from crgof._io.layouts.log import date_columns, has_parts_of_dates, read_log
from crgof._io.layouts.long import read_long
from crgof._io.layouts.roles import find_roles
from crgof._io.layouts.strings import read_strings
from crgof._io.layouts.wide import read_wide
from crgof._io.options import Options
from crgof._io.sniffing.columns import history_column, occasion_columns
from crgof._io.sniffing.names import SESSION_NAMES
from crgof._io.sniffing.sheet import Sheet

# Three fields with marks between them, and perhaps a time of day.
_LIKE_A_DATE = r"^\w{1,9}[-/._ ]+\w{1,9}[-/._, ]+\d{1,4}([ T].*)?$"
# Enough rows to tell dates from other text.
_SAMPLE_ROWS = 200
# Without a header, this many 0/1 columns after a history string may be MARK's groups; more are taken for occasions.
_MOST_GROUP_COLUMNS = 4


def _asks_for_log(options: Options) -> bool:
    cuts_calendar = options.occasions is not None and not options.numbers and options.occasion is None
    return options.layout == "events" or options.date is not None or cuts_calendar


def _is_long(sheet: Sheet, options: Options) -> bool:
    names_long_columns = options.history is None and (options.state or sheet.find_all("occasion", options))
    return options.layout == "long" or (options.layout is None and bool(names_long_columns))


def _holds_dates(sheet: Sheet, name: str) -> bool:
    is_date = sheet.text(name).head(_SAMPLE_ROWS).str.contains(_LIKE_A_DATE)
    return is_date.sum() * 2 > len(is_date)


def _looks_like_log(sheet: Sheet, options: Options, free: list[str], history: str | None) -> bool:
    """Whether the table has dates, and no column that is plainly one of histories."""
    has_dates = any(_holds_dates(sheet, name) for name in free) or date_columns(sheet, options)
    if not has_dates:
        return False
    # Beside dates, a column such as A0012 is more likely a ring than a history.
    return not history or not sheet.text(history).str.contains("^[01.]+$").all()


def _rival_history_column(sheet: Sheet, free: list[str], occasions: list[str]) -> str | None:
    """A column of history strings before the supposed occasions, which would make those its groups."""
    if sheet.header or len(occasions) > _MOST_GROUP_COLUMNS:
        return None
    return history_column(sheet, free[: free.index(occasions[0])])


def _by_cells(sheet: Sheet, options: Options) -> pl.DataFrame:
    """Read a table in which neither an option nor a name says where the histories are."""
    taken = find_roles(sheet, options, "id", "freq", "lost").values()
    free = [name for name in sheet.table.columns if name not in taken]
    may_be_strings = options.layout != "wide"

    occasions = [] if options.layout == "strings" else occasion_columns(sheet, free)
    if occasions:
        rival = _rival_history_column(sheet, free, occasions) if may_be_strings else None
        if rival:
            raise DataError(
                f"Either {rival!r} holds the histories, or {listing(occasions)} are the occasions. Give history= or "
                "columns=."
            )
        if has_parts_of_dates(sheet) and options.layout is None and not any(map(str.isdecimal, "".join(occasions))):
            raise DataError(
                f"Either each row is a dated sighting, or {listing(occasions)} are the occasions. Name the columns of "
                "the animal and of its year with id= and occasion=, or else the occasions with columns=."
            )
        return read_wide(sheet, options, occasions)

    history = history_column(sheet, free) if may_be_strings else None
    if options.layout is None and _looks_like_log(sheet, options, free, history):
        return read_log(sheet, options)
    if history:
        return read_strings(sheet, options, history)
    session = sheet.named(SESSION_NAMES)
    hint = f" If each row is a capture, pass occasion={session!r}." if session else ""
    raise DataError(
        f"Cannot tell where the histories are among the columns {listing(sheet.table.columns, 30)}. Name them with "
        "history= (strings), columns= (a column per occasion), id= and occasion= (a row per capture, by year or "
        f"session), or id= and date= (dated sightings).{hint}"
    )


def to_long(sheet: Sheet, options: Options) -> pl.DataFrame:
    """The long frame from a table in any layout."""
    if _asks_for_log(options):
        return read_log(sheet, options)
    if options.columns is not None:
        return read_wide(sheet, options, [sheet.locate(name) for name in options.columns])
    if _is_long(sheet, options):
        return read_long(sheet, options)
    history = None if options.layout == "wide" else sheet.find("history", options)
    if history:
        return read_strings(sheet, options, history)
    return _by_cells(sheet, options)
