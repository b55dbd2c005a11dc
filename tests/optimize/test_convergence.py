"""The convergence check, and what it finds of the information."""

import numpy as np
import pytest
from toy_problems import Toy, binomials, expit, problem

from crgof._optimize.convergence import check_convergence
from crgof._optimize.information import null_space
from crgof._optimize.objective import QuadraticPenalty


def checked(objective, starts, point):
    point = np.array(point, dtype=float)
    return check_convergence(objective, starts, point, objective.value(point))


def test_a_rough_point_is_finished_and_gets_the_textbook_covariance():
    maximum = checked(*problem(binomials([30, 8], [10, 32]), 2, logits=True), [1, -1])
    assert maximum.converged and expit(maximum.point) == pytest.approx([0.75, 0.2], abs=1e-6)
    assert maximum.information.covariance == pytest.approx(np.diag([1 / 30 + 1 / 10, 1 / 8 + 1 / 32]), abs=1e-6)
    assert maximum.null_space.shape == maximum.information.flat.shape == (2, 0)


def test_a_true_boundary_is_flat_and_a_false_one_is_left():
    maximum = checked(*problem(binomials([40, 4000], [0, 1]), 2, logits=True), [30, 30])
    assert maximum.converged and expit(maximum.point) == pytest.approx([1, 4000 / 4001], abs=1e-7)
    assert np.abs(maximum.information.flat) == pytest.approx(np.array([[1], [0]]), abs=1e-9)
    assert maximum.null_space.shape == (2, 0)


def test_a_ridge_is_a_null_direction_and_its_sum_keeps_its_variance():
    maximum = checked(*problem(lambda x: binomials([30], [10])(x[:1] + x[1:]), 2, logits=True), [0.5, 0.5])
    assert maximum.converged and abs(maximum.null_space[:, 0] @ [1, -1]) == pytest.approx(np.sqrt(2))
    assert maximum.information.covariance.sum() == pytest.approx(1 / 30 + 1 / 10, abs=1e-6)


def test_it_steps_off_a_saddle():
    maximum = checked(*problem(lambda x: np.array([-((x[0] ** 2 - 1) ** 2), -(x[1] ** 2)]), 2), [0, 0])
    assert maximum.converged and np.abs(maximum.point) == pytest.approx([1, 0], abs=1e-5)


def test_a_likelihood_that_rises_for_ever_is_not_called_converged():
    assert not checked(*problem(lambda x: x, 1), [0]).converged


def test_other_histories_and_other_terms_narrow_the_null_space():
    objective, _ = problem(lambda x: binomials([30], [10])(x[:1]), 3)
    point = np.array([0.3, -0.2, 0.1])
    unobserved = Toy(lambda x: binomials([1], [1])(x[1:2]))
    penalised = objective.plus(QuadraticPenalty(np.zeros(3), np.diag([0.0, 0, 1])))
    assert null_space(objective, point).shape == (3, 2)
    assert np.abs(null_space(objective, point, [unobserved])[:, 0]) == pytest.approx([0, 0, 1])
    assert np.abs(null_space(penalised, point)[:, 0]) == pytest.approx([0, 1, 0])
    assert null_space(penalised, point, [unobserved]).shape == (3, 0)
