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
