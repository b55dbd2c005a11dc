"""Carothers' test."""

import numpy as np
import pytest
from helpers import histories

import crgof


def test_the_toy_table_of_carothers():
    """Histories with the blocks and totals of the thesis's Table 2.12, for which it gives 22.16 on 24 df."""
    blocks = {
        "01{}10": {"11": 5, "00": 1, "01": 1},
        "001{}1": {"11": 5, "01": 2, "10": 1},
        "01{}1": {"111": 1, "101": 3, "011": 2, "100": 2, "001": 1, "010": 1},
        "01{}100": {"1": 4},
        "0001{}1": {"0": 2, "1": 1},
    }
    counts = {shape.format(inner): n for shape, own in blocks.items() for inner, n in own.items()}
    result = crgof.carothers(histories(*counts, freq=list(counts.values())))

    def by_the_equations(rounded):
        """Equations 2.10 to 2.16, with block 1 set aside."""
        p, testable = rounded(np.array([15 / 21, 16 / 25, 15 / 21])), np.array([21, 25, 21])
        covers, n = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]]), np.array([7, 8, 10])
        means, squares = np.array([11, 13, 17]) / n, np.array([21, 23, 33])
        shared = -(covers * p * (1 - p) / (testable - 1)) @ covers.T
        within = covers @ (p * (1 - p)) - np.diag(shared)
        excess = (rounded(means) - covers @ p)[1:]
        return ((squares - n * means**2) / within).sum() + excess @ np.linalg.solve(
            (shared + np.diag(within / n))[1:, 1:], excess
        )

    # The thesis works with two decimals throughout, which moves its total by 0.16.
    assert by_the_equations(lambda x: np.round(x + 1e-9, 2)) == pytest.approx(22.16, abs=0.05)
    assert result.select("statistic", "df").row(0) == (pytest.approx(by_the_equations(lambda x: x)), 24)
