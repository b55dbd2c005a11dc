"""Objectives with known answers. They stand on the back-end interface alone, and so need no chain and no JAX."""

import numpy as np
from scipy import sparse, special

from crgof._optimize.objective import NegativeLogLikelihood, Objective
from crgof._optimize.preconditioning import Preconditioner
from crgof._optimize.starting_values import StartingValues


class Toy:
    """A back end for a function that gives each history's log-probability, with derivatives by the complex step."""

    def __init__(self, log_probabilities):
        self.log_probabilities = log_probabilities
        self.evaluations = 0

    def scores(self, coefficients, directions):
        return np.array([self.log_probabilities(coefficients + 1e-30j * each).imag / 1e-30 for each in directions])

    def _gradient(self, coefficients):
        return self.scores(coefficients, np.eye(len(coefficients))).sum(axis=1)

    def log_likelihood_and_gradient(self, coefficients):
        self.evaluations += len(coefficients)
        values = [self.log_probabilities(each + 0j).real.sum() for each in coefficients]
        return np.array(values), np.array([self._gradient(each) for each in coefficients])

    def hessian_products(self, coefficients, directions):
        steps = 1e-5 * directions
        return np.array([self._gradient(coefficients + h) - self._gradient(coefficients - h) for h in steps]) / 2e-5


def problem(log_probabilities, size, *, logits=False, spread=1.0):
    """The objective and its starting values, in coordinates that are the coefficients themselves."""
    preconditioner = Preconditioner(sparse.eye_array(size, format="csr"), np.eye(size), np.ones(size))
    numbers = np.arange(size)
    choice = numbers if logits else np.full(size, -1)
    starts = StartingValues(preconditioner, np.zeros(size), np.full(size, spread), numbers, choice, np.ones(size))
    return Objective(NegativeLogLikelihood(Toy(log_probabilities), preconditioner)), starts


def binomials(successes, failures):
    """A logit for each pair of counts."""
    successes, failures = np.array(successes), np.array(failures)
    return lambda x: np.concatenate([-successes * np.log(1 + np.exp(-x)), -failures * np.log(1 + np.exp(x))])


def rosenbrock(x):
    return -np.concatenate([100 * (x[1:] - x[:-1] ** 2) ** 2, (1 - x[:-1]) ** 2])


expit = special.expit
