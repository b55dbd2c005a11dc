"""How many nodes the integral over an individual effect needs."""

from collections.abc import Sequence
from dataclasses import replace

from crgof._arrays import Floats
from crgof._design.individual_effects import rules_of
from crgof._errors import warnings_held
from crgof._estimation.problem import Problem
from crgof._hmm.forward import log_probabilities

# A quadrature has settled if the next rule changes the deviance by less than this, which rounds to 0.00.
SETTLED_DEVIANCE = 0.005
# An error of this much deviance at a limit makes a 95% interval one of about 94.9%.
INEXACT_AT_A_LIMIT = 0.05


def _finer_rules(problem: Problem) -> list[int]:
    rules = rules_of(problem.structure)
    return [each for each in rules if each > (problem.model_frame.conventions.nodes or rules[0])]


def with_more_nodes(problem: Problem) -> Problem | None:
    """The problem under the next quadrature of its individual effects; None if it has none."""
    rules = _finer_rules(problem)
    if not rules:
        return None
    with warnings_held():
        return Problem(problem.model, problem.histories, replace(problem.model_frame.conventions, nodes=rules[0]))


def has_most_nodes(problem: Problem) -> bool:
    """Whether the only finer rule is the one that is too slow to fit with."""
    return len(_finer_rules(problem)) == 1


def with_enough_nodes(problem: Problem, betas: Sequence[Floats], tolerance: float = SETTLED_DEVIANCE) -> Problem:
    """The problem under the first rule whose deviance is within a tolerance of the next one's at some coefficients."""
    while not has_most_nodes(problem) and (finer := with_more_nodes(problem)):
        if all(error_at(problem, finer, beta) < tolerance for beta in betas):
            break
        problem = finer
    return problem


def error_at(problem: Problem, finer: Problem, beta: Floats) -> float:
    """How much a finer rule changes the deviance of some coefficients."""
    return abs(deviance_at(finer, beta) - deviance_at(problem, beta))


def deviance_at(problem: Problem, beta: Floats) -> float:
    """That of some coefficients under a problem's quadrature, but for a constant."""
    data = problem.summed_data
    coefficients = data.split(problem.chain, problem.design.preconditioner.design @ beta)
    return float(-2 * log_probabilities(problem.chain, data, coefficients) @ data.weight)
