"""Where hidden classes or emigration are weakly informed, an interval must reach over their other accounts."""

import numpy as np
import polars as pl
import pytest
from helpers import row
from judge import LIMIT, frame_of, simulated
from scipy.special import logit

import crgof
from crgof import CJS, Closed, Mixture, RobustDesign


def closed_population(seed):
    events = (np.random.default_rng(seed).random((120, 6)) < 0.3).astype(int)
    return frame_of(events[events.any(axis=1)]), Closed("~mixture"), Closed()


def open_population(seed):
    return frame_of(simulated(np.random.default_rng(seed), 30, 6, 0.75, 0.5)), Mixture(), CJS()


@pytest.mark.filterwarnings("ignore:Only one of")
@pytest.mark.parametrize("study", [closed_population, open_population])
@pytest.mark.parametrize("seed", range(2, 7))
def test_a_class_that_may_be_empty_may_have_any_capture(study, seed):
    frame, with_classes, without = study(seed)
    fit = crgof.fit(frame, with_classes)
    assert crgof.fit(frame, without).deviance < fit.deviance + LIMIT
    low, high = fit.estimates().filter(parameter="p").to_dicts()
    assert low["status"] == "not identifiable" or low["lower"] < 0.001
    assert high["status"] == "not identifiable" or high["upper"] > 0.999


def test_survival_may_be_1_if_the_emigrants_may_be_gone_for_good():
    rng = np.random.default_rng(1)
    alive = np.cumprod(np.column_stack([np.ones(100), rng.random((100, 3)) < 0.8]), axis=1)
    events = (np.repeat(alive, 2, axis=1) * (rng.random((100, 8)) < 0.45)).astype(int)
    frame = frame_of(events[events.any(axis=1)]).with_columns(session=(pl.col("occasion").rank("dense") - 1) // 2)
    fit = crgof.fit(frame, RobustDesign())
    assert crgof.fit(frame, RobustDesign(fixed={"phi": 1})).deviance < fit.deviance + 0.1
    assert row(fit.estimates(), parameter="phi")["upper"] == 1
    assert fit.derive(lambda phi: phi**2, link="logit")["upper"].item() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:Only one of")
@pytest.mark.parametrize(("seed", "captures", "lower"), [(6, (0.4, 0.55), 0.5666), (9, (0.35, 0.6), 0.7891)])
def test_a_limit_just_short_of_the_plateau_of_one_class_is_found(seed, captures, lower):
    """The limits are those of a likelihood that was written apart from crgof, with 20 starts at each value."""
    rng = np.random.default_rng(seed)
    animals = np.arange(250)
    first, p = animals % 6, np.where(animals < 150, *captures)
    events = np.zeros((250, 7), dtype=int)
    alive = np.ones(250, dtype=bool)
    for interval in range(6):
        alive &= (first > interval) | (rng.random(250) < 0.8)
        events[:, interval + 1] = alive & (first <= interval) & (rng.random(250) < p)
    events[animals, first] = 1
    gap = crgof.fit(frame_of(events), Mixture()).derive(lambda p: logit(p[1]) - logit(p[0]))
    assert gap["lower"].item() == pytest.approx(lower, abs=0.005)
