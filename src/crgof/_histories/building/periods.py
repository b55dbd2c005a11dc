"""Cutting the calendar into occasions."""

import datetime
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import polars as pl

from crgof._errors import OptionError, check_choice
from crgof._histories.matrix import take

Day = datetime.date | str
Occasions = Literal["year", "month", "day"] | Sequence[tuple[Day, Day] | Day]

# A day of the year is written month × 100 + day, which sorts as the calendar does, in leap years too.
_MONTH_STEP = 100
_WHOLE_YEAR = ("01-01", "12-31")


def _as_date(day: Day) -> datetime.date:
    without_time = str(day)[: len("2020-05-31")]
    return datetime.date.fromisoformat(without_time)


def _listed(occasions: Sequence[tuple[Day, Day] | Day], days: pl.Series) -> tuple[pl.Series, list[int]]:
    """As `occasions_of`, for occasions that are each a day or a span of days."""
    try:
        pairs = [(each, each) if isinstance(each, str | datetime.date) else each for each in occasions]
        spans = [(_as_date(start), _as_date(end)) for start, end in pairs]
    except (TypeError, ValueError) as error:
        raise OptionError(
            "List each occasion as a date or as (first day, last day), spelled like '2020-05-31'."
        ) from error
    backwards = any(start > end for start, end in spans)
    overlapping = any(end >= next_start for (_, end), (next_start, _) in pairwise(spans))
    if not spans or backwards or overlapping:
        raise OptionError("The listed occasions must be in order of time, and must not overlap.")

    starts = pl.Series([start for start, _ in spans], dtype=pl.Date)
    ends = pl.Series([end for _, end in spans], dtype=pl.Date)
    last_begun = starts.search_sorted(days, side="right").cast(pl.Int64)
    inside = (days <= take(ends, last_begun.to_numpy() - 1)).fill_null(False)
    return last_begun.set(~inside, None), list(range(1, len(spans) + 1))


def _day_of_year(text: str) -> int:
    match = re.fullmatch(r"(\d\d?)-(\d\d?)", str(text), re.ASCII)
    if match:
        month, day = map(int, match.groups())
        if 1 <= month <= 12 and 1 <= day <= 31:
            return month * _MONTH_STEP + day
    raise OptionError(f"season takes two days as month-day, such as ('11-15', '03-31'), not {text!r}.")


def _period_number(day: pl.Expr, period: str, season: tuple[str, str]) -> pl.Expr:
    """A running number of the year, month or day; null outside the season."""
    opens, closes = map(_day_of_year, season)
    year = day.dt.year().cast(pl.Int64)
    month = day.dt.month().cast(pl.Int64)
    day_of_year = month * _MONTH_STEP + day.dt.day()
    if opens <= closes:
        in_season = day_of_year.is_between(opens, closes)
    else:  # The season spans the new year.
        in_season = (day_of_year >= opens) | (day_of_year <= closes)
    year_of_opening = year - (day_of_year < opens).cast(pl.Int64)
    numbers = {"year": year_of_opening, "month": year * 12 + month, "day": day.cast(pl.Int64)}
    return pl.when(in_season).then(numbers[period])


def _regular(period: str, season: tuple[str, str] | None, days: pl.Series) -> tuple[pl.Series, list[int]]:
    """As `occasions_of`, for every year, month or day of the season from the first sighting to the last."""
    check_choice("occasions", period, ("year", "month", "day"))
    if season is not None and len(season) != 2:
        raise OptionError(f"season takes its first and last day, such as ('11-15', '03-31'), not {season!r}.")
    number = _period_number(pl.first(), period, season or _WHOLE_YEAR)
    numbers = days.to_frame().select(number).to_series()
    in_season = days.filter(numbers.is_not_null()).sort()
    if in_season.is_empty():
        return numbers, []
    calendar = pl.date_range(in_season[0], in_season[-1], eager=True).to_frame()
    every_number = calendar.select(number.drop_nulls().unique().sort()).to_series()
    # Years keep their own numbers; months and days count from 1.
    origin = 0 if period == "year" else every_number[0] - 1
    return numbers - origin, (every_number - origin).to_list()


def occasions_of(days: pl.Series, occasions: Occasions, season: tuple[str, str] | None) -> tuple[pl.Series, list[int]]:
    """The occasion of each day, null where it has none; and all the occasions, with or without a sighting."""
    if isinstance(occasions, str):
        return _regular(occasions, season, days)
    if season is not None:
        raise OptionError("season= does not go with listed occasions, which give their own days.")
    return _listed(occasions, days)
