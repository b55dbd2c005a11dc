"""The Arnason–Schwarz and Jolly-movement models."""

from dataclasses import KW_ONLY, dataclass

from crgof._models.animals import Animals
from crgof._models.base import Model, mentions, need_states
from crgof._models.layout import Builder, Layout


@dataclass(frozen=True)
class Multistate(Model):
    """Survival `phi`, movement `psi` and capture `p` by state. With `previous` in `p` it is the JMV model."""

    phi: str = "~state"
    p: str = "~state"
    _: KW_ONLY
    psi: str = "~state:to"

    _formula_fields = ("phi", "p", "psi")

    def _starts(self, n_states: int) -> int:
        return 8 if mentions(self.p, "previous") else 4

    def _layout(self, animals: Animals) -> Layout:
        states, remembers = animals.states, mentions(self.p, "previous")
        need_states(self, states, 15 if remembers else 100)
        pairs = [{"previous": previous, "state": state} for previous in states for state in states]
        build = Builder(pairs if remembers else [{"state": state} for state in states], states)
        steps = [build.survive(self.phi, ["state"]), build.move(self.psi, ["state"])]
        # Nothing depends on the state before marking, so any one will do.
        start = build.start(lambda labels: labels.get("previous", labels["state"]) == labels["state"])
        return build.layout(animals.events, start, steps, [build.detect(self.p)])
