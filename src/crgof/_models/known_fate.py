"""Animals that are followed, as by radio, so that every death is known."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Ints
from crgof._errors import DataError
from crgof._histories.encoded import EncodedHistories
from crgof._hmm.steps import ONE
from crgof._models.base import one_state
from crgof._models.builder import SURVIVAL_SPREAD, SURVIVAL_START
from crgof._models.found_dead import DeadModel, RecoveryBuilder, with_covariates_filled
from crgof._models.structure import ModelStructure, Parameter, Timing

_WATCH = "watch"
_WATCHED, _UNWATCHED = 0, 1
_ALIVE, _DIED = 1, 2
_CENSORED = (
    "Some animals were not watched to the end. It is not known for how long the dead would have been, so expected "
    "counts, residuals and ĉ would be wrong. Compare the model with one that has time in survival instead."
)


def _is_at_risk(histories: EncodedHistories) -> Annotated[Bools, "animal interval"]:
    return histories.roles.is_live(histories.events[:, :-1]) & (histories.events[:, 1:] >= 0)


def _as_histories(fates: Ints) -> Ints:
    """From each interval's fate, in the row that ends it, to a capture in the row that starts it."""
    starts_interval = np.pad(fates[:, 1:] > 0, ((0, 0), (0, 1))) & ((fates > 0).cumsum(axis=1) > 0)
    is_marking = (fates > 0).cumsum(axis=1) * (fates > 0) == 1
    events = np.where(starts_interval | is_marking, _ALIVE, np.where(fates == _DIED, _DIED, 0))
    return np.where(np.roll(is_marking & ~starts_interval, 1, axis=1) & (fates < 0) & (events == 0), -1, events)


@dataclass(frozen=True)
class KnownFate(DeadModel):
    """Survival of animals whose fates are known while they are watched. They may enter late, and be unwatched at times.

    A live state at an occasion says that the animal was watched over the interval which starts there, as in MARK. It
    survived that interval if the next row is 0 or live, and died if it is `dead`. If the next row is null, or its own
    is `lost`, its fate is unknown and the interval is left out. `Fit.survival_curve` gives survival from the start.
    The sample size of AICc is the number of intervals at risk.

    Args:
        phi: The formula of survival over one unit of time.
        dead: The state that means found dead, in the row of the occasion that ends the interval of death.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter, as in `CJS`.
        transients: Not available in this model.

    Examples:
        >>> import crgof
        >>> frame = crgof.simulate(crgof.KnownFate(), {"phi": 0.9}, releases=[80, 20, 0], occasions=4)
        >>> crgof.fit(frame, crgof.KnownFate("~time")).survival_curve()["time"].to_list()
        [2, 3, 4]

    References:
        Pollock, Winterstein, Bunck & Curtis (1989). *Journal of Wildlife Management* 53, 7–15.
    """

    phi: str = "~1"

    _formula_fields = ("phi",)
    _has_surveys = False

    def _needs_recoveries(self, histories: EncodedHistories) -> bool:
        """All may have survived; but of several states, one is likely to be death under another name."""
        return len(histories.states) > 1

    def _without_recoveries(self) -> str:
        return "if none died, merge the states with crgof.recode"

    def _to_simulate(self, histories: EncodedHistories) -> EncodedHistories:
        """Each is watched to the end."""
        return replace(histories, events=np.maximum.accumulate(histories.events, axis=1))

    def _prepared(self, histories: EncodedHistories) -> EncodedHistories:
        histories = super()._prepared(histories)
        # The end of a watch is part of the design, however it is coded, and no chance event like a loss on capture.
        is_censored = np.arange(len(histories.occasions)) > histories.stop[:, None]
        events = np.where(is_censored, -1, histories.events).astype(histories.events.dtype)
        histories = replace(histories, events=events, lost=np.zeros_like(histories.lost))
        is_at_risk = _is_at_risk(histories)
        is_unwatched = histories.roles.is_dead(histories.events[:, 1:]) & ~is_at_risk
        if is_unwatched.any():
            animal, place = np.argwhere(is_unwatched)[0]
            raise DataError(
                f"Id {histories.ids[int(animal)]!r} is found dead at occasion {histories.occasions[place + 1]}, but "
                "was not alive and watched at the one before, so it is not known when it died. Use LiveDead."
            )
        return with_covariates_filled(histories, np.pad(~is_at_risk, ((0, 0), (0, 1)), constant_values=True))

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        build = RecoveryBuilder([{}, {}], one_state(self._live_states(histories)), self.dead)
        (found,) = build.found
        build.binary(Parameter("phi", self.phi, SURVIVAL_START, SURVIVAL_SPREAD), Timing.INTERVAL, per_time=True)
        build.known_if_surveyed(_WATCH, len(histories.occasions))
        watches = [(state, after, after) for state in (_WATCHED, _UNWATCHED) for after in (_WATCHED, _UNWATCHED)]
        watch = build.passing([*watches, (found, build.dead, ONE)], _WATCH)
        die = build.passing([(_WATCHED, _WATCHED, 0), (_WATCHED, found, 1)], "phi")
        seen = build.encounters([(_WATCHED, _ALIVE, ONE), (_UNWATCHED, 0, ONE)], None)

        # Each row holds the fate of the interval that it ends. One that was not watched counts as not surveyed.
        is_at_risk = _is_at_risk(histories)
        is_dead = histories.roles.is_dead(histories.events)
        fates = np.where(np.pad(is_at_risk, ((0, 0), (1, 0))), _ALIVE + is_dead, -1).astype(np.int8)
        occasions = np.arange(len(histories.occasions))
        fates[(occasions < histories.first[:, None]) | (is_dead.cumsum(axis=1) > is_dead)] = 0
        fates[np.arange(len(fates)), histories.first] = _ALIVE
        size = int(is_at_risk.sum(axis=1) @ histories.freq)
        return build.finished(
            histories,
            [watch, die],
            [seen],
            events=fates,
            scope="known fates",
            sample_size=size,
            to_histories=_as_histories,
            unwatched=fates < 0,
            why_unchecked=_CENSORED if (fates < 0).any() else None,
        )
