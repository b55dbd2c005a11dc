"""A paragraph of methods, for a paper."""

from crgof._analysis.outcome import words
from crgof._analysis.outcome.outcome import Outcome
from crgof._analysis.outcome.words import joined
from crgof._analysis.search import terms as names
from crgof._version import __version__


def methods(outcome: Outcome) -> str:
    """What was done to these data."""
    study = outcome.study
    histories = study.histories
    tried = sorted(outcome.search.evidence)
    explanations = dict.fromkeys(
        "age classes" if term.name == names.AGE else words.explanation(term)
        for term in tried
        if term.kind == names.STRUCTURE
    )
    effects = dict.fromkeys(term.name for term in tried if term.kind != names.STRUCTURE)
    groups = outcome.groups_of(outcome.winner)
    alpha = outcome.options.alpha
    sentences = [
        f"We analysed the capture histories of {histories.freq.sum():,} animals over {len(histories.occasions)} "
        f"occasions with crgof {__version__}.",
    ]
    if outcome.diagnosis.tests["p_value"].count():
        sentences.append(
            "We tested the assumptions of the survival model with calibrated goodness-of-fit tests "
            + ("(Brownie et al. 1985)" if study.of_dead == "recoveries" else "(Pradel et al. 2005)")
            + (f", within the groups of {joined(groups)}." if groups else ".")
        )
    if looked_for := [*explanations, *([f"effects of {joined(effects)}"] if effects else [])]:
        sentences.append(
            f"We then searched stepwise among hidden Markov models, fitted by maximum likelihood, for "
            f"{joined(looked_for)}. "
            f"A term was kept if it was significant at its share of a level of {alpha:g} among the terms that look for "
            "the same thing; each explanation after the first had to gain 3.2 more in deviance."
        )
    if outcome.is_robust:
        sentences.append("That was on the sessions pooled, and the search went on in the robust design.")
    if outcome.check is not None:
        sentences.append("We checked the best model against its expected m-array, for new and for old animals apart.")
    if outcome.c_hat > 1:
        sentences.append(f"Variances were multiplied by ĉ = {outcome.c_hat:.2f}, and models ranked by QAICc.")
    sentences.append(
        "Survival is that of residents in the oldest age class, as a mean over the intervals and the marked animals, "
        "with their numeric covariates at the mean."
    )
    if len(outcome.finalists) > 1:
        sentences.append(
            f"It was averaged over {len(outcome.finalists)} models by Akaike's weights, none above that of the best "
            "model, with a tail-area interval (Fletcher & Turek 2011)."
        )
    if outcome.options.abundance:
        models = outcome.census.comparison
        family = "the Jolly–Seber kind (Schwarz & Arnason 1996)"
        if outcome.options.sessions is not None:
            family = (
                "the robust design (Kendall et al. 1997)" if outcome.is_robust else "a closed population (Huggins 1989)"
            )
        sentences.append(f"Abundance was averaged over {len(models.fits)} models of {family}, by Akaike's weights.")
    return " ".join(sentences)
