"""Public files as researchers keep them."""

import polars as pl
import pytest
from helpers import SEXES, real
from polars.testing import assert_frame_equal

import crgof
from crgof import CrgofWarning, ReadError

pytestmark = pytest.mark.filterwarnings("error::crgof.CrgofWarning")


@pytest.mark.parametrize(
    ("name", "options", "animals", "occasions", "losses"),
    [
        ("field/geese_all.csv", {}, 21435, 6, 0),
        ("field/dipper_winglength.csv", {}, 294, 7, 0),
        ("field/apennine_bear.txt", {}, 90, 7, 0),
        ("field/roe_deer.inp", {"cells": "states"}, 556, 29, 14),
        ("field/ruff_split_negative.inp", {}, 8364, 8, 2867),
        ("field/plover_chicks_dots.txt", {}, 788, 27, 0),
        ("field/humpback_ch_freq.csv", {}, 1267, 13, 0),
        ("field/godwit_wide_counts.csv", {"cells": "counts"}, 2777, 17, 0),
        ("titi_uncertain.csv", {}, 1013, 7, 0),
    ],
)
def test_files_that_are_read(name, options, animals, occasions, losses):
    found = crgof.summary(crgof.read(real(name), **options))
    assert found.select("animals", "occasions", "losses").row(0) == (animals, occasions, losses)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("field/godwit_wide_counts.csv", "numbers of sightings"),
        ("field/humpback_long_raw.csv", "dated sightings"),
        ("field/ld1.inp", "live–dead"),
        ("field/blckduck.inp", "known fates"),
        ("field/killdeer.inp", "nest survival"),
        ("swift.inp", "groups="),
    ],
)
def test_files_that_are_refused(name, cause):
    with pytest.raises(ReadError, match=cause):
        crgof.read(real(name))


def test_the_roe_deer_that_were_found_dead_are_pointed_out():
    with pytest.warns(CrgofWarning, match="State 2 ends every history"):
        crgof.read(real("field/roe_deer.inp"))


def test_the_sightings_log():
    options = {"id": "BDA ID", "date": "Day_Month_Year", "occasions": "year", "season": ("12-01", "05-31")}
    with pytest.raises(ReadError, match="0_0_1994"):
        crgof.read(real("field/humpback_long_raw.csv"), **options)
    with pytest.warns(CrgofWarning) as caught:
        frame = crgof.read(
            real("field/humpback_long_raw.csv"), **options | {"season": ("09-01", "08-31")}, invalid="drop"
        )
    assert "2 sightings without a valid date" in str(caught[0].message)
    assert (frame["id"][0], frame["sightings"].sum()) == ("0001", 1721)


def test_each_form_gives_the_same_tests():
    geese = [crgof.gof(crgof.read(real(name))) for name in ("geese.inp", "geese.txt", "field/geese_all.csv")]
    forms = [
        crgof.read(real("ed.inp"), groups=SEXES),
        crgof.read(real("ed.txt")),
        crgof.read(real("field/dipper_winglength.csv")),
    ]
    dippers = [
        crgof.gof(frame.with_columns(pl.col("sex").replace({"M": "male", "F": "female"})), by="sex") for frame in forms
    ]
    for results in (geese, dippers):
        for other in results[1:]:
            assert_frame_equal(other, results[0], check_exact=True)
