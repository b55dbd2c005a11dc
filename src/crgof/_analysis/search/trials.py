"""Quick fits of candidate models: each starts from its neighbour, and is screened by a score test where it can be."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from crgof._analysis.search import terms as names
from crgof._analysis.search.budget import SPENT, Budget
from crgof._analysis.search.sense import why_not_what_it_says
from crgof._analysis.search.study import Study
from crgof._analysis.search.terms import Term, Terms, model_of, structure_of
from crgof._analysis.search.warm_starts import Estimate
from crgof._arrays import Floats
from crgof._design.model_frame import columns_used
from crgof._errors import ModelError
from crgof._estimation.problem import Problem
from crgof._estimation.quadrature import with_enough_nodes
from crgof._estimation.solution import NamedBeta, Solution
from crgof._estimation.solving import solve
from crgof._hmm.backends.choice import Placement
from crgof._models.conventions import CURRENT
from crgof._optimize.bfgs import Runs, descend
from crgof._optimize.information import LEVEL
from crgof._optimize.laplace import Expansion, GroupEffects
from crgof._optimize.multistart import Multistart
from crgof._optimize.objective import Objective
from crgof._waiting import Result, results_of

# In log-likelihood: enough to compare deviances to two decimals.
_TOLERANCE = 1e-3
# From a neighbour, a fit that needs more rounds than this is crawling to a boundary, and has little left to gain.
_FEWEST_ROUNDS = 60
_ROUNDS_PER_COORDINATE = 4
# An individual effect is integrated roughly here. The more occasions, the sharper the integrand.
_FEWEST_NODES = 5
_MOST_NODES = 31
# A kind of model that has several optima gets this many starts when it is first met.
_STARTS = {"Mixture": 4, "TemporaryEmigration": 3, "Multievent": 3, "Memory": 3, "MoverStayer": 12}
# A term is not fitted if its score statistic is under this for each df. At 2, it would just tie by AIC.
_PROMISING = 1.5
# One that would move survival is fitted from this on, as it may join the average.
_PROMISING_FOR_SURVIVAL = 0.7
# Two models give the same probabilities if their log-likelihoods agree to this.
_SAME_VALUE = 1e-5
# In logits, a usual spread of the years.
_FIRST_SD = 0.3


@dataclass(frozen=True)
class Trial:
    """What is known of one candidate.

    Attributes:
        terms: Its terms.
        deviance: Its deviance; if it was only screened, what the score test expects that to be.
        size: Its number of coefficients.
        estimate: Its coefficients; None if it was only screened.
        objections: The terms that do not mean what they say, each with the reason.
    """

    terms: Terms
    deviance: float
    size: int
    estimate: Estimate | None
    objections: Mapping[Term, str] = field(default_factory=dict)


@dataclass(frozen=True)
class _Curvature:
    """A trial's Hessian, with what carries its coordinates into a larger model."""

    trial: Trial
    names: list[tuple[str, str]]
    scaling: Annotated[Floats, "beta coordinate"]
    hessian: Annotated[Floats, "coordinate coordinate"]


def _hidden_part(terms: Terms) -> Terms:
    """The terms that change the hidden states."""
    return frozenset(term for term in structure_of(terms) if not term.explains(names.AGE, names.TRANSIENCE))


def _promising(added: Terms) -> float:
    moves_survival = any(term.parameter == "phi" and term.young is None for term in structure_of(added))
    return _PROMISING_FOR_SURVIVAL if moves_survival else _PROMISING


class Trials:
    """Fits candidates to one study, each once.

    Attributes:
        done: The trials so far.
        skipped: The candidates that were not fitted, each with the reason.
        reached_once: The hidden structures whose best deviance only one of several starts reached.
    """

    def __init__(self, study: Study, starts: int | None, seed: int, device: Any, tick: Callable[[], object]) -> None:
        self._study = study
        self._starts = starts
        self._seed = seed
        self._placement = Placement.of(device)
        self._tick = tick
        self._curvature: _Curvature | None = None
        self._solutions: dict[Terms, Solution] = {}
        self.budget = Budget(study)
        self.done: dict[Terms, Trial] = {}
        self.skipped: dict[Terms, str] = {}
        self.reached_once: set[Terms] = set()

    def _problem(self, terms: Terms, *, in_full: bool = False) -> Problem:
        """With few nodes for any individual effect, unless it is to be `in_full`."""
        study = self._study
        model = model_of(terms, study)
        nodes = min(_FEWEST_NODES + study.n_intervals // 2, _MOST_NODES)
        has_nodes = any(term.form == names.RANDOM for term in structure_of(terms))
        conventions = replace(CURRENT, nodes=nodes) if has_nodes and not in_full else CURRENT
        return Problem(model, study.histories.with_only(columns_used(model, study.frame.schema)), conventions)

    def _objective(self, problem: Problem, starts: int = 1) -> Objective:
        return problem.objective(self._placement.device, starts, self._tick)

    def _neighbours(self, terms: Terms) -> list[Trial]:
        """The fitted trials, those with the same hidden states first, and then by how many terms they share."""
        hidden = _hidden_part(terms)
        fitted = [trial for trial in self.done.values() if trial.estimate is not None]
        return sorted(
            fitted, key=lambda each: (_hidden_part(each.terms) != hidden, len(each.terms ^ terms), each.deviance)
        )

    def _start(self, terms: Terms, problem: Problem, base: Trial | None) -> Floats:
        donors = [*self._neighbours(terms)[:1], *([base] if base else [])]
        return Estimate.start_of(problem, [each.estimate for each in donors if each.estimate])

    def _curvature_of(self, base: Trial) -> _Curvature:
        if self._curvature is None or self._curvature.trial is not base:
            assert base.estimate is not None
            problem = self._problem(base.terms)
            hessian = self._objective(problem).hessian(base.estimate.point_of(problem))
            self.budget.spend_on_hessian(problem, len(hessian))
            self._curvature = _Curvature(base, problem.design.names, problem.design.preconditioner.scaling, hessian)
        return self._curvature

    def _score_test(self, problem: Problem, objective: Objective, base: Trial) -> tuple[float, Runs] | None:
        """Rao's statistic for a model against one nested in it, and Newton's start from there; None if it has none.

        The smaller model's Hessian is known, so only the rows of the new coefficients are worked out.
        """
        design = problem.design
        assert base.estimate is not None
        if design.preconditioner.size <= base.size or not set(base.estimate.beta) <= set(design.names):
            return None
        point = base.estimate.point_of(problem)
        (value,), (gradient,) = objective.evaluate(point[None])
        if not abs(_deviance(problem, value) - base.deviance) < _SAME_VALUE * max(base.deviance / 1e3, 1):
            return None
        old = self._curvature_of(base)
        beta_of_axes = np.zeros((base.size, len(design.names)))
        beta_of_axes[:, [design.names.index(name) for name in old.names]] = old.scaling.T
        old_axes = design.preconditioner.from_beta(beta_of_axes)
        new_axes = np.linalg.svd(old_axes)[2][base.size :]
        products = objective.histories.hessian_products(point, new_axes)
        self.budget.spend_on_hessian(problem, len(new_axes))
        across = products @ old_axes.T
        curvatures, vectors = np.linalg.eigh(np.block([[old.hessian, across.T], [across, products @ new_axes.T]]))
        if curvatures[0] < -LEVEL:
            return None
        directions = vectors.T @ np.vstack([old_axes, new_axes])
        inverse = directions.T / np.maximum(curvatures, LEVEL) @ directions
        return float(gradient @ inverse @ gradient), Runs.starting_at(point[None], inverse)

    def _n_starts(self, terms: Terms, problem: Problem) -> int:
        neighbours = self._neighbours(terms)
        if neighbours and _hidden_part(neighbours[0].terms) == _hidden_part(terms):
            return 1
        usual = _STARTS.get(
            type(problem.model).__name__, 1 if neighbours else problem.model._starts(len(self._study.states))
        )
        return self._starts or usual

    def _run(self, terms: Terms, base: Trial | None, screen: bool) -> Trial | str:
        problem = self._problem(terms)
        design = problem.design
        size = design.preconditioner.size - int(design.is_random.sum()) + len(design.groups)
        n_starts = self._n_starts(terms, problem)
        is_structure = base is not None and structure_of(terms) != structure_of(base.terms)
        if base is not None and (reason := self.budget.why_not_fit(problem, n_starts, is_structure=is_structure)):
            return reason
        if design.groups and (reason := self.budget.why_not_random_time(self._problem(terms, in_full=True))):
            return reason
        objective = self._objective(problem, n_starts)
        is_nested = base is not None and _hidden_part(base.terms) == _hidden_part(terms)
        screened = self._score_test(problem, objective, base) if base and is_nested and not design.groups else None
        if base and screened and screen and screened[0] < _promising(terms - base.terms) * (size - base.size):
            return Trial(terms, base.deviance - screened[0], size, None)

        self.budget.spend_on_fit(problem, n_starts)
        runs = screened[1] if screened else Runs.starting_at(self._start(terms, problem, base)[None])
        if problem.design.effects is not None:
            point, value = _roughly_marginal(objective, problem.design.effects, runs)
        elif n_starts == 1:
            descend(objective, runs, _TOLERANCE, _FEWEST_ROUNDS + _ROUNDS_PER_COORDINATE * size)
            point, value = runs.points[0], float(runs.values[0])
        else:
            best = Multistart(objective, problem.design.starting_values, self._seed).run(n_starts, 1, runs.points[0])
            point, value = best.point, best.value
            if best.starts_at_optimum == 1:
                self.reached_once.add(_hidden_part(terms))
        if not np.isfinite(value):
            return "its likelihood could not be evaluated"
        estimate = Estimate.of(problem, point)
        reasons = {term: why_not_what_it_says(term, estimate, self._study.n_intervals) for term in sorted(terms)}
        objections = {term: reason for term, reason in reasons.items() if reason}
        return Trial(terms, _deviance(problem, value), size, estimate, objections)

    def of(self, terms: Terms, base: Trial | None = None, *, screen: bool = False) -> Trial | None:
        """The trial of a candidate that is one step from the `base`; None if it is skipped.

        With `screen`, one that a score test shows to be no better is not fitted. Without a base, a failure is an error.
        """
        known = self.done.get(terms)
        if terms in self.skipped or (known and (screen or known.estimate)):
            return known
        try:
            result = (base and self.budget.why_too_large(terms)) or self._run(terms, base, screen)
        except (ModelError, np.linalg.LinAlgError) as error:
            if base is None:
                raise
            result = f"it failed ({error})"
        if isinstance(result, str):
            self.skipped[terms] = result
            return known
        self.done[terms] = result
        return result

    def _full_fit(self, terms: Terms, *, may_be_skipped: bool) -> Callable[..., Solution] | str:
        """The work of fitting a candidate in full, from the nearest trial; or why it is skipped."""
        problem = self._problem(terms)
        own = self.done.get(terms)
        start = own.estimate.point_of(problem) if own and own.estimate else self._start(terms, problem, None)
        near: Mapping[tuple[str, str], float] = Estimate.of(problem, start).beta
        problem = with_enough_nodes(problem, [np.array(list(near.values()))])
        if may_be_skipped and (reason := self.budget.why_not_solve(problem)):
            return reason
        self.budget.spend_on_solution(problem)
        return partial(_solved, problem, self._seed, self._placement, near)

    def solution(self, terms: Terms) -> Solution:
        """The full fit of a candidate that the analysis cannot do without."""
        if terms not in self._solutions:
            work = self._full_fit(terms, may_be_skipped=False)
            assert callable(work)
            self._solutions[terms] = work(self._tick)
        return self._solutions[terms]

    def solutions(
        self, candidates: Sequence[Terms], executor: Executor | None = None, *, is_extra: bool = False
    ) -> dict[Terms, Solution]:
        """Those of the candidates that are not skipped. What `is_extra`, at the user's request, needs no budget."""
        jobs = {}
        for terms in dict.fromkeys(each for each in candidates if each not in self._solutions):
            work = _or_failure(partial(self._full_fit, terms, may_be_skipped=not is_extra))
            if isinstance(work, str):
                self.skipped[terms] = work
            else:
                jobs[terms] = partial(_or_failure, work if executor else partial(work, self._tick))
        for terms, result in zip(jobs, results_of(list(jobs.values()), executor), strict=True):
            if isinstance(result, str):
                self.skipped[terms] = result
            else:
                self._solutions[terms] = result
        return {terms: self._solutions[terms] for terms in candidates if terms in self._solutions}

    @property
    def ran_out_of_work(self) -> bool:
        return SPENT in self.skipped.values()

    def was_reached_once(self, terms: Terms) -> bool:
        return _hidden_part(terms) in self.reached_once


def _solved(
    problem: Problem, seed: int, placement: Placement, near: NamedBeta, tick: Callable[[], object] = lambda: None
) -> Solution:
    return solve(problem, seed=seed, device=placement.device, tick=tick, near=near)


def _or_failure(work: Callable[[], Result]) -> Result | str:
    try:
        return work()
    except (ModelError, np.linalg.LinAlgError) as error:
        return f"it failed ({error})"


def _roughly_marginal(objective: Objective, effects: GroupEffects, runs: Runs) -> tuple[Floats, float]:
    """The point and the value with random effects of the occasions, from two expansions of Laplace's approximation."""
    sds = _FIRST_SD * effects.units
    size = runs.points.shape[1]
    descend(
        objective.plus(effects.penalty(sds, size)), runs, _TOLERANCE, _FEWEST_ROUNDS + _ROUNDS_PER_COORDINATE * size
    )
    expansion = Expansion(objective, effects, runs.points[0], sds)
    expansion = expansion.moved_to(expansion.best(sds))
    return expansion.point, expansion.value_at(expansion.best(expansion.sds))


def _deviance(problem: Problem, value: float) -> float:
    return 2 * (value - problem.structure.offset)
