"""How many nodes the integral over an individual effect needs."""

from collections.abc import Iterator
from dataclasses import replace

from crgof._arrays import Floats
from crgof._design.individual_effects import rules_of
from crgof._estimation.problem import Problem
from crgof._hmm.forward import log_probabilities

# A quadrature has settled if the next rule changes the deviance by less than this, which rounds to 0.00.
SETTLED_DEVIANCE = 0.005


def with_more_nodes(problem: Problem) -> Iterator[Problem]:
    """The problem under each finer quadrature of its individual effects, if it has any."""
    conventions = problem.model_frame.conventions
    rules = rules_of(problem.structure)
    for nodes in (each for each in rules if each > (conventions.nodes or rules[0])):
        yield Problem(problem.model, problem.histories, replace(conventions, nodes=nodes))


def with_enough_nodes(problem: Problem, beta: Floats) -> Problem:
    """The problem under the quadrature that has settled at coefficients near its maximum."""
    for finer in with_more_nodes(problem):
        if abs(deviance_at(finer, beta) - deviance_at(problem, beta)) < SETTLED_DEVIANCE:
            break
        problem = finer
    return problem


def deviance_at(problem: Problem, beta: Floats) -> float:
    """That of some coefficients under a problem's quadrature, but for a constant."""
    data = problem.summed_data
    coefficients = data.split(problem.chain, problem.design.preconditioner.design @ beta)
    return float(-2 * log_probabilities(problem.chain, data, coefficients) @ data.weight)
