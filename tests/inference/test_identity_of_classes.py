"""Simulated studies in which hidden classes could change places. The right values are those of separate NumPy code."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import row

import crgof
from crgof import Mixture

BY_SEX = Mixture(p="~mixture * sex", pi="~sex")


def study(name):
    return crgof.read(Path(__file__).parent / "studies" / f"simulated_{name}.csv")


def test_classes_that_differ_in_survival_are_not_swapped_through_their_like_capture():
    ranking = crgof.compare(study("long_and_short_lived"), Mixture("~mixture", "~1"), Mixture("~mixture"))
    short_lived, long_lived = ranking.average("phi").sort("estimate").rows(named=True)
    assert (short_lived["upper"], long_lived["lower"]) == pytest.approx((0.58, 0.849), abs=0.02)
    for fit in ranking.fits:
        assert fit.profile("phi").sort("estimate")["lower"][1] == pytest.approx(0.849, abs=0.005)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
def test_classes_that_each_sex_has_to_itself_are_numbered_in_each(seed):
    fit = crgof.fit(study("classes_in_each_sex"), BY_SEX, seed=seed, starts=3)
    capture = fit.estimates().filter(parameter="p").sort("mixture", "sex")["estimate"]
    assert fit.deviance == pytest.approx(1893.606, abs=1e-3)
    assert capture.to_list() == pytest.approx([0.222, 0.169, 0.089, 0.858, 0.781, 0.757], abs=1e-3)


def test_a_swap_within_one_sex_widens_no_interval():
    frame = study("classes_in_each_sex").filter(pl.col("sex") != "u")
    fixed = {"phi": 0.85}
    together = crgof.fit(frame, Mixture(p="~mixture * sex", pi="~sex", fixed=fixed)).profile("p")
    for sex in "fm":
        # With survival fixed the sexes share nothing, so each has the intervals of its own fit.
        alone = crgof.fit(frame.filter(sex=sex), Mixture(fixed=fixed)).profile("p")
        limits = [
            each.sort("mixture").select("lower", "upper").to_numpy() for each in (together.filter(sex=sex), alone)
        ]
        np.testing.assert_allclose(*limits, atol=2e-3)


def test_a_sex_that_shares_its_classes_with_another_is_numbered_with_it():
    model = Mixture(p="~mixture * I(sex == 'f')", pi="~I(sex == 'f')")
    estimates = crgof.fit(study("classes_in_each_sex"), model, seed=1).estimates()
    for sex in "fmu":
        low, high = (row(estimates, parameter="p", sex=sex, mixture=each)["estimate"] for each in (1, 2))
        assert low < 0.3 < 0.7 < high
