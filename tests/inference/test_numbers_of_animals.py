"""Statuses and intervals of small numbers, and the groups in which animals are counted."""

import numpy as np
import polars as pl
import pytest
from helpers import histories, row, study
from polars.testing import assert_frame_equal

import crgof
from crgof import Closed, JollySeber, ModelError, OptionError, RobustDesign

OPEN = crgof.simulate(JollySeber(), {"phi": 0.8, "p": 0.5, "entry": [0.4, 0.2, 0.2, 0.2]}, releases=400, occasions=4)


@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
def test_births_far_under_their_error_are_identifiable_and_have_their_profile():
    """The values are those of a likelihood that was written apart from crgof. Wald's last limit would be 64."""
    births = crgof.fit(study("hardly_a_birth"), JollySeber("~time", entry="~time")).births()
    for time, expected in ((2, (0.928, 0, 20.0)), (4, (2.470, 0, 21.1))):
        found = row(births, time=time)
        assert (found["estimate"], found["lower"], found["upper"]) == pytest.approx(expected, abs=0.06)


@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
def test_a_short_ridge_is_one_for_derive_too():
    """A likelihood written apart from crgof is level from a first survival of 0.686 to one of 0.706."""
    frame = study("short_ridge").with_columns(session=(pl.col("occasion") + 2) // 3)
    fit = crgof.fit(frame, RobustDesign("~session", emigration="~session", immigration="~session"))
    assert fit.derive(lambda phi: phi[0])["status"].item() == "not identifiable"


@pytest.mark.parametrize(
    "model", [Closed(by="grid"), Closed("~C(grid)"), JollySeber(by="grid", unseen="~C(grid)")], ids=str
)
def test_many_groups_with_numbers_for_names_are_counted_apart(model):
    numbered = OPEN.with_columns(grid=10 + pl.col("id") % 13)
    found, expected = (
        crgof.fit(frame, model).abundance(total=True).drop("grid")
        for frame in (numbered, numbered.cast({"grid": pl.String}))
    )
    assert found.height == 13
    assert_frame_equal(found, expected, rel_tol=1e-3)


@pytest.mark.parametrize("other", [pl.col("id") % 3, pl.col("id") // 7 % 2], ids=["more groups", "other animals"])
def test_groups_of_one_name_that_hold_other_animals_are_not_mixed(other):
    frames = [OPEN.with_columns(site=each.cast(pl.String)) for each in (pl.col("id") % 2, other)]
    with pytest.raises(ModelError, match="hold different animals"):
        crgof.Comparison([crgof.fit(frame, JollySeber(unseen="~site")) for frame in frames])
    conditional = crgof.Comparison([crgof.fit(frame, JollySeber(p="~site", unseen=None)) for frame in frames])
    for average in (conditional.abundance, lambda: conditional.average("p")):
        with pytest.raises(OptionError, match="different values of 'site'"):
            average()


def test_with_a_certain_capture_the_number_is_fixed():
    last_is_certain = {"p": [{"time": 4, "value": 1, "recapture": False}]}
    found = crgof.fit(OPEN, Closed("~time", fixed=last_is_certain)).abundance()
    assert found.select("estimate", "status").row(0) == (OPEN.filter(state=1)["id"].n_unique(), "fixed")


def test_a_group_that_is_always_caught_has_a_number_on_its_boundary():
    frame = histories("1010", "0110", "0001", "1101", "1111", freq=[9, 8, 12, 5, 1], site=[*"aaaab"])
    found = row(crgof.fit(frame, Closed("~site")).abundance(), site="b")
    assert (found["estimate"], found["status"]) == (1, "boundary")
    p = 1 - (1 - 1 / found["upper"]) ** 0.25
    # A walk ends within 5% of the rise that it is for.
    assert -2 * np.log(p**4 * found["upper"]) == pytest.approx(3.8415, rel=0.05)
