"""The models that the findings point to."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import polars as pl

from crgof._errors import OptionError
from crgof._models.base import Model
from crgof._models.cjs import CJS
from crgof._models.memory import Memory
from crgof._models.mixture import Mixture
from crgof._models.mover_stayer import MoverStayer
from crgof._models.multievent import Multievent
from crgof._models.multistate import Multistate
from crgof._models.trap_aware import TrapAware
from crgof._models.uncertain_states import UncertainStates

# The variables that the candidates' formulas use.
VARIABLES = ("time", "new", "aware", "mixture", "previous", "to")

# Time in both phi and p takes two parameters an occasion, and each should rest on ten releases.
_RELEASES_FOR_TIME_IN_BOTH = 20

# A multistate study with fewer releases than this for each parameter of the plain model also gets the simplest one.
_RELEASES_PER_PARAMETER = 5

# A term that may be absent is the empty string then.
_WITH_AND_WITHOUT_TIME = ("", "time")


def _group_term(name: str, dtype: pl.DataType) -> str:
    if dtype.is_numeric():
        return f"C(`{name}`)"
    return name if name.isascii() and name.isalpha() else f"`{name}`"


def group_terms(schema: pl.Schema, by: Sequence[str]) -> list[str]:
    """Each group column as a factor in a formula, quoted so that its name stays a name."""
    if odd := [name for name in by if "`" in name]:
        raise OptionError(f"The column name {odd[0]!r} holds a backtick, which a formula cannot quote. Rename it.")
    return [_group_term(name, schema[name]) for name in by]


def _formula(*terms: str) -> str:
    return "~" + (" + ".join(term for term in terms if term) or "1")


def with_transients_for_new(model: Model) -> Model:
    """The model with a share of transients in place of the term `new`, which is wrong for them if intervals differ."""
    formulas = model._formulas()
    terms = formulas["phi"].removeprefix("~").split(" + ")
    if "new" not in terms:
        return model
    phi = _formula(*(term for term in terms if term != "new"))
    changes: dict[str, Any] = {"formulas": {**formulas, "phi": phi}} if isinstance(model, Multievent) else {"phi": phi}
    return replace(model, transients="~1", **changes)


def _new_and_groups(needs: set[str], groups: list[str]) -> list[tuple[str, str]]:
    """Every choice of with and without the term `new`, if it is needed, and the groups, if there are any."""
    new_terms = ["", "new"] if "new" in needs else [""]
    terms_of_groups = ["", " + ".join(groups)] if groups else [""]
    return list(product(new_terms, terms_of_groups))


def single_state_models(needs: set[str], groups: list[str], releases_per_occasion: float) -> list[Model]:
    """In a thin study, time in both phi and p is tried in the plain model only."""
    # Each kind of model, with the term that it adds to p.
    kinds: dict[Any, str] = {CJS: ""}
    if "aware" in needs:
        kinds[TrapAware] = "aware"
    if "mixture" in needs:
        kinds[Mixture] = "mixture"

    is_thin = releases_per_occasion < _RELEASES_FOR_TIME_IN_BOTH
    models: list[Model] = []
    for (kind, effect), (new, group) in product(kinds.items(), _new_and_groups(needs, groups)):
        for time_in_phi, time_in_p in product(_WITH_AND_WITHOUT_TIME, repeat=2):
            if is_thin and time_in_phi and time_in_p and (effect or new):
                continue
            models.append(kind(phi=_formula(new, group, time_in_phi), p=_formula(effect, group, time_in_p)))

    if {"mixture", "new"} <= needs:
        models.append(Mixture(phi="~mixture", p="~mixture"))
    if "aware by time" in needs and not is_thin:
        models += [
            TrapAware(_formula(*terms), _formula("aware * time", terms[1])) for terms in _new_and_groups(needs, groups)
        ]
    if groups:
        saturated = _formula(":".join([*groups, "time"]))
        models += [CJS(phi=_formula(*groups)), CJS(p=_formula(*groups)), CJS(phi=saturated, p=saturated)]
    return models


def _variants(needs: set[str], groups: list[str], *, costly: bool) -> list[tuple[str, str]]:
    """Formulas for phi and p. Models that are costly to fit take none of the effects that were found, or all."""
    choices = [(new, group, time) for new, group in _new_and_groups(needs, groups) for time in _WITH_AND_WITHOUT_TIME]
    if costly:
        plain = choices[0]
        with_all_effects = choices[-2:]
        choices = list(dict.fromkeys([plain, *with_all_effects]))
    return [(_formula("state", new, group, time), _formula("state", group, time)) for new, group, time in choices]


def _is_tiny(n_states: int, n_releases: int) -> bool:
    """The plain model has a phi and a p in each state, and a psi for each move."""
    return n_releases < _RELEASES_PER_PARAMETER * n_states * (n_states + 1)


def multistate_models(needs: set[str], groups: list[str], n_states: int, n_releases: int) -> list[Model]:
    cheap = _variants(needs, groups, costly=False)
    costly = _variants(needs, groups, costly=True)
    saturated = ":".join([*groups, "time"])
    models: list[Model] = [Multistate(phi, p) for phi, p in cheap]
    models.append(Multistate(f"~state:{saturated}", f"~state:{saturated}", psi=f"~state:to:{saturated}"))
    if "aware" in needs:
        models += [TrapAware(phi, f"{p} + aware", psi="~state:to") for phi, p in cheap]
    if "movement" in needs:
        models += [kind(phi, p) for kind in (Memory, MoverStayer) for phi, p in costly]
    if _is_tiny(n_states, n_releases):
        models.append(Multistate("~1", "~1", psi="~1"))
    return models


def with_further_state(known: list[Any], unknown: Any, name: str, phi: str, p: str) -> Multievent:
    """The known states and one more, which is either "unrecorded" or "unobservable"."""
    n_known = len(known)
    n_live = n_known + 1
    n_observable = n_live if name == "unrecorded" else n_known
    # The last column of each pattern: death in the transitions, and the unknown code in the events.
    last = n_live

    def row(cells: dict[int, str]) -> list[str]:
        return [cells.get(place, "-") for place in range(n_live + 1)]

    stays_dead = row({last: "*"})
    not_seen = row({0: "*"})
    recorded_as_unknown = row({last: "*"})
    initial = [row({0: "*"} | dict.fromkeys(range(1, n_observable), "pi"))]
    survival = [row({state: "phi", last: "*"}) for state in range(n_live)]
    movement = [row(dict.fromkeys(range(n_live), "psi") | {state: "*"}) for state in range(n_live)]
    capture = [row({0: "*", state + 1: "p"}) if state < n_observable else not_seen for state in range(n_live)]
    recording = [row({state + 1: "delta", last: "*"}) for state in range(n_known)]
    return Multievent(
        states=[*(f"state {state}" for state in known), name, "dead"],
        initial=[initial],
        transitions=[[*survival, stays_dead], [*movement, stays_dead]],
        events=[[*capture, not_seen], [not_seen, *recording, recorded_as_unknown]],
        codes=[0, *known, unknown],
        formulas={"pi": "~to", "phi": phi, "psi": "~state:to", "p": p, "delta": "~state"},
    )


def uncertain_models(
    needs: set[str], groups: list[str], known: list[Any], unknown: Any, n_releases: int
) -> list[Model]:
    cheap = _variants(needs, groups, costly=False)
    costly = _variants(needs, groups, costly=True)
    models: list[Model] = [UncertainStates(unknown, phi=phi, p=p) for phi, p in cheap]
    for name in sorted(needs & {"unrecorded", "unobservable"}):
        models += [with_further_state(known, unknown, name, phi, p) for phi, p in costly]
    if _is_tiny(len(known), n_releases):
        models.append(UncertainStates(unknown, phi="~1", p="~1", psi="~1", delta="~1"))
    return models
