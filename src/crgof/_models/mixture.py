"""Hidden classes of animals that differ in capture or survival."""

from dataclasses import KW_ONLY, dataclass

from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories
from crgof._models.base import Model, check_whole, mentions, one_state
from crgof._models.builder import Builder
from crgof._models.structure import ClassOrder, HiddenClasses, Labels, ModelStructure

_CLASSES = HiddenClasses("mixture", order=(ClassOrder("p"), ClassOrder("phi")))
# Far more than any study can tell apart.
_MOST_CLASSES = 20
# Each class adds optima in which it is empty, or is the same as another.
_STARTS_PER_CLASS = 4


@dataclass(frozen=True)
class Mixture(Model):
    """Heterogeneity as hidden classes: each animal belongs for life to one, with probability `pi` at marking.

    Put the factor `mixture` in the formula of `p`, of `phi` or of both. Class 1 has the lowest mean `p`, or if that is
    the same in all, the lowest mean `phi`. States are ignored. `CJS` explains how to write formulas.

    Args:
        phi: The formula of apparent survival over one unit of time.
        p: The formula of the probability of capture.
        pi: The formula of the classes' shares at marking. Each class beyond the first has its own coefficients.
        classes: How many classes there are, from 2 to 20.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
        transients: The formula of the share of newly marked animals that leave for good at once, if there are any.

    Examples:
        >>> import crgof
        >>> fit = crgof.fit(crgof.example("simulated-heterogeneity"), crgof.Mixture(p="~mixture"))
        >>> fit.estimates().filter(parameter="p")["estimate"].round(1).to_list()
        [0.2, 0.8]

    References:
        Pledger, Pollock & Norris (2003). *Biometrics* 59, 786–794.
    """

    phi: str = "~1"
    p: str = "~mixture"
    _: KW_ONLY
    pi: str = "~1"
    classes: int = 2

    _formula_fields = ("phi", "p", "pi")
    _ambiguous_label = "mixture"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("classes", self.classes, 2, _MOST_CLASSES)
        if not (mentions(self.phi, "mixture") or mentions(self.p, "mixture") or self.fixed):
            raise ModelError("The classes would not differ. Put mixture in the formula of p or phi, or use CJS.")

    def _starts(self, n_states: int) -> int:
        return _STARTS_PER_CLASS * self.classes

    def _n_components(self) -> int:
        return self.classes

    def _labels_in(self, simpler: Model, labels: Labels) -> Labels | None:
        if not isinstance(simpler, Mixture):
            return labels
        # The further classes are copies of the simpler model's last.
        return {"mixture": min(labels["mixture"], simpler.classes)}

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        live = [{"mixture": number} for number in range(1, self.classes + 1)]
        build = Builder(live, one_state(histories.states))
        survive = build.survive(self.phi)
        detect = build.detect(self.p)
        start = build.start_among(self.pi, "mixture")
        return build.structure(histories.events, start, [survive], [detect], classes=_CLASSES)
