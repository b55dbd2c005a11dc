"""The models that the findings point to."""

from collections.abc import Sequence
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

VARIABLES = ("time", "new", "aware", "mixture", "previous", "to")


def group_terms(schema: pl.Schema, by: Sequence[str]) -> list[str]:
    """Each group column as a factor in a formula, quoted so that its name stays a name."""
    if odd := [name for name in by if "`" in name]:
        raise OptionError(f"The column name {odd[0]!r} holds a backtick, which a formula cannot quote. Rename it.")
    quoted = [
        name if name.isascii() and name.isalpha() and not schema[name].is_numeric() else f"`{name}`" for name in by
    ]
    return [f"C({term})" if schema[name].is_numeric() else term for name, term in zip(by, quoted, strict=True)]


def _formula(*terms: str) -> str:
    return "~" + (" + ".join(term for term in terms if term) or "1")


def _options(needs: set[str], groups: list[str]) -> tuple[list[str], list[str]]:
    return ["", "new"] if "new" in needs else [""], ["", " + ".join(groups)] if groups else [""]


def single_state_models(needs: set[str], groups: list[str], releases_per_occasion: float) -> list[Model]:
    """With under ten releases for each of its parameters, time in both phi and p is tried in the plain model only."""
    kinds: list[tuple[Any, str]] = [
        (CJS, ""),
        *([(TrapAware, "aware")] * ("aware" in needs)),
        *([(Mixture, "mixture")] * ("mixture" in needs)),
    ]
    models: list[Model] = [
        kind(phi=_formula(new, group, in_phi), p=_formula(effect, group, in_p))
        for (kind, effect), new, group, in_phi, in_p in product(
            kinds, *_options(needs, groups), ("", "time"), ("", "time")
        )
        if releases_per_occasion >= 20 or not (in_phi and in_p and (effect or new))
    ]
    if {"mixture", "new"} <= needs:
        models.append(Mixture(phi="~mixture", p="~mixture"))
    if groups:
        every = _formula(":".join([*groups, "time"]))
        models += [CJS(phi=_formula(*groups)), CJS(p=_formula(*groups)), CJS(phi=every, p=every)]
    return models


def _variants(needs: set[str], groups: list[str], costly: bool) -> list[tuple[str, str]]:
    """Formulas for phi and p. Models that are costly to fit take none of the effects that were found, or all."""
    new, group = _options(needs, groups)
    every = list(product(new, group, ("", "time")))
    chosen = dict.fromkeys([every[0], *every[-2:]]) if costly else every
    return [(_formula("state", *terms), _formula("state", *terms[1:])) for terms in chosen]


def multistate_models(needs: set[str], groups: list[str]) -> list[Model]:
    every = ":".join([*groups, "time"])
    models: list[Model] = [Multistate(phi, p) for phi, p in _variants(needs, groups, False)]
    models.append(Multistate(f"~state:{every}", f"~state:{every}", psi=f"~state:to:{every}"))
    if "aware" in needs:
        models += [TrapAware(phi, f"{p} + aware", psi="~state:to") for phi, p in _variants(needs, groups, False)]
    if "movement" in needs:
        models += [kind(phi, p) for kind in (Memory, MoverStayer) for phi, p in _variants(needs, groups, True)]
    return models


def _with_further_state(known: list[Any], unknown: Any, name: str, phi: str, p: str) -> Multievent:
    """The known states and one more, which is either never recorded or never seen."""
    size, seen = len(known) + 1, name == "unrecorded"

    def row(cells: dict[int, str], width: int = size + 1) -> list[str]:
        return [cells.get(place, "-") for place in range(width)]

    live, dead = range(size), [row({size: "*"})]
    return Multievent(
        states=[*(f"state {state}" for state in known), name, "dead"],
        initial=[[row({0: "*"} | dict.fromkeys(range(1, size if seen else size - 1), "pi"))]],
        transitions=[
            [row({at: "phi", size: "*"}) for at in live] + dead,
            [row(dict.fromkeys(live, "psi") | {at: "*"}) for at in live] + dead,
        ],
        events=[
            [row({0: "*"} | ({at + 1: "p"} if seen or at < len(known) else {})) for at in live] + [row({0: "*"})],
            [row({0: "*"}), *(row({at + 1: "delta", size: "*"}) for at in range(len(known))), row({size: "*"})],
        ],
        codes=[0, *known, unknown],
        formulas={"pi": "~to", "phi": phi, "psi": "~state:to", "p": p, "delta": "~state"},
    )


def uncertain_models(needs: set[str], groups: list[str], known: list[Any], unknown: Any) -> list[Model]:
    models: list[Model] = [UncertainStates(unknown, phi=phi, p=p) for phi, p in _variants(needs, groups, False)]
    for name in sorted(needs & {"unrecorded", "unobservable"}):
        models += [_with_further_state(known, unknown, name, phi, p) for phi, p in _variants(needs, groups, True)]
    return models
