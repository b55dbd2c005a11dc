"""Simulated colonies in which males nearly always survive, so that the likelihood is flat just beyond its maximum."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import row
from judge import LIMIT
from scipy import optimize, stats
from scipy.special import expit, logit

import crgof
from crgof import CJS, CrgofWarning, Recoveries

BY_COLONY = "~sex + (1 | colony)"
FEMALE, MALE, CAPTURE, SD = range(4)


def path_of(name):
    return Path(__file__).parent / "studies" / f"simulated_{name}.csv"


class Laplace:
    """The approximation, colony by colony, in the logits of female and male survival and of capture, and the sd."""

    def __init__(self, name):
        table = pl.read_csv(path_of(name), schema_overrides={"ch": pl.String})
        histories = table["ch"].to_list()
        self.survived = np.array([len(each.strip("0")) - 1 for each in histories])
        self.recaptures = np.array([each.count("1") - 1 for each in histories])
        self.unseen = np.array([each[::-1].index("1") for each in histories])
        self.is_male = (table["sex"] == "m").to_numpy()
        self.colony = table["colony"].to_numpy()
        self.freq = table["freq"].to_numpy()
        self.least, self.best = self.minimum([1, 3, 0, 0.5])

    def penalised(self, values, deviates):
        phi = expit(np.where(self.is_male, values[MALE], values[FEMALE]) + values[SD] * deviates[self.colony])
        p = expit(values[CAPTURE])
        missed = (phi * (1 - p)) ** self.unseen
        never_again = missed + (1 - phi) * (1 - missed) / (1 - phi * (1 - p))
        seen = phi**self.survived * p**self.recaptures * (1 - p) ** (self.survived - self.recaptures)
        return deviates**2 / 2 - np.bincount(self.colony, self.freq * np.log(seen * never_again))

    def deviance(self, values):
        deviates = np.zeros(self.colony.max() + 1)
        for _ in range(8):
            below, here, above = (self.penalised(values, deviates + step) for step in (-1e-2, 0, 1e-2))
            curvature = (below - 2 * here + above) / 1e-4
            deviates -= np.clip((above - below) / 2e-2 / np.maximum(curvature, 0.5), -1, 1)
        return (2 * here + np.log(curvature)).sum()

    def minimum(self, start, held=None):
        bounds = [(-1, 3), (0, 12), (-1, 1), (0, 2)]
        if held is not None:
            bounds[held] = start[held], start[held]
        found = optimize.minimize(self.deviance, start, bounds=bounds, options={"eps": 1e-5})
        return found.fun, found.x

    def rise(self, place, value):
        return self.minimum(np.where(np.arange(4) == place, value, self.best), place)[0] - self.least


@pytest.mark.parametrize("name", ["alike_colonies", "hardy_males"])
def test_the_maximum_and_the_limit_of_the_sd_are_those_of_the_approximation(name):
    laplace = Laplace(name)
    fit = crgof.fit(crgof.read(path_of(name)), CJS(BY_COLONY))
    sd = row(fit.variances(), group="colony")
    assert (fit.deviance, fit.converged) == (pytest.approx(laplace.least, abs=1e-3), True)
    assert sd["sd"] == pytest.approx(laplace.best[SD], abs=0.01)
    assert laplace.rise(SD, sd["upper"]) == pytest.approx(LIMIT, abs=0.03)


def test_limits_are_those_of_the_approximations_profile():
    laplace = Laplace("hardy_males")
    estimates = crgof.fit(crgof.read(path_of("hardy_males")), CJS(BY_COLONY)).estimates(random="median")
    male, capture = row(estimates, sex="m"), row(estimates, parameter="p")
    assert male["upper"] == 1 and laplace.rise(MALE, 12) < LIMIT
    for place, limit in ((MALE, male["lower"]), (CAPTURE, capture["lower"]), (CAPTURE, capture["upper"])):
        assert laplace.rise(place, logit(limit)) == pytest.approx(LIMIT, rel=0.1)


def test_no_profile_gains_likelihood_beyond_the_boundary():
    fit = crgof.fit(
        crgof.read(path_of("colonies_with_transients")), CJS(BY_COLONY, transients="~1", intervals=[1, 1, 2, 1])
    )
    # These are the limits of the exact integral's profile, by separate quadrature.
    for found in (row(fit.estimates(random="median"), parameter="p"), row(fit.derive(lambda p: p, link="logit"))):
        assert (found["lower"], found["upper"]) == pytest.approx((0.531, 0.700), abs=0.05 * (0.700 - 0.531))


@pytest.mark.parametrize("group", ["colony", pytest.param("id", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
def test_an_sd_has_no_upper_limit_if_all_animals_may_survive(group):
    frame = crgof.read(path_of("colonies_that_may_all_survive"))
    fit = crgof.fit(frame, CJS(f"~(1 | {group})"))
    # With a survival of 1, an effect of any size changes nothing.
    rise = crgof.fit(frame, CJS(fixed={"phi": 1})).deviance - fit.deviance
    assert stats.chi2.ppf(0.9, 1) < rise < LIMIT
    assert np.isfinite(fit.variances(level=0.9)["upper"].item())
    assert np.isinf(fit.variances(level=0.95)["upper"].item())


@pytest.mark.parametrize(
    ("name", "dead", "model"),
    [
        ("colonies_that_may_all_survive", None, CJS("~(1 | colony)")),
        # By separate quadrature, the deviance at an sd of 3 is 2.7 above the least, with a median `r` of 0.99.
        pytest.param("recoveries_by_colony", "2", Recoveries("~time", "~time + (1 | colony)"), marks=pytest.mark.slow),
    ],
)
def test_a_large_sd_beside_a_boundary_is_warned_of(name, dead, model):
    fit = crgof.fit(crgof.read(path_of(name), dead=dead), model)
    with pytest.warns(CrgofWarning, match="so large an sd by 'colony'"):
        fit.estimates()


def test_an_sd_of_0_does_not_make_colonies_surely_alike():
    fit = crgof.fit(crgof.read(path_of("colonies_without_spread")), CJS("~(1 | colony)"))
    usual, narrow = (row(fit.derive(lambda phi: phi[0] - phi[1], level=level)) for level in (0.95, 0.8))
    assert fit.variances()["sd"].item() == 0
    assert usual["se"] == narrow["se"] == pytest.approx((usual["upper"] - usual["lower"]) / 3.92, rel=1e-3)
