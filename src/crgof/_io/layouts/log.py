"""A log with a row per sighting, by its date or by its session."""

import polars as pl

from crgof._errors import DataError, listing, warn
from crgof._histories.building.log import log_to_long
from crgof._histories.building.log_deaths import placed_by_date, placed_by_session
from crgof._histories.sessions import SESSION
from crgof._io.layouts.roles import TABLE_OPTIONS, find_roles, standard_table, state_column, with_ids
from crgof._io.options import Options
from crgof._io.sniffing.names import plain
from crgof._io.sniffing.sheet import Sheet

_LOG_OPTIONS = ("state", "occasions", "conflict", "invalid", "empty")
_PARTS_OF_A_DATE = (("year", "yr", "yyyy"), ("month", "mo", "mon", "mm"), ("day", "dy", "dd"))
# With fewer animals seen again, it may be chance that none changed its state.
_FEWEST_TO_SEE_A_MOVE = 5


def date_columns(sheet: Sheet, options: Options) -> list[str]:
    """That of the date, or those of its year, month and day; none if the table has neither."""
    if named := sheet.find_all("date", options):
        return named
    parts = [sheet.named(names) for names in _PARTS_OF_A_DATE]
    return [] if None in parts else [str(name) for name in parts]


def has_parts_of_dates(sheet: Sheet) -> bool:
    """Whether columns are named for a year, a month and a day, be it once or several times."""
    names = {plain(name) for name in sheet.table.columns}
    return all(names.intersection(spellings) for spellings in _PARTS_OF_A_DATE)


def _session_columns(sheet: Sheet, options: Options) -> list[str]:
    """Those that the user gave; or, if there is no date, that of the occasion, or of the year if that is asked for."""
    if options.occasion is None and date_columns(sheet, options):
        return []
    year = sheet.named(_PARTS_OF_A_DATE[0]) if options.occasions == "year" else None
    return sheet.find_all("occasion", options) or ([year] if year else [])


def _warn_of_fixed_states(frame: pl.DataFrame, name: str) -> None:
    """A column called State may hold a place, or a sex."""
    by_animal = frame.filter(pl.col("sightings") > 0).group_by("id").agg(pl.len(), pl.col("state").n_unique())
    has_states = frame.filter(pl.col("sightings") > 0)["state"].n_unique() > 1
    if has_states and (by_animal["len"] > 1).sum() >= _FEWEST_TO_SEE_A_MOVE and by_animal["state"].max() == 1:
        warn(
            f"No animal ever changes its {name!r}, which was read as its state. "
            "To keep it as a covariate, pass state=False."
        )


def read_log(sheet: Sheet, options: Options) -> pl.DataFrame:
    """The long frame, as `from_events` builds it."""
    sessions = _session_columns(sheet, options)
    when = sessions or date_columns(sheet, options)
    own_options = ("occasion",) if sessions else ("date", "season", "date_format")
    options.allow_only(f"a log by {'session' if sessions else 'date'}", *TABLE_OPTIONS, *_LOG_OPTIONS, *own_options)
    roles = find_roles(sheet, options, "id", "state", "lost")
    if roles["id"] is None or not when or (options.occasions is None and not sessions):
        lacking = [*(["id="] if roles["id"] is None else []), *([] if when else ["date= or occasion="])]
        asked = [f"name the columns with {' and '.join(lacking)}"] if lacking else []
        if not sessions and options.occasions is None:
            asked.append("say what an occasion is with occasions='year' (or 'month', 'day' or a list)")
        raise DataError(
            f"This looks like a log of dated sightings, with the columns {listing(sheet.table.columns, 30)}. "
            f"Please {', and '.join(asked)}."
        )
    options.notes.append(f"a row per sighting, by {' and '.join(map(repr, when))}")
    options.is_log = True
    sheet = with_ids(sheet, options, roles["id"])
    log = standard_table(
        sheet,
        options,
        roles,
        skip=[name for name in when if len(sessions) < 2 or name != SESSION],
        needed=("sightings",),
    )
    if roles["state"] and not sheet.typed:
        log = log.with_columns(state_column(sheet.text(roles["state"])))

    parts = [sheet.table[name] if sheet.typed else sheet.text(name) for name in when]
    invalid = options.invalid or "error"
    if sessions:
        order = None if options.occasions == "year" else options.occasions
        placing = placed_by_session(log, parts, order, invalid, sheet.where, options.dead)
    else:
        placing = placed_by_date(
            log, parts, options.occasions, options.season, options.date_format, invalid, sheet.where, options.dead
        )
    frame = log_to_long(log, placing, sheet.where, options.conflict or "error", options.empty)
    if roles["state"] and options.state is None:
        _warn_of_fixed_states(frame, roles["state"])
    return frame
