"""Optima that starts near the centre miss, as they end on the ridge of a simpler model or on a lower peak.

The deviances with emigration are those of likelihoods that were written apart from crgof, and searched from 20 starts.
"""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from helpers import row, study

import crgof
from crgof import CJS, Closed, Mixture, Multistate, RobustDesign, TemporaryEmigration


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
    assert crgof.fit(frame, CJS()).deviance - crgof.fit(frame, Mixture()).deviance > gain - 0.01


@pytest.mark.parametrize("seed", [37, 48, 58, 59])
def test_a_class_that_is_never_caught_is_found_beyond_a_peak_at_which_both_are(seed):
    """Such a class is one of transients, so a mixture fits at least as well as they do."""
    truth = {"phi": 0.85, "p": [0.35, 0.6], "pi": [0.5, 0.5]}
    frame = crgof.simulate(Mixture(), truth, releases=25, occasions=7, seed=seed)
    transients = crgof.fit(frame, CJS(transients="~1"))
    assert crgof.fit(frame, Mixture()).deviance == pytest.approx(transients.deviance, abs=1e-3)


def small_multistate_study(rng, seed):
    psi = [[each, 1 - each] for each in rng.uniform(0.2, 0.8, 2)]
    truth = {"phi": 0.8, "p": [0.25, 0.5], "psi": psi}
    return crgof.simulate(Multistate(), truth, releases=12, occasions=6, states=2, seed=seed)


@pytest.mark.parametrize("seed", [0, 5])
@pytest.mark.filterwarnings("ignore:Only one of")
def test_many_sites_that_share_nothing_fit_as_well_together_as_apart(seed):
    rng = np.random.default_rng(seed)
    sites = [small_multistate_study(rng, 10 * seed + site) for site in range(15)]
    apart = sum(crgof.fit(frame, Multistate("~state", "~state")).deviance for frame in sites)
    together = pl.concat(
        frame.with_columns(id=pl.col("id") + 1000 * site, site=pl.lit(str(site))) for site, frame in enumerate(sites)
    )
    model = Multistate("~state * site", "~state * site", psi="~state:to:site")
    assert crgof.fit(together, model).deviance == pytest.approx(apart, abs=0.01)


def test_two_small_classes_of_extreme_kinds_are_found_beside_a_third():
    """In the best fit 1.6% always survive and 5.3% are always caught. The deviance is that of separate NumPy code."""
    fit = crgof.fit(study("two_extreme_classes"), Mixture("~mixture + site", "~mixture + site", classes=3))
    assert fit.deviance == pytest.approx(6043.134, abs=2e-3)


@pytest.mark.parametrize(("seed", "deviance"), [(60, 1323.824), (74, 1346.490), (92, 1413.088)])
def test_animals_that_mostly_move_may_fit_best_on_another_boundary(seed, deviance):
    """The deviances are those of separate NumPy code, from 20 starts."""
    scenario = replace(crgof.scenarios["M_ps"], releases=40, occasions=6)
    assert crgof.fit(crgof.simulate(scenario, seed=seed), scenario.model).deviance == pytest.approx(deviance, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "model", "deviance"),
    [
        ("a_shy_class_of_males", Closed("~mixture * sex"), 4149.758),
        ("a_shy_class_of_few_males", Closed("~mixture * sex"), 708.527),
        ("an_early_class", Closed("~mixture * occasion", classes=3), 1773.009),
    ],
)
@pytest.mark.filterwarnings("ignore:Only one of")
def test_a_class_may_be_extreme_in_one_sex_or_season_alone(name, model, deviance):
    """The deviances are those of separate NumPy code."""
    assert crgof.fit(study(name), model).deviance == pytest.approx(deviance, abs=2e-3)
