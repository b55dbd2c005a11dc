"""Optima that lie beyond the ridge of a simpler model, on which every start near the centre ends.

The deviances with emigration are those of likelihoods that were written apart from crgof, and searched from 20 starts.
"""

import numpy as np
import polars as pl
import pytest
from helpers import row

import crgof
from crgof import CJS, RobustDesign, TemporaryEmigration


@pytest.mark.parametrize("unit", [1, 1 / 4, 1 / 52])
@pytest.mark.parametrize("seed", [0, 2])
def test_temporary_emigration(seed, unit):
    frame = crgof.simulate(CJS(), {"phi": 0.85, "p": 0.5}, releases=50, occasions=6, seed=2)
    fit = crgof.fit(frame, TemporaryEmigration(intervals=[unit] * 5), seed=seed)
    assert fit.deviance == pytest.approx(902.349, abs=1e-3)
    assert fit.profile("phi")["estimate"].item() ** unit == pytest.approx(0.7887, abs=1e-3)


@pytest.mark.parametrize(("unit", "starts"), [(1, None), (1, 30), (1 / 12, None), (12, None)])
def test_robust_design(unit, starts):
    occasions = pl.DataFrame({"occasion": range(1, 13), "session": np.repeat([1, 2, 3, 4], 3)})
    truth = {"phi": 0.8, "p": 0.4, "emigration": 0.15}
    frame = crgof.simulate(RobustDesign(random=True), truth, releases=15, occasions=occasions)
    fit = crgof.fit(frame, RobustDesign("~session", intervals=[unit] * 3), starts=starts)
    assert fit.deviance == pytest.approx(1493.9644, abs=1e-3)
    assert row(fit.estimates(), parameter="immigration")["status"] == "boundary"


@pytest.mark.parametrize(("seed", "gain"), [(0, 1.29), (5, 1.07)])
def test_a_few_animals_of_an_extreme_kind_are_found_beyond_the_ridge_of_equal_classes(seed, gain):
    """The gains over one class are the best of 60 starts from far out."""
    frame = crgof.simulate(CJS(), {"phi": 0.85, "p": 0.5}, releases=50, occasions=6, seed=seed)
    assert crgof.fit(frame, CJS()).deviance - crgof.fit(frame, crgof.Mixture()).deviance > gain - 0.01
