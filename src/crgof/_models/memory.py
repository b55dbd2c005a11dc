"""The memory model, in Pradel's form."""

from dataclasses import KW_ONLY, dataclass

from crgof._histories.encoded import EncodedHistories
from crgof._models.base import MOST_STATES_WITH_MEMORY, Model, need_states
from crgof._models.builder import Builder
from crgof._models.multistate import Multistate
from crgof._models.structure import ModelStructure


@dataclass(frozen=True)
class Memory(Model):
    """A multistate model in which movement depends on the state before the current one too.

    Formulas can use the factors `previous` and `state`, and that of `psi` also `to`. It takes 2 to 15 states. `CJS`
    explains how to write formulas.

    Args:
        phi: The formula of apparent survival over one unit of time.
        p: The formula of the probability of capture.
        psi: The formula of movement, as a multinomial logit against staying.
        pi: The formula of the unknown previous state at marking.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
        transients: The formula of the share of newly marked animals that leave for good at once, if there are any.

    Examples:
        >>> import crgof
        >>> print(crgof.Memory(phi="~1", p="~1"))
        Memory(phi=~1, p=~1, psi=~previous:state:to, pi=~state)

    References:
        Pradel (2005). *Biometrics* 61, 442–447.
    """

    phi: str = "~state"
    p: str = "~state"
    _: KW_ONLY
    psi: str = "~previous:state:to"
    pi: str = "~state"

    _formula_fields = ("phi", "p", "psi", "pi")
    _default_starts = 16

    def _loses_a_parameter_as(self, simpler: Model) -> bool:
        # Without memory, the state before marking does not matter, so `pi` has no meaning.
        return isinstance(simpler, Multistate) or super()._loses_a_parameter_as(simpler)

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        states = histories.states
        need_states(self, states, MOST_STATES_WITH_MEMORY)
        build = Builder([{"previous": previous, "state": state} for previous in states for state in states], states)
        survive = build.survive(self.phi)
        detect = build.detect(self.p)
        move = build.move(self.psi, remember_as="previous")
        start = build.start_among(self.pi, "previous")
        return build.structure(histories.events, start, [survive, move], [detect])
