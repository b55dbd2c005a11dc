"""Histories from strings, and from a column per occasion."""

import polars as pl
import pytest
from helpers import histories

import crgof
from crgof import DataError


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
