"""The m-array and the summary."""

import polars as pl
from helpers import histories

import crgof


def test_marray_and_summary_by_hand():
    frame = histories("1101", "0120", "1000", freq=[2, -3, 5])
    cells = crgof.marray(frame).filter(pl.col("n") > 0)
    assert cells.rows() == [(1, 1, 7, 2, 1, 2), (1, 1, 7, None, None, 5), (2, 1, 5, 3, 2, 3), (2, 1, 5, 4, 1, 2)]
    assert crgof.summary(frame).row(0) == (10, 5, 4, 1, 4, 2, 17, 12, 3)
