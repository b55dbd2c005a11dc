"""Histories from a log of dated sightings."""

import datetime
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import numpy as np
import polars as pl

from crgof._errors import DataError, OptionError, check_choice, listing, warn
from crgof._histories import columns
from crgof._histories.building import Where, check_ids, frame_row, refuse
from crgof._histories.columns import FrameT, like
from crgof._histories.dates import parse_dates
from crgof._histories.matrix import check_cells, long_frame, take
from crgof._histories.recoding import Conflict, one_state_per_occasion
from crgof._histories.validation import validate

Day = datetime.date | str
Occasions = Literal["year", "month", "day"] | Sequence[tuple[Day, Day] | Day]
Blank = Literal["not seen", "not surveyed"]


def _listed(occasions: Sequence[tuple[Day, Day] | Day], days: pl.Series) -> tuple[pl.Series, list[int]]:
    try:
        pairs = [(each, each) if isinstance(each, str | datetime.date) else each for each in occasions]
        spans = [[datetime.date.fromisoformat(str(day)[:10]) for day in (start, end)] for start, end in pairs]
    except (TypeError, ValueError) as error:
        raise OptionError(
            "List each occasion as a date or as (first day, last day), spelled like '2020-05-31'."
        ) from error
    if not spans or any(start > end for start, end in spans) or any(a[1] >= b[0] for a, b in pairwise(spans)):
        raise OptionError("The listed occasions must be in order of time, and must not overlap.")
    starts, ends = (pl.Series(side, dtype=pl.Date) for side in zip(*spans, strict=True))
    number = starts.search_sorted(days, side="right").cast(pl.Int64)
    inside = (days <= take(ends, number.to_numpy() - 1)).fill_null(False)
    return number.set(~inside, None), list(range(1, len(spans) + 1))


def _day_of_season(text: str) -> int:
    if match := re.fullmatch(r"(\d\d?)-(\d\d?)", str(text), re.ASCII):
        month, day = map(int, match.groups())
        if 1 <= month <= 12 and 1 <= day <= 31:
            return month * 100 + day
    raise OptionError(f"season takes two days as month-day, such as ('11-15', '03-31'), not {text!r}.")


def _regular(period: str, season: tuple[str, str] | None, days: pl.Series) -> tuple[pl.Series, list[int]]:
    check_choice("occasions", period, ("year", "month", "day"))
    if season is not None and len(season) != 2:
        raise OptionError(f"season takes its first and last day, such as ('11-15', '03-31'), not {season!r}.")
    opens, closes = map(_day_of_season, season or ("01-01", "12-31"))
    day = pl.first()
    year, month = day.dt.year().cast(pl.Int64), day.dt.month().cast(pl.Int64)
    within = month * 100 + day.dt.day()
    inside = within.is_between(opens, closes) if opens <= closes else (within >= opens) | (within <= closes)
    count = {"year": year - (within < opens).cast(pl.Int64), "month": year * 12 + month, "day": day.cast(pl.Int64)}[
        period
    ]
    number = pl.when(inside).then(count)
    numbers = days.to_frame().select(number).to_series()
    dated = days.filter(numbers.is_not_null()).sort()
    if dated.is_empty():
        return numbers, []
    calendar = (
        pl.date_range(dated[0], dated[-1], eager=True)
        .to_frame()
        .select(number.drop_nulls().unique().sort())
        .to_series()
    )
    origin = 0 if period == "year" else calendar[0] - 1
    return numbers - origin, (calendar - origin).to_list()


def _covariates(log: pl.DataFrame, cell: pl.Series, animal: pl.Series, shape: tuple[int, int]) -> list[pl.Series]:
    """What is constant for an animal holds for all its rows; the rest is taken from each occasion's first record."""
    spread, thinned = [], []
    for values in log:
        known = pl.DataFrame({"animal": animal, "cell": cell, "value": values}).drop_nulls()
        fixed = known.n_unique(["animal", "value"]) == known["animal"].n_unique()
        if not fixed and known.n_unique(["cell", "value"]) > known["cell"].n_unique():
            thinned.append(values.name)
        owner = "animal" if fixed else "cell"
        first = known.unique(owner, keep="first", maintain_order=True)
        places = np.full(shape[0] * (1 if fixed else shape[1]), -1)
        places[first[owner].to_numpy()] = np.arange(first.height)
        spread.append(take(first["value"], np.repeat(places, shape[1]) if fixed else places).alias(values.name))
    if thinned:
        warn(f"{listing(thinned)} can differ between the sightings of one occasion; the first value is kept.")
    return spread


def log_to_long(
    log: pl.DataFrame,
    where: Where,
    *,
    id: str,
    date: str,
    state: str | None,
    occasions: Occasions,
    season: tuple[str, str] | None,
    conflict: Conflict,
    date_format: str | None,
    invalid: Literal["error", "drop"],
    empty: Blank | None,
) -> pl.DataFrame:
    check_choice("invalid", invalid, ("error", "drop"))
    check_choice("empty", empty, (None, "not seen", "not surveyed"))
    state = state or ("state" if "state" in log.columns else None)
    named = [name for name in (id, date, state) if name is not None]
    columns.require(log.schema, named, "Name the columns with id=, date= and state=.")
    if taken := [
        name for name in log.columns if name in (*columns.RESERVED, "sightings") and name not in (*named, "lost")
    ]:
        raise DataError(
            f"The long frame needs the column name {listing(taken)} for itself. Rename or drop that column."
        )
    if log.schema.get("lost", pl.Boolean) != pl.Boolean:
        raise DataError("Column 'lost' must hold true or false. Cast it to Boolean.")
    check_ids(log[id], where)
    states = pl.ones(log.height, pl.Int64, eager=True) if state is None else log[state]
    states = states.cast(pl.String) if columns.is_text(states.dtype) else states
    unseen = ~pl.select(columns.is_capture(pl.lit(states))).to_series()
    refuse(unseen, states, where, f"in {state!r} is not a state. Each row is a sighting: give unknown states a code.")
    times = parse_dates(log[date], date_format)
    if invalid == "error":
        remedy = "Correct it, give date_format= ('excel' for serial numbers), or pass invalid='drop'."
        refuse(times.is_null(), log[date], where, f"is not a date. {remedy} For years alone, use occasion=.")
    elif times.has_nulls():
        warn(
            f"{times.null_count():,} sightings without a valid date were left out, from "
            f"{where(times.is_null().arg_true()[0])} on."
        )
    if isinstance(occasions, str):
        number, numbers = _regular(occasions, season, times.dt.date())
    elif season is None:
        number, numbers = _listed(occasions, times.dt.date())
    else:
        raise OptionError("season= does not go with listed occasions, which give their own days.")
    if number.null_count() == log.height:
        raise DataError("No sighting falls within an occasion. Check occasions= and season= against the dates.")
    if outside := number.null_count() - times.null_count():
        warn(f"{outside:,} of {log.height:,} sightings fell outside every occasion and were left out.")

    sightings = pl.DataFrame({"id": log[id], "occasion": number, "state": states, "time": times})
    sightings = sightings.with_row_index("row").drop_nulls("occasion").sort("time", "row")
    ids = sightings["id"].unique().sort()
    check_cells(len(ids), len(numbers))
    shape = len(ids), len(numbers)
    sightings = sightings.with_columns(animal=pl.col("id").rank("dense").cast(pl.Int64) - 1).with_columns(
        cell=pl.col("animal") * shape[1] + pl.Series(np.searchsorted(numbers, sightings["occasion"].to_numpy()))
    )
    chosen = one_state_per_occasion(sightings, conflict).join(
        sightings.select("id", "occasion", "cell").unique(), on=["id", "occasion"]
    )
    repeats = np.bincount(sightings["cell"].to_numpy(), minlength=shape[0] * shape[1]).reshape(shape)
    places = np.full(shape, chosen.height)
    places.flat[chosen["cell"].to_numpy()] = np.arange(chosen.height)
    if (idle := ~repeats.any(axis=0)).any() and empty is None:
        warn(
            f"No animal was sighted at occasion {listing(np.array(numbers)[idle].tolist())}, which counts as not seen. "
            "Pass empty='not surveyed' if nobody looked, or empty='not seen' to confirm."
        )
    if empty == "not surveyed":
        places[:, idle] = -1
    labels = chosen.select(columns.state_of(chosen.schema).append(columns.not_seen(chosen.schema))).to_series()
    animals = ids.to_frame().with_columns(freq=pl.lit(1, pl.Int64), lost=False)
    frame = long_frame(animals, numbers, take(labels, places)).with_columns(sightings=pl.Series(repeats.ravel()))
    if "lost" in log.columns:
        lost = np.zeros(frame.height, dtype=bool)
        lost[sightings["cell"].filter(log["lost"].gather(sightings["row"]).fill_null(False)).to_numpy()] = True
        frame = frame.with_columns(lost=pl.Series(lost))
    rest = pl.DataFrame([each.gather(sightings["row"]) for each in log if each.name not in (*named, "lost")])
    return validate(frame.with_columns(_covariates(rest, sightings["cell"], sightings["animal"], shape)))


def from_events(
    frame: FrameT,
    *,
    id: str = "id",
    date: str = "date",
    state: str | None = None,
    occasions: Occasions = "year",
    season: tuple[str, str] | None = None,
    conflict: Conflict = "error",
    date_format: str | None = None,
    invalid: Literal["error", "drop"] = "error",
    empty: Blank | None = None,
) -> FrameT:
    """The long frame from a log with a row per sighting. `sightings` counts the repeats within each occasion.

    A warning counts the sightings that fall outside every occasion. A lazy frame is read now.

    Args:
        state: The column of states; by default the one named "state", if any.
        occasions: "year" (numbered by the year in which the season opens), "month" or "day" (numbered from 1), or a
            list of dates or of (first day, last day).
        season: The first and last day of the field season as month-day, such as `("11-15", "03-31")`.
        conflict: Which state an animal gets when it has several in one occasion.
        date_format: A `strptime` format, or "excel" for serial numbers; needed only where the spelling is ambiguous.
        invalid: Whether a date that does not exist is an error, or is dropped with a warning.
        empty: What an occasion without any sighting means; by default "not seen", with a warning.
    """
    columns.schema_of(frame)
    long = log_to_long(
        frame.lazy().collect(),
        frame_row,
        id=id,
        date=date,
        state=state,
        occasions=occasions,
        season=season,
        conflict=conflict,
        date_format=date_format,
        invalid=invalid,
        empty=empty,
    )
    return like(frame, long.lazy())
