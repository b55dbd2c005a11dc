"""States that are not always recorded."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from crgof._errors import ModelError
from crgof._histories.plan import place_of_state
from crgof._hmm.chain import ONE, Step
from crgof._models.animals import Animals
from crgof._models.base import Model, need_states
from crgof._models.layout import WITH_FIRST_EVENT, Builder, Layout, Parameter


@dataclass(frozen=True)
class UncertainStates(Model):
    """A multistate model in which a capture's state is recorded with probability `delta`, and else is `unknown`.

    `pi` is the state at marking. The likelihood includes the first event.
    """

    unknown: int | str
    _: KW_ONLY
    phi: str = "~state"
    p: str = "~state"
    psi: str = "~state:to"
    delta: str = "~state"
    pi: str = "~1"

    _formula_fields = ("phi", "p", "psi", "delta", "pi")
    _default_starts = 8

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.unknown, int | str):
            raise ModelError(f"unknown must be the one code that stands for an unrecorded state, not {self.unknown!r}.")

    def _shown_states(self, states: list[Any] | None) -> list[Any]:
        return [*(state for state in states or () if str(state) != str(self.unknown)), self.unknown]

    def _layout(self, animals: Animals) -> Layout:
        vague = place_of_state(animals.states, self.unknown, "unknown")
        known = [state for place, state in enumerate(animals.states) if place != vague]
        need_states(self, known)
        build = Builder([{"state": state} for state in known], known)
        survive, detect, move = build.survive(self.phi), build.detect(self.p), build.move(self.psi)
        cells = build.binary(Parameter("delta", self.delta), "capture", None)
        recorded = [(0, 0, ONE)]
        for place, (state, cell) in enumerate(zip(known, cells, strict=True), 1):
            recorded += [(place, 1 + animals.states.index(state), cell), (place, 1 + vague, cell + 1)]
        record = Step((len(known) + 1, len(known) + 2), tuple(recorded), "delta")
        order = np.roll(np.arange(len(known)), -1).tolist()
        build.choice(
            Parameter("pi", self.pi, shown=("state",), apart="state"), "marking", [[build.live[at] for at in order]]
        )
        start = Step((1, build.dead + 1), tuple((0, at, cell) for cell, at in enumerate(order)), "pi")
        caught = build.emission([(at, at + 1, ONE) for at in range(len(known))], None)
        layout = build.layout(animals.events, start, [survive, move], [detect, record], first_events=(caught, record))
        return replace(layout, outcomes={"state": animals.states}, basis=WITH_FIRST_EVENT)
