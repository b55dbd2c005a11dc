"""Hidden states."""

import numpy as np
import polars as pl
import pytest

import crgof


def test_class_membership_joins_back():
    frame = crgof.example("simulated-heterogeneity")
    fit = crgof.fit(frame, crgof.Mixture())
    joined = frame.join(fit.decode(), on=["id", "occasion"])
    assert joined.filter(state=1)["p_alive"].min() == pytest.approx(1)
    animals = joined.unique("id")
    # At the maximum, the mean membership is the estimate of pi.
    assert np.average(animals["p_mixture_2"], weights=animals["freq"]) == pytest.approx(
        fit.estimates()["estimate"][-1], abs=1e-5
    )
    timed = crgof.fit(frame, crgof.Mixture(pi="~time"), starts=2).decode()
    assert timed.filter(pl.col("p_mixture_1").is_null()).select("occasion", "p_alive").rows() == [(10, 1.0)]


@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_remainder_under_0_leaves_every_path_possible(seed):
    frame = crgof.simulate(crgof.Recoveries(), {"phi": 0.7, "r": 0.3}, releases=12, occasions=5, seed=seed)
    decoded = crgof.fit(frame, crgof.Brownie("~time")).decode()
    assert decoded.filter(pl.col("p_alive") > 1 - 1e-9, pl.col("p_alive") <= 1)["path_alive"].all()
