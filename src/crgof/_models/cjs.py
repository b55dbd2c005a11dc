"""The Cormack–Jolly–Seber model."""

from dataclasses import dataclass

from crgof._models.animals import Animals
from crgof._models.base import Model, one_state
from crgof._models.layout import Builder, Layout


@dataclass(frozen=True)
class CJS(Model):
    """Survival `phi` and capture `p`, with states ignored. Transience is `phi="~new"`."""

    phi: str = "~1"
    p: str = "~1"

    _formula_fields = ("phi", "p")

    def _layout(self, animals: Animals) -> Layout:
        build = Builder([{}], one_state(animals.states))
        return build.layout(animals.events, build.start(), [build.survive(self.phi)], [build.detect(self.p)])
