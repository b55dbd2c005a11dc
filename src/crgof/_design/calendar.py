"""The variables that every formula can use: those of the study's calendar, and of the time since marking."""

import math
from fractions import Fraction
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._errors import ModelError, warn
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._models.base import Model
from crgof._models.conventions import Conventions

CALENDAR = ("time", "occasion", "cohort", "age", "new")
# A column of the frame that has one of these names takes its place.
YIELDING = ("elapsed",)
# These hold numbers, and are coded by level all the same.
CALENDAR_FACTORS = ("time", "cohort")

# Seasons and years mixed differ by less than this; a mistyped year, such as 209 for 2009, by more.
_SUSPICIOUS_RATIO = 80
# Sums of intervals such as 0.1 differ in their last digits, and equal ages must be equal.
_AGE_DECIMALS = 9
# Intervals that are fractions to within rounding, such as 7/365.25, are summed as whole numbers, which a float holds
# exactly up to this.
_LARGEST_DENOMINATOR = 1_000_000
_ROUNDING = 1e-12
_LARGEST_WHOLE_NUMBER = 2**53


def interval_lengths(model: Model, histories: EncodedHistories) -> Annotated[Floats, "occasion"]:
    """The length of the interval before each occasion; the first is a placeholder."""
    occasions = histories.occasions
    given = model._lengths(histories)
    if len(occasions) < 2:
        raise ModelError("A model needs at least two occasions.")
    lengths = np.diff(occasions) if given is None else np.array(given)
    if len(lengths) != len(occasions) - 1:
        raise ModelError(
            f"intervals has {len(lengths)} lengths, but {len(occasions)} occasions need {len(occasions) - 1}."
        )
    if given is None and lengths.max() > _SUSPICIOUS_RATIO * np.quantile(lengths, 0.5, method="lower"):
        place = int(lengths.argmax())
        warn(
            f"The interval from occasion {occasions[place]} to {occasions[place + 1]} is far longer than the others. "
            "If that is no mistake, give the lengths as intervals= to confirm it."
        )
    return np.concatenate([[1.0], lengths])


def calendar_of(histories: EncodedHistories) -> tuple[str, ...]:
    """The names that stand for variables of the calendar."""
    return (*CALENDAR, *(name for name in YIELDING if name not in histories.variables))


def _times_between(intervals: Floats, *, exactly: bool) -> Annotated[Floats, "from_occasion to_occasion"]:
    """Three twelfths must be the very number that a user writes as 3/12, or a class of age starts a step late."""
    fractions = {length: Fraction(length).limit_denominator(_LARGEST_DENOMINATOR) for length in set(intervals.tolist())}
    denominator = math.lcm(*(each.denominator for each in fractions.values()))
    are_fractions = all(math.isclose(length, each, rel_tol=_ROUNDING) for length, each in fractions.items())
    if exactly and are_fractions and denominator < _LARGEST_WHOLE_NUMBER / intervals.sum():
        ticks = np.cumsum([int(fractions[length] * denominator) for length in intervals.tolist()])
        return (ticks - ticks[:, None]) / denominator
    clock = intervals.cumsum()
    return (clock - clock[:, None]).round(_AGE_DECIMALS)


def calendar_variable(
    name: str, histories: EncodedHistories, intervals: Floats, lag: int, conventions: Conventions
) -> Variable:
    """A variable for the step into each occasion, read `lag` occasions earlier."""
    places = np.arange(len(histories.occasions))
    read_at = np.maximum(places - lag, 0)
    numbers = pl.Series(name, histories.occasions, dtype=pl.Int64)
    if name in ("time", "occasion"):
        return Variable(numbers, read_at[None])
    if name == "cohort":
        return Variable(numbers, histories.first[:, None])
    if name == "new":
        sessions = places if histories.sessions is None else histories.sessions
        is_first_step = sessions == sessions[histories.first, None] + 1
        return Variable(pl.Series(name, [False, True]), is_first_step.astype(np.int8))

    times = _times_between(intervals, exactly=conventions.has_exact_ages)[:, read_at]
    if name == "elapsed":
        return Variable.of_array(name, times[:1])
    age_by_cohort = np.maximum(times, 0)
    is_whole = (age_by_cohort % 1 == 0).all()
    by_cohort = Variable.of_array(name, age_by_cohort.astype(np.int64) if is_whole else age_by_cohort)
    return Variable(by_cohort.levels, by_cohort.codes[histories.first])
