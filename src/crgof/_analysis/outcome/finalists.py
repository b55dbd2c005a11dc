"""The few models that are fitted in full, ranked, and averaged."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from crgof._analysis.search import terms as names
from crgof._analysis.search.closed_sessions import SessionSearch
from crgof._analysis.search.stepwise import Search
from crgof._analysis.search.terms import Term, Terms, structure_of
from crgof._analysis.search.trials import Trial, Trials
from crgof._estimation.solution import Solution

# A model this far behind by AICc has under a twentieth of the best one's weight.
_FARTHEST = 6.0
_MOST_RIVALS = 5
# In deviance for each coefficient. By AIC, 2 is a tie.
_LEAST_GAIN = 2.0
_LEAST_GAIN_FOR_SURVIVAL = 0.3
_LEAST_GAIN_FOR_YEARS = 0.5
_BIASES_SURVIVAL = (names.HETEROGENEITY, names.EMIGRATION)
# Two trials whose deviances agree to this are one model: transients, say, are a class that is never caught.
_SAME_DEVIANCE = 0.02


@dataclass(frozen=True)
class Finalist:
    """A model with its share of the average.

    Attributes:
        terms: Its terms.
        solution: Its fit.
        weight: Akaike's weight, raised as below for a simpler model, and never more than that of the winner.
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
    # A group whose young are known may differ for life, or only while young.
    groups = {young[0] for young in known_young if young}
    effects = differing - structure_of(differing)
    return all(term.parameter == "phi" and term.name in groups for term in effects) and all(
        term.young in known_young for term in differing
    )


def _with_older_survival(search: Search) -> list[Terms]:
    """The best model with one more age class in survival, and with as many as its capture has.

    The tests of these have little power beside the bias that they would remove, so they are rivals whatever those say.
    """
    terms = search.before_random.terms
    ages = {term.parameter: term for term in terms if term.explains(names.AGE)}
    young = next((ages[name].young for name in ("phi", "p") if name in ages), None)
    has_transients = any(term.explains(names.TRANSIENCE) for term in terms)
    present = ages["phi"].classes if "phi" in ages else 1 + (has_transients and young is None)
    wanted = {present + 1, max(present, ages["p"].classes if "p" in ages else 0)} - {present}
    deeper = [
        term
        for term in search.repertoire.structures
        if term.parameter == "phi" and term.young == young and term.classes in wanted
    ]
    return [search.repertoire.with_term(terms, term) for term in deeper]


def _only_adds_to(trial: Trial, other: Trial, search: Search) -> bool:
    """Whether it has all of another's terms, and too little more to show for the rest (Richards 2008).

    The bar is lower for what biases survival if it is overlooked.
    """
    if not other.terms < trial.terms:
        return False
    added = trial.terms - other.terms
    biases_survival = any(term.parameter == "phi" or term.explains(*_BIASES_SURVIVAL) for term in added)
    gain = (other.deviance - trial.deviance) / search.c_hat
    return gain < (_LEAST_GAIN_FOR_SURVIVAL if biases_survival else _LEAST_GAIN) * (trial.size - other.size)


def _rivals(search: Search, trials: Trials) -> list[Terms]:
    """The trials near the best. Only the best form of an explanation counts, or they would crowd out others."""
    chosen = search.before_random

    def criterion(trial: Trial) -> float:
        return search.qaicc(trial.deviance, trial.size)

    def behind(trial: Trial) -> float:
        return (
            criterion(trial)
            - criterion(chosen)
            + min(search.surcharge(trial.terms) - search.surcharge(chosen.terms), 0)
        )

    def explanations(trial: Trial) -> set[tuple[str, str, int]]:
        return {(term.parameter, term.name, term.classes * (term.parameter == "phi")) for term in trial.terms}

    older = [trial for trial in map(search.try_beside, _with_older_survival(search)) if trial and not trial.objections]
    near = [
        trial for trial in trials.done.values() if trial.estimate and not trial.objections and behind(trial) < _FARTHEST
    ]
    found = [chosen, *(trial for trial in older if behind(trial) < _FARTHEST)]
    for trial in sorted(near, key=lambda each: criterion(each) + search.surcharge(each.terms) / 2):
        repeats = any(
            explanations(other) == explanations(trial)
            or (other.size <= trial.size and abs(other.deviance - trial.deviance) < _SAME_DEVIANCE)
            or _only_adds_to(trial, other, search)
            for other in found
        )
        if _differs_in_structure_alone(trial, chosen) and not repeats:
            found.append(trial)
    made_random = search.current.terms - chosen.terms
    replaced = chosen.terms - search.current.terms
    rivals = [trial.terms - replaced | made_random for trial in found[1 : 1 + _MOST_RIVALS]]

    # Years that differ make their mean less certain, even if the test of that falls short.
    by_year = search.repertoire.random_time("phi")
    if by_year in search.evidence and search.evidence[by_year].statistic > _LEAST_GAIN_FOR_YEARS:
        with_years = search.current.terms | {by_year}
        rivals += [with_years] if with_years in trials.done and by_year not in search.current.terms else []
    return rivals


def _finalist(terms: Terms, solution: Solution, winner: Finalist, search: Search) -> Finalist:
    """A rival, with its odds against the winner for a weight.

    A term that was barely kept is as doubtful as one that was barely not. So a model without it is also spared what the
    search made that term pay beyond AICc.
    """
    own, winners = (search.qaicc(each.deviance, each.n_params) for each in (solution, winner.solution))
    spared = max(search.surcharge(winner.terms) - search.surcharge(terms), 0)
    return Finalist(terms, solution, float(np.exp(-max(own - winners - spared, 0) / 2)), is_hint=own < winners)


def _scaled(found: list[Finalist]) -> list[Finalist]:
    factor = 1 / sum(each.weight for each in found)
    return [replace(each, weight=each.weight * factor) for each in found]


def finalists(search: Search, trials: Trials, executor: Executor | None) -> list[Finalist]:
    """The winner, and then its rivals by their weight."""
    winner = Finalist(search.current.terms, trials.solution(search.current.terms), 1.0, is_hint=False)
    solutions = trials.solutions(_rivals(search, trials), executor)
    rivals = [_finalist(terms, each, winner, search) for terms, each in solutions.items() if each.maximum.converged]
    return _scaled([winner, *sorted(rivals, key=lambda each: -each.weight)])


def of_sessions(search: SessionSearch) -> list[Finalist]:
    """The best model with closed sessions and its rivals, none of which weighs more than it."""
    best = search.qaicc(search.current)
    found = []
    for terms in (search.current, *search.rivals()):
        behind = search.qaicc(terms) - best
        found.append(Finalist(terms, search.solutions[terms], float(np.exp(-max(behind, 0) / 2)), is_hint=behind < 0))
    return _scaled(found)


def with_effect(found: list[Finalist], term: Term, search: Search, trials: Trials) -> list[Finalist]:
    """The finalists, and the winner with an effect that it lacks, so that estimates by that variable may differ."""
    terms = found[0].terms | {term}
    solution = None if trials.budget.why_too_large(terms) else trials.solutions([terms], is_extra=True).get(terms)
    if solution is None or not solution.maximum.converged:
        return found
    return _scaled([*found, _finalist(terms, solution, found[0], search)])
