"""The whole analysis of one study: the search, the check of its winner, and the estimates that follow."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from crgof._analysis.diagnosis import Diagnosis, diagnose, needs_of
from crgof._analysis.outcome import survival
from crgof._analysis.outcome.abundance import Census, groups_to_count, open_models
from crgof._analysis.outcome.finalists import Finalist, finalists, of_sessions, with_effect
from crgof._analysis.outcome.fit_check import FitCheck, check_fit
from crgof._analysis.outcome.survival import MeanSurvival
from crgof._analysis.search import terms as names
from crgof._analysis.search.closed_sessions import Sessions, SessionSearch, solved
from crgof._analysis.search.columns import CHANGING, GROUP, INDIVIDUAL, OCCASION
from crgof._analysis.search.stepwise import Search
from crgof._analysis.search.study import Study, as_groups
from crgof._analysis.search.terms import CALENDAR, Terms, structure_of
from crgof._analysis.search.trials import Trials
from crgof._errors import ModelError, warn
from crgof._estimation.solution import Solution
from crgof._inference.interval_rules import JUDGING_LEVEL
from crgof._models.base import has_individual_effect
from crgof._results.fit import Fit
from crgof._selection.comparison import Comparison

# The check of the winner gets the share of alpha that each kind of structure does.
_AMONG_CHECKS = 5
# The tests are run within the groups only as far as each then keeps this many releases, on average.
_FEWEST_RELEASES_PER_GROUP = 50


@dataclass(frozen=True)
class Options:
    """Those of `crgof.analyse` that are not the study's own."""

    by: list[str] | None
    alpha: float
    intervals: Sequence[float] | None
    starts: int | None
    seed: int
    device: Any
    dead: Any = None
    abundance: bool = False
    sessions: Sessions | None = None


class Outcome:
    """All that an analysis found.

    Attributes:
        study: The study.
        options: The options.
        trials: The candidates that were tried.
        search: The search, as it ended.
        check: That of the winner against its expected counts; None if the data are too few for one.
        finalists: The winner, and its rivals.
        diagnosis: The tests, within the groups that matter.
        of_sessions: The further search among models with closed sessions, if there are any. In a robust design the
            finalists are its own.
    """

    def __init__(self, study: Study, options: Options, tick: Callable[[], object], executor: Executor | None) -> None:
        self.study = study
        self.options = options
        self._diagnoses: dict[tuple[str, ...], Diagnosis] = {}
        self._survivals: dict[tuple[str, str | None, float, float], MeanSurvival] = {}
        self.trials = Trials(study, options.starts, options.seed, options.device, tick)
        self.search, self.check = self._search(c_hat=1.0)
        if (c_hat := self._overdispersion()) > 1:
            self.search, self.check = self._search(c_hat)
            # The second search goes on from all that the first has fitted, and may end on a model that fits better.
            if self.check is not None and self.check.ratio < c_hat:
                self.search, self.check = self._search(self._overdispersion())
        self.finalists = finalists(self.search, self.trials, executor)
        self.diagnosis = self._diagnosis(self.winner)
        self.plain = self.trials.solution(self.search.plain.terms)
        self._tick = tick
        self.of_sessions = None if options.sessions is None else self._search_sessions(options.sessions)
        if self.of_sessions is not None and self.is_robust:
            self.finalists = of_sessions(self.of_sessions)
            self.search.evidence.update(self.of_sessions.evidence)

    @property
    def is_robust(self) -> bool:
        return self.options.sessions is not None and self.options.sessions.column is not None

    @property
    def is_closed(self) -> bool:
        return self.options.sessions is not None and self.options.sessions.column is None

    def _search_sessions(self, sessions: Sessions) -> SessionSearch:
        options = self.options
        self._refuse_the_dead()
        search = SessionSearch(
            self.study,
            sessions,
            self.search,
            groups_to_count(self.study, options.by, self.winner),
            self._tick,
            intervals=options.intervals,
            seed=options.seed,
            device=options.device,
        )
        search.run()
        return search

    def _session_fits(self, search: SessionSearch, *, with_hints: bool) -> list[Fit]:
        found = [each for each in of_sessions(search) if with_hints or not each.is_hint]
        return [Fit(each.solution, search.frame, self.c_hat, self.options.seed) for each in found]

    def _refuse_the_dead(self) -> None:
        if self.study.of_dead in ("recoveries", "known fate"):
            raise ModelError("Abundance needs live recaptures of animals that can be missed, and there are none.")
        if self.study.of_dead:
            raise ModelError("Abundance is not estimated from studies with the dead. Recode those as not seen.")

    @cached_property
    def census(self) -> Census:
        """The models of abundance."""
        options, study = self.options, self.study
        if self.of_sessions is not None:
            fits = self._session_fits(self.of_sessions, with_hints=True)
            left_out = [term for term in sorted(self.search.current.terms) if term.explains(names.AGE)]
            left_out = [term for term in left_out if term.parameter == "p" and term.young and self.is_robust]
        else:
            self._refuse_the_dead()
            models, left_out = open_models(study, self.winner, groups_to_count(study, options.by, self.winner))
            if has_individual_effect(models[0]._formulas()["p"]):
                warn("With heterogeneity in capture, the intervals of abundance may take a minute or more.")
            settings = {"starts": options.starts, "seed": options.seed, "device": options.device, "tick": self._tick}
            fits = [self.fit_of(solved(model, study.histories, study.frame.schema, **settings)) for model in models]
        return Census(Comparison(fits), left_out, has_states=study.is_multistate)

    def _search(self, c_hat: float) -> tuple[Search, FitCheck | None]:
        search = Search(
            self.study, self.trials, self.options.alpha, c_hat, lambda terms: needs_of(self._diagnosis(terms))
        )
        search.run()
        if self.study.of_dead == "known fate":
            return search, None
        terms = search.current.terms
        of_time = [term.df for term in terms if term.kind in (CALENDAR, OCCASION)]
        # Of an effect of time that differs by group, the pooled tables see only the mean.
        n_of_time = sum(min(df, self.study.n_intervals * len(self.study.states)) for df in of_time)
        n_of_animals = sum(term.df for term in terms if term.kind in (GROUP, INDIVIDUAL, CHANGING))
        n_pooled_over = n_of_animals + sum(of_time) - n_of_time
        # Where the data cannot bear a value for each move, the moves cannot be expected to fit.
        checks_moves = any(term.parameter == "psi" for term in terms & search.repertoire.of_states)
        checks_moves |= bool(self.study.of_dead) and not self.study.is_multistate
        return search, check_fit(self.trials.solution(terms), n_of_time, n_pooled_over, checks_moves=checks_moves)

    def _overdispersion(self) -> float:
        """The ĉ that the winner's lack of fit calls for. Where it cannot be checked, the tests have the last word."""
        terms = self.search.current.terms
        if self.check is None:
            return 1.0 if structure_of(terms) else self._diagnosis(terms).c_hat
        return self.check.ratio if self.check.p_value < self.options.alpha / _AMONG_CHECKS else 1.0

    def groups_of(self, terms: Terms) -> list[str]:
        """The columns within which to run the tests: the user's, or else the groups that a model tells apart."""
        if self.options.by is not None:
            return self.options.by
        named = [term.young[0] for term in sorted(terms) if term.young]
        named += [term.name for term in sorted(terms) if term.kind in (GROUP, INDIVIDUAL) and term.form != "linear"]
        groups = []
        releases_per_group = float(self.study.histories.releases)
        for name in dict.fromkeys(named):
            n_levels = len(self.study.covariates[name].levels)
            if releases_per_group / n_levels >= _FEWEST_RELEASES_PER_GROUP and "`" not in name:
                groups.append(name)
                releases_per_group /= n_levels
        return groups

    def _diagnosis(self, terms: Terms) -> Diagnosis:
        groups = tuple(self.groups_of(terms))
        if groups not in self._diagnoses:
            options = self.options
            frame, by = (self.study.completed, groups) if options.by else as_groups(self.study.completed, groups)
            self._diagnoses[groups] = diagnose(
                frame,
                by=by,
                alpha=options.alpha,
                unknown=self.study.unknown,
                intervals=options.intervals,
                seed=options.seed,
                known_fate=self.study.of_dead == "known fate",
            )
        return self._diagnoses[groups]

    @property
    def winner(self) -> Terms:
        return self.finalists[0].terms

    @property
    def c_hat(self) -> float:
        return self.search.c_hat

    @property
    def has_plain_finalist(self) -> bool:
        return not self.is_robust and any(each.terms == self.search.plain.terms for each in self.finalists)

    def fit_of(self, solution: Solution) -> Fit:
        return Fit(solution, self.study.frame, self.c_hat, self.options.seed)

    @cached_property
    def comparison(self) -> Comparison:
        """The winner, the rivals that rank behind it, and the plain model, which has no place among sessions."""
        if self.of_sessions is not None:
            return Comparison(self._session_fits(self.of_sessions, with_hints=False))
        solutions = [each.solution for each in self.finalists if not each.is_hint]
        return Comparison(map(self.fit_of, solutions if self.has_plain_finalist else [*solutions, self.plain]))

    def survival_under(self, terms: Terms, by: str | None = None, level: float = JUDGING_LEVEL) -> MeanSurvival:
        """Mean survival under one of the models. `by` is a variable of the study's frame."""
        solution = self.of_sessions.solutions[terms] if self.of_sessions and self.is_robust else None
        return self._survival_of(terms, solution or self.trials.solution(terms), by, self.c_hat, level)

    def plain_survival(self) -> MeanSurvival:
        """That under the plain model of an open population, with no ĉ."""
        return self._survival_of(self.search.plain.terms, self.plain, None, 1.0, JUDGING_LEVEL)

    def _survival_of(
        self, terms: Terms, solution: Solution, by: str | None, c_hat: float, level: float
    ) -> MeanSurvival:
        key = str(solution.problem.model), by, c_hat, level
        if key not in self._survivals:
            self._survivals[key] = survival.under_one_model(self.study, terms, solution, by, c_hat, level)
        return self._survivals[key]

    def survival(self, by: str | None = None, level: float = JUDGING_LEVEL) -> MeanSurvival:
        """The same, averaged over the finalists."""
        members = self._members(by)
        own = [self.survival_under(each.terms, by, level) for each in members]
        return replace(own[0], estimates=survival.averaged(members, own, level, self.study.typical_interval))

    def _members(self, by: str | None) -> list[Finalist]:
        term = by and not self.is_robust and self.search.repertoire.effect_on_survival(by)
        is_lacking = term and not any(other.slot == term.slot for other in self.winner)
        if not (term and is_lacking and self.winner <= self.search.repertoire.with_term(self.winner, term)):
            return self.finalists
        return with_effect(self.finalists, term, self.search, self.trials)
