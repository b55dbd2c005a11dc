"""Other shapes of the long frame."""

import polars as pl
from helpers import histories, random_histories
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import crgof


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
