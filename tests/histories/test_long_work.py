"""Work that will take minutes says so at its start."""

import itertools

import numpy as np
import polars as pl
import pytest

import crgof
from crgof import CrgofWarning

pytestmark = pytest.mark.filterwarnings("error::crgof.CrgofWarning")


def captures(n_occasions, n_states):
    rng = np.random.default_rng(0)
    animal, occasion = np.nonzero(rng.random((3000, n_occasions)) < 0.3)
    return pl.DataFrame({"id": animal, "occasion": occasion, "state": rng.integers(1, n_states + 1, len(animal))})


def test_a_group_for_each_animal_is_forecast_from_the_first_few(monkeypatch):
    monkeypatch.setattr("crgof._waiting.monotonic", itertools.count(step=0.1).__next__)
    with pytest.raises(CrgofWarning, match=r"groups will take about .* minutes"):
        crgof.diagnose(captures(5, 1).with_columns(ring="id"), by="ring")


@pytest.mark.parametrize(
    ("n_occasions", "n_states", "model"), [(1000, 1, crgof.CJS("~time", "~time")), (10, 30, crgof.Multistate())]
)
def test_a_large_fit_or_analysis_warns_before_it_starts(n_occasions, n_states, model):
    frame = captures(n_occasions, n_states)
    with pytest.raises(CrgofWarning, match="many minutes"):
        crgof.fit(frame, model)
    with pytest.raises(CrgofWarning, match="many minutes"):
        crgof.analyse(frame)
