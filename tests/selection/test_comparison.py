"""Ranking and averaging models."""

import math
import warnings

import numpy as np
import polars as pl
import pytest
from helpers import random_histories, row

import crgof
from crgof import CJS, CrgofWarning, ModelError, OptionError

FRAME = random_histories(1, 300, 5)


@pytest.fixture(scope="module")
def comparison():
    return crgof.compare(FRAME, CJS(), CJS("~sex"), CJS("~time"), CJS("~time", "~time"))


def test_the_table(comparison):
    table, n = comparison.table, crgof.summary(FRAME)["releases"].item()
    k, deviance = table["n_params"].to_numpy(), table["deviance"].to_numpy()
    aicc = deviance + 2 * k + 2 * k * (k + 1) / (n - k - 1)
    assert table["aicc"].to_list() == pytest.approx(sorted(aicc))
    assert table["weight"].to_list() == pytest.approx(
        np.exp(-(aicc - aicc[0]) / 2) / np.exp(-(aicc - aicc[0]) / 2).sum()
    )
    quasi = crgof.Comparison(comparison.fits, c_hat=3).table
    assert quasi["qaicc"].to_list() == pytest.approx(sorted(aicc - deviance * 2 / 3))


def test_fits_of_other_data_are_not_compared(comparison):
    with pytest.raises(ModelError, match="different histories"):
        crgof.Comparison([comparison.best, crgof.fit(FRAME.filter(pl.col("id") > 1), CJS())])
    with pytest.raises(ModelError, match="cannot be compared"):
        crgof.compare(random_histories(1, states=2), CJS(), crgof.Multistate())


def test_averaging_by_hand(comparison):
    found = row(comparison.average("phi"), sex="m", time=2)
    where = {"sex": "m", "time": 2}
    parts = [
        fit.estimates({name: value for name, value in where.items() if name in fit.model.phi}).row(0, named=True)
        for fit in comparison.fits
    ]
    values, errors, weights = (
        np.array([each["estimate"] for each in parts]),
        np.array([each["se"] for each in parts]),
        comparison.table["weight"].to_numpy(),
    )
    mean = weights @ values
    assert (found["estimate"], found["se"]) == pytest.approx(
        (mean, math.sqrt(weights @ (errors**2 + (values - mean) ** 2)))
    )
    assert 0 < found["lower"] < mean < found["upper"] < 1
    alone = crgof.Comparison([fit for fit in comparison.fits if fit.n_params == 7]).average("phi")
    assert alone.tail(1).select("estimate", "status").row(0) == (None, "not identifiable")


def test_averages_are_for_combinations_that_occur():
    frame = FRAME.with_columns(flood=pl.col("occasion") == 2)
    comparison = crgof.compare(frame, CJS("~time"), CJS("~occasion"), CJS("~flood"))
    assert sorted(comparison.average("phi").select("time", "occasion", "flood").rows()) == [
        (t, t, t == 2) for t in range(1, 5)
    ]
    assert comparison.average("phi", {"time": 2}).height == 1
    with warnings.catch_warnings(action="ignore", category=CrgofWarning):
        mixtures = crgof.compare(FRAME, crgof.Mixture(), crgof.Mixture(classes=3), starts=2)
    with pytest.raises(OptionError, match="different values of 'mixture'"):
        mixtures.average("p")
