"""A frame that has been checked is remembered, but never kept alive."""

import gc

import polars as pl
from helpers import random_histories

import crgof
from crgof._results import checked_frames


def test_nothing_of_a_frame_is_left_once_the_user_drops_it():
    frame = random_histories(1)
    key = id(frame)
    crgof.fit(frame, crgof.CJS())
    assert checked_frames.history_matrix(frame, []) is checked_frames._matrices[key]
    del frame
    gc.collect()
    assert key not in checked_frames._matrices


def test_a_frame_that_is_changed_in_place_is_read_again():
    frame = random_histories(1)
    before = crgof.fit(frame, crgof.CJS()).deviance
    frame.replace_column(frame.columns.index("freq"), pl.Series("freq", frame["freq"] * 2))
    assert abs(crgof.fit(frame, crgof.CJS()).deviance - 2 * before) < 1e-6
