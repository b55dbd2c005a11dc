"""The long frame: its rules, shapes, counts and expressions."""

import datetime

import pandera.errors
import polars as pl
import pytest
from helpers import histories, random_histories
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import crgof
from crgof import CrgofWarning, DataError, OptionError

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


def test_marray_and_summary_by_hand():
    frame = histories("1101", "0120", "1000", freq=[2, -3, 5])
    cells = crgof.marray(frame).filter(pl.col("n") > 0)
    assert cells.rows() == [(1, 1, 7, 2, 1, 2), (1, 1, 7, None, None, 5), (2, 1, 5, 3, 2, 3), (2, 1, 5, 4, 1, 2)]
    assert crgof.summary(frame).row(0) == (10, 5, 4, 1, 4, 2, 17, 12, 3)


def test_marray_round_trip():
    frame = random_histories(2, states=2, losses=0.1)
    cells = crgof.marray(frame)
    released = cells.group_by("occasion", "state", maintain_order=True).first()["released"].to_numpy().reshape(5, 2)
    recaptured = [[[[0, 0] for _ in range(5)] for _ in range(2)] for _ in range(5)]
    for start, state, _, end, next_state, n in cells.drop_nulls().rows():
        recaptured[start - 1][state - 1][end - 2][next_state - 1] = n
    assert_frame_equal(crgof.marray(crgof.from_marray(released, recaptured)), cells)


@pytest.mark.parametrize(
    ("releases", "recaptures", "message"),
    [
        ([5, 5], [[3, 3], [0, 1]], "more recaptures"),
        ([5, 5], [[1, 1], [1, 1]], "before its release"),
        ([5], [[1, 1]], "shape"),
        ([5.5], [[1]], "not a count"),
    ],
)
def test_bad_marrays(releases, recaptures, message):
    with pytest.raises(DataError, match=message):
        crgof.from_marray(releases, recaptures)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(1, 3))
def test_shapes_round_trip(seed, states):
    frame = random_histories(seed, 12, 4, states, losses=0.3)
    assert_frame_equal(crgof.from_strings(crgof.to_strings(frame), cells="states"), frame)
    assert_frame_equal(crgof.from_wide(crgof.to_wide(frame), cells="states"), frame)
    bare = frame.drop("mass")
    tally = crgof.to_strings(bare).group_by("ch", "sex", "lost").agg(pl.col("freq").sum())
    for other in (crgof.pool(bare), crgof.pool(crgof.expand(bare))):
        assert_frame_equal(crgof.to_strings(other).drop("id"), tally, check_row_order=False, check_column_order=False)
    assert crgof.expand(frame)["id"].n_unique() == crgof.summary(frame)["animals"].item()


def test_absent_rows_are_filled_from_animals_or_occasions():
    full = histories("1010", "0111", "1100", sex=["f", "m", "f"]).with_columns(rain=pl.col("occasion") * 1.5)
    assert_frame_equal(crgof.to_wide(full.filter(pl.col("state") > 0).reverse()), crgof.to_wide(full))
    assert crgof.to_strings(full)["rain_3"].to_list() == [4.5] * 3


def test_strings_keep_dots_letters_and_years():
    frame = crgof.from_strings(pl.DataFrame({"ch": ["A.0B"], "n": [-2]}), freq="n", occasions=[2001, 2002, 2004, 2005])
    assert frame.rows() == [
        (1, 2001, "A", 2, False),
        (1, 2002, None, 2, False),
        (1, 2004, "0", 2, False),
        (1, 2005, "B", 2, True),
    ]
    assert crgof.from_strings(pl.DataFrame({"ch": ["12 0 3"]}), separator=" ")["state"].to_list() == [12, 0, 3]
    with pytest.raises(DataError, match="leading zeros"):
        crgof.from_strings(pl.DataFrame({"ch": [11, 1011]}))
    assert crgof.from_strings(pl.DataFrame({"ch": [11]}), length=4)["state"].to_list() == [0, 0, 1, 1]
    with pytest.raises(DataError, match=r"row 2.*used before"):
        histories("11", "10", id=["a", "a"])


def test_wide_columns_are_ordered_by_their_numbers():
    wide = pl.DataFrame({"y1": [True], "y10": [1], "y2": [0], "sex": ["f"]})
    assert crgof.from_wide(wide.cast({"y1": pl.Int8})).select("occasion", "state").rows() == [(1, 1), (2, 0), (10, 1)]
    assert crgof.from_wide(pl.DataFrame({"a": [True], "b": [False]}), ["a", "b"])["state"].to_list() == [1, 0]


def test_expressions_ignore_row_order():
    frame = histories("0101.", "11000").sample(fraction=1, shuffle=True, seed=1)
    state = pl.col("state").crgof
    found = frame.group_by("id").agg(state.first_capture(), state.last_capture(), state.n_captures(), state.history())
    assert found.sort("id").rows() == [(1, 2, 4, 2, "0101."), (2, 1, 2, 2, "11000")]
    following = frame.with_columns(state.next_capture().over("id")).sort("id", "occasion")["next_capture"]
    assert following.to_list() == [2, 4, 4, None, None, 2, None, None, None, None]


def strings(frame):
    return crgof.to_strings(frame).select("ch", "lost").rows()


def test_recode():
    frame = histories("1230", "3012", freq=[-1, 1])
    assert strings(crgof.recode(frame, states={2: 1, "3": "X"})) == [("11X0", True), ("X011", False)]
    assert strings(crgof.recode(frame, occasions={2: 1}, conflict="last")) == [("230", True), ("312", False)]
    assert strings(crgof.recode(frame, occasions={3: None, 4: None})) == [("12", False), ("30", False)]
    with pytest.warns(CrgofWarning, match="ended in a loss"):
        assert strings(crgof.recode(frame, states={3: 0})) == [("1200", True), ("0012", False)]
    with pytest.raises(DataError, match="conflict="):
        crgof.recode(frame, occasions={2: 1})
    with pytest.raises(OptionError, match="does not occur"):
        crgof.recode(frame, states={7: 1})


def test_the_namespace_forwards_on_both_kinds_of_frame():
    frame = random_histories(3)
    assert_frame_equal(frame.lazy().crgof.gof("3.sr", by="sex").collect(), crgof.gof(frame, "3.SR", by="sex"))
