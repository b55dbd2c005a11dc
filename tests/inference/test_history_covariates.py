"""Covariates that depend on the capture history."""

import warnings

import numpy as np
import polars as pl
import pytest
from helpers import random_histories
from judge import frame_of

import crgof
from crgof import CJS, CrgofWarning, ModelError

FRAME = random_histories(3, 400, 6)
SEEN = pl.col("state").cast(pl.Float64)
NOISE = pl.Series(np.random.default_rng(0).normal(size=FRAME.height))
USES = {
    "m-array": lambda fit: fit.expected_marray(),
    "histories": lambda fit: fit.expected_histories(),
    "c-hat": lambda fit: fit.fletcher_c_hat(),
    "bootstrap": lambda fit: fit.bootstrap(2),
    "simulate": crgof.simulate,
    "power": lambda fit: crgof.power(fit, replicates=2),
    "bias": lambda fit: crgof.bias(fit, replicates=2),
}


def fit_with(covariate):
    return crgof.fit(FRAME.with_columns(x=covariate).with_columns(pl.col("x").fill_null(0)), CJS(p="~x"))


def by_animal(expression):
    return expression.over("id", order_by="occasion")


@pytest.mark.parametrize("use", USES)
def test_whatever_imagines_other_captures_refuses_seen_before(use):
    fit = fit_with(by_animal(SEEN.shift(1)))
    assert fit.deviance == pytest.approx(crgof.fit(FRAME, crgof.TrapAware()).deviance)
    with pytest.raises(ModelError, match=r"'x' depends on the animals' own captures.*TrapAware"):
        USES[use](fit)


@pytest.mark.parametrize(
    "covariate",
    [
        by_animal(SEEN.shift(2)),
        by_animal(SEEN.cum_sum().shift(1)),
        by_animal(pl.col("occasion") - pl.when(SEEN > 0).then("occasion").forward_fill().shift(1)),
        by_animal(
            pl.when(SEEN > 0)
            .then(pl.col("mass") + pl.col("id").hash(1) % 7 * pl.col("occasion"))
            .forward_fill()
            .shift(1)
        ),
    ],
    ids=["two occasions ago", "captures so far", "time since capture", "last measurement"],
)
def test_other_echoes_of_the_captures_are_refused(covariate):
    with pytest.raises(ModelError, match="own captures"):
        fit_with(covariate).expected_marray()


@pytest.mark.parametrize(
    "covariate",
    [
        pl.col("mass") + pl.col("occasion"),
        pl.when(pl.col("sex") == "f").then(pl.col("occasion").sin()).otherwise(pl.col("occasion").cos()),
    ],
    ids=["age", "weather of a group"],
)
def test_covariates_that_captures_cannot_affect_pass_in_silence(covariate):
    with warnings.catch_warnings(action="error", category=CrgofWarning):
        assert fit_with(covariate).expected_marray()["expected"].sum() == pytest.approx(fit_with(covariate).n_releases)


def test_a_covariate_that_might_follow_the_captures_is_warned_of():
    with pytest.warns(CrgofWarning, match="'x' varies by both animal and occasion"):
        fit_with(NOISE).expected_marray()


CAPTURES = (pl.col("state") > 0).sum().over("id")
FIRST = pl.col("occasion").filter(pl.col("state") > 0).min().over("id")


@pytest.mark.parametrize(
    ("model", "covariate"),
    [
        (crgof.Closed("~x"), CAPTURES),
        (crgof.Closed("~x"), FIRST),
        (CJS("~x"), CAPTURES > 2),
        (CJS("~x"), pl.when(CAPTURES > 1).then(pl.col("id") % 2).otherwise(2)),
    ],
)
def test_a_lifelong_covariate_that_is_made_from_the_history_is_warned_of(model, covariate):
    with pytest.warns(CrgofWarning, match="'x' seems to be worked out"):
        crgof.fit(random_histories(2, 300, 5).with_columns(x=covariate), model)


@pytest.mark.parametrize("covariate", [FIRST, pl.col("id"), pl.col("id") == 1])
def test_what_is_known_at_marking_passes_in_silence(covariate):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert crgof.fit(random_histories(2, 300, 5).with_columns(x=covariate), CJS("~x")).converged


@pytest.mark.parametrize("method", ["fletcher_c_hat", "expected_histories"])
def test_groups_that_are_made_from_the_history_are_warned_of(method):
    fit = crgof.fit(random_histories(2, 300, 5).with_columns(resident=CAPTURES > 1), CJS())
    with pytest.warns(CrgofWarning, match="by='resident' seems to be worked out"):
        getattr(fit, method)(by="resident")


@pytest.mark.filterwarnings("ignore:.*varies by both")
@pytest.mark.parametrize(
    "covariate", [(pl.col("id") % 7) * (pl.col("occasion") == FIRST), pl.col("occasion") - FIRST + pl.col("id") % 4 < 2]
)
def test_what_settles_with_age_is_no_echo_of_the_captures(covariate):
    fit = crgof.fit(random_histories(2, 900, 7).with_columns(x=covariate), CJS("~x"))
    counts = fit.expected_marray()
    assert counts["expected"].sum() == pytest.approx(counts["observed"].sum())


@pytest.mark.parametrize(
    "model",
    [CJS("~x"), CJS("~x", fixed={"p": {"x": False, "time": 2, "value": 0.5}}), crgof.Closed("~x"), crgof.Pradel("~x")],
)
def test_a_level_that_only_recaptured_animals_have_is_warned_of(model):
    frame = random_histories(2, 600, 5).with_columns(x=(CAPTURES > 1) & (pl.col("id") % 2 == 0))
    with pytest.warns(CrgofWarning, match="'x' seems to be worked out"):
        crgof.fit(frame, model)


def test_a_group_that_all_survives_passes_where_nobody_is_missed():
    rng = np.random.default_rng(0)
    is_adult = np.arange(200) < 50
    events = (rng.random((200, 5)) < np.where(is_adult, 0.97, 0.4)[:, None]) | (np.arange(5) <= is_adult[:, None])
    frame = frame_of(events.cumprod(axis=1)).with_columns(adult=pl.col("id").rank("dense") <= 50)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert crgof.fit(frame, CJS("~adult", fixed={"p": 1})).converged
