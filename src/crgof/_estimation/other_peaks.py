"""Which further searches a model with several peaks needs on its data, once the ordinary starts are done."""

import numpy as np

from crgof._estimation.crossings import Crossings
from crgof._estimation.groups import coefficients_by_group
from crgof._estimation.problem import Problem
from crgof._estimation.renumbering import count_classes
from crgof._optimize.information import LEVEL
from crgof._optimize.multistart import Multistart, Optimum
from crgof._optimize.objective import Objective


def _is_level(objective: Objective, optimum: Optimum) -> bool:
    """Whether the likelihood is so in any direction, as it is on a ridge or a boundary."""
    return bool(np.linalg.eigvalsh(objective.hessian(optimum.point))[0] < LEVEL)


def _may_peak_far_out(problem: Problem, objective: Objective, optimum: Optimum) -> bool:
    if problem.is_sparse:
        return True
    if problem.is_large:
        return False
    if problem.shows_its_states:
        return problem.is_modest and _is_level(objective, optimum)
    return problem.is_modest or _is_level(objective, optimum)


def among_other_peaks(problem: Problem, objective: Objective, search: Multistart, optimum: Optimum) -> Optimum:
    """The best of an optimum and of those that ordinary starts tend to miss."""
    crossings = Crossings(problem)
    starts = problem.design.starting_values
    # Pairings come before the peaks at the edge, which are a poor place from which to look for them.
    optimum = paired = search.through_neighbours(optimum, crossings)
    if _may_peak_far_out(problem, objective, optimum):
        # Where hidden states merge or empty, the likelihood is level, and every start near the centre slides there.
        # The maximum is then often at the edge, such as a few animals that are always caught, or never.
        optimum = search.freely_from(optimum, starts.wide_points(search.rng))
        # That edge may lie in some groups or times alone.
        if problem.is_modest and crossings.exist_at(optimum.point):
            optimum = search.freely_from(optimum, starts.scattered_points(search.rng))
        classes = problem.structure.classes
        # Two classes may both be of extreme kinds, which a random start seldom is.
        if classes is not None and count_classes(problem, classes.label) > 2:
            optimum = search.freely_from(optimum, starts.edges_around(optimum.point))
    optimum = search.group_by_group(optimum, coefficients_by_group(problem))
    return optimum if optimum is paired else search.through_neighbours(optimum, crossings)
