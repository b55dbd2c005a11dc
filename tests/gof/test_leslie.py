"""Leslie's test."""

import numpy as np
import pytest
from helpers import histories
from statsmodels.stats.contingency_tables import cochrans_q

import crgof


def test_leslie_and_closed_carothers_are_cochrans_q():
    cells = np.random.default_rng(1).integers(0, 2, (40, 6))
    cells[:, 0] |= ~cells.any(axis=1)
    strings, expected = ["".join(map(str, each)) for each in cells], cochrans_q(cells.T).statistic
    assert crgof.leslie(histories(*(f"1{ch}1" for ch in strings)))["statistic"].item() == pytest.approx(expected)
    assert crgof.carothers(histories(*strings), closed=True)["statistic"].item() == pytest.approx(expected)
