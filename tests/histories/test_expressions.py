"""The `crgof` namespaces of expressions and of frames."""

import polars as pl
from helpers import histories, random_histories
from polars.testing import assert_frame_equal

import crgof


def test_expressions_ignore_row_order():
    frame = histories("0101.", "11000").sample(fraction=1, shuffle=True, seed=1)
    state = pl.col("state").crgof
    found = frame.group_by("id").agg(state.first_capture(), state.last_capture(), state.n_captures(), state.history())
    assert found.sort("id").rows() == [(1, 2, 4, 2, "0101."), (2, 1, 2, 2, "11000")]
    following = frame.with_columns(state.next_capture().over("id")).sort("id", "occasion")["next_capture"]
    assert following.to_list() == [2, 4, 4, None, None, 2, None, None, None, None]


def test_the_namespace_forwards_on_both_kinds_of_frame():
    frame = random_histories(3)
    assert_frame_equal(frame.lazy().crgof.gof("3.sr", by="sex").collect(), crgof.gof(frame, "3.SR", by="sex"))
