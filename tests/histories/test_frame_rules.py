"""The rules and limits of the long frame, eagerly, lazily and through pandera."""

import datetime

import pandera.errors
import polars as pl
import pytest
from helpers import random_histories
from polars.testing import assert_frame_equal

import crgof
from crgof import DataError, OptionError

GOOD = pl.DataFrame({"id": [1, 1, 1, 2, 2, 2], "occasion": [1, 2, 3] * 2, "state": [1, 0, 1, 0, 1, 1]})

BAD = {
    "duplicate": (pl.concat([GOOD, GOOD[4]]), r"(?s)2 rows have a duplicate.*\n 2 +2 +1"),
    "duplicate zero": (pl.concat([GOOD[:2], GOOD[1:]]), "duplicate"),
    "after loss": (GOOD.with_columns(lost=pl.int_range(6) == 0), r"(?s)capture after a loss.*\n 1 +3 +1"),
    "loss unseen": (GOOD.with_columns(lost=pl.int_range(6) == 3), "loss without a capture"),
    "negative count": (GOOD.with_columns(freq=pl.Series([1, 1, 1, -2, -2, -2])), r"(?s)bad count.*-2"),
    "fractional count": (GOOD.with_columns(freq=1.5), "bad count"),
    "NaN count": (GOOD.with_columns(freq=float("nan")), "bad count"),
    "null count": (GOOD.with_columns(freq=pl.lit(None, pl.Int64)), "bad count"),
    "changing count": (GOOD.with_columns(freq=pl.Series([1, 2, 1, 1, 1, 1])), "changes within an id"),
    "null id": (GOOD.with_columns(id=pl.Series([None, 1, 1, 2, 2, 2])), "missing id"),
    "null occasion": (GOOD.with_columns(occasion=pl.Series([None, 2, 3, 1, 2, 3])), "missing occasion"),
    "date as occasion": (GOOD.with_columns(occasion=pl.Series([1, 2, 20070423, 1, 2, 3])), "looks like a date"),
    "negative state": (GOOD.with_columns(state=-pl.col("state")), "unusable state"),
    "padded label": (GOOD.with_columns(state=pl.lit("0 ")), "unusable state"),
}

CHECKERS = [
    crgof.validate,
    crgof.gof,
    crgof.summary,
    crgof.pool,
    crgof.expand,
    crgof.positive_association,
    crgof.carothers,
]


@pytest.mark.parametrize("case", BAD)
def test_bad_rows_are_shown_eagerly_and_at_collect(case):
    frame, message = BAD[case]
    for function in CHECKERS:
        with pytest.raises(DataError, match=message):
            function(frame)
        plan = function(frame.lazy())
        with pytest.raises(DataError, match=message):
            plan.head(1).select(pl.first()).collect()
    with pytest.raises(DataError, match=message):
        crgof.fit(frame, crgof.CJS())
    with pytest.raises(pandera.errors.SchemaError):
        crgof.Histories.validate(frame)


def test_good_frames_pass_both_checks():
    for frame in (GOOD, random_histories(1, losses=0.2), crgof.example("simulated-memory")):
        assert_frame_equal(crgof.Histories.validate(frame), crgof.validate(frame.lazy()).collect())


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (GOOD.drop("state"), "no column 'state'"),
        (GOOD.with_columns(occasion=datetime.date(2020, 1, 1)), "from_events"),
        (GOOD.with_columns(lost=1), "Boolean"),
        (GOOD.with_columns(pl.lit(1).alias("^s.*$")), "as a pattern"),
        (GOOD.to_dict(), "Polars DataFrame"),
        (pl.DataFrame({"id": 1, "occasion": range(2001), "state": 1}), "2,001 occasions"),
        (pl.DataFrame({"id": range(101), "occasion": 1, "state": range(1, 102)}), "more than 100 states"),
    ],
)
def test_columns_and_limits(frame, message):
    with pytest.raises(DataError, match=message):
        crgof.gof(frame)


def test_groups_must_be_fixed_for_life():
    with pytest.raises(DataError, match="'site' that changes"):
        crgof.gof(GOOD.with_columns(site=pl.col("occasion")), by="site")
    with pytest.raises(OptionError, match="column of the result"):
        crgof.gof(GOOD.with_columns(test=1), by="test")
