"""Terms and numbers as a paper would put them."""

from collections.abc import Iterable

import numpy as np

from crgof._analysis.search import terms as names
from crgof._analysis.search.study import Study
from crgof._analysis.search.terms import Term
from crgof._estimation.solution import Solution
from crgof._inference.estimates import Estimates

# Occasions with such numbers are taken for years.
_YEARS = range(1800, 2200)
_PLAIN = {
    names.TRANSIENCE: "transients",
    names.EMIGRATION: "temporary emigration",
    names.MEMORY: "memory in movement",
    names.MOVER_STAYER: "movers and stayers",
    names.HIDDEN_STATE: "a state that is never recorded",
}
PARAMETERS = {
    "phi": "survival",
    "p": "capture",
    "psi": "movement",
    "delta": "the recording of states",
    "r": "reporting",
    "fidelity": "fidelity",
}


def joined(items: Iterable[str], last: str = "and") -> str:
    """Such as "a, b and c"."""
    *earlier, final = items
    return f"{', '.join(earlier)} {last} {final}" if earlier else final


def probability(value: float) -> str:
    """To three decimals, or as many as show how far it is from 0 or 1."""
    distance = min(value, 1 - value)
    decimals = 1 - int(np.floor(np.log10(distance))) if 1e-7 < distance < 5e-3 else 3
    return f"{value:.{decimals}f}"


def interval(estimates: Estimates) -> str:
    """That of the first estimate."""
    return f"{probability(estimates.lower[0])} to {probability(estimates.upper[0])}"


def unit_of(study: Study) -> str:
    """That of survival."""
    if study.intervals is None and all(occasion in _YEARS for occasion in study.histories.occasions):
        return "a year"
    return "from one occasion to the next" if (study.lengths == 1).all() else "per unit of time"


def slope(solution: Solution, parameter: str, name: str) -> float:
    """A coefficient; 0 if the model has none of that name."""
    return solution.named_beta().get((parameter, name), 0.0)


def explanation(term: Term, solution: Solution | None = None) -> str:
    """A term of structure. With the `solution` of a model that has it, a trap response gets its direction."""
    if term.name == names.AGE:
        return f"{term.classes} age classes in {PARAMETERS[term.parameter]}"
    if term.name == names.TRAP:
        effect = slope(solution, "p", f"{term.addend}[T.True]") if solution else 0
        return "a trap response" if not effect else "trap-happiness" if effect > 0 else "trap-shyness"
    if term.name == names.HETEROGENEITY:
        return f"heterogeneity in {PARAMETERS[term.parameter]}"
    if term.name == names.EMIGRATION and term.form == names.RANDOM:
        return "random temporary emigration"
    return _PLAIN[term.name]
