"""The terms that a model may have, each an explanation or an effect, and the model that a set of them makes."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from crgof._analysis import candidates, dead
from crgof._analysis.search.study import Study
from crgof._models.base import Model
from crgof._models.cjs import CJS
from crgof._models.memory import Memory
from crgof._models.mixture import Mixture
from crgof._models.mover_stayer import MoverStayer
from crgof._models.multievent import Multievent
from crgof._models.multistate import Multistate
from crgof._models.temporary_emigration import TemporaryEmigration
from crgof._models.trap_aware import TrapAware
from crgof._models.uncertain_states import UncertainStates

# The kinds of term, beside those of the columns.
STRUCTURE = "structure"
CALENDAR = "calendar"
STATE = "state"

TRANSIENCE = "transience"
AGE = "age"
TRAP = "trap"
HETEROGENEITY = "heterogeneity"
EMIGRATION = "emigration"
MEMORY = "memory"
MOVER_STAYER = "mover-stayer"
HIDDEN_STATE = "hidden-state"
TIME = "time"
TREND = "trend"

# The forms that change more than a formula.
CLASSES = "two classes"
OF_MOVERS = "between movers and stayers"
SHARE = "a share that leaves at once"
LASTING = "for two occasions"
RANDOM = "random"


@dataclass(frozen=True, order=True)
class Term:
    """One form of one explanation or effect.

    Attributes:
        kind: "structure", "calendar", "state", or the kind of its column.
        parameter: The parameter that it bears on.
        name: That of the explanation, or of the column.
        form: Which of its forms it is, in words.
        addend: What it adds to the parameter's formula, if anything.
        df: How many coefficients it brings.
        among: It must be significant at alpha over this, as so many terms like it are tried.
        classes: For an effect of age, how many classes there are.
        young: For one that only some animals show, their column and their level of it.
        counts_as: How many explanations it is. A simpler one with something more is two.
    """

    kind: str
    parameter: str
    name: str
    form: str
    addend: str = field(default="", compare=False)
    df: int = field(default=1, compare=False)
    among: float = field(default=1, compare=False)
    classes: int = field(default=0, compare=False)
    young: tuple[str, Any] | None = field(default=None, compare=False)
    counts_as: int = field(default=1, compare=False)

    @property
    def slot(self) -> tuple[str, str, str]:
        """What it is a form of. A model has one form of each at most."""
        return self.kind, self.parameter, self.name

    def explains(self, *names: str) -> bool:
        """Whether it is one of these explanations, and not a column that has such a name."""
        return self.kind == STRUCTURE and self.name in names


Terms = frozenset[Term]


def structure_of(terms: Iterable[Term]) -> Terms:
    return frozenset(term for term in terms if term.kind == STRUCTURE)


def quoted(variable: str) -> str:
    """A column's name in a formula."""
    from keyword import iskeyword

    is_plain = (
        re.fullmatch(r"[a-z][a-z0-9_]+", variable) and not iskeyword(variable) and variable not in _FUNCTION_NAMES
    )
    return variable if is_plain else f"`{variable}`"


_FUNCTION_NAMES = ("cut", "np", "contr")


def literal(level: Any) -> str:
    """A column's value in a formula. All but letters and digits is escaped, so that text stays text."""
    if not isinstance(level, str):
        return repr(level)
    return "'" + re.sub(r"[^\w ]", lambda match: f"\\U{ord(match[0]):08x}", level) + "'"


def _formula(parameter: str, terms: Terms, first: str = "") -> str:
    order = sorted(terms, key=lambda term: (term.kind != STATE, term.kind != STRUCTURE, term.kind == CALENDAR, term))
    addends = [first, *(term.addend for term in order if term.parameter == parameter)]
    return "~" + (" + ".join(sorted(filter(None, addends), key=lambda each: each.startswith("(1 |"))) or "1")


def _trap_and_emigration(phi: str, p: str) -> Multievent:
    return Multievent(
        states=["aware", "unaware", "away", "dead"],
        initial="* - - -",
        transitions=[
            "phi - - *; - phi - *; - - phi *; - - - *",
            "* - emigration -; - * emigration -; - immigration * -; - - - *",
            "p * - -; p * - -; - - * -; - - - *",
        ],
        events="- *; * -; * -; * -",
        formulas={"phi": phi, "p": p},
        survival=["phi"],
    )


def _trap_and_classes(phi: str, p: str) -> Multievent:
    return Multievent(
        states=["aware 1", "unaware 1", "aware 2", "unaware 2", "dead"],
        initial="* - pi - -",
        transitions=[
            "phi - - - *; - phi - - *; - - phi - *; - - - phi *; - - - - *",
            "p * - - -; p * - - -; - - p * -; - - p * -; - - - - *",
        ],
        events="- *; * -; - *; * -; * -",
        formulas={"phi": phi, "p": p},
        survival=["phi"],
    )


def _of_one_state(terms: Terms) -> Model:
    phi = _formula("phi", terms)
    p = _formula("p", terms)
    trap = next((term for term in terms if term.explains(TRAP)), None)
    emigrates = any(term.explains(EMIGRATION) for term in terms)
    classes = {term for term in terms if term.explains(HETEROGENEITY) and term.form == CLASSES}
    if trap and (emigrates or classes):
        # No named model has both, so the hidden states stand for the two together.
        combined = _trap_and_emigration if emigrates else _trap_and_classes
        return combined(phi, _formula("p", terms - classes - {trap}, "state"))
    if trap:
        return TrapAware(phi, p, lasts=2 if trap.form == LASTING else 1)
    if emigrates:
        return TemporaryEmigration(phi, p)
    return Mixture(phi, p) if classes else CJS(phi, p)


def _of_several_states(terms: Terms) -> Model:
    names = {term.name for term in structure_of(terms)}
    phi = _formula("phi", terms)
    p = _formula("p", terms)
    of_movement = frozenset(term for term in terms if term.kind != STATE)
    if MEMORY in names:
        return Memory(phi, p, psi=_formula("psi", of_movement))
    if MOVER_STAYER in names:
        return MoverStayer(phi, p, psi=_formula("psi", of_movement))
    psi = _formula("psi", terms)
    if TRAP in names:
        return TrapAware(phi, p, psi=psi)
    return Multistate(phi, p, psi=psi)


def _of_uncertain_states(terms: Terms, study: Study) -> Model:
    formulas = {name: _formula(name, terms) for name in ("phi", "p", "psi", "delta")}
    further = next((term.form for term in terms if term.explains(EMIGRATION, HIDDEN_STATE)), None)
    if further is None:
        return UncertainStates(study.unknown, **formulas)  # type: ignore[arg-type]
    model = candidates.with_further_state(study.states, study.unknown, further, formulas["phi"], formulas["p"])
    return replace(model, formulas={**(model.formulas or {}), **formulas})


def model_of(terms: Terms, study: Study) -> Model:
    """The model that has these terms."""
    if study.of_dead:
        names = ("phi", "p", "r", "psi" if study.is_multistate else "fidelity")
        return dead.model_of(study.of_dead, {name: _formula(name, terms) for name in names}, intervals=study.intervals)
    if study.unknown is not None:
        model = _of_uncertain_states(terms, study)
    elif study.is_multistate:
        model = _of_several_states(terms)
        if any(term.explains(EMIGRATION) for term in terms):
            away = "away"
            while away in study.states:
                away += "_"
            model = replace(model, unobservable=[away])  # type: ignore[call-arg]
    else:
        model = _of_one_state(terms)
    has_transients = any(term.form == SHARE for term in structure_of(terms))
    return replace(model, intervals=study.intervals, transients="~1" if has_transients else None)
