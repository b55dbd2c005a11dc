"""Huggins' model of a closed population."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories
from crgof._hmm.steps import Step
from crgof._models.base import Model, check_whole, mentions
from crgof._models.from_the_start import PHASES, UNMARKED, PopulationBuilder, PopulationModel, refuse_m_array
from crgof._models.structure import ClassOrder, HiddenClasses, Labels, ModelStructure, Parameter, Timing

_CLASSES = HiddenClasses("mixture", order=(ClassOrder("p"),))
_MOST_CLASSES = 20
_STARTS_PER_CLASS = 4


@dataclass(frozen=True)
class Closed(PopulationModel):
    """A population that no animal enters or leaves, given that each animal was caught (Huggins).

    `Fit.abundance` gives its size, and `crgof.closure` tests that it is closed. The sample size of AICc is the number
    of animals times that of the occasions.

    | formula | Otis et al.'s name |
    |---|---|
    | `"~1"` | M0 |
    | `"~time"` | Mt |
    | `"~recapture"` | Mb: `recapture` is true after an animal's first capture |
    | `"~mixture"`, or `"~1 + (1 | id)"` | Mh, as hidden classes or as a normal effect |

    Args:
        p: The formula of the probability of capture.
        pi: The formula of the classes' shares, if `p` has `mixture`.
        classes: How many classes there then are.
        by: Columns of groups to count apart, beside those that the formulas have.
        intervals: Not used in this model, in which no time passes.
        fixed: Known values by parameter, as in `CJS`.
        transients: Not available in this model.

    Examples:
        >>> import crgof
        >>> frame = crgof.simulate(crgof.Closed(), {"p": 0.3}, releases=200, occasions=5)
        >>> size = crgof.fit(frame, crgof.Closed("~recapture")).abundance()
        >>> size["lower"].item() < 200 < size["upper"].item()
        True

    References:
        Huggins (1989). *Biometrika* 76, 133–140. Pledger (2000). *Biometrics* 56, 434–442.
    """

    p: str = "~1"
    _: KW_ONLY
    pi: str = "~1"
    classes: int = 2

    _formula_fields = ("p", "pi")
    _ambiguous_label = "mixture"
    _simulates_the_unseen = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("classes", self.classes, 2, _MOST_CLASSES)
        if self._n_components() == 1 and (self.pi, self.classes) != ("~1", 2):
            raise ModelError(
                "The classes would not differ. Put mixture in the formula of p, or leave out pi and classes."
            )

    def _n_components(self) -> int:
        return self.classes if isinstance(self.p, str) and mentions(self.p, "mixture") else 1

    def _formulas(self) -> dict[str, str]:
        return {"p": self.p, "pi": self.pi} if self._n_components() > 1 else {"p": self.p}

    def _starts(self, n_states: int) -> int:
        return _STARTS_PER_CLASS * self.classes if self._n_components() > 1 else 1

    def _lengths(self, histories: EncodedHistories) -> Sequence[float]:
        return [1] * (len(histories.occasions) - 1)

    def _labels_in(self, simpler: Model, labels: Labels) -> Labels | None:
        # The further classes are copies of the simpler model's last.
        return {
            name: min(value, simpler._n_components()) if name == "mixture" else value for name, value in labels.items()
        }

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        refuse_m_array(self, histories)
        has_classes = self._n_components() > 1
        classes = [{"mixture": number} for number in range(1, self.classes + 1)] if has_classes else [{}]
        build = PopulationBuilder(histories, classes=classes)
        catch = build.catching(self.p, [*classes[0], "recapture"])
        start = build.starting_in(UNMARKED)
        if has_classes:
            # The first class is the reference, so it comes last.
            options = [*classes[1:], classes[0]]
            build.choice(Parameter("pi", self.pi, shown=("mixture",), apart="mixture"), Timing.MARKING, [options])
            entries = tuple((0, len(PHASES) * classes.index(own), cell) for cell, own in enumerate(options))
            start = Step((1, build.n_hidden), entries, "pi")
        return build.finished(
            start,
            [catch],
            [],
            [own for own in classes for _ in PHASES],
            classes=_CLASSES if has_classes else None,
            scope="all captures in a closed population",
            sample_size=int(histories.freq.sum()) * int((~histories.unsurveyed).sum()),
        )
