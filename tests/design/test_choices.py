"""Choices among several cells: a fixed reference, and shares that span the occasions."""

import numpy as np
import polars as pl
import pytest
from helpers import random_histories, row

import crgof
from crgof import JollySeber, Multistate

MOVERS = random_histories(1, 300, 5, states=3).with_columns(mass=(pl.col("id") * 37 % 101) / 10)
STAYING = {"psi": [{"state": 1, "to": 1, "value": 0.6}]}
TRUTH = {"phi": 0.8, "p": 0.5, "entry": [0.4, 0.1, 0.25, 0.1, 0.15]}
EFFORT = [1.0, 3.0, 2.0, 5.0, 4.0]
ENTRANTS = crgof.simulate(JollySeber(entry="~time"), TRUTH, releases=300, occasions=5).with_columns(
    effort=pl.col("occasion").replace_strict(range(1, 6), EFFORT)
)


@pytest.mark.parametrize("formula", ["~1", "~time", "~mass", "~state"])
def test_moves_that_share_a_logit_against_a_fixed_stay_are_equal(formula):
    fit = crgof.fit(MOVERS, Multistate("~1", "~1", psi=formula, fixed=STAYING))
    moves = fit.estimates().filter(pl.col("to") != 1, parameter="psi", state=1)
    assert moves["estimate"].to_list() == pytest.approx([0.2] * moves.height)
    assert moves.height >= 2


def test_the_odds_of_two_moves_are_the_same_from_a_state_whose_stay_is_fixed():
    estimates = crgof.fit(MOVERS, Multistate("~1", "~1", psi="~to", fixed=STAYING)).estimates()

    def odds(state, to, against):
        one, other = (row(estimates, parameter="psi", state=state, to=each)["estimate"] for each in (to, against))
        return one / other

    assert odds(1, 2, 3) == pytest.approx(odds(3, 2, 3) / odds(2, 3, 2))


def test_a_coefficient_for_each_move_loses_nothing_by_fixing_the_stay_at_its_estimate():
    free = crgof.fit(MOVERS, Multistate("~1", "~1"))
    stay = row(free.estimates(), parameter="psi", state=1, to=1)["estimate"]
    fixed = crgof.fit(MOVERS, Multistate("~1", "~1", fixed={"psi": [{"state": 1, "to": 1, "value": stay}]}))
    assert (fixed.deviance, fixed.n_params) == (pytest.approx(free.deviance, abs=1e-5), free.n_params - 1)


def test_later_entries_stay_equal_if_the_first_is_fixed():
    fit = crgof.fit(ENTRANTS, JollySeber(fixed={"entry": [{"time": 1, "value": 0.5}]}))
    in_full = crgof.fit(ENTRANTS, JollySeber(fixed={"entry": [0.5, 0.125, 0.125, 0.125, 0.125]}))
    assert (fit.deviance, fit.n_params) == (pytest.approx(in_full.deviance), 3)


@pytest.mark.parametrize("name", ["occasion", "effort"])
def test_at_chooses_among_the_entries_and_changes_none(name):
    fit = crgof.fit(ENTRANTS, JollySeber(entry=f"~{name}"))
    chosen = fit.estimates(at={name: [2]}).filter(parameter="entry")
    expected = fit.estimates().filter(pl.col(name) == 2, parameter="entry")
    assert chosen.select("time", "estimate").rows() == [pytest.approx(expected.select("time", "estimate").row(0))]


def test_the_centre_of_a_covariate_of_entry_counts_each_interval_once():
    plain, centred = (
        crgof.fit(ENTRANTS, JollySeber(entry=formula)).coefficients().filter(parameter="entry")["estimate"]
        for formula in ("~effort", "~center(effort)")
    )
    assert (centred[0] - plain[0]) / plain[1] == pytest.approx(np.mean(EFFORT[:-1]), abs=1e-4)
