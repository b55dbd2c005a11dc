"""The Arnason–Schwarz and Jolly-movement models."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

from crgof._errors import ModelError, listing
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
        unobservable: The names of further states, in which no animal can be seen. All states then have text for names.
            Their survival is seldom identifiable on its own, so share it, as `phi="~1"` does.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
        transients: The formula of the share of newly marked animals that leave for good at once, if there are any.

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
    unobservable: Sequence[str] | None = None

    _formula_fields = ("phi", "p", "psi")

    def __post_init__(self) -> None:
        super().__post_init__()
        names = self.unobservable
        if names is None:
            return
        if (
            not isinstance(names, tuple)
            or not all(isinstance(name, str) for name in names)
            or len(set(names)) < len(names)
        ):
            raise ModelError(f"unobservable must be a list of different names, such as ['away'], not {names!r}.")

    @property
    def _is_jolly_movement(self) -> bool:
        return mentions(self.p, "previous")

    def _starts(self, n_states: int) -> int:
        # Capture and movement can stand in for each other, and the more so if both depend on the previous state.
        return 8 if self._is_jolly_movement or self.unobservable else 4

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        observable = list(map(str, histories.states)) if self.unobservable else histories.states
        if seen := [name for name in self.unobservable or () if name in observable]:
            raise ModelError(f"Animals were seen in {listing(seen)}, so it is not unobservable. Choose another name.")
        states = [*observable, *(self.unobservable or ())]
        if self._is_jolly_movement:
            need_states(self, states, MOST_STATES_WITH_MEMORY)
            live = [{"previous": previous, "state": state} for previous in states for state in states]
        else:
            need_states(self, states)
            live = [{"state": state} for state in states]
        build = Builder(live, observable, self.unobservable or ())
        survive = build.survive(self.phi, by=["state"])
        move = build.move(self.psi, by=["state"], remember_as="previous" if self._is_jolly_movement else None)
        detect = build.detect(self.p)
        # Nothing depends on the state before marking, so any one will do.
        start = build.start(lambda labels: labels.get("previous", labels["state"]) == labels["state"])
        structure = build.structure(histories.events, start, [survive, move], [detect])
        return replace(structure, outcomes={"state": histories.states})
