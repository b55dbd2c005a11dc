"""Simulated colonies with time in survival and capture: only their random effect tells the last two values apart."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import row
from judge import LIMIT
from scipy import optimize
from scipy.special import expit, logit

import crgof
from crgof import CJS

pytestmark = pytest.mark.filterwarnings("error::crgof.CrgofWarning")

N_OCCASIONS = 6
LAST_PHI, LAST_P, SD = 4, 9, 10
BY_COLONY = "~time + (1 | colony)"


def path_of(name):
    return Path(__file__).parent / "studies" / f"simulated_{name}.csv"


def fitted(name, varying):
    return crgof.fit(crgof.read(path_of(name)), CJS(**{"phi": "~time", "p": "~time", varying: BY_COLONY}))


class Laplace:
    """The approximation, colony by colony, in five logits of survival, five of capture, and the sd."""

    def __init__(self, name, varying):
        table = pl.read_csv(path_of(name), schema_overrides={"ch": pl.String})
        self.varying = varying
        self.survived, self.recaptured, self.last_seen = np.zeros((3, table["colony"].max() + 1, N_OCCASIONS - 1))
        for history, colony, freq in table.iter_rows():
            seen = np.flatnonzero([each == "1" for each in history])
            self.survived[colony, seen[0] : seen[-1]] += freq
            self.recaptured[colony, seen[1:] - 1] += freq
            self.last_seen[colony, seen[-1] : seen[-1] + 1] += freq
        self.least, self.best = self.minimum()

    def penalised(self, values, deviates):
        effects = values[SD] * deviates[..., None]
        phi = expit(values[:5] + effects * (self.varying == "phi"))
        p = expit(values[5:10] + effects * (self.varying == "p"))
        missed = self.survived - self.recaptured
        total = (self.survived * np.log(phi) + self.recaptured * np.log(p) + missed * np.log1p(-p)).sum(axis=-1)
        never_again = 1
        for time in reversed(range(N_OCCASIONS - 1)):
            never_again = 1 - phi[..., time] + phi[..., time] * (1 - p[..., time]) * never_again
            total += self.last_seen[:, time] * np.log(never_again)
        return deviates**2 / 2 - total

    def deviance(self, values):
        deviates = np.zeros(len(self.survived))
        for _ in range(7):
            below, here, above = self.penalised(values, deviates + np.array([[-1e-2], [0], [1e-2]]))
            curvature = (below - 2 * here + above) / 1e-4
            deviates -= np.clip((above - below) / 2e-2 / np.maximum(curvature, 0.5), -1, 1)
        return (2 * here + np.log(np.abs(curvature))).sum()

    def minimum(self, held=None, value=None):
        """The better of two descents, from either end of the ridge."""
        bounds = [(value, value) if place == held else (0, 2.5) if place == SD else (-3, 10) for place in range(11)]
        starts = [[1, 1, 1, 1, phi, 0, 0, 0, 0, p, 0.6] for phi, p in ((0, 3), (3, 0))]
        found = [optimize.minimize(self.deviance, start, bounds=bounds, options={"eps": 1e-5}) for start in starts]
        best = min(found, key=lambda each: each.fun)
        return best.fun, best.x

    def rise(self, place, value):
        return self.minimum(place, value)[0] - self.least


@pytest.mark.parametrize(
    ("name", "varying"),
    [
        ("peak_within_a_near_ridge", "p"),
        ("peak_at_the_other_end", "p"),
        ("colonies_on_a_ridge", "p"),
        ("boundary_that_gives_way", "phi"),
    ],
)
def test_the_maximum_and_the_limit_of_the_sd_are_the_best_along_the_ridge(name, varying):
    laplace, fit = Laplace(name, varying), fitted(name, varying)
    sd = row(fit.variances(), group="colony")
    assert (fit.deviance, fit.converged) == (pytest.approx(laplace.least, abs=5e-3), True)
    assert sd["sd"] == pytest.approx(laplace.best[SD], abs=0.01)
    assert laplace.rise(SD, sd["upper"]) == pytest.approx(LIMIT, abs=0.03)


def test_a_peak_that_only_the_log_determinant_makes_is_no_boundary():
    best = expit(Laplace("peak_within_a_near_ridge", "p").best)
    estimates = fitted("peak_within_a_near_ridge", "p").estimates(random="median")
    for place in (LAST_PHI, LAST_P):
        found = estimates.row(place, named=True)
        assert (found["estimate"], found["status"]) == (pytest.approx(best[place], abs=0.01), "ok")


def test_a_limit_from_a_boundary_allows_for_the_log_determinant():
    found = fitted("boundary_that_gives_way", "phi").estimates(random="median").row(LAST_P, named=True)
    assert found["status"] == "boundary"
    assert Laplace("boundary_that_gives_way", "phi").rise(LAST_P, logit(found["lower"])) == pytest.approx(
        LIMIT, rel=0.1
    )
