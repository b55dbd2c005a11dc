"""Whether a fitted term means what its name says. A model can use one to imitate something else."""

import math

from crgof._analysis.search import terms as names
from crgof._analysis.search.terms import Term
from crgof._analysis.search.warm_starts import Estimate
from crgof._estimation.solution import NamedBeta

# Those of an animal that lives through the whole study.
_FEWEST_RECAPTURES = 0.1


def _coefficient(beta: NamedBeta, parameter: str, start: str) -> float:
    """The last of those whose names start so, which for classes of age is that of the oldest; 0 if there is none."""
    values = [value for (own, name), value in beta.items() if own == parameter and name.startswith(start)]
    return values[-1] if values else 0.0


def _gap_between_classes(beta: NamedBeta) -> float:
    """In the logit of capture. Beside a trap response, each class is two states, and has their mean."""
    of_state = {name: beta.get(("p", f"state[T.{name}]"), 0.0) for name in ("unaware 1", "aware 2", "unaware 2")}
    beside_a_trap = (of_state["aware 2"] + of_state["unaware 2"] - of_state["unaware 1"]) / 2
    return abs(_coefficient(beta, "p", "mixture[") + beside_a_trap)


def why_not_what_it_says(term: Term, estimate: Estimate, n_intervals: int) -> str | None:
    """Why a term with these coefficients is no evidence for its explanation, if there is a reason."""
    beta = estimate.beta
    if term.explains(names.TRANSIENCE) and _coefficient(beta, "phi", "new[") > 0:
        return "newly marked animals return more often than the others, and so are no transients"
    if term.young is not None and term.parameter != "r" and _coefficient(beta, term.parameter, "cut(") < 0:
        return "those animals do better at first than later, and so are not young"
    if term.explains(names.HETEROGENEITY) and term.form == names.CLASSES:
        lowest_logit = estimate.levels["p"] - _gap_between_classes(beta) / 2
        if lowest_logit < math.log(_FEWEST_RECAPTURES / n_intervals):
            return "one class is hardly ever caught again, and so is one of transients"
    # Its logit is under this if an animal that leaves would on average stay away for longer than the study.
    if term.explains(names.EMIGRATION) and _coefficient(beta, "immigration", "Intercept") < -math.log(n_intervals - 1):
        return "the emigrants would return so seldom that they cannot be told from the dead"
    return None
