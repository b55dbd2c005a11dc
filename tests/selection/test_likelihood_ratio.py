"""The likelihood-ratio test."""

import warnings

import polars as pl
import pytest
from helpers import random_histories
from scipy import stats

import crgof
from crgof import CJS, CrgofWarning, Memory, Mixture, ModelError, MoverStayer, Multistate, TrapAware

FRAME = random_histories(1, 300, 5)


@pytest.fixture(scope="module")
def comparison():
    return crgof.compare(FRAME, CJS(), CJS("~sex"), CJS("~time"), CJS("~time", "~time"))


def test_likelihood_ratio(comparison):
    fits = {fit.model.phi + fit.model.p: fit for fit in comparison.fits}
    simple, general = fits["~1~1"], fits["~time~1"]
    result = crgof.likelihood_ratio(general, simple).row(0, named=True)
    assert (result["df"], result["p_value"], result["note"]) == (
        3,
        pytest.approx(stats.chi2.sf(simple.deviance - general.deviance, 3)),
        None,
    )
    with pytest.raises(ModelError, match="not nested"):
        crgof.likelihood_ratio(fits["~sex~1"], fits["~time~time"])
    frame = crgof.example("simulated-heterogeneity")
    with pytest.warns(CrgofWarning, match="does not hold"):
        crgof.likelihood_ratio(crgof.fit(frame, CJS()), crgof.fit(frame, crgof.Mixture()))


ONE_STATE = FRAME.with_columns(flood=pl.col("occasion") == 2, grams=pl.col("mass") * 1000)
TWO_STATES = random_histories(2, 200, 5, states=2)
LAST_P = {"p": {"time": 5, "value": 1}}


def note_on(frame, simple, general):
    with warnings.catch_warnings(action="ignore", category=CrgofWarning):
        fits = [crgof.fit(frame, model, starts=2) for model in (simple, general)]
        return crgof.likelihood_ratio(*fits)["note"].item() or ""


@pytest.mark.parametrize(
    ("frame", "simple", "general"),
    [
        (ONE_STATE, CJS("~flood"), CJS("~time")),
        (ONE_STATE, CJS("~occasion"), CJS("~time")),
        (ONE_STATE, CJS("~new"), CJS("~C(age)")),
        (ONE_STATE, CJS("~grams"), CJS("~mass * sex")),
        (ONE_STATE, CJS("~mass"), CJS("~poly(mass, 2)")),
        (ONE_STATE, CJS(fixed={"p": 0.6}), CJS()),
        (ONE_STATE, CJS("~time", fixed={"phi": {"time": 2, "value": 1}}), CJS("~time")),
        (ONE_STATE, CJS(), TrapAware()),
        (ONE_STATE, TrapAware(), TrapAware(p="~C(since)", lasts=2)),
        (ONE_STATE, CJS("~sex"), Mixture("~sex")),
        (TWO_STATES, Multistate("~1", "~1"), Multistate(p="~state + previous")),
        (TWO_STATES, Multistate("~1", "~1"), Memory("~1", "~1")),
        (TWO_STATES, Multistate("~1", "~1"), MoverStayer("~1", "~1")),
    ],
    ids=lambda value: "" if isinstance(value, pl.DataFrame) else str(value),
)
def test_nesting_is_seen_through_other_spellings(frame, simple, general):
    assert "nested" not in note_on(frame, simple, general)


@pytest.mark.parametrize(
    ("frame", "simple", "general"),
    [
        (ONE_STATE, CJS("~new"), CJS("~age + sex")),
        (ONE_STATE, CJS("~flood"), CJS("~occasion + sex")),
        (ONE_STATE, CJS("~log(mass)"), CJS("~mass + sex")),
        (ONE_STATE, CJS("~sex:mass"), CJS("~sex + mass + time")),
        (ONE_STATE, CJS(), CJS("~time", fixed={"p": 0.6})),
        (ONE_STATE, CJS("~1", intervals=[1, 2, 1, 1]), CJS("~sex")),
        (ONE_STATE, CJS(fixed={"phi": {"time": 2, "value": 1}}), CJS("~sex", "~sex")),
        (ONE_STATE, TrapAware(), CJS("~time", "~time")),
        (TWO_STATES, Multistate("~state", "~1"), Multistate("~time", "~state")),
    ],
    ids=lambda value: "" if isinstance(value, pl.DataFrame) else str(value),
)
def test_models_that_are_not_nested_get_no_test(frame, simple, general):
    with pytest.raises(ModelError, match=r"not nested"):
        note_on(frame, simple, general)


def test_nesting_that_cannot_be_checked_is_noted():
    assert "last occasion" in note_on(ONE_STATE, CJS(), CJS("~time", "~time", fixed=LAST_P))


def test_a_c_hat_that_is_not_used_is_noted(comparison):
    fits = {fit.model.phi + fit.model.p: fit for fit in comparison.fits}
    with pytest.warns(CrgofWarning, match="simpler one's 2 is not used"):
        crgof.likelihood_ratio(fits["~1~1"].with_c_hat(2), fits["~sex~1"])


@pytest.mark.parametrize(
    ("simple", "larger", "states"),
    [
        (Multistate("~1", "~1", psi="~1", unobservable=["away"]), Multistate("~time", "~time", psi="~time"), 2),
        (crgof.TemporaryEmigration(fixed={"p": 0.8}), crgof.TemporaryEmigration("~time", random=True), 1),
        (Mixture(classes=3), Mixture("~time * sex"), 1),
    ],
    ids=str,
)
def test_a_model_with_further_hidden_states_is_not_nested(simple, larger, states):
    frame = random_histories(3, 300, 6, states).with_columns(pl.col("state").cast(pl.String))
    fit = crgof.fit(frame, simple, starts=1)
    with pytest.raises(ModelError, match="not nested"):
        fit.score_test(larger)
