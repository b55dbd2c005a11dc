"""The short cuts of large fits change no result. The thresholds are lowered here, so that small data take them."""

import numpy as np
import polars as pl
import pytest
from helpers import random_histories
from judge import frame_of, simulated
from polars.testing import assert_frame_equal
from scipy.special import expit

import crgof
from crgof import CJS

RNG = np.random.default_rng(0)
MASS = RNG.normal(size=12_000)
FRAME = frame_of(simulated(RNG, 3000, 5, expit(1 + 0.5 * MASS), 0.6)).with_columns(
    mass=np.repeat(MASS, 5), is_rare=pl.col("id") % 3000 == 1
)


@pytest.fixture
def as_large(monkeypatch):
    def lower():
        monkeypatch.setattr("crgof._estimation.problem._FEWEST_OF_LARGE", 100)
        monkeypatch.setattr("crgof._estimation.solving._PILOT_HISTORIES", 500)
        monkeypatch.setattr("crgof._hmm.backends.jax._FEWEST_HISTORIES_TO_SHARE", 100)
        monkeypatch.setattr("crgof._hmm.backends.jax.n_cores", lambda: 3)

    return lower


@pytest.mark.parametrize(
    ("model", "device"),
    [
        (CJS("~time + mass", "~1"), "cpu"),
        (CJS("~time * mass", "~time * mass"), None),
        (CJS("~time", "~time + mass:new + is_rare"), None),
        (CJS("~mass + is_rare", "~is_rare"), "cpu"),
    ],
    ids=str,
)
def test_a_pilot_parts_and_differences_give_the_same_fit(as_large, model, device):
    exact = crgof.fit(FRAME, model)
    as_large()
    quick = crgof.fit(FRAME, model, device=device)
    assert (quick.deviance, quick.n_params) == (pytest.approx(exact.deviance, abs=1e-4), exact.n_params)
    if model.p == "~1":
        assert_frame_equal(quick.coefficients(), exact.coefficients(), rel_tol=1e-4, abs_tol=1e-5)


def test_the_rank_that_a_sample_misses_is_found_in_the_whole(as_large, monkeypatch):
    frame = FRAME.with_columns(site=(pl.col("id") % 200).clip(0, 8).cast(pl.String))
    as_large()
    monkeypatch.setattr("crgof._estimation.solving._RANK_HISTORIES", 20)
    model = CJS("~time", "~time + new:mass + new:site")
    n_params = crgof.fit(frame, model).n_params
    monkeypatch.undo()
    assert n_params == crgof.fit(frame, model).n_params


@pytest.mark.parametrize("formula", ["~mass", "~rain"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_lazy_frame_is_thinned_only_where_that_changes_nothing(monkeypatch, formula, shuffled):
    frame = random_histories(1, 300, 5, losses=0.05).with_columns(rain=(pl.col("occasion") * pl.col("id")) % 3)
    frame = frame.sample(fraction=1, shuffle=shuffled, seed=0)
    monkeypatch.setattr("crgof._results.checked_frames._FEWEST_ROWS_THINNED", 10)
    assert crgof.fit(frame.lazy(), CJS(formula)).deviance == pytest.approx(crgof.fit(frame, CJS(formula)).deviance)
