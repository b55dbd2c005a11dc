"""What depends on the last survival of a time-dependent model only somewhere along its ridge."""

import numpy as np
import polars as pl
import pytest
from judge import frame_of, simulated

import crgof
from crgof import CJS


def study(seed, occasions=6):
    return frame_of(simulated(np.random.default_rng(seed), 25, occasions, 0.8, 0.6))


@pytest.mark.parametrize("seed", range(4))
def test_the_least_survival_is_identifiable_only_if_the_last_cannot_be_it(seed):
    fit = crgof.fit(study(seed), CJS("~time", "~time"))
    least_of_the_last = fit.derive(lambda phi, p: phi[-1] * p[-1])["estimate"].item()
    least_of_the_rest = fit.estimates().filter(parameter="phi")["estimate"].min()
    status = fit.derive(lambda phi: phi.min())["status"].item()
    assert (status == "not identifiable") == (least_of_the_last < least_of_the_rest - 0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_lower_limit_of_the_least_survival_is_the_least_lower_limit(seed):
    fit = crgof.fit(study(seed), CJS("~time"))
    lower = fit.derive(lambda phi: phi.min())["lower"].item()
    assert lower < fit.profile("phi")["lower"].min() + 0.03


def test_two_ridges_leave_the_same_paths_open_in_any_unit():
    frame = study(2).with_columns(state=pl.when(pl.col("occasion") != 3).then("state"))
    frame = frame.filter((pl.col("state").cast(pl.Int64) > 0).any().over("id"))
    one, other = (
        crgof.fit(frame, CJS("~time", "~time", intervals=np.array([1, 2, 1, 1, 3]) * unit)).decode()["path_alive"]
        for unit in (1, 0.25)
    )
    assert one.has_nulls()
    assert one.equals(other)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("unit", [0.01, 1])
def test_the_last_step_of_a_path_is_open_whatever_the_intervals(seed, unit):
    """An animal that is missed at the end is dead if p is 1, and alive if phi is."""
    frame = study(seed, occasions=5)
    decoded = crgof.fit(frame, CJS("~time", "~time", intervals=np.array([1, 1, 1, 3]) * unit)).decode()
    last_capture = pl.col("occasion").filter(pl.col("state").cast(pl.Int64) > 0).max().over("id")
    missed = frame.filter(last_capture == 4, occasion=5).join(decoded, on=["id", "occasion"])
    assert missed["path_alive"].null_count() == missed.height > 0
