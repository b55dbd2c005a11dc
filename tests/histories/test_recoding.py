"""Recoding, merging and dropping states and occasions."""

import pytest
from helpers import histories

import crgof
from crgof import CrgofWarning, DataError, OptionError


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
