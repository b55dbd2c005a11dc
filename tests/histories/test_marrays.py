"""Histories from an m-array."""

import pytest
from helpers import random_histories
from polars.testing import assert_frame_equal

import crgof
from crgof import DataError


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
