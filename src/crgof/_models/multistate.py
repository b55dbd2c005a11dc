"""The Arnason–Schwarz and Jolly-movement models."""

from dataclasses import KW_ONLY, dataclass

from crgof._histories.encoded import EncodedHistories
from crgof._models.base import MOST_STATES_WITH_MEMORY, Model, mentions, need_states
from crgof._models.builder import Builder
from crgof._models.structure import ModelStructure


@dataclass(frozen=True)
class Multistate(Model):
    """The Arnason–Schwarz model: an animal survives in its state, moves, and is then captured or missed.

    Formulas can use the factor `state`, and that of `psi` also the destination `to`. With `previous` in the formula of
    `p`, it is the Jolly-movement (JMV) model, which takes up to 15 states. `CJS` explains how to write formulas.

    Args:
        phi: The formula of apparent survival over one unit of time, in the state at the interval's start.
        p: The formula of the probability of capture.
        psi: The formula of movement, as a multinomial logit against staying. It is not scaled to the interval.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.

    Examples:
        >>> import crgof
        >>> fit = crgof.fit(crgof.example("simulated-memory"), crgof.Multistate(phi="~1"))
        >>> fit.estimates().filter(parameter="psi").height
        9

    References:
        Pradel, Wintrebert & Gimenez (2003). *Biometrics* 59, 43–53.
    """

    phi: str = "~state"
    p: str = "~state"
    _: KW_ONLY
    psi: str = "~state:to"

    _formula_fields = ("phi", "p", "psi")

    @property
    def _is_jolly_movement(self) -> bool:
        return mentions(self.p, "previous")

    def _starts(self, n_states: int) -> int:
        # Capture and movement can stand in for each other, and the more so if both depend on the previous state.
        return 8 if self._is_jolly_movement else 4

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        states = histories.states
        if self._is_jolly_movement:
            need_states(self, states, MOST_STATES_WITH_MEMORY)
            live = [{"previous": previous, "state": state} for previous in states for state in states]
        else:
            need_states(self, states)
            live = [{"state": state} for state in states]
        build = Builder(live, states)
        survive = build.survive(self.phi, by=["state"])
        move = build.move(self.psi, by=["state"], remember_as="previous" if self._is_jolly_movement else None)
        detect = build.detect(self.p)
        # Nothing depends on the state before marking, so any one will do.
        start = build.start(lambda labels: labels.get("previous", labels["state"]) == labels["state"])
        return build.structure(histories.events, start, [survive, move], [detect])
