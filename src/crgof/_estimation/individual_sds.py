"""The standard deviations of individual effects: their sign, and how large the data allow them to be."""

import numpy as np

from crgof._arrays import Floats
from crgof._design.design import Design
from crgof._estimation.problem import Problem
from crgof._estimation.solution import Solution
from crgof._optimize.convergence import Maximum
from crgof._optimize.profile_walk import ProfileWalk
from crgof._optimize.profiler import WIDEST_RISE, Profiler, Quantity

# The error of a rule swings about 0 as the nodes move, so one point alone may pass by luck.
_SHARES_OF_THE_WAY = (0.55, 0.7, 0.85, 1.0)


def with_positive_sds(problem: Problem, point: Floats) -> Floats:
    """The likelihood is the same for either sign of an individual effect's standard deviation."""
    design = problem.design
    beta = design.preconditioner.scaling @ point
    columns = list(design.individual_sds.values())
    if (beta[columns] >= 0).all():
        return point
    beta[columns] = np.abs(beta[columns])
    return design.preconditioner.from_beta(beta[None])[0]


def sd_as_quantity(design: Design, maximum: Maximum, column: int) -> tuple[Quantity, float]:
    """The standard deviation in a column of beta, and how much of it makes one logit."""
    gradient = design.preconditioner.scaling[column]
    unit = float(design.starting_values.units_of(gradient[None], maximum.generic)[0])
    return lambda point: (float(gradient @ point), gradient), unit


def at_largest_sds(solution: Solution) -> list[Floats]:
    """Beta at and near the upper limit of each standard deviation. No other interval reaches a larger one."""
    problem, maximum = solution.problem, solution.maximum
    design = problem.design
    if maximum.hessian is None:
        return []
    objective = problem.objective(solution.device, solution.starts)
    if design.effects is not None and solution.marginal is not None:
        objective = objective.plus(design.effects.penalty(solution.marginal.sds, len(maximum.point)))
    is_interior = design.starting_values.just_inside(maximum.point) is None
    profiler = Profiler(objective, design.starting_values, maximum.point, maximum.hessian, is_interior=is_interior)
    sds = [sd_as_quantity(design, maximum, column) for column in design.individual_sds.values()]
    walks = [ProfileWalk(profiler, sd, generic=unit, unit=unit) for sd, unit in sds]
    ways = [walk.side(1, WIDEST_RISE).last_point - maximum.point for walk in walks]
    return [solution.beta + design.preconditioner.scaling @ way * share for way in ways for share in _SHARES_OF_THE_WAY]
