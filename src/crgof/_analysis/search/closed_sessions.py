"""The search among models with closed sessions: one alone, or several in a robust design.

It goes on from the search among the models of an open population, whose effects it starts with.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from crgof._analysis.search import terms as names
from crgof._analysis.search.columns import GROUP, INDIVIDUAL
from crgof._analysis.search.stepwise import LIKELIHOOD_RATIO, Evidence, Search
from crgof._analysis.search.study import Study
from crgof._analysis.search.terms import CALENDAR, STRUCTURE, Term, Terms, quoted, structure_of
from crgof._design.model_frame import columns_used
from crgof._errors import ModelError
from crgof._estimation.problem import Problem
from crgof._estimation.solution import Solution
from crgof._estimation.solving import solve
from crgof._gof.tails import chi_square_tail
from crgof._histories.columns import RESERVED
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import HistoryMatrix
from crgof._models.base import Model, has_individual_effect
from crgof._models.closed import Closed
from crgof._models.conventions import CURRENT
from crgof._models.robust_design import RobustDesign

MARKOVIAN = "Markovian"
# Abundance is sensitive to each explanation of capture, so none is asked for more than an effect is.
_AMONG = 2
# Emigrants are told from the dead only by their return, and their return from a random draw by one session more.
_FEWEST_SESSIONS = {names.RANDOM: 3, MARKOVIAN: 4}
_RECAPTURES_EACH = 3
_FEWEST_NODES = 13
# A model this far behind by AICc has under a twentieth of the best one's weight.
_FARTHEST = 6.0

RESPONSE = Term(STRUCTURE, "p", names.TRAP, "after the first capture of a session", "recapture", 1, _AMONG)
UNEQUAL = Term(STRUCTURE, "p", names.HETEROGENEITY, names.RANDOM, "(1 | id)", 1, _AMONG)


@dataclass(frozen=True)
class Sessions:
    """The histories by occasion, and their `column` of sessions; None if the whole study is one."""

    frame: pl.DataFrame
    column: str | None


def formula_of(terms: Terms, parameter: str) -> str:
    addends = [term.addend for term in sorted(terms) if term.parameter == parameter and term.addend]
    return "~" + (" + ".join(sorted(dict.fromkeys(addends), key=lambda each: "|" in each)) or "1")


def solved(model: Model, histories: EncodedHistories, schema: pl.Schema, **options: Any) -> Solution:
    """`options` are those of `solve`. An individual effect starts with few nodes, and gets more if it needs them."""
    has_nodes = has_individual_effect(model._formulas()["p"])
    conventions = replace(CURRENT, nodes=_FEWEST_NODES) if has_nodes else CURRENT
    return solve(Problem(model, histories.with_only(columns_used(model, schema)), conventions), **options)


class SessionSearch:
    """Adds and drops one term at a time, by the rule of the open search.

    Attributes:
        frame: The histories by occasion, with the animals' covariates as the study has completed them.
        current: The terms of the best model.
        solutions: Every model that was fitted.
        evidence: The test of each term that was tried.
    """

    def __init__(
        self,
        study: Study,
        sessions: Sessions,
        search: Search,
        by: list[str],
        tick: Callable[[], object],
        **options: Any,
    ) -> None:
        """`by` are the groups to count apart, and `options` are `intervals`, `seed` and `device`."""
        self._study = study
        self._column = sessions.column
        self._search = search
        self._by = by
        self._intervals = options.pop("intervals")
        self._options: dict[str, Any] = options | {"tick": tick}
        variables = [each.variable for each in study.covariates.values() if each.kind in (GROUP, INDIVIDUAL)]
        own = [name for name in sessions.frame.columns if name in (*RESERVED, sessions.column)]
        for_life = study.frame.select("id", *variables).group_by("id").agg(pl.all().drop_nulls().first())
        self.frame = sessions.frame.select(own).join(for_life, on="id", how="left", maintain_order="left")
        variables += [] if sessions.column is None else [sessions.column]
        self._histories = EncodedHistories.of(HistoryMatrix(self.frame, variables), variables)
        self._n_recaptures = self._histories.n_captures - int(self._histories.freq.sum())
        self.solutions: dict[Terms, Solution] = {}
        self.evidence: dict[Term, Evidence] = {}
        self.current: Terms = frozenset()

    def _model(self, terms: Terms) -> Model:
        by = self._by or None
        if self._column is None:
            return Closed(formula_of(terms, "p"), by=by)
        form = next((term.form for term in terms if term.explains(names.EMIGRATION)), None)
        return RobustDesign(
            formula_of(terms, "phi"),
            formula_of(terms, "p"),
            emigration=form and "~1",
            random=form == names.RANDOM,
            session=self._column,
            by=by,
            intervals=self._intervals,
        )

    def _solution(self, terms: Terms) -> Solution:
        if terms not in self.solutions:
            model = self._model(terms)
            self.solutions[terms] = solved(model, self._histories, self.frame.schema, starts=1, **self._options)
        return self.solutions[terms]

    def qaicc(self, terms: Terms) -> float:
        solution = self._solution(terms)
        size, sample = solution.n_params, solution.problem.sample_size
        return solution.deviance / self._search.c_hat + 2 * size * sample / max(sample - size - 1, 1)

    def _score(self, terms: Terms) -> float:
        if not self._solution(terms).maximum.converged:
            return float("inf")
        return self.qaicc(terms) + self._search.surcharge(terms)

    def _candidates(self) -> Iterator[Term]:
        """The cheap ones first."""
        n_occasions = len(self._histories.occasions)
        n_sessions = len(self._study.histories.occasions)
        repertoire = self._search.repertoire
        if self._column is not None:
            yield Term(CALENDAR, "p", names.TIME, "between sessions", quoted(self._column), n_sessions - 1, _AMONG)
        yield Term(CALENDAR, "p", names.TIME, "fixed", "time", n_occasions - 1, _AMONG)
        yield RESPONSE
        if self._column is not None:
            for df, (form, fewest) in enumerate(_FEWEST_SESSIONS.items(), 1):
                if n_sessions >= fewest:
                    yield Term(STRUCTURE, "p", names.EMIGRATION, form, "", df, _AMONG)
            if n_sessions > 2:
                yield repertoire.time("phi")
        yield from (
            term for term in repertoire.of_animals if term.parameter == "p" and term.kind in (GROUP, INDIVIDUAL)
        )
        yield UNEQUAL

    def _can_carry(self, term: Term) -> bool:
        if term.parameter != "phi" or self._column is None:
            return term.parameter == "p" and term.kind in (GROUP, INDIVIDUAL)
        if term.kind == STRUCTURE:
            return term.explains(names.AGE, names.TRANSIENCE) and bool(term.addend)
        return term.kind in (GROUP, INDIVIDUAL, CALENDAR) and term.form not in ("by state", names.RANDOM)

    def _slot(self, term: Term) -> tuple[str, str, str]:
        """With both time and a trap response, the size of a closed population would rest on their adding up."""
        return RESPONSE.slot if self._column is None and term.kind == CALENDAR else term.slot

    def _toggle(self, term: Term) -> bool:
        """Try the model without a term if it has it, and else with it. True if that is better."""
        without = frozenset(other for other in self.current if self._slot(other) != self._slot(term))
        other = without if term in self.current else without | {term}
        # As in the open search, each coefficient needs some recaptures.
        if term not in self.current and sum(each.df for each in other) * _RECAPTURES_EACH > self._n_recaptures:
            return False
        try:
            is_better = self._score(other) < self._score(self.current)
        except ModelError:
            return False
        larger, smaller = (self.solutions.get(each) for each in (without | {term}, without))
        if larger and smaller and (df := larger.n_params - smaller.n_params) > 0:
            statistic = max(smaller.deviance - larger.deviance, 0) / self._search.c_hat
            self.evidence[term] = Evidence(without, LIKELIHOOD_RATIO, statistic, df, chi_square_tail(statistic, df))
        self.current = other if is_better else self.current
        return is_better

    def run(self) -> None:
        self.current = frozenset(filter(self._can_carry, self._search.current.terms))
        self._solution(self.current)
        candidates = list(dict.fromkeys([*self._candidates(), *sorted(self.current)]))
        # Each change lowers the score, so the rounds come to an end.
        changes = [True]
        while any(changes):
            changes = [self._toggle(term) for term in candidates]

    def rivals(self) -> list[Terms]:
        """The models that differ from the best in one explanation, or in the time of capture, and come near it."""

        def is_near(terms: Terms) -> bool:
            differing = terms ^ self.current
            slots = set(map(self._slot, differing))
            is_of_capture = all(term.parameter == "p" for term in differing)
            is_structure = bool(structure_of(differing)) or (is_of_capture and next(iter(differing)).kind == CALENDAR)
            # An added term that gains nothing would only dilute the average.
            is_idle = (
                self.current < terms and self.solutions[terms].deviance > self._solution(self.current).deviance - 1
            )
            is_behind = self.qaicc(terms) > self.qaicc(self.current) + _FARTHEST
            return len(slots) == 1 and is_structure and not is_idle and not is_behind

        fitted = [terms for terms, each in self.solutions.items() if terms != self.current and each.maximum.converged]
        return sorted(filter(is_near, fitted), key=self.qaicc)
