"""The memory model, in Pradel's form."""

from dataclasses import KW_ONLY, dataclass

from crgof._models.animals import Animals
from crgof._models.base import Model, need_states
from crgof._models.layout import Builder, Layout


@dataclass(frozen=True)
class Memory(Model):
    """Movement depends on the `previous` state too. `pi` is the unknown previous state at marking."""

    phi: str = "~state"
    p: str = "~state"
    _: KW_ONLY
    psi: str = "~previous:state:to"
    pi: str = "~state"

    _formula_fields = ("phi", "p", "psi", "pi")
    _default_starts = 16

    def _layout(self, animals: Animals) -> Layout:
        states = animals.states
        need_states(self, states, 15)
        build = Builder([{"previous": previous, "state": state} for previous in states for state in states], states)
        survive, detect, move = build.survive(self.phi), build.detect(self.p), build.move(self.psi)
        return build.layout(animals.events, build.start_among(self.pi, "previous"), [survive, move], [detect])
