"""The rows of a log that record deaths: finding them, and placing each at the occasion that ends its interval."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from crgof._errors import DataError, OptionError, listing, warn
from crgof._histories.building.log_occasions import Invalid, Placing, by_date, by_session
from crgof._histories.building.periods import Occasions, occasions_of
from crgof._histories.building.refusal import Where
from crgof._histories.columns import DEAD
from crgof._histories.deaths import is_dead, one_more
from crgof._histories.plausibility import are_terminal

# A column of fates has a few codes.
_MOST_CODES = 8
_WORDS_FOR_DEAD = r"(?i)^\s*(found[ _-]?)?(dead|died|shot|killed)\s*$"
# So many animals that are caught and found dead at one occasion are no slips.
_FEWEST_IN_ONE_OCCASION = 3
_SHARE_IN_ONE_OCCASION = 0.02


def _coded(log: pl.DataFrame) -> list[pl.Series]:
    """The covariates that could hold fates, as text."""
    others = [each for each in log if each.name not in ("id", "state", "lost") and not each.dtype.is_float()]
    usable = [each for each in others if each.dtype.is_integer() or each.dtype in (pl.String, pl.Categorical, pl.Enum)]
    return [each.cast(pl.String) for each in usable if 1 < each.n_unique() <= _MOST_CODES]


def _codes_that_end_histories(codes: pl.Series, ids: pl.Series, placing: Placing) -> list[str]:
    """Those of a changing column after which no animal has another row, though others at that stage have."""
    rows = pl.DataFrame({"id": ids, "occasion": placing.occasion, "time": placing.time, "code": codes}).drop_nulls()
    place = pl.int_range(pl.len()).over("id")
    rows = rows.sort("occasion", "time").with_columns(returns=place < pl.len().over("id") - 1, is_first=place == 0)
    counts = rows.group_by("code").agg(
        releases=(pl.col("occasion") < placing.occasion.max()).sum(),
        returns=pl.col("returns").sum(),
        starts=pl.col("is_first").any(),
    )
    is_terminal = are_terminal(counts["releases"].to_numpy(), counts["returns"].to_numpy())
    return sorted(counts.filter(pl.Series(is_terminal) & ~counts["starts"])["code"])


def _caught_and_dead(placing: Placing, is_recovery: pl.Series, ids: pl.Series) -> pl.DataFrame:
    """The ids that are both at one occasion."""
    rows = pl.DataFrame({"id": ids, "occasion": placing.occasion, "dead": is_recovery}).drop_nulls()
    return rows.group_by("id", "occasion").agg(pl.col("dead").n_unique()).filter(dead=2).sort("id")


def _warn_of_unread_deaths(log: pl.DataFrame, placing: Placing, *, is_dated: bool = True) -> None:
    """For a log that is read without `dead`."""
    if "state" in log.columns:
        is_recovery = log.select(is_dead().fill_null(False)).to_series()
        if is_recovery.any() and (is_dated or _caught_and_dead(placing, is_recovery, log["id"]).height):
            warn(
                f"The rows with the state {DEAD!r} stay at their own occasion, though a recovery belongs to the one "
                f"that ends the interval of death. To have them placed so, pass dead={DEAD!r}."
            )
        return
    for codes in _coded(log):
        if pl.DataFrame({"id": log["id"], "code": codes}).drop_nulls().unique()["id"].is_unique().all():
            continue
        labels = codes.drop_nulls().unique().sort()
        named = labels.filter(labels.str.contains(_WORDS_FOR_DEAD)).to_list()
        if found := named or _codes_that_end_histories(codes, log["id"], placing):
            warn(
                f"Every row counts as a live capture, but {codes.name!r} has {listing(found)}, which may mean found "
                f"dead. Survival is then wrong: pass state={codes.name!r} and dead={found[0]!r}."
            )


def _recoveries_in(log: pl.DataFrame, dead: str | int | None) -> pl.Series | None:
    """Which rows have the state `dead`; None if there is no such code."""
    if dead is None:
        return None
    if "state" in log.columns:
        return log.select(is_dead(dead).fill_null(False)).to_series()
    holding = [codes.name for codes in _coded(log) if str(dead) in codes]
    raise OptionError(
        f"dead={dead!r} is a state, and no column was read as the state. Name it with "
        + (f"state={holding[0]!r}." if holding else "state=.")
    )


def _one_on(occasion: pl.Series, placing: Placing, is_recovery: pl.Series) -> Placing:
    """With each recovery at the occasion after the one given, which may add one at the end."""
    numbers = one_more(placing.numbers)
    following = occasion.replace_strict(numbers[:-1], numbers[1:], default=None, return_dtype=pl.Int64)
    placed = following.zip_with(is_recovery, placing.occasion)
    return Placing(placed, placing.time, numbers if placed.max() == numbers[-1] else placing.numbers)


def _opening_of_the_year(times: pl.Series, is_recovery: pl.Series) -> str:
    """The earliest day of the year on which an animal was caught alive, as month-day."""
    return str(times.filter(~is_recovery).dt.strftime("%m-%d").min() or "01-01")


def _after_dated_recoveries(
    placing: Placing, is_recovery: pl.Series, occasions: Occasions, season: tuple[str, str] | None
) -> Placing:
    """An interval runs from the first day of one occasion to that of the next. A year opens with its captures."""
    days = placing.time.dt.date()
    known = days.drop_nulls().sort()
    every_day = pl.select(pl.date_range(known[0], known[-1])).to_series()
    if occasions == "year" and season is None:
        season = _opening_of_the_year(placing.time, is_recovery), "12-31"
    latest = occasions_of(every_day, occasions, season)[0].forward_fill()
    before = days.replace_strict(every_day, latest, default=None, return_dtype=pl.Int64)
    return _one_on(before, placing, is_recovery)


def _after_numbered_recoveries(placing: Placing, is_recovery: pl.Series, ids: pl.Series) -> Placing:
    """If animals are caught and found dead at one occasion, then a recovery has the one that starts its interval."""
    both = _caught_and_dead(placing, is_recovery, ids)
    if both.is_empty():
        return placing
    if both.height < max(_FEWEST_IN_ONE_OCCASION, _SHARE_IN_ONE_OCCASION * int(is_recovery.sum())):
        raise DataError(
            f"Id {listing(both['id'])} is caught alive and found dead at the same occasion. A recovery belongs to the "
            "occasion that ends the interval of death: correct those rows, or add one occasion to every recovery."
        )
    warn(
        f"{both.height:,} animals are caught and found dead at the same occasion, so each recovery is taken to have "
        "died after the captures of its occasion, and is moved to the next. Give dates if some died before them."
    )
    return _one_on(placing.occasion, placing, is_recovery)


def placed_by_date(
    log: pl.DataFrame,
    parts: Sequence[pl.Series],
    occasions: Occasions,
    season: tuple[str, str] | None,
    date_format: str | None,
    invalid: Invalid,
    where: Where,
    dead: str | int | None,
) -> Placing:
    """`by_date`, for a log in which the state `dead`, if any, is a recovery."""
    is_recovery = _recoveries_in(log, dead)

    def moved(placing: Placing) -> Placing:
        if is_recovery is None:
            _warn_of_unread_deaths(log, placing)
        elif is_recovery.any():
            return _after_dated_recoveries(placing, is_recovery, occasions, season)
        return placing

    return by_date(parts, occasions, season, date_format, invalid, where, moved)


def placed_by_session(
    log: pl.DataFrame, parts: Sequence[pl.Series], order: Any, invalid: Invalid, where: Where, dead: str | int | None
) -> Placing:
    """`by_session`, likewise."""
    is_recovery = _recoveries_in(log, dead)
    placing = by_session(parts, order, invalid, where)
    if is_recovery is None:
        _warn_of_unread_deaths(log, placing, is_dated=False)
        return placing
    return _after_numbered_recoveries(placing, is_recovery, log["id"])


def check_no_column_of_deaths(captures: pl.DataFrame, dead: str | int | None) -> None:
    """For a table without states that has a row per `id` and `occasion` of capture."""
    log = captures.drop("occasion", "freq", strict=False)
    _recoveries_in(log, dead)
    if captures.height:
        _warn_of_unread_deaths(log, Placing(captures["occasion"], captures["occasion"], []))
