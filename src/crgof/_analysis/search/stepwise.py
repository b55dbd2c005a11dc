"""The search: step up and down among the explanations, then among the effects, until no step improves the model."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from crgof._analysis.search import moves, prices
from crgof._analysis.search import terms as names
from crgof._analysis.search.columns import CHANGING, INDIVIDUAL
from crgof._analysis.search.moves import Move
from crgof._analysis.search.repertoire import Repertoire
from crgof._analysis.search.study import Study
from crgof._analysis.search.terms import Term, Terms, structure_of
from crgof._analysis.search.trials import Trial, Trials

LIKELIHOOD_RATIO = "likelihood ratio"
SCORE = "score"
ANODEV = "ANODEV"

# A step must gain this much, which is more than the trials' own error. So of two equal models the first stays.
_LEAST_GAIN = 0.05
# Once continuous covariates make fits costly, a structure is tried again only if it was this near by AICc before:
# less for a larger one.
_NEAR_FOR_LARGER = 1.7
_NEAR_FOR_OTHERS = 8.0
_CLEARLY_NEEDED = 1e-4
_CLEARLY_IDLE = 0.15
# Variation in time is allowed for, or tried as a random effect, from these p-values down.
_HINT_OF_VARIATION = 0.25
_HINT_FOR_RANDOM_SURVIVAL = 0.25
_HINT_FOR_OTHER_RANDOM = 0.1


@dataclass(frozen=True)
class Evidence:
    """The test of a term, against the model with the terms `without`; and any `objection` to its fitted form."""

    without: Terms
    test: str
    statistic: float
    df: int
    p_value: float
    objection: str | None = None


def _chi2_tail(statistic: float, df: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, max(statistic, 0)))


def _is_continuous(term: Term) -> bool:
    """Whether it tells every animal from the others, so that no histories can be pooled."""
    return term.kind in (INDIVIDUAL, CHANGING) and term.form == "linear"


class Search:
    """One search, with one ĉ.

    A model's *score* is its QAICc, plus the `prices` of its terms.

    Attributes:
        current: The best model so far.
        before_random: The same before any effect of time was made random.
        evidence: The latest test of each term that was tried.
        skipped: The terms that could not be tried, each with the reason.
    """

    def __init__(
        self,
        study: Study,
        trials: Trials,
        alpha: float,
        c_hat: float,
        needs_of: Callable[[Terms], Collection[str]],
    ) -> None:
        """`needs_of` gives what the tests call for, when they are run within the groups of a model."""
        self.repertoire = Repertoire(study)
        self.c_hat = c_hat
        self.evidence: dict[Term, Evidence] = {}
        self.skipped: dict[Term, str] = dict(self.repertoire.out_of_reach)
        self._study = study
        self._trials = trials
        self._alpha = alpha
        self._needs_of = needs_of
        self._distances: dict[tuple[Terms, Terms], float] = {}
        of_states = self.repertoire.of_states
        plain = trials.of(frozenset() if trials.budget.why_too_large(of_states) else of_states)
        assert plain is not None
        self.plain = self.current = self.before_random = plain

    def qaicc(self, deviance: float, size: int) -> float:
        releases = self._study.histories.releases
        spare = releases - size - 1
        return deviance / self.c_hat + (2 * size * releases / spare if spare > 0 else math.inf)

    def surcharge(self, terms: Terms) -> float:
        """What the terms pay beyond AIC's 2 for each coefficient, to be significant."""
        return prices.for_significance(terms, self._alpha)

    def _score(self, trial: Trial) -> float:
        if trial.objections:
            return math.inf
        price = self.surcharge(trial.terms) + prices.for_further_explanations(trial.terms)
        return self.qaicc(trial.deviance, trial.size) + price

    def _note(self, term: Term, without: Trial, with_it: Trial) -> None:
        df = with_it.size - without.size
        if df > 0:
            statistic = max(without.deviance - with_it.deviance, 0) / self.c_hat
            test = SCORE if with_it.estimate is None else LIKELIHOOD_RATIO
            self.evidence[term] = Evidence(
                without.terms, test, statistic, df, _chi2_tail(statistic, df), with_it.objections.get(term)
            )

    def _try(self, move: Move) -> Trial | None:
        trial = self._trials.of(move.to, self.current, screen=move.added is not None)
        if move.added is not None:
            if trial is None:
                self.skipped[move.added] = self._trials.skipped[move.to]
            else:
                self._note(move.added, self.current, trial)
        if move.dropped is not None and trial is not None:
            self._note(move.dropped, trial, self.current)
        # A new term may show that an older one only stood in for it.
        if trial is not None and trial.objections and self.current.terms.issuperset(trial.objections):
            return self._trials.of(self.repertoire.tidied(trial.terms.difference(trial.objections)), trial)
        return trial

    def _is_settled(self, move: Move) -> bool:
        """Once continuous covariates make fits costly, a test whose result was clear is not made again."""
        is_costly = any(_is_continuous(term) for term in self.current.terms)
        evidence = self.evidence.get(move.added or move.dropped)  # type: ignore[arg-type]
        if not is_costly or evidence is None:
            return False
        if move.dropped is not None:
            return evidence.p_value < _CLEARLY_NEEDED and evidence.without <= self.current.terms
        return evidence.p_value > _CLEARLY_IDLE and structure_of(evidence.without) == structure_of(self.current.terms)

    def _better(self, candidates: Iterable[Move]) -> list[tuple[Trial, Move]]:
        """The moves that improve the score, best first."""
        bar = self._score(self.current) - _LEAST_GAIN
        tried = [(self._try(move), move) for move in candidates if not self._is_settled(move)]
        better = [(trial, move) for trial, move in tried if trial and trial.estimate and self._score(trial) < bar]
        return sorted(better, key=lambda each: round(self._score(each[0]) / _LEAST_GAIN))

    def _was_near(self, move: Move) -> bool:
        distance = self._distances.get((structure_of(self.current.terms), structure_of(move.to)), -math.inf)
        is_larger = move.to > self.current.terms
        return move.dropped is not None or distance < (_NEAR_FOR_LARGER if is_larger else _NEAR_FOR_OTHERS)

    def _step_structure(self, *, only_near: bool = False) -> bool:
        """Take the best step among the explanations for as long as there is one, and say whether there was any."""
        start = self.current
        while True:
            current = self.current
            needs = self._needs_of(current.terms)
            candidates = list(moves.of_structure(current.terms, needs, self.repertoire))
            candidates = [move for move in candidates if not only_near or self._was_near(move)]
            better = self._better(candidates)
            own = self.qaicc(current.deviance, current.size)
            for trial in filter(None, (self._trials.done.get(move.to) for move in candidates)):
                pair = structure_of(current.terms), structure_of(trial.terms)
                self._distances[pair] = self.qaicc(trial.deviance, trial.size) - own
            if not better:
                return current is not start
            self.current = better[0][0]

    def _effect_moves(self, *, continuous: bool) -> list[Move]:
        repertoire = self.repertoire
        terms = self.current.terms
        of_animals = [term for term in repertoire.of_animals if continuous or not _is_continuous(term)]
        effects = [*sorted(repertoire.of_states), *repertoire.of_few_moves, *of_animals, *repertoire.of_time(terms)]
        # A value for each move stays. That some moves are alike is no hypothesis, and only a last resort.
        if any(term.parameter == "psi" for term in terms & repertoire.of_states):
            effects = [term for term in effects if (term.kind, term.parameter) != (names.STATE, "psi")]
        additions = [move for move in moves.additions(terms, effects, repertoire) if structure_of(terms) <= move.to]
        return [*moves.drops(terms, effects, repertoire), *additions, *moves.groups_for_ages(terms, repertoire)]

    def _step_effects(self, *, continuous: bool) -> bool:
        """The same among the effects. Those that improve the model are taken in turn, for as long as they still do."""
        start = self.current
        while better := self._better(self._effect_moves(continuous=continuous)):
            for _, old_move in better:
                same = [move for move in self._effect_moves(continuous=continuous) if move.is_like(old_move)]
                for trial, _ in self._better(same):
                    self.current = trial
        return self.current is not start

    def _test_against_time(self, term: Term, constant: Trial, by_time: Trial | None) -> float:
        """The p-value of an occasion's covariate. Any variation in time that it leaves is its error, as in ANODEV."""
        from scipy.special import fdtrc

        trial = self._trials.of(constant.terms | {term}, constant, screen=True)
        if trial is None:
            self.skipped[term] = self._trials.skipped[constant.terms | {term}]
            return 1.0
        self._note(term, constant, trial)
        if trial.size <= constant.size:
            return 1.0
        evidence = self.evidence[term]
        if by_time is not None and (df := by_time.size - trial.size) > 0:
            left = (trial.deviance - by_time.deviance) / self.c_hat
            if _chi2_tail(left, df) < _HINT_OF_VARIATION:
                ratio = evidence.statistic / evidence.df / (left / df)
                p_value = float(fdtrc(evidence.df, df, ratio))
                self.evidence[term] = evidence = Evidence(constant.terms, ANODEV, ratio, evidence.df, p_value)
        return evidence.p_value

    def _explain_time(self, parameter: str) -> None:
        """Put in the trend and the occasions' covariates that explain a parameter's variation in time."""
        time = self.repertoire.time(parameter)
        candidates = self.repertoire.of_occasions(parameter)
        while candidates:
            of_time = {term for term in self.current.terms if term.slot == time.slot}
            constant = self._trials.of(self.current.terms - of_time, self.current)
            if constant is None:
                return
            by_time = self._trials.of(constant.terms | {time}, constant, screen=True)
            p_values = {term: self._test_against_time(term, constant, by_time) for term in candidates}
            best = min(candidates, key=p_values.__getitem__)
            if p_values[best] >= self._alpha / best.among:
                return
            candidates.remove(best)
            explained = self._trials.of(constant.terms | {best}, constant)
            if explained is None:
                return
            self.current = explained
            for trial, _ in self._better(moves.additions(explained.terms, sorted(of_time | {time}), self.repertoire))[
                :1
            ]:
                self.current = trial

    def _try_random_time(self, parameter: str) -> None:
        """A random effect tests more sharply than a value for each occasion, and keeps survival off its boundaries.

        It is slow to fit, so capture keeps a value for each occasion where the data call for that.
        """
        fixed = self.repertoire.time(parameter)
        random = self.repertoire.random_time(parameter)
        present = next((term for term in self.current.terms if term.slot == fixed.slot), None)
        if random is None or (present is not None and (present != fixed or parameter != "phi")):
            return
        # Beside a capture for each occasion, the last year's effect rests on nothing, and the fit is slow to settle.
        if parameter == "phi" and self.repertoire.time("p") in self.current.terms:
            return
        hint = _HINT_FOR_RANDOM_SURVIVAL if parameter == "phi" else _HINT_FOR_OTHER_RANDOM
        if present is None and fixed in self.evidence and self.evidence[fixed].p_value > hint:
            return
        constant = self._trials.of(self.current.terms - {fixed}, self.current)
        for trial, _ in self._better(moves.additions(self.current.terms, [random], self.repertoire)):
            self.current = trial
            if constant is not None:
                self._note(random, constant, trial)

    def try_beside(self, terms: Terms) -> Trial | None:
        """Fit a neighbour of the best model, whatever its promise."""
        return self._trials.of(terms, self.before_random)

    def run(self) -> None:
        """The cheap steps come first: structure and groups on pooled histories, and continuous covariates last."""
        self._step_structure()
        self._step_effects(continuous=False)
        self._step_structure()
        for parameter in self.repertoire.parameters:
            self._explain_time(parameter)
        self._step_effects(continuous=True)
        self._trials.budget.release_reserve()
        if self._step_structure(only_near=True) and self._step_effects(continuous=True):
            self._step_structure(only_near=True)
        self.before_random = self.current
        for parameter in self.repertoire.parameters:
            self._try_random_time(parameter)
