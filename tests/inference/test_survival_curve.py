"""A survival curve is given only where a product of survivals is the chance of living that long."""

import numpy as np
import polars as pl
import pytest
from helpers import random_histories

import crgof
from crgof import Mixture, ModelError, Multievent, Multistate, TemporaryEmigration, TrapAware

ONE_STATE = random_histories(1, 300, 6)
TWO_STATES = random_histories(1, 300, 6, 2)


def sites(*transitions, survival=None, **formulas):
    patterns = {"initial": "* pi -", "transitions": list(transitions), "events": "* p -; * - p; * - -"}
    return Multievent(states=["A", "B", "dead"], formulas=formulas, survival=survival, **patterns)


SURVIVE, MOVE = "phi - *; - phi *; - - *", "* move -; move * -; - - *"


@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
@pytest.mark.parametrize(
    ("frame", "model", "message"),
    [
        (ONE_STATE, TrapAware("~aware"), "'aware', which changes"),
        (ONE_STATE, TemporaryEmigration("~inside"), "'inside', which changes"),
        (TWO_STATES, Multistate("~state"), "'state', which changes"),
        (TWO_STATES, sites(SURVIVE, MOVE, phi="~state"), "'state', which changes"),
        (TWO_STATES, sites(SURVIVE, MOVE, phi="~to"), "'to', which changes"),
        (TWO_STATES, sites("phi move *; move phi *; - - *", survival=()), "all of survival"),
        (TWO_STATES, sites("phi - *; - phi_B *; - - *", MOVE), "all of survival"),
        (TWO_STATES, sites(SURVIVE, "* move shot; move * -; - - *"), "all of survival"),
    ],
)
def test_survival_in_one_passing_state_is_refused(frame, model, message):
    with pytest.raises(ModelError, match=message):
        crgof.fit(frame, model).survival_curve()


@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
@pytest.mark.parametrize(
    ("frame", "model"),
    [
        (ONE_STATE, TrapAware()),
        (ONE_STATE, Mixture("~mixture", "~1")),
        (TWO_STATES, Multistate("~1")),
        (TWO_STATES, sites(SURVIVE, MOVE, phi="~1")),
    ],
)
def test_survival_that_an_animal_keeps_is_multiplied_up(frame, model):
    fit = crgof.fit(frame, model)
    phi = fit.estimates().filter(parameter="phi")["estimate"].to_numpy()
    expected = (phi[:, None] ** np.arange(1, 6)).ravel()
    assert fit.survival_curve()["estimate"].to_numpy() == pytest.approx(expected, nan_ok=True)


def test_a_time_chooses_among_the_rows():
    fit = crgof.fit(crgof.example(), crgof.CJS("~time + sex"))
    chosen = fit.survival_curve({"time": [3, 5], "sex": "male"})
    assert chosen.equals(fit.survival_curve({"sex": "male"}).filter(pl.col("time").is_in([3, 5])))
    assert fit.survival_curve({"time": 3}).height == 2
    with pytest.raises(crgof.OptionError, match="no estimate at time = 1"):
        fit.survival_curve({"time": 1})


def test_a_cohort_is_followed_from_its_own_marking():
    fit = crgof.fit(ONE_STATE, crgof.CJS("~cohort + new"))
    curves = fit.survival_curve({"cohort": [4, 3]})
    later, first = fit.estimates({"cohort": 3}).filter(parameter="phi").sort("new")["estimate"]
    assert curves.select("cohort", "time").rows() == [(3, 4), (3, 5), (3, 6), (4, 5), (4, 6)]
    assert curves["estimate"][:3].to_list() == pytest.approx(first * later ** np.arange(3))
    with pytest.raises(crgof.OptionError, match="no estimate at cohort = 9"):
        fit.survival_curve({"cohort": 9})
