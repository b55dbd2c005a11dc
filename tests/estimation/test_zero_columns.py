"""A covariate that is constant, or 0, throughout one level of a factor that it is crossed with."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import crgof
from crgof import CJS

NUMBERS = ["estimate", "se", "lower", "upper"]


def dosed(seed, animals=600, of_controls=0.0):
    rng = np.random.default_rng(seed)
    is_dosed = rng.random(animals) < 0.5
    releases = pl.DataFrame(
        {
            "occasion": rng.integers(1, 5, animals),
            "group": np.where(is_dosed, "dosed", "sham"),
            "dose": np.where(is_dosed, rng.uniform(1, 5, animals).round(2), of_controls),
        }
    )
    phi = 1 / (1 + (0.3 * pl.col("dose") - 1.2).exp())
    return crgof.simulate(CJS(), {"phi": phi, "p": 0.5}, releases=releases, occasions=5, seed=seed)


def assert_same_fit(frame, formula, equivalent, at):
    crossed, plain = (crgof.fit(frame, CJS(each)) for each in (formula, equivalent))
    assert (crossed.n_params, crossed.deviance) == (plain.n_params, pytest.approx(plain.deviance, abs=1e-4))
    known = {name: value for name, value in at.items() if name in equivalent}
    assert_frame_equal(crossed.estimates(at)[NUMBERS], plain.estimates(known)[NUMBERS], rel_tol=1e-3)
    return crossed


@pytest.mark.parametrize("seed", range(5))
def test_a_slope_where_the_covariate_is_0_is_no_parameter(seed):
    frame = dosed(seed)
    assert_same_fit(frame, "~dose:group", "~dose", {"group": "dosed", "dose": 2})
    fit = assert_same_fit(frame, "~group * dose", "~group + dose", {"group": "sham", "dose": 0})
    assert fit.estimates({"group": "sham", "dose": 1})["status"][0] == "not identifiable"
    at_marking = frame.with_columns(dose=pl.col("dose") * (pl.col("state").cum_max().cum_sum().over("id") == 1))
    assert_same_fit(at_marking, "~dose:new", "~dose", {"new": True, "dose": 2})


@pytest.mark.parametrize("of_controls", [0.0, 1e-4, 0.1])
def test_nor_is_it_one_among_very_many_animals(of_controls):
    frame = dosed(0, 200_000, of_controls)
    assert_same_fit(frame, "~group * dose", "~group + dose", {"group": "sham", "dose": of_controls})
