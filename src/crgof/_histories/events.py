"""Histories from a log of sightings."""

from collections.abc import Sequence
from typing import Literal

import polars as pl

from crgof._errors import DataError, check_choice, listing
from crgof._histories import columns
from crgof._histories.building.animals import tagged_rows
from crgof._histories.building.log import Blank, log_to_long
from crgof._histories.building.log_deaths import placed_by_date, placed_by_session
from crgof._histories.building.periods import Occasions
from crgof._histories.building.refusal import frame_row
from crgof._histories.columns import FrameT, like
from crgof._histories.deaths import with_dead_as
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plausibility import reviewed
from crgof._histories.recoding import Conflict
from crgof._histories.sessions import SESSION


@takes_pandas
def from_events(
    frame: FrameT,
    *,
    id: str = "id",
    date: str | Sequence[str] = "date",
    occasion: str | Sequence[str] | None = None,
    state: str | Literal[False] | None = None,
    occasions: Occasions | Sequence[int] = "year",
    season: tuple[str, str] | None = None,
    conflict: Conflict = "error",
    date_format: str | None = None,
    invalid: Literal["error", "drop"] = "error",
    empty: Blank | None = None,
    untagged: str = "error",
    dead: str | int | None = None,
) -> FrameT:
    """Build the long frame from a log with a row per sighting.

    A warning counts the sightings that fall outside every occasion.

    Args:
        frame: The log. A Boolean column `lost` marks the sightings after which the animal was not released. Other
            columns become covariates: one that is constant for each animal holds for all its rows, and any other
            takes the first value of each occasion. A lazy frame is read now.
        id: The column that names the animal.
        date: The column of dates, as dates, times or text. Or three columns, of the year, the month and the day.
        occasion: In place of dates, the column of years, or of the sessions' numbers or names. Several columns, such as
            a year and a visit within it, are numbered together from 1.
        state: The column of states; by default the one named "state", if any. Without one, or with False, the
            state is 1.
        occasions: "year" (numbered by the year in which the season opens), "month" or "day" (numbered from 1), or a
            list of dates or of (first day, last day). With `occasion`, a list of the sessions in order of time.
        season: The first and last day of the field season as month-day, such as `("11-15", "03-31")`.
        conflict: Which state an animal gets when it has several in one occasion: the "first", the "last" or the
            "most" frequent. By default that is an "error".
        date_format: A `strptime` format, or "excel" for serial numbers; needed only where the spelling is ambiguous.
        invalid: Whether a date that does not exist, or a missing session, is an "error", or is left out with a warning
            ("drop").
        empty: Whether an occasion without any sighting is "not seen" or "not surveyed"; by default "not seen", with
            a warning.
        untagged: Whether a row without an id is an "error", or is left out with a warning ("drop"). Any other text is
            taken to stand for no id as well, and such rows are left out.
        dead: The state that means found dead, which becomes "dead". A dated recovery goes to the first occasion that
            opens after it. Without `season`, years open on the earliest day of the year that has a live capture.

    Returns:
        A row per id and occasion, with `id`, `occasion`, `state`, `freq`, `lost`, `sightings` (the number within
            the occasion) and the covariates; lazy if `frame` is.

    Raises:
        DataError: An id, a date or a state is unusable, the dates can be read in two ways, or states conflict.
        OptionError: `occasions` or `season` is malformed.

    Examples:
        A winter is one occasion, numbered by the year in which it opens:

        >>> import crgof
        >>> import polars as pl
        >>> log = pl.DataFrame(
        ...     {"ring": ["A", "A", "A", "B"], "date": ["2019-12-01", "2020-01-15", "2020-11-20", "2021-02-03"]}
        ... )
        >>> histories = crgof.from_events(log, id="ring", season=("11-15", "03-31"))
        >>> histories.select("id", "occasion", "state", "sightings").rows()
        [('A', 2019, 1, 2), ('A', 2020, 1, 1), ('B', 2019, 0, 0), ('B', 2020, 1, 1)]
    """
    check_choice("invalid", invalid, ("error", "drop"))
    check_choice("empty", empty, (None, "not seen", "not surveyed"))
    schema = columns.schema_of(frame)
    when: list[str] = columns.names_in(date if occasion is None else occasion)
    if state is None and "state" in schema:
        state = "state"
    roles: dict[str, str] = {"id": id, **({"state": state} if state else {})}
    columns.require(schema, [*roles.values(), *when], "Name the columns with id=, date= or occasion=, and state=.")
    log: pl.DataFrame = frame.lazy().collect()
    rows = tagged_rows(log[id], untagged, frame_row).arg_true()
    log = log[rows]

    def of_tagged(row: int) -> str:
        return frame_row(rows[row])

    where = frame_row if untagged == "error" else of_tagged

    # A robust design keeps its sessions, within which the other columns number the occasions.
    used: list[str] = [name for name in when if occasion is None or len(when) < 2 or name != SESSION]
    others: list[pl.Series] = [each for each in log if each.name not in (*roles.values(), *used)]
    if taken := [each.name for each in others if each.name in ("id", "state")]:
        raise DataError(
            f"The long frame needs the column name {listing(taken)} for itself. Rename or drop that column."
        )
    standard = pl.DataFrame([*(log[name].alias(role) for role, name in roles.items()), *others])
    parts = [log[name] for name in when]
    if occasion is None:
        placing = placed_by_date(standard, parts, occasions, season, date_format, invalid, where, dead)  # type: ignore[arg-type]
    else:
        placing = placed_by_session(standard, parts, None if occasions == "year" else occasions, invalid, where, dead)
    histories = log_to_long(standard, placing, where, conflict, empty)
    histories = histories if dead is None else with_dead_as(histories, dead)
    return like(frame, reviewed(histories, "states", is_log=True).lazy())
