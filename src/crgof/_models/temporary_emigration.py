"""Animals that leave the study area and come back."""

from dataclasses import KW_ONLY, dataclass

from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories
from crgof._hmm.links import MultinomialLogitLink
from crgof._hmm.steps import ONE, Step
from crgof._models.base import Model, one_state
from crgof._models.builder import Builder
from crgof._models.structure import Cell, ModelStructure, Parameter, ParameterTable, Timing

_INSIDE = 0
_OUTSIDE = 1
# Starts lie around crossing the border once in four intervals.
_CROSSING_START = -1.0


@dataclass(frozen=True)
class TemporaryEmigration(Model):
    """Animals are marked inside the study area, may leave it and return, and cannot be seen outside.

    The formula of `phi` can use `inside`, which is true or false. States are ignored. `CJS` explains how to write
    formulas.

    Args:
        phi: The formula of survival over one unit of time.
        p: The formula of the probability of capture inside the area.
        emigration: The formula of leaving the area; MARK's γ″.
        immigration: The formula of returning to it; MARK's 1 − γ′.
        random: An animal is outside with probability `emigration`, wherever it was before. Only the product of `p`
            and 1 − `emigration` can then be estimated, unless one is fixed.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
        transients: The formula of the share of newly marked animals that leave for good at once, if there are any.

    Examples:
        >>> import crgof
        >>> print(crgof.TemporaryEmigration(p="~time"))
        TemporaryEmigration(phi=~1, p=~time, emigration=~1, immigration=~1)

    References:
        Fletcher et al. (2012). *Methods in Ecology and Evolution* 3, 206–216.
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

    @property
    def _crossings(self) -> tuple[str, ...]:
        return ("emigration",) if self.random else ("emigration", "immigration")

    def _formulas(self) -> dict[str, str]:
        return {name: getattr(self, name) for name in ("phi", "p", *self._crossings)}

    def _n_components(self) -> int:
        return 2

    def _cross(self, build: Builder) -> Step:
        """Add a table with a row for each way of crossing the border, and give its step."""
        parameters = tuple(Parameter(name, getattr(self, name), start=_CROSSING_START) for name in self._crossings)
        cells = tuple(cell for parameter in parameters for cell in (Cell(parameter.name), Cell()))
        link = MultinomialLogitLink("crossing", len(parameters), 2)
        build.tables.append(ParameterTable(link, Timing.INTERVAL, parameters, cells))
        leave, stay_in = 0, 1
        come_back, stay_out = (stay_in, leave) if self.random else (2, 3)
        entries = [
            (_INSIDE, _OUTSIDE, leave),
            (_INSIDE, _INSIDE, stay_in),
            (_OUTSIDE, _INSIDE, come_back),
            (_OUTSIDE, _OUTSIDE, stay_out),
        ]
        return build.transition(entries, "crossing")

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        build = Builder([{"inside": True}, {"inside": False}], one_state(histories.states))
        survive = build.survive(self.phi)
        caught = build.capture(self.p, by=[])[_INSIDE]
        detect = build.emission([(_INSIDE, 1, caught), (_INSIDE, 0, caught + 1), (_OUTSIDE, 0, ONE)], "p")
        cross = self._cross(build)
        start = build.start(lambda labels: labels["inside"])
        return build.structure(histories.events, start, [survive, cross], [detect])
