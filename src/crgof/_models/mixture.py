"""Hidden classes of animals that differ in capture or survival."""

from dataclasses import KW_ONLY, dataclass

from crgof._errors import ModelError
from crgof._models.animals import Animals
from crgof._models.base import Model, check_whole, mentions, one_state
from crgof._models.layout import Builder, Layout


@dataclass(frozen=True)
class Mixture(Model):
    """Each animal belongs for life to one of `classes` classes, with probability `pi` at marking.

    Put `mixture` in `p`, in `phi` or in both. Class 1 has the lowest mean `p`. States are ignored.
    """

    phi: str = "~1"
    p: str = "~mixture"
    _: KW_ONLY
    pi: str = "~1"
    classes: int = 2

    _formula_fields = ("phi", "p", "pi")

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("classes", self.classes, 2, 20)
        if not (mentions(self.phi, "mixture") or mentions(self.p, "mixture") or self.fixed):
            raise ModelError("The classes would not differ. Put mixture in the formula of p or phi, or use CJS.")

    def _starts(self, n_states: int) -> int:
        return 4 * self.classes

    def _layout(self, animals: Animals) -> Layout:
        build = Builder([{"mixture": number + 1} for number in range(self.classes)], one_state(animals.states))
        survive, detect = build.survive(self.phi), build.detect(self.p)
        return build.layout(animals.events, build.start_among(self.pi, "mixture"), [survive], [detect])
