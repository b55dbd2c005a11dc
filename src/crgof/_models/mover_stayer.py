"""Two hidden classes of animals that move differently."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from crgof._arrays import Array, ArrayLibrary
from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories
from crgof._models.base import Model, mentions, need_states
from crgof._models.builder import Builder
from crgof._models.fixed_values import ValueRule, rules_in
from crgof._models.structure import ClassOrder, HiddenClasses, ModelStructure

# Staying is the last column of psi.
_STAYERS_FIRST = (ClassOrder("psi", column=-1, descending=True), ClassOrder("p"), ClassOrder("phi"))


def _stayers_stay_more(psi: Annotated[Array, "row column #animal"], xp: ArrayLibrary) -> Array:
    """Class 1 makes its own choice only as often as class 2 leaves, which spans exactly the strict models."""
    own_choice = psi[: len(psi) // 2]
    movers = psi[len(psi) // 2 :]
    movers_leave = movers[:, :-1].sum(axis=1, keepdims=True)
    stayers_move = own_choice[:, :-1] * movers_leave
    stayers_stay = movers[:, -1:] + own_choice[:, -1:] * movers_leave
    return xp.concatenate([xp.concatenate([stayers_move, stayers_stay], axis=1), movers])


def _only_rules_out_moves(rule: ValueRule) -> bool:
    if "state" not in rule.where or "to" not in rule.where:
        return False
    return isinstance(rule.value, float) and rule.value == 0 and not set(rule.where["state"]) & set(rule.where["to"])


@dataclass(frozen=True)
class MoverStayer(Model):
    """A multistate model with two hidden classes for life, of which class 1 stays more.

    Formulas can use the factors `mixture` and `state`, and that of `psi` also `to`. `CJS` explains how to write them.

    Args:
        phi: The formula of apparent survival over one unit of time.
        p: The formula of the probability of capture.
        psi: The formula of movement, as a multinomial logit against staying.
        pi: The formula of the classes' shares at marking.
        strict: Class 1 is at least as likely to stay in every state, and not only on average.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
        transients: The formula of the share of newly marked animals that leave for good at once, if there are any.

    Examples:
        >>> import crgof
        >>> print(crgof.MoverStayer(phi="~1", strict=True))
        MoverStayer(phi=~1, p=~state, psi=~mixture:state:to, pi=~state, strict=true)

    References:
        Jeyam, doctoral thesis, University of Kent, chapter 3.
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
    _ambiguous_label = "mixture"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.strict:
            return
        if not mentions(self.psi, "mixture"):
            raise ModelError("A strict model needs mixture in the formula of psi.")
        fixed = self.fixed or {}
        if "psi" in fixed and not all(map(_only_rules_out_moves, rules_in("psi", fixed["psi"]))):
            raise ModelError("A strict model can fix psi only at 0, for a given state and another state `to`.")

    def _n_components(self) -> int:
        return 2

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        states = histories.states
        need_states(self, states)
        build = Builder([{"mixture": number, "state": state} for number in (1, 2) for state in states], states)
        survive = build.survive(self.phi)
        detect = build.detect(self.p)
        move = build.move(self.psi, shown=("mixture", "state", "to"))
        if self.strict:
            build.constrain("psi", _stayers_stay_more)
        start = build.start_among(self.pi, "mixture")
        classes = HiddenClasses("mixture", order=() if self.strict else _STAYERS_FIRST)
        return build.structure(histories.events, start, [survive, move], [detect], classes=classes)
