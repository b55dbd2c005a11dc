"""Trap dependence as a change of state."""

from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass

from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories
from crgof._hmm.steps import ONE, Step
from crgof._models.base import Model, check_whole
from crgof._models.builder import Builder
from crgof._models.conventions import CURRENT, Conventions
from crgof._models.structure import Labels, ModelStructure

# Each occasion of awareness is one more hidden state.
_LONGEST_AWARENESS = 100
# The table that says whether an animal was looked for at an occasion, and its two cells.
_SURVEYED = "surveyed"
_YES = 0
_NO = 1


@dataclass(frozen=True)
class TrapAware(Model):
    """A trap response: an animal is `aware` for `lasts` occasions after each capture, marking included.

    Formulas can use `aware`, which is true or false, and `since`, a factor that counts the occasions since the last
    capture up to `lasts + 1`. With several states they can use `state` too. An occasion at which the animal was not
    looked for does not count. `CJS` explains how to write formulas.

    Args:
        phi: The formula of apparent survival over one unit of time.
        p: The formula of the probability of capture.
        psi: With several states, the formula of movement; by default `"~state:to"`.
        lasts: For how many occasions a capture leaves an animal aware, from 1 to 100.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
        transients: The formula of the share of newly marked animals that leave for good at once, if there are any.

    Examples:
        >>> import crgof
        >>> fit = crgof.fit(crgof.simulate("TH"), crgof.TrapAware())
        >>> unaware, aware = fit.estimates().filter(parameter="p")["estimate"]
        >>> aware > unaware
        True

    References:
        Pradel & Sanz-Aguilar (2012). *PLoS ONE* 7, e32666.
    """

    phi: str = "~1"
    p: str = "~aware"
    _: KW_ONLY
    psi: str | None = None
    lasts: int = 1

    _formula_fields = ("phi", "p", "psi")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("lasts", self.lasts, 1, _LONGEST_AWARENESS)

    def _formulas(self) -> dict[str, str]:
        movement = {} if self.psi is None else {"psi": self.psi}
        return {"phi": self.phi, "p": self.p, **movement}

    def _starts(self, n_states: int) -> int:
        # With one state nothing is hidden but death; with more, as in Multistate.
        return 1 if n_states == 1 else 4

    def _awareness(self, since: int) -> Labels:
        return {"aware": since <= self.lasts, "since": min(since, self.lasts + 1)}

    def _labels_in(self, simpler: Model, labels: Labels) -> Labels | None:
        if not isinstance(simpler, TrapAware):
            return labels
        since = labels["since"]
        in_simpler = {"aware": since <= simpler.lasts, "since": min(since, simpler.lasts + 1)}
        return {**labels, **in_simpler} if simpler.lasts <= self.lasts else None

    def _coding(self, variables: Collection[str]) -> str | None:
        return f"lasts={self.lasts}" if "aware" in variables or "since" in variables else None

    def _capture(self, build: Builder) -> Step:
        """Capture is a transition, which makes the animal aware afresh."""
        entries = []
        for state, cell in enumerate(build.capture(self.p)):
            labels = build.live[state]
            caught = build.place({**labels, **self._awareness(1)})
            missed = build.place({**labels, **self._awareness(labels["since"] + 1)})
            entries.append((state, caught, cell))
            entries.append((state, missed, cell + 1))
        return build.transition(entries, "p")

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        return self._structure_under(CURRENT, histories)

    def _structure_under(self, conventions: Conventions, histories: EncodedHistories) -> ModelStructure:
        has_states = len(histories.states) > 1
        if self.psi is not None and not has_states:
            raise ModelError("psi is movement between states, and the data have one state. Leave psi out.")
        places = [{"state": state} for state in histories.states] if has_states else [{}]
        live = [{**place, **self._awareness(since)} for place in places for since in range(1, self.lasts + 2)]
        build = Builder(live, histories.states)

        transitions = [build.survive(self.phi)]
        if has_states:
            transitions.append(build.move(self.psi or "~state:to"))
        capture = self._capture(build)
        has_gaps = conventions.skips_unsurveyed and bool((histories.events < 0).any())
        if has_gaps:
            build.known_if_surveyed(_SURVEYED, len(histories.occasions))
        transitions += _only_if_surveyed(capture) if has_gaps else [capture]
        return build.structure(histories.events, build.start(_just_caught), transitions, [_events(build, has_gaps)])


def _just_caught(labels: Labels) -> bool:
    return bool(labels["since"] == 1)


def _only_if_surveyed(step: Step) -> list[Step]:
    """Two steps that make this one at a surveyed occasion, and leave every animal as it is at any other."""
    size = step.shape[0]
    to_surveyed_copy = [(state, state, _YES) for state in range(size)]
    to_skipped_copy = [(state, size + state, _NO) for state in range(size)]
    from_skipped_copy = [(size + state, state, ONE) for state in range(size)]
    return [
        Step((size, 2 * size), (*to_surveyed_copy, *to_skipped_copy), _SURVEYED),
        Step((2 * size, size), (*step.entries, *from_skipped_copy), step.table),
    ]


def _events(build: Builder, has_gaps: bool) -> Step:
    """An animal is seen if it has just been caught, unless that is only left over from before a gap."""
    entries = []
    for state, labels in enumerate(build.live):
        if not _just_caught(labels):
            entries.append((state, 0, ONE))
        elif has_gaps:
            entries.append((state, build.event(labels), _YES))
            entries.append((state, 0, _NO))
        else:
            entries.append((state, build.event(labels), ONE))
    return build.emission(entries, _SURVEYED if has_gaps else None)
