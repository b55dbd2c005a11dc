"""The few models that are fitted in full, ranked, and averaged."""

from dataclasses import dataclass, replace

import numpy as np

from crgof._analysis.search import terms as names
from crgof._analysis.search.stepwise import Search, is_what_it_says
from crgof._analysis.search.terms import Term, Terms, structure_of
from crgof._analysis.search.trials import Trial, Trials
from crgof._estimation.solution import Solution

# A model this far behind by AICc has under a twentieth of the best one's weight.
_FARTHEST = 6.0
_MOST_RIVALS = 4
# Two trials whose deviances agree to this are one model: transients, say, are a class that is never caught.
_SAME_DEVIANCE = 0.02


@dataclass(frozen=True)
class Finalist:
    """A model with its share of the average.

    Attributes:
        terms: Its terms.
        solution: Its fit.
        weight: Akaike's weight, but never more than that of the winner.
        is_hint: Whether it is ahead of the winner by AICc, through terms that are not significant.
    """

    terms: Terms
    solution: Solution
    weight: float
    is_hint: bool


def _differs_in_structure_alone(trial: Trial, chosen: Trial) -> bool:
    differing = trial.terms ^ chosen.terms
    # Among all the levels of all the groups, some will seem young by chance.
    known_young = {term.young for term in chosen.terms} | {None}
    return differing == structure_of(differing) and all(term.young in known_young for term in differing)


def _rivals(search: Search, trials: Trials) -> list[Terms]:
    """The trials near the best, without those that only add terms to a better one (Richards 2008)."""
    chosen = search.before_random

    def criterion(trial: Trial) -> float:
        return search.qaicc(trial.deviance, trial.size)

    fitted = [trial for trial in trials.done.values() if trial.estimate and is_what_it_says(trial)]
    near = [trial for trial in fitted if trial is not chosen and criterion(trial) < criterion(chosen) + _FARTHEST]
    found = [chosen]
    for trial in sorted(near, key=lambda each: criterion(each) + search.surcharge(each.terms) / 2):
        adds_nothing = any(other.terms < trial.terms and criterion(other) < criterion(trial) for other in found)
        repeats = any(
            other.size <= trial.size and abs(other.deviance - trial.deviance) < _SAME_DEVIANCE for other in found
        )
        if _differs_in_structure_alone(trial, chosen) and not repeats and not adds_nothing:
            found.append(trial)
    made_random = {term for term in search.current.terms if (term.name, term.form) == (names.TIME, names.RANDOM)}
    replaced = chosen.terms - search.current.terms
    return [trial.terms - replaced | made_random for trial in found[1 : 1 + _MOST_RIVALS]]


def _odds(search: Search, solution: Solution, winner: Solution) -> float:
    """Akaike's odds of a model against the winner."""
    own, winners = (search.qaicc(each.deviance, each.n_params) for each in (solution, winner))
    return 1.0 if solution is winner else float(np.exp(min(winners - own, 1) / 2))


def finalists(search: Search, trials: Trials) -> list[Finalist]:
    """The winner, and then its rivals by their weight."""
    winner = trials.solution(search.current.terms, is_needed=True)
    assert winner is not None
    solutions = {terms: trials.solution(terms) for terms in _rivals(search, trials)}
    fitted = {terms: each for terms, each in solutions.items() if each is not None and each.maximum.converged}
    odds = {terms: _odds(search, solution, winner) for terms, solution in fitted.items()}
    total = 1 + sum(min(each, 1) for each in odds.values())
    rivals = [Finalist(terms, fitted[terms], min(odds[terms], 1) / total, odds[terms] > 1) for terms in fitted]
    return [Finalist(search.current.terms, winner, 1 / total, False), *sorted(rivals, key=lambda each: -each.weight)]


def with_effect(found: list[Finalist], term: Term, search: Search, trials: Trials) -> list[Finalist]:
    """The finalists, and the winner with an effect that it lacks, so that estimates by that variable may differ."""
    terms = found[0].terms | {term}
    solution = None if trials.budget.why_too_large(terms) else trials.solution(terms, is_extra=True)
    if solution is None or not solution.maximum.converged:
        return found
    odds = _odds(search, solution, found[0].solution)
    share = min(odds, 1) / (1 + min(odds, 1))
    return [
        *(replace(each, weight=each.weight * (1 - share)) for each in found),
        Finalist(terms, solution, share, odds > 1),
    ]
