"""Animals that leave the study area and come back."""

from dataclasses import KW_ONLY, dataclass

from crgof._errors import ModelError
from crgof._hmm.chain import ONE, Link
from crgof._models.animals import Animals
from crgof._models.base import Model, one_state
from crgof._models.layout import Builder, Cell, Layout, Parameter, Table

_INSIDE, _OUTSIDE = 0, 1


@dataclass(frozen=True)
class TemporaryEmigration(Model):
    """Animals are marked `inside` the area, leave it by `emigration`, return by `immigration`, and are unseen outside.

    With `random`, an animal is outside with probability `emigration` wherever it was before; only the product of `p`
    and 1 − `emigration` can then be estimated, unless one is fixed. States are ignored.
    """

    phi: str = "~1"
    p: str = "~1"
    _: KW_ONLY
    emigration: str = "~1"
    immigration: str = "~1"
    random: bool = False

    _formula_fields = ("phi", "p", "emigration", "immigration")
    _default_starts = 6

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.random and self.immigration != "~1":
            raise ModelError("Random emigration has no immigration of its own. Leave that formula out.")

    def _formulas(self) -> dict[str, str]:
        return {name: getattr(self, name) for name in self._formula_fields[: 3 if self.random else 4]}

    def _layout(self, animals: Animals) -> Layout:
        build = Builder([{"inside": True}, {"inside": False}], one_state(animals.states))
        survive = build.survive(self.phi)
        build.capture(self.p, by=[])
        detect = build.emission([(_INSIDE, 1, 0), (_INSIDE, 0, 1), (_OUTSIDE, 0, ONE)], "p")
        crossings = [
            Parameter(name, formula, start=-1.0)
            for name, formula in self._formulas().items()
            if name.endswith("migration")
        ]
        cells = tuple(cell for parameter in crossings for cell in (Cell(parameter.name), Cell()))
        build.tables.append(Table(Link("crossing", len(crossings), 2), "interval", tuple(crossings), cells))
        back, stay_out = (1, 0) if self.random else (2, 3)
        entries = [
            (_INSIDE, _OUTSIDE, 0),
            (_INSIDE, _INSIDE, 1),
            (_OUTSIDE, _INSIDE, back),
            (_OUTSIDE, _OUTSIDE, stay_out),
        ]
        start = build.start(lambda labels: labels["inside"])
        return build.layout(animals.events, start, [survive, build.square(entries, "crossing")], [detect])
