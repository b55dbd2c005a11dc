"""BFGS, and the objective as a sum of terms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy_problems import binomials, problem, rosenbrock

from crgof._optimize.bfgs import Runs, descend
from crgof._optimize.objective import QuadraticPenalty


def quadratic(seed, size):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(size + 3, size)), rng.normal(size=size + 3)
    return matrix, target, problem(lambda x: -((matrix @ x - target) ** 2) / 2, size)[0]


@given(st.integers(0, 999), st.integers(1, 6))
def test_least_squares(seed, size):
    matrix, target, objective = quadratic(seed, size)
    runs = descend(objective, Runs.starting_at(np.zeros((1, size))), 1e-12, 200)
    assert runs.points[0] == pytest.approx(np.linalg.lstsq(matrix, target)[0], abs=1e-5)


@given(st.integers(0, 999))
def test_a_further_term_adds_to_the_value_the_gradient_and_the_hessian(seed):
    matrix, target, objective = quadratic(seed, 3)
    centre = np.array([1.0, -2.0, 0.5])
    ridge = objective.plus(QuadraticPenalty(centre, 2 * np.eye(3)))
    precision = matrix.T @ matrix + 2 * np.eye(3)
    best = np.linalg.solve(precision, matrix.T @ target + 2 * centre)
    runs = descend(ridge, Runs.starting_at(np.zeros((1, 3))), 1e-12, 200)
    assert runs.points[0] == pytest.approx(best, abs=1e-5)
    assert runs.values[0] == pytest.approx(objective.value(best) + ((best - centre) ** 2).sum())
    assert ridge.hessian(best) == pytest.approx(precision, abs=1e-6)
    assert objective.others == ()


def test_starts_in_step_end_where_each_would_alone():
    objective, _ = problem(rosenbrock, 2)
    starts = np.array([[-1.2, 1.0], [2.0, -1.0], [0.0, 0.0]])
    together = descend(objective, Runs.starting_at(starts), 1e-12, 500)
    assert together.points == pytest.approx(np.ones((3, 2)), abs=1e-5)
    for start, end in zip(starts, together.points, strict=True):
        assert descend(objective, Runs.starting_at(start[None]), 1e-12, 500).points[0] == pytest.approx(end, abs=1e-12)


def test_no_step_jumps_onto_the_plateau_beyond_a_boundary():
    objective, _ = problem(binomials([9000], [1000]), 1)
    assert descend(objective, Runs.starting_at(np.zeros((1, 1))), 1e-12, 1).points[0, 0] == pytest.approx(3)
    assert descend(objective, Runs.starting_at(np.zeros((1, 1))), 1e-12, 99).points[0, 0] == pytest.approx(np.log(9))


def test_it_backs_away_from_where_there_is_no_likelihood_and_leaves_a_start_there():
    objective, _ = problem(lambda x: np.where(x.real < 1, -10 * (x - 0.9) ** 2, np.nan), 1)
    runs = descend(objective, Runs.starting_at(np.array([[0.0], [2.0]])), 1e-12, 99)
    assert runs.points[:, 0] == pytest.approx([0.9, 2])
    assert runs.values.tolist() == [pytest.approx(0, abs=1e-12), np.inf]
