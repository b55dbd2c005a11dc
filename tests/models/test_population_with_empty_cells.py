"""Studies of abundance in which some kind of history never occurs."""

import numpy as np
import polars as pl
import pytest
from helpers import row
from judge import frame_of

import crgof
from crgof import Closed, CrgofWarning, JollySeber, Pradel

TRUTH = {"phi": 0.8, "p": 0.5, "entry": [0.4, 0.15, 0.15, 0.15, 0.15]}
FRAME = crgof.simulate(JollySeber(), TRUTH, releases=200, occasions=5)
FIRST = pl.col("occasion").filter(pl.col("state") > 0).min().over("id")


@pytest.mark.parametrize("occasion", [3, 5])
def test_an_occasion_without_a_new_animal_is_a_boundary(occasion):
    frame = FRAME.filter(FIRST.ne(occasion))
    fit, given_seen = (crgof.fit(frame, JollySeber(entry="~time", unseen=unseen)) for unseen in ("~1", None))
    assert (fit.n_params, given_seen.n_params) == (7, 6)
    assert row(fit.estimates(), parameter="entry", time=occasion)["status"] == "boundary"
    total, other = (each.abundance(total=True)["estimate"].item() for each in (fit, given_seen))
    assert total == pytest.approx(other, rel=0.02)


def test_an_estimate_of_0_counts_as_a_parameter():
    uncaught = FRAME.with_columns(state=pl.col("state") * (pl.col("occasion") != 5))
    assert crgof.fit(uncaught, Closed("~time")).n_params == 5
    assert crgof.fit(FRAME.filter(FIRST < 4), Pradel(recruitment="~time")).n_params == 6


def test_a_study_without_recaptures_is_warned_of():
    with pytest.warns(CrgofWarning, match="No animal was caught twice"):
        crgof.fit(frame_of(np.eye(5, dtype=int)[np.arange(40) % 5]), JollySeber())


@pytest.mark.filterwarnings("ignore:.*seems to be worked out")
def test_a_group_that_is_never_recaptured_has_no_finite_number():
    events = (np.random.default_rng(1).random((400, 6)) < 0.3).astype(int)
    frame = frame_of(events[events.any(axis=1)]).with_columns(once=(pl.col("state") > 0).sum().over("id") == 1)
    fit = crgof.fit(frame, JollySeber(p="~once", unseen="~once"))
    assert row(fit.abundance(total=True), once=True)["upper"] == np.inf
    assert row(fit.abundance(total=True), once=True)["status"] == "boundary"


COUNTS = {"10000": 5, "00001": 7, "00100": 4, "01000": 9, "11100": 2, "01100": 4, "11000": 1, "10100": 1}
NONE_AT_4 = crgof.from_strings(pl.DataFrame({"ch": [*COUNTS, "01001", "01101"], "freq": [*COUNTS.values(), 2, 2]}))


def test_a_boundary_can_pin_down_what_the_full_model_would_confound():
    """The limits are those of a separate likelihood."""
    estimates = crgof.fit(NONE_AT_4, JollySeber("~time", "~time", entry="~time")).estimates()
    for parameter, time, upper in (("p", 4, 0.342), ("entry", 3, 0.354)):
        found = row(estimates, parameter=parameter, time=time)
        assert (found["status"], found["upper"]) == ("boundary", pytest.approx(upper, abs=1e-3))


@pytest.mark.parametrize("frame", [FRAME, NONE_AT_4])
@pytest.mark.parametrize(
    "model", [JollySeber("~1", "~time", entry="~time"), Pradel("~time", "~time", recruitment="~time")]
)
def test_derive_and_estimates_agree_on_what_is_identifiable(frame, model):
    fit = crgof.fit(frame, model)
    is_unidentified = pl.col("status") == "not identifiable"
    of_p = fit.estimates().filter(parameter="p").select(is_unidentified)
    assert of_p.item(0, 0)
    assert fit.derive(lambda p: p).select(is_unidentified).equals(of_p)
