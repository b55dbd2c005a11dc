"""The search among several optima."""

import numpy as np
import pytest
from toy_problems import binomials, expit, problem

from crgof._optimize.multistart import Multistart


def two_peaks(x):
    """A low peak at the centre, and a higher one at (2, 2)."""
    return np.log(np.exp(-2 * x @ x) + 50 * np.exp(-2 * (x - 2) @ (x - 2)))[None]


def test_one_start_finds_the_near_peak_and_many_the_high_one():
    objective, starts = problem(two_peaks, 2, spread=2.0)
    assert Multistart(objective, starts, 0).run(1, 1).point == pytest.approx([0, 0], abs=1e-3)
    for seed in range(5):
        found = Multistart(objective, starts, seed).run(24, 3)
        assert found.point == pytest.approx([2, 2], abs=1e-4)
        assert found.value == pytest.approx(-np.log(50), abs=1e-6)
        assert 2 <= found.starts_at_optimum < found.starts


def test_equal_seeds_give_equal_searches():
    one, other = (Multistart(*problem(two_peaks, 2, spread=2.0), 7).run(8, 3) for _ in range(2))
    assert (one.point.tolist(), one.starts_at_optimum) == (other.point.tolist(), other.starts_at_optimum)


def test_more_starts_are_tried_while_the_best_is_alone():
    objective, starts = problem(two_peaks, 2, spread=0.01)
    found = Multistart(objective, starts, 0).run(4, 3, first=np.array([2.0, 2.0]))
    assert (found.starts, found.starts_at_optimum) == (12, 1)
    assert Multistart(objective, starts, 0).run(4, 3).starts == 4


def test_a_start_on_a_plateau_is_pulled_back():
    # On the logit scale the likelihood of a product of probabilities is flat far out, as if that were a maximum.
    def product(x):
        p = 0.5 / (1 + np.exp(-x))
        return np.concatenate([30 * np.log(p), 70 * np.log(1 - p)])

    found = Multistart(*problem(product, 1, logits=True), 0).run(1, 1, first=np.array([40.0]))
    assert expit(found.point[0]) == pytest.approx(0.6, abs=1e-5)


def test_only_the_choices_on_a_boundary_are_moved_inside():
    _, starts = problem(binomials([1, 1], [1, 1]), 2, logits=True)
    assert starts.just_inside(np.array([8.0, -1.0])) is None
    assert expit(starts.well_inside(np.array([8.0, -1.0]))) == pytest.approx([1.05 / 1.1, expit(-1)], abs=1e-3)
    assert expit(starts.just_inside(np.array([-30.0, 2.0]))) == pytest.approx([1e-4, expit(2)], rel=1e-3)
