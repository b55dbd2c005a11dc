"""What the models that explain first captures share. In their chains a capture is a transition."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar

import numpy as np

from crgof._arrays import Array, ArrayLibrary, Floats, Ints
from crgof._errors import ModelError, listing
from crgof._histories.columns import DEAD
from crgof._histories.encoded import EncodedHistories
from crgof._hmm.conditioning import FromTheStart
from crgof._hmm.steps import ONE, Step
from crgof._models.base import Model, has_individual_effect, mentions, one_state
from crgof._models.builder import SURVIVAL_SPREAD, SURVIVAL_START, Builder
from crgof._models.structure import HiddenClasses, Labels, ModelStructure, Parameter, Timing
from crgof._models.surveyed import with_surveys_completed

# Within a session a live animal has not been caught yet, is caught now, or is missed now and was caught before.
UNMARKED, CAUGHT, MISSED = PHASES = ("unmarked", "caught", "missed")
# In an open population there are also those that have yet to enter, and those that died after they were caught.
WAITING, GONE = "waiting", "gone"
GIVEN_SEEN = "all captures, given that each animal was seen"

# Most animals are missed on most occasions of such studies: starts lie around 0.27.
_CAPTURE_START = -1.0


@dataclass(frozen=True)
class PopulationModel(Model):
    """The base of those models. `by` names columns of groups that are counted apart, though no formula has them."""

    by: str | Sequence[str] | None = field(default=None, kw_only=True)

    # The variables that count from marking, which mean nothing for an animal that has not been caught.
    _unknown_variables: ClassVar[tuple[str, ...]] = ("age", "new", "cohort")
    _simulates_population = True

    def __post_init__(self) -> None:
        super().__post_init__()
        name = type(self).__name__
        if not all(isinstance(each, str) for each in self._groups):
            raise ModelError(f"by must be the name of a column or a list of them, not {self.by!r}.")
        if self.transients is not None:
            raise ModelError(f"{name} cannot have transients, as it is not conditional on first capture. Use CJS.")
        for parameter, formula in self._formulas().items():
            if used := [variable for variable in self._unknown_variables if mentions(formula, variable)]:
                raise ModelError(
                    f"{parameter} uses {listing(used)}, which counts from marking. {name} also explains the animals "
                    "that were not marked, so use time or a column instead."
                )
            if parameter != "p" and has_individual_effect(formula):
                raise ModelError(f"In {name}, only p can have (1 | id). Take it out of {parameter}.")

    @property
    def _groups(self) -> tuple[str, ...]:
        return tuple(self.by) if isinstance(self.by, tuple) else () if self.by is None else (self.by,)  # type: ignore[return-value]

    def _columns(self) -> tuple[str, ...]:
        return self._groups

    def _sessions(self, histories: EncodedHistories) -> Annotated[Ints, "occasion"]:
        return np.zeros(len(histories.occasions), dtype=int)

    def _prepared(self, histories: EncodedHistories) -> EncodedHistories:
        name = type(self).__name__
        if DEAD in histories.states:
            raise ModelError(f"{name} counts live animals, and some were found dead. Recode those as not seen.")
        for group in self._groups:
            codes = histories.variables[group].codes
            if codes.shape[1] > 1 or codes.min() < 0:
                raise ModelError(f"by={group!r} must be known for every animal, and fixed for life. Fill it in.")
        histories = histories.with_labels(self._groups)
        return replace(histories, events=with_surveys_completed(histories), sessions=self._sessions(histories))


def refuse_m_array(model: Model, histories: EncodedHistories) -> None:
    """Histories made from an m-array lose every animal at its recapture, and mark it again as a new one."""
    is_recaptured = (histories.events > 0).sum(axis=1) > 1
    has_ended = histories.lost | (histories.events[:, -1] > 0)
    if (is_recaptured & histories.lost).any() and has_ended[is_recaptured].all():
        raise ModelError(
            f"Every recapture ends its history, as in an m-array, which does not say which animals were new. "
            f"{type(model).__name__} needs the animals' whole histories."
        )


def lengths_of(model: Model, histories: EncodedHistories) -> Annotated[Floats, "1 occasion"]:
    """The length of the interval before each occasion, as a table; the first is a placeholder."""
    given = model._lengths(histories)
    return np.array([[1.0, *(np.diff(histories.occasions) if given is None else given)]])


def stacked(xp: ArrayLibrary, *cells: Array) -> Annotated[Array, "cell #animal"]:
    """A derived table, from cells of which only some may differ by animal."""
    n_animals = max(cell.shape[-1] for cell in cells)
    return xp.stack([xp.broadcast_to(cell, (n_animals,)) for cell in cells])


class PopulationBuilder(Builder):
    """A builder whose live states are the `PHASES` of each class, and then any `others`, which cannot be caught."""

    def __init__(
        self, histories: EncodedHistories, others: Sequence[str] = (), classes: Sequence[Labels] = ({},)
    ) -> None:
        live = [{**own, "phase": phase, "recapture": phase != UNMARKED} for own in classes for phase in PHASES]
        live += [{**classes[0], "phase": phase, "recapture": False} for phase in others]
        super().__init__(live, one_state(histories.states))
        self._histories = histories

    def at(self, phase: str) -> int:
        """The hidden state of a phase, in the first class."""
        return next(place for place, labels in enumerate(self.live) if labels["phase"] == phase)

    def mortality(self, formula: str, where_to: dict[str, int]) -> Step:
        """Add `phi`, and give the step in which the animals of some phases may die, into a hidden state for each."""
        self.binary(Parameter("phi", formula, SURVIVAL_START, SURVIVAL_SPREAD), Timing.INTERVAL, [], per_time=True)
        deaths = [(self.at(phase), dead) for phase, dead in where_to.items()]
        return self.passing([entry for live, dead in deaths for entry in ((live, live, 0), (live, dead, 1))], "phi")

    def open_mortality(self, formula: str) -> Step:
        """The same for an open population, which must remember whether its dead were ever caught."""
        return self.mortality(formula, {UNMARKED: self.dead, CAUGHT: self.at(GONE), MISSED: self.at(GONE)})

    def catching(self, formula: str, by: Sequence[str] = ()) -> Step:
        """Add `p`, and give the step of capture. A column of the frame takes the place of a label of its name."""
        by = [name for name in by if name not in self._histories.variables]
        cells = self.binary(Parameter("p", formula, _CAPTURE_START), Timing.EVERY_OCCASION, by, detection=True)
        entries = []
        for state, (labels, cell) in enumerate(zip(self.live, cells, strict=True)):
            if labels["phase"] in PHASES:
                unmarked = state - PHASES.index(labels["phase"])
                if_missed = unmarked if state == unmarked else unmarked + PHASES.index(MISSED)
                entries += [(state, unmarked + PHASES.index(CAUGHT), cell), (state, if_missed, cell + 1)]
        return self.passing(entries, "p")

    def starting_in(self, *phases: str) -> Step:
        return Step((1, self.n_hidden), tuple((0, self.at(phase), ONE) for phase in phases))

    def finished(
        self,
        initial: Step,
        arrival: Sequence[Step],
        between: Sequence[Step],
        shown: Sequence[Labels | None],
        *,
        classes: HiddenClasses | None = None,
        derive: Any = None,
        **attributes: Any,
    ) -> ModelStructure:
        """The steps of `arrival` are taken at every occasion, and those `between` before all but the first.

        `shown` are the labels of the live states as users see them, and `attributes` are further ones of the structure.
        """
        entries = []
        for state, labels in enumerate(self.live):
            entries += [(state, int(labels["phase"] == CAUGHT), ONE), (state, FromTheStart.ANY, ONE)]
            if labels["phase"] in (CAUGHT, MISSED, GONE):
                entries.append((state, FromTheStart.MARKED, ONE))
        events = (self.emission(entries, None, FromTheStart.MARKED + 1),)
        options = {"conditioning": FromTheStart(tuple(arrival), events), "unions": 2, "derive": derive}
        structure = self.structure(
            self._histories.events, initial, [*between, *arrival], events, classes=classes, **options
        )
        return replace(structure, hidden=[*shown, None], **attributes)
