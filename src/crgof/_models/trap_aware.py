"""Trap dependence as a change of state (Pradel & Sanz-Aguilar 2012)."""

from dataclasses import KW_ONLY, dataclass

from crgof._errors import ModelError
from crgof._hmm.chain import ONE
from crgof._models.animals import Animals
from crgof._models.base import Model, check_whole
from crgof._models.layout import Builder, Layout


@dataclass(frozen=True)
class TrapAware(Model):
    """An animal is `aware` for `lasts` occasions after each capture, marking included.

    `since` counts the occasions since that capture, up to `lasts + 1`. With several states, animals move by `psi`,
    which is `"~state:to"` by default.
    """

    phi: str = "~1"
    p: str = "~aware"
    _: KW_ONLY
    psi: str | None = None
    lasts: int = 1

    _formula_fields = ("phi", "p", "psi")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("lasts", self.lasts, 1, 100)

    def _formulas(self) -> dict[str, str]:
        return {"phi": self.phi, "p": self.p} | ({} if self.psi is None else {"psi": self.psi})

    def _starts(self, n_states: int) -> int:
        return 1 if n_states == 1 else 4

    def _layout(self, animals: Animals) -> Layout:
        moves = len(animals.states) > 1
        if self.psi is not None and not moves:
            raise ModelError("psi is movement between states, and the data have one state. Leave psi out.")
        memory = [{"aware": since <= self.lasts, "since": since} for since in range(1, self.lasts + 2)]
        build = Builder(
            [{**({"state": state} if moves else {}), **each} for state in animals.states for each in memory],
            animals.states,
        )
        steps = [build.survive(self.phi), *([build.move(self.psi or "~state:to")] if moves else [])]
        entries = []
        for at, (labels, cell) in enumerate(zip(build.live, build.capture(self.p), strict=True)):
            missed = memory[min(labels["since"], self.lasts)]
            entries += [
                (at, build.place({**labels, **memory[0]}), cell),
                (at, build.place({**labels, **missed}), cell + 1),
            ]
        seen = [(at, build.event(labels) if labels["since"] == 1 else 0, ONE) for at, labels in enumerate(build.live)]
        start = build.start(lambda labels: labels["since"] == 1)
        return build.layout(animals.events, start, [*steps, build.square(entries, "p")], [build.emission(seen, None)])
