"""The Cormack–Jolly–Seber model."""

from dataclasses import dataclass

from crgof._histories.encoded import EncodedHistories
from crgof._models.base import Model, one_state
from crgof._models.builder import Builder
from crgof._models.structure import ModelStructure


@dataclass(frozen=True)
class CJS(Model):
    """The Cormack–Jolly–Seber model: survival `phi` and capture `p`, with states ignored.

    Each parameter has a formula for its logit, written as in R:

    | formula | meaning |
    |---|---|
    | `"~1"` | constant |
    | `"~time"` | a value for each interval or occasion |
    | `"~sex + mass"` | columns of the frame, additive on the logit scale |
    | `"~sex * time"` | both effects, and their interaction `sex:time` |
    | `"~new"` | the first interval after marking has its own value, as transients need |
    | `"~mass + I(mass^2)"` | arithmetic goes inside `I()`, where `^` and `**` are powers |
    | `"~cut(age, [1, 3])"` | classes: under 1, from 1 to under 3, and from 3 on |
    | `"~sex + (1 | time)"` | a random effect of each occasion; or of each level of a column, or each `id` |
    | `"~C(colony)"` | numbers as a factor; text and booleans are factors already |

    Beside the frame's columns, a formula can use these variables:

    | variable | meaning |
    |---|---|
    | `time` | the occasion, as a factor |
    | `occasion` | the occasion, as a number |
    | `elapsed` | the time since the first occasion, by the intervals, for a trend |
    | `cohort` | the occasion of marking, as a factor |
    | `age` | the time since marking, as a number |
    | `new` | whether this is the first interval after marking, or the occasion that ends it |

    `phi` reads them at the start of each interval, and `p` at the occasion of capture. Covariates need no scaling. Put
    backticks around a column name that has spaces. The functions are `center`, `scale`, `poly`, the splines `bs`, `cr`
    and `cc`, and `log`, `exp`, `sqrt` and the like; nothing else runs.

    Args:
        phi: The formula of apparent survival over one unit of time.
        p: The formula of the probability of capture.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
        transients: The formula of the share of newly marked animals that leave for good at once, if there are any.

    Examples:
        >>> import crgof
        >>> model = crgof.CJS(phi="~new + sex", p="~time")
        >>> print(model)
        CJS(phi=~new + sex, p=~time)
        >>> crgof.fit(crgof.example(), model).n_params
        10

    References:
        Lebreton, Burnham, Clobert & Anderson (1992). *Ecological Monographs* 62, 67–118.
    """

    phi: str = "~1"
    p: str = "~1"

    _formula_fields = ("phi", "p")

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        build = Builder(live=[{}], states=one_state(histories.states))
        survive = build.survive(self.phi)
        detect = build.detect(self.p)
        return build.structure(histories.events, build.start(), [survive], [detect])
