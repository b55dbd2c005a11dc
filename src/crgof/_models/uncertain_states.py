"""States that are not always recorded."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories
from crgof._histories.plan import place_of_state
from crgof._hmm.conditioning import GivenFirstCapture
from crgof._hmm.steps import ONE, Step
from crgof._models.base import Model, need_states
from crgof._models.builder import Builder
from crgof._models.structure import ModelStructure, Parameter, Timing


@dataclass(frozen=True)
class UncertainStates(Model):
    """A multistate model in which the state of a capture is sometimes not recorded.

    Formulas can use the true `state`, and that of `psi` also `to`. The likelihood includes the first event, so its
    deviance cannot be compared with that of `Multistate`. `CJS` explains how to write formulas.

    Args:
        unknown: The value of `state` in the data that stands for an unrecorded state.
        phi: The formula of apparent survival over one unit of time.
        p: The formula of the probability of capture.
        psi: The formula of movement, as a multinomial logit against staying.
        delta: The formula of the probability that a capture's state is recorded.
        pi: The formula of the true state at marking.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
        transients: The formula of the share of newly marked animals that leave for good at once, if there are any.

    Examples:
        >>> import crgof
        >>> fit = crgof.fit(crgof.example("simulated-uncertain"), crgof.UncertainStates("U"))
        >>> fit.estimates().filter(parameter="delta")["state"].to_list()
        ['B', 'N']

    References:
        Pradel (2005). *Biometrics* 61, 442–447.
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
        known = [state for state in states or () if str(state) != str(self.unknown)]
        return [*known, self.unknown]

    def _record(self, build: Builder, codes: list[Any], unknown_event: int) -> Step:
        """Add `delta`, and give the step from the true state of a capture to the code that is written down."""
        entries = [(0, 0, ONE)]
        cells = build.binary(Parameter("delta", self.delta), Timing.CAPTURES)
        for capture, (state, cell) in enumerate(zip(build.states, cells, strict=True), 1):
            entries.append((capture, 1 + codes.index(state), cell))
            entries.append((capture, unknown_event, cell + 1))
        return Step((len(build.states) + 1, len(codes) + 1), tuple(entries), "delta")

    def _start(self, build: Builder) -> Step:
        """Add `pi`, and give the step to the true state at marking."""
        # The first state is the reference, so it comes last.
        order = [*range(1, len(build.live)), 0]
        pi = Parameter("pi", self.pi, shown=("state",), apart="state")
        build.choice(pi, Timing.MARKING, [[build.live[state] for state in order]])
        return Step((1, build.n_hidden), tuple((0, state, cell) for cell, state in enumerate(order)), "pi")

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        codes = histories.states
        unknown_place = place_of_state(codes, self.unknown, "unknown")
        known = [state for place, state in enumerate(codes) if place != unknown_place]
        need_states(self, known)

        build = Builder([{"state": state} for state in known], known)
        survive = build.survive(self.phi)
        detect = build.detect(self.p)
        move = build.move(self.psi)
        record = self._record(build, codes, 1 + unknown_place)
        start = self._start(build)
        certainly_caught = build.emission([(state, state + 1, ONE) for state in range(len(known))], None)
        conditioning = GivenFirstCapture((certainly_caught, record))
        structure = build.structure(
            histories.events, start, [survive, move], [detect, record], conditioning=conditioning
        )
        return replace(structure, outcomes={"state": codes})
