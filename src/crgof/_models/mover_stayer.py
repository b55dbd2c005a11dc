"""Two hidden classes of animals that move differently."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from crgof._errors import ModelError
from crgof._hmm.chain import Array
from crgof._models.animals import Animals
from crgof._models.base import Model, mentions, need_states
from crgof._models.layout import Builder, Layout
from crgof._models.rules import rules_in


def _stayers_stay_more(psi: Array, xp: Any) -> Array:
    """Class 1 makes its own choice only as often as class 2 leaves, which spans exactly the strict models."""
    stayers, movers = psi[: len(psi) // 2], psi[len(psi) // 2 :]
    leave = movers[:, :-1].sum(axis=1, keepdims=True)
    scaled = xp.concatenate([stayers[:, :-1] * leave, movers[:, -1:] + stayers[:, -1:] * leave], axis=1)
    return xp.concatenate([scaled, movers])


@dataclass(frozen=True)
class MoverStayer(Model):
    """Each animal belongs for life to one of two classes, with probability `pi` at marking. Class 1 stays more.

    With `strict`, it is at least as likely to stay in every state; otherwise only on average.
    """

    phi: str = "~state"
    p: str = "~state"
    _: KW_ONLY
    psi: str = "~mixture:state:to"
    pi: str = "~state"
    strict: bool = False

    _formula_fields = ("phi", "p", "psi", "pi")
    # The classes can pair up across states in many ways: on the geese, one start in six finds the best.
    _default_starts = 48

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strict and not mentions(self.psi, "mixture"):
            raise ModelError("A strict model needs mixture in the formula of psi.")
        if self.strict and "psi" in (self.fixed or {}):
            rules = rules_in("psi", (self.fixed or {})["psi"])
            if any(
                rule.value != 0
                or not {"state", "to"} <= set(rule.where)
                or set(rule.where["state"]) & set(rule.where["to"])
                for rule in rules
            ):
                raise ModelError("A strict model can fix psi only at 0, for a given state and another state `to`.")

    def _layout(self, animals: Animals) -> Layout:
        need_states(self, animals.states)
        build = Builder(
            [{"mixture": number, "state": state} for number in (1, 2) for state in animals.states], animals.states
        )
        survive, detect = build.survive(self.phi), build.detect(self.p)
        move = build.move(self.psi, shown=("mixture", "state", "to"))
        if self.strict:
            build.constrain("psi", _stayers_stay_more)
        return build.layout(animals.events, build.start_among(self.pi, "mixture"), [survive, move], [detect])
