"""Maximum likelihood for one problem."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from crgof._arrays import Floats
from crgof._errors import ModelError, warn, warnings_held
from crgof._estimation.hidden_classes import with_classes_in_order
from crgof._estimation.individual_sds import at_largest_sds, with_positive_sds
from crgof._estimation.other_peaks import among_other_peaks
from crgof._estimation.problem import Problem
from crgof._estimation.quadrature import (
    INEXACT_AT_A_LIMIT,
    SETTLED_DEVIANCE,
    error_at,
    has_most_nodes,
    with_enough_nodes,
    with_more_nodes,
)
from crgof._estimation.recruitment import start_from_seniority
from crgof._estimation.solution import Marginal, NamedBeta, Solution
from crgof._hmm.backends.choice import Placement
from crgof._hmm.backends.numpy import values_per_point
from crgof._optimize.convergence import Maximum, check_convergence
from crgof._optimize.laplace import Expansion, GroupEffects
from crgof._optimize.laplace_search import SAME_PEAK, highest_peak, maximise
from crgof._optimize.multistart import Multistart
from crgof._optimize.objective import Objective
from crgof._optimize.pilot import pilot_run

# While the best optimum has been reached only once, the default starts are tried up to this many times over.
_MOST_BATCHES = 3
# The search for the random effects of groups starts from this standard deviation, in logits.
_FIRST_SD = 0.5
# It starts again, so many times at most, while the convergence check finds a higher peak.
_MOST_RESTARTS = 3
# Of a large study, so many histories give the curvature to within a tenth, and so many nearly always show the rank.
_PILOT_HISTORIES = 8_000
_RANK_HISTORIES = 1_000
# A descent and a Hessian take about so many gradients; and a core goes through so many values in a minute or two.
_GRADIENTS_PER_START = 60
_GRADIENTS_PER_COEFFICIENT = 4
_GRADIENTS_AFTER_A_PILOT = 8
_LONG_WORK = 1e10


def solve(
    problem: Problem,
    *,
    starts: int | None = None,
    seed: int = 0,
    device: Any = None,
    tick: Callable[[], object] = lambda: None,
    near: NamedBeta | None = None,
    has_intervals: bool = True,
) -> Solution:
    """Search for the maximum, and confirm it.

    Args:
        problem: The model and the histories.
        starts: How many starts to try; by default as many as the model asks for, and more if need be.
        seed: That of the random starts.
        device: As in `crgof.fit`.
        tick: Called before each round of evaluations, to show progress or to stop the search by raising.
        near: If given, the search is one descent from these coefficients.
        has_intervals: False if only the maximum will be used, for which an individual effect needs fewer nodes.
    """
    placement = Placement.of(device)
    if near is None:
        _warn_if_long(problem, starts)
    solution = _search(problem, starts, seed, placement, tick, near)
    while (finer := _with_nodes_for(solution, has_intervals=has_intervals)) is not solution.problem:
        refined = _search(finer, None, seed, placement, tick, solution.named_beta())
        solution = replace(refined, starts=solution.starts, starts_at_optimum=solution.starts_at_optimum)
    _warn_if_unsettled(solution)
    return solution


def solve_as_it_is(problem: Problem, device: Any, near: NamedBeta) -> Solution:
    """One descent from some coefficients, under the problem's own quadrature."""
    return _search(problem, None, 0, Placement.of(device), lambda: None, near)


def _with_nodes_for(solution: Solution, *, has_intervals: bool) -> Problem:
    """The problem under a quadrature that is exact at the maximum, and at the limits of its intervals."""
    problem = with_enough_nodes(solution.problem, [solution.beta])
    if problem is not solution.problem or not problem.design.individual_sds or has_most_nodes(problem):
        return problem
    # The limits of a large study lie next to its maximum.
    if has_intervals and not problem.is_large:
        return with_enough_nodes(problem, at_largest_sds(solution), INEXACT_AT_A_LIMIT)
    return problem


def _warn_if_unsettled(solution: Solution) -> None:
    problem = solution.problem
    if not has_most_nodes(problem):
        return
    change = error_at(problem, with_more_nodes(problem) or problem, solution.beta)
    if change > SETTLED_DEVIANCE:
        warn(
            f"The deviance of {problem.model} has not settled: more than {problem.model_frame.conventions.nodes} nodes "
            f"would change it by {change:.2g}. The animals differ too much for a normal effect; try Mixture."
        )


def _warn_if_long(problem: Problem, starts: int | None) -> None:
    size = problem.design.preconditioner.size
    n_starts = starts or problem.model._starts(len(problem.histories.states))
    gradients = _GRADIENTS_PER_START * n_starts + _GRADIENTS_PER_COEFFICIENT * size
    if problem.is_large and n_starts == 1:
        gradients = _GRADIENTS_AFTER_A_PILOT + size
    if gradients * values_per_point(problem.chain, problem.compact_data) > _LONG_WORK:
        warn(
            f"Fitting {problem.model} may take many minutes, with {size:,} coefficients and {problem.chain.n_hidden} "
            "hidden states on these data. Fewer states, occasions or starts are quicker."
        )


def _first_start(
    problem: Problem, near: NamedBeta | None, seed: int, placement: Placement, tick: Callable[[], object]
) -> Floats | None:
    """One that is better than the centre, if any is known."""
    design = problem.design
    if near is not None:
        return design.preconditioner.from_beta(np.array([[near.get(name, 0.0) for name in design.names]]))[0]
    smoother = problem.model._smoother_form()
    if smoother is None or not design.preconditioner.size:
        return None
    with warnings_held():
        other = Problem(smoother, problem.histories, problem.model_frame.conventions)
        return start_from_seniority(problem, _search(other, 1, seed, placement, tick, None).named_beta())


def _search(
    problem: Problem,
    starts: int | None,
    seed: int,
    placement: Placement,
    tick: Callable[[], object],
    near: NamedBeta | None,
) -> Solution:
    design = problem.design
    effects = design.effects
    n_starts = 1 if near else starts or problem.model._starts(len(problem.histories.states))
    of_data = objective = problem.objective(placement.device, n_starts, tick)
    if effects is not None:
        objective = of_data.plus(effects.penalty(_FIRST_SD * effects.units, design.preconditioner.size))
    search = Multistart(objective, design.starting_values, seed)
    first = _first_start(problem, near, seed, placement, tick)
    pilot = None
    if problem.is_large and n_starts == 1 and first is None and effects is None and design.preconditioner.size:
        # This runs while the kernel of the whole is being compiled.
        sample = objective.histories.of_other_histories(problem.sample(_PILOT_HISTORIES, placement.device))
        factor = problem.compact_data.weight.sum() / _PILOT_HISTORIES
        pilot = pilot_run(sample, factor, design.starting_values, search.centre)

    value = objective.value(search.centre if pilot is None else pilot.points[0])
    if not np.isfinite(value):
        problem.refuse_impossible_histories(search.centre)
        raise ModelError(
            f"The likelihood of {problem.model} cannot be evaluated. Check the intervals and the covariates' values."
        )
    if not design.preconditioner.size:
        return Solution(problem, Maximum.without_parameters(value), starts=1, starts_at_optimum=1, placement=placement)

    batches = 1 if starts or n_starts == 1 else _MOST_BATCHES
    optimum = search.run_from(pilot) if pilot else search.run(n_starts, batches, first)
    if n_starts > 1:
        optimum = among_other_peaks(problem, objective, search, optimum)
    point = with_positive_sds(problem, with_classes_in_order(problem, objective, optimum.point, optimum.value))

    if effects is None:
        maximum, marginal = _confirmed(problem, placement, objective, point, optimum.value), None
    else:
        maximum, marginal = _marginal_maximum(problem, placement, of_data, effects, point)
    return Solution(problem, maximum, optimum.starts, optimum.starts_at_optimum, placement, marginal)


def _confirmed(
    problem: Problem, placement: Placement, objective: Objective, point: Floats, value: float, *, may_move: bool = True
) -> Maximum:
    unobserved = problem.unobserved_likelihoods(placement.device)
    few = partial(problem.sample, _RANK_HISTORIES, placement.device) if problem.is_large else None
    starting_values = problem.design.starting_values
    return check_convergence(objective, starting_values, point, value, unobserved, few, may_move=may_move)


def _marginal_maximum(
    problem: Problem, placement: Placement, of_data: Objective, effects: GroupEffects, point: Floats
) -> tuple[Maximum, Marginal]:
    """That under random effects of groups, from a point that is best for the first standard deviations."""
    first = Expansion(of_data, effects, point, _FIRST_SD * effects.units)
    expansion, has_settled = highest_peak(first, problem.design.starting_values)
    penalised = of_data.plus(effects.penalty(expansion.sds, len(point)))
    point = with_classes_in_order(problem, penalised, expansion.point, penalised.value(expansion.point))
    if point is not expansion.point:
        expansion, has_settled = maximise(Expansion(of_data, effects, point, expansion.sds))
    for restarts_left in range(_MOST_RESTARTS, -1, -1):
        best = expansion.at(expansion.sds)
        if best is None:
            raise ModelError(f"The random effects of {problem.model} have no single mode. Try a simpler model.")
        marginal = Marginal(expansion.sds, best.value)
        penalised = of_data.plus(best.penalty)
        value = penalised.value(expansion.point)
        maximum = _confirmed(problem, placement, penalised, expansion.point, value)
        if value - maximum.value < SAME_PEAK:
            break
        # The check has led off a false boundary or a saddle, or else beyond the reach of the tilt.
        other, is_peak = maximise(Expansion(of_data, effects, maximum.point, expansion.sds))
        is_higher = other.own_value < expansion.own_value - SAME_PEAK
        if not is_higher or not restarts_left:
            maximum = _confirmed(problem, placement, penalised, expansion.point, value, may_move=False)
            has_settled &= not is_higher
            break
        expansion, has_settled = other, is_peak
    return replace(maximum, converged=maximum.converged and has_settled), marginal
