"""The answer in a few sentences, and the notes on how it was reached."""

from collections.abc import Iterator

import numpy as np

from crgof._analysis import findings
from crgof._analysis.dead import ONLY_YOUNG
from crgof._analysis.outcome import words
from crgof._analysis.outcome.finalists import Finalist
from crgof._analysis.outcome.outcome import Outcome
from crgof._analysis.outcome.words import PARAMETERS, joined, probability
from crgof._analysis.search import terms as names
from crgof._analysis.search.closed_sessions import RESPONSE
from crgof._analysis.search.columns import LEFT_OUT, OCCASION
from crgof._analysis.search.terms import STRUCTURE, Term, Terms, structure_of
from crgof._errors import listing
from crgof._estimation.problem import Problem
from crgof._estimation.solving import solve
from crgof._gof.closure import closure
from crgof._models.known_fate import KnownFate
from crgof._models.live_dead import LiveDead
from crgof._results.doubts import doubts_about

CAUSE = "a cause"
SYMPTOM = "a symptom"
UNCONFIRMED = "not borne out by the models"
UNMODELLED = "no model could allow for it"

_EXPLANATIONS_OF_FINDINGS = {
    "transience": (names.TRANSIENCE,),
    **dict.fromkeys(("trap-happiness", "trap-shyness", "trap-response"), (names.TRAP,)),
    "age": (names.AGE,),
    "heterogeneity": (names.HETEROGENEITY,),
    "memory": (names.MEMORY,),
    **dict.fromkeys(("mover-stayer", "movement-heterogeneity"), (names.MOVER_STAYER,)),
    "hidden-state": (names.EMIGRATION, names.HIDDEN_STATE),
}
# A sentence lists the survival of up to this many groups, and names up to this many columns.
_MOST_LEVELS_LISTED = 4
_MOST_COLUMNS_NAMED = 6
# A rival with less weight is not worth a sentence.
_LEAST_WEIGHT_MENTIONED = 0.1
_ALL_THE_WEIGHT = 0.995
# A check with a p-value under this is not said to agree, though it calls for no ĉ.
_DOUBTFUL_FIT = 0.05
# An upper limit of survival from this on leaves room for a population that is closed.
_MAY_BE_CLOSED = 0.99
# An interval this long holds most of the survivals that one would have believed without the data.
_VAGUE = 0.4
# Survival per unit says little if the intervals are this many times longer or shorter.
_FAR_FROM_ONE_UNIT = 5


def verdicts(outcome: Outcome) -> dict[str, str]:
    """What the models made of each finding of the tests."""
    structure = structure_of(outcome.winner)
    tried = {term.name for term in outcome.search.evidence if term.kind == STRUCTURE}
    found = {}
    for finding in outcome.diagnosis.findings["finding"]:
        explanations = _EXPLANATIONS_OF_FINDINGS.get(finding, ())
        # Where the dead are found, transients are an effect of age on fidelity.
        if finding == "transience" and outcome.study.of_dead:
            explanations = (names.AGE,)
        if (finding == "overdispersion" and outcome.c_hat > 1) or any(
            term.explains(*explanations) and (term.name, term.parameter) != (names.AGE, "p") for term in structure
        ):
            found[finding] = CAUSE
        elif explanations and not tried.intersection(explanations):
            found[finding] = UNMODELLED
        else:
            found[finding] = SYMPTOM if structure else UNCONFIRMED
    return found


def _of_survival(outcome: Outcome) -> Iterator[str]:
    estimates = outcome.survival().estimates
    is_young_apart = any(
        term.explains(names.TRANSIENCE, names.AGE) and term.parameter == "phi" for term in outcome.winner
    )
    subject = (
        "True survival" if outcome.study.of_dead else "Apparent survival"
    ) + " of established animals" * is_young_apart
    if np.isnan(estimates.values[0]):
        reason = "other values fit as well" if outcome.study.n_recaptures else "no animal was seen again"
        yield f"{subject} cannot be estimated from these data: {reason}."
        return
    n_models = len(outcome.finalists)
    is_shared = outcome.finalists[0].weight < _ALL_THE_WEIGHT
    source = f", averaged over {n_models} models" if is_shared else ""
    source = " in the robust design" * outcome.is_robust + source
    value = probability(estimates.values[0])
    yield f"{subject} is {value} {words.unit_of(outcome.study)} (95% interval {words.interval(estimates)}){source}."
    typical = outcome.study.typical_interval
    if not 1 / _FAR_FROM_ONE_UNIT < typical < _FAR_FROM_ONE_UNIT:
        over, lower, upper = (
            probability(each[0] ** typical) for each in (estimates.values, estimates.lower, estimates.upper)
        )
        yield f"Over a typical interval, of {typical:g} units, that is {over} ({lower} to {upper})."
    if estimates.upper[0] - estimates.lower[0] > _VAGUE:
        yield "The data are too few to say much about it."
    if n_models == 1 and outcome.has_plain_finalist:
        return
    plain = outcome.plain_survival().estimates
    if not np.isnan(plain.values[0]):
        verdict = ", which is too low" if plain.values[0] < estimates.lower[0] else ""
        verdict = ", which is too high" if plain.values[0] > estimates.upper[0] else verdict
        said = f"{probability(plain.values[0])} ({words.interval(plain)})"
        pooled = " of the pooled sessions" * outcome.is_robust
        yield f"The plain model{pooled}, constant over time and animals, would have said {said}{verdict}."


def _effect(outcome: Outcome, term: Term) -> str:
    if term.slot[::2] == (names.CALENDAR, names.TIME):
        return "varies over time" + (f", differently {term.form}" if term.form.startswith("by ") else "")
    variable = "elapsed" if term.kind == names.CALENDAR else outcome.study.new_names.get(term.name, term.name)
    if term.form == "linear":
        direction = "rises" if words.slope(outcome.finalists[0].solution, term.parameter, variable) > 0 else "falls"
        return f"{direction} over the study" if term.kind == names.CALENDAR else f"{direction} with {term.name}"
    levels = outcome.study.states if term.kind == names.STATE else outcome.study.covariates[term.name].levels
    if term.parameter != "phi" or len(levels) > _MOST_LEVELS_LISTED:
        return f"differs by {term.name}"
    by_level = outcome.survival(variable)
    estimates = by_level.estimates
    values = [
        "not identifiable" if np.isnan(value) else "too few data" if width > _VAGUE else probability(value)
        for value, width in zip(estimates.values, estimates.upper - estimates.lower, strict=True)
    ]
    listed = [f"{label}: {value}" for label, value in zip(by_level.labels[variable], values, strict=True)]
    return f"differs by {term.name} ({', '.join(listed)})"


def _columns(listed: list[str], last: str) -> str:
    more = len(listed) - _MOST_COLUMNS_NAMED
    return joined([*listed[:_MOST_COLUMNS_NAMED], *([f"{more} more"] if more > 0 else [])], last)


def _of_effects(outcome: Outcome) -> Iterator[str]:
    effects = sorted(outcome.winner - structure_of(outcome.winner), key=lambda term: term.kind == names.CALENDAR)
    for parameter in ("phi", "p", "psi", "r", "fidelity"):
        # That movement differs by state goes without saying.
        own = [
            term for term in effects if term.parameter == parameter and (parameter, term.kind) != ("psi", names.STATE)
        ]
        # Beside a value for each occasion, a trend or a covariate of the occasions has no coefficient of its own.
        if any(term.slot[::2] == (names.CALENDAR, names.TIME) and term.form != names.RANDOM for term in own):
            own = [term for term in own if term.kind not in (names.CALENDAR, OCCASION) or term.name == names.TIME]
        if own:
            yield f"{PARAMETERS[parameter].capitalize()} {joined(_effect(outcome, term) for term in own)}."
    used = {term.name for term in effects if term.kind != names.CALENDAR} | {
        term.young[0] for term in outcome.winner if term.young
    }
    tested = {term.name for term in outcome.search.evidence if term.kind not in (STRUCTURE, names.CALENDAR)}
    if idle := [name for name in outcome.study.covariates if name in tested - used]:
        yield f"No effect of {_columns(idle, 'or')} was found."
    if untried := [name for name in outcome.study.covariates if name not in tested | used]:
        yield f"An effect of {_columns(untried, 'or')} could not be tested."
    # A log's own count of sightings is no column of the user's.
    if left_out := [each.name for each in outcome.study.columns if each.kind == LEFT_OUT and each.name != "sightings"]:
        named = _columns(left_out, "and")
        yield f"The columns {named} were left out." if len(left_out) > 1 else f"The column {named} was left out."


def _explanations(terms: Terms, finalist: Finalist) -> str:
    return joined(
        dict.fromkeys(
            words.explanation(term, finalist.solution) for term in sorted(terms, key=lambda each: each.parameter == "p")
        )
    )


def _of_structure(outcome: Outcome) -> Iterator[str]:
    if structure := structure_of(outcome.winner):
        young = dict.fromkeys(f"{term.young[0]} is {term.young[1]}" for term in sorted(structure) if term.young)
        whose = f"; the young are those whose {joined(young)}" if young else ""
        yield f"The best model allows for {_explanations(structure, outcome.finalists[0])}{whose}."
    by_verdict: dict[str, list[str]] = {}
    for finding, verdict in verdicts(outcome).items():
        by_verdict.setdefault(verdict, []).append(finding)
    if symptoms := by_verdict.get(SYMPTOM):
        yield f"The tests' signs of {joined(symptoms)} are only symptoms of that."
    if unconfirmed := by_verdict.get(UNCONFIRMED):
        yield f"The tests show signs of {joined(unconfirmed)}, but no model for that is significantly better."
    if unmodelled := by_verdict.get(UNMODELLED):
        yield f"The tests show signs of {joined(unmodelled)}, which no model could allow for."


def _of_fit(outcome: Outcome) -> Iterator[str]:
    check = outcome.check
    evidence = "" if check is None else f" (X² = {check.statistic:.1f} on {check.df} df)"
    if outcome.c_hat > findings.LARGEST_USABLE_C_HAT:
        yield (
            f"No model fits these data{evidence}, and the misfit is too great to be overdispersion, so do not report "
            "these estimates: look for groups, ages or states that the file lacks."
        )
    elif outcome.c_hat > 1:
        yield f"No model fits fully{evidence}, so errors and ranking allow for a c-hat of {outcome.c_hat:.2f}."
    elif check is not None:
        counts = {None: "recaptures", "recoveries": "recoveries"}.get(
            outcome.study.of_dead, "recaptures and recoveries"
        )
        model = "a model of the pooled sessions" if outcome.is_robust else "the model"
        if check.p_value < _DOUBTFUL_FIT:
            yield f"The {counts} differ a little from those that {model} expects{evidence}, too little for a c-hat."
        else:
            yield f"The {counts} agree with those that {model} expects{evidence}."
    elif outcome.study.of_dead != "known fate":
        yield "The data are too few to check the model's fit."


def _of_rivals(outcome: Outcome) -> Iterator[str]:
    """The weightiest rival that has another explanation, and not only another form of the same."""
    winner = outcome.finalists[0]
    for rival in outcome.finalists[1:]:
        only_its, only_the_winners = (
            frozenset(term for term in one.terms if term.slot not in {each.slot for each in other.terms})
            for one, other in ((rival, winner), (winner, rival))
        )
        is_a_toss_up = only_the_winners and rival.weight >= _LEAST_WEIGHT_MENTIONED
        if not structure_of(only_its) or not (rival.is_hint or is_a_toss_up):
            continue
        value = outcome.survival_under(rival.terms).estimates.values[0]
        survival = "survival could not be estimated" if np.isnan(value) else f"survival would be {probability(value)}"
        if only_the_winners:
            kept = _explanations(only_the_winners, winner)
            yield f"These data cannot tell {kept} from {_explanations(only_its, rival)}, with which {survival}."
        else:
            yield f"There is a hint of {_explanations(only_its, rival)}, with which {survival}."
        return


def _of_limits(outcome: Outcome) -> Iterator[str]:
    yield from _of_rivals(outcome)
    search = outcome.search
    for term, evidence in search.evidence.items():
        is_telling = evidence.objection and evidence.p_value < outcome.options.alpha / term.among
        if term.explains(names.EMIGRATION) and is_telling and term not in outcome.winner:
            yield "Some animals may stay away for longer than the study can show, and then survival is higher."
    tested = {term.name for term in search.evidence if term.kind == STRUCTURE}
    untried = [term for term in sorted(search.skipped) if term.kind == STRUCTURE and term.name not in tested]
    if untried and not outcome.is_robust:
        kinds = dict.fromkeys("age effects" if term.name == names.AGE else words.explanation(term) for term in untried)
        yield f"It was not possible to look for {joined(kinds, 'or')}."
    histories = outcome.study.histories
    if np.ptp(histories.first[histories.first < histories.stop]) == 0 and outcome.study.n_intervals > 2:
        yield "All the animals were marked at once, so age cannot be told from time."
    yield from _of_emigration(outcome)


def _of_emigration(outcome: Outcome) -> Iterator[str]:
    study = outcome.study
    if study.of_dead is None:
        yield "Animals that leave for good count as dead."
    elif study.of_dead == "known fate":
        yield "The fates are taken as known: a live record counts as survival of the interval that it starts."
    elif study.of_dead == "recoveries":
        if any(term.explains(names.AGE) and term.young is None for term in outcome.winner):
            yield ONLY_YOUNG
    elif study.is_multistate:
        yield "No animal is taken to leave the states for good; one that does is counted as alive and never caught."
    else:
        fidelity = outcome.comparison.best.estimates(compact=True).filter(parameter="fidelity")["estimate"].drop_nulls()
        if len(values := sorted(set(map(probability, fidelity)))):
            spread = " to ".join(dict.fromkeys([values[0], values[-1]]))
            yield f"Apart from death, animals stay in the study area with a fidelity of {spread}."


def cautions(outcome: Outcome) -> list[str]:
    """Why the winner may not mean what it seems to."""
    return [*doubts_about([outcome.comparison.best]), *_of_the_other_kind(outcome)]


def _of_the_other_kind(outcome: Outcome) -> Iterator[str]:
    """Animals that vanish may be censored, or dead and not found. Only the user knows which."""
    study = outcome.study
    if not study.may_be_of_either_kind:
        return
    is_known_fate = study.of_dead == "known fate"
    other = (LiveDead if is_known_fate else KnownFate)(intervals=study.intervals)
    solution = solve(Problem(other, study.histories.with_only([])), seed=outcome.options.seed)
    value = outcome.fit_of(solution).estimates()["estimate"][0]
    assumed, alternative = ("censored", "dead but not found") if is_known_fate else ("dead or gone", "only censored")
    survival = "could not be estimated" if value is None else f"would be {probability(value)}"
    yield (
        f"The animals that vanish are taken to be {assumed}. If they may be {alternative}, constant survival "
        f"{survival}: pass known_fate={not is_known_fate}, or else known_fate={is_known_fate} to confirm."
    )


def _of_closed_population(outcome: Outcome) -> Iterator[str]:
    assert outcome.of_sessions is not None
    terms = outcome.of_sessions.current
    yield from outcome.census.sentences()
    if effects := sorted(terms - structure_of(terms)):
        said = ["varies over time" if term.name == names.TIME else f"depends on {term.name}" for term in effects]
        yield f"Capture {joined(said)}."
    if structure := sorted(structure_of(terms)):
        yield f"The best model allows for {joined(map(words.explanation, structure))}."
    p_value = closure(outcome.of_sessions.frame)["p_value"][0]
    if p_value is None:
        yield "The data are too few to test that the population is closed."
    elif p_value >= outcome.options.alpha:
        yield f"The test of closure finds no sign that animals came or went (p = {p_value:.2g})."
    elif RESPONSE in terms:
        yield f"The test of closure rejects (p = {p_value:.2g}), but a trap response alone can make it do so."
    else:
        yield f"The test of closure rejects (p = {p_value:.2g}). If animals came or went, the number is too high."


def _of_abundance(outcome: Outcome) -> Iterator[str]:
    if not outcome.options.abundance:
        return
    yield from outcome.census.sentences()
    if not outcome.is_robust and outcome.survival().estimates.upper[0] > _MAY_BE_CLOSED:
        yield "Survival may be 1. If no animal could come or go, pass closed=True for a surer number."


def conclusion(outcome: Outcome) -> str:
    """The result of `Analysis.conclusion`."""
    if outcome.is_closed:
        return " ".join([*cautions(outcome), *_of_closed_population(outcome)])
    parts = [
        cautions(outcome),
        _of_survival(outcome),
        _of_effects(outcome),
        _of_structure(outcome),
        _of_fit(outcome),
        _of_limits(outcome),
        _of_abundance(outcome),
    ]
    return " ".join(sentence for part in parts for sentence in part)


def notes(outcome: Outcome) -> Iterator[str]:
    """The result of `Analysis.notes`."""
    study = outcome.study
    for column in study.columns:
        if column.kind == LEFT_OUT:
            yield f"The column {column.name} was left out, as {column.note}."
        elif column.note:
            yield f"The column {column.name}: {column.note}."
        if column.kind != LEFT_OUT and column.name in study.new_names:
            yield f"The models call the column {column.name} {study.new_names[column.name]}."
    if outcome.is_robust:
        yield "The tests and the first search are of the sessions pooled; the models and estimates are by occasion."
    if outcome.is_closed:
        yield "The tests, the effects and survival take the population as open; the models and abundance as closed."
    if unsurveyed := study.calendar.unsurveyed:
        yield f"Nobody was surveyed at occasion {listing(unsurveyed)}, so the intervals around it are joined."
    if left_out := outcome.survival().left_out:
        yield f"Mean survival leaves out the interval from occasion {listing(left_out)}, which cannot be estimated."
    by_reason: dict[str, list[str]] = {}
    tested = {term.slot for term in outcome.search.evidence}
    for term, reason in sorted(outcome.search.skipped.items()):
        if term.slot not in tested:
            by_reason.setdefault(reason, []).append(f"{term.name} in {term.parameter}")
    for reason, terms in by_reason.items():
        yield f"Skipped {joined(dict.fromkeys(terms))}, as {reason}."
    if outcome.trials.ran_out_of_work:
        yield "Some candidates were skipped, as they would take too long. Fit any that you want with crgof.compare."
    if outcome.trials.was_reached_once(outcome.winner):
        yield "Only one start reached the best fit of this kind of model, so a better one may exist. Try starts=24."
