"""Animals that are marked alive and only ever found dead, in Seber's form and in Brownie's."""

from dataclasses import dataclass, replace

import numpy as np

from crgof._arrays import ArrayLibrary
from crgof._errors import ModelError, listing, warn
from crgof._histories.encoded import EncodedHistories
from crgof._hmm.steps import ONE, TableValues
from crgof._models.base import has_individual_effect, one_state
from crgof._models.builder import SURVIVAL_SPREAD, SURVIVAL_START
from crgof._models.found_dead import RECOVERIES_ALONE, DeadModel, RecoveryBuilder
from crgof._models.from_the_start import stacked
from crgof._models.structure import ModelStructure, Parameter, Remainder, Timing

# Starts lie around a recovery rate of 0.05.
_RATE_START = -3.0


def _with_whole_gaps_alone(histories: EncodedHistories) -> EncodedHistories:
    """Where there are recoveries, a null says only that the animal was not looked for alive."""
    is_at_large = (np.arange(len(histories.occasions)) > histories.first[:, None]) & ~histories.is_gone
    has_nulls, has_zeros = (
        np.any(is_at_large & cells, axis=0) for cells in (histories.events < 0, histories.events == 0)
    )
    if (is_partial := has_nulls & has_zeros).any():
        warn(
            f"At occasion {listing(np.array(histories.occasions)[is_partial].tolist())} only some animals are null, "
            "and they are taken to be as likely to be recovered as the others. If nobody looked for their dead, fix "
            "their rate of recovery at 0 with fixed=."
        )
    are_of_the_living = (has_nulls & histories.roles.is_dead(histories.events).any(axis=0)).any()
    is_gap = histories.unsurveyed if are_of_the_living else histories.unsought
    return replace(histories, events=np.where(is_gap, histories.events, histories.events.clip(0)))


@dataclass(frozen=True)
class _RecoveriesAlone(DeadModel):
    def _prepared(self, histories: EncodedHistories) -> EncodedHistories:
        histories = super()._prepared(histories)
        histories = _with_whole_gaps_alone(histories)
        is_recapture = histories.roles.is_live(histories.events)
        is_recapture[np.arange(len(is_recapture)), histories.first] = False
        if not is_recapture.any():
            return histories
        if (histories.lost & is_recapture.any(axis=1)).any():
            raise ModelError("Some animals were lost at a live recapture, which this model cannot see. Use LiveDead.")
        warn(
            f"{type(self).__name__} leaves out the {is_recapture.sum(axis=1) @ histories.freq:,} live recaptures. "
            "LiveDead uses them too."
        )
        return replace(histories, events=histories.events * ~is_recapture)

    def _builder(self, histories: EncodedHistories) -> RecoveryBuilder:
        return RecoveryBuilder([{}], one_state(self._live_states(histories)), self.dead)


@dataclass(frozen=True)
class Recoveries(_RecoveriesAlone):
    """Seber's model of dead recoveries: true survival `phi`, and the chance `r` that a dead animal is reported.

    Both are read at the start of each interval. If both vary by time, their last values are confounded. If only young
    were marked, a survival of their own can be told from `r` only by assuming that `r` is the same at all ages. The
    sample size of AICc is the number of animals marked. Live recaptures are left out, with a warning.

    Args:
        phi: The formula of survival over one unit of time.
        r: The formula of the probability that an animal which has died is found and reported.
        dead: The state that means found dead, in the row of the occasion that ends the interval of death.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter, as in `CJS`.
        transients: Not available in this model, in which an animal that leaves can still be found.

    Examples:
        >>> import crgof
        >>> frame = crgof.from_recoveries([1000, 1000, 1000], [[60, 35, 22], [57, 38], [64]])
        >>> crgof.fit(frame, crgof.Recoveries()).estimates()["estimate"].round(2).to_list()
        [0.6, 0.15]

    References:
        Seber (1970). *Biometrika* 57, 313–318.
    """

    phi: str = "~1"
    r: str = "~1"

    _formula_fields = ("phi", "r")

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        build = self._builder(histories)
        steps = [build.die(self.phi), build.report(self.r), *build.collect(histories, "r")]
        unseen = build.encounters([(0, 0, ONE)], None)
        return build.finished(histories, steps, [unseen], scope=RECOVERIES_ALONE, sample_size=int(histories.freq.sum()))


def _fates(tables: TableValues, xp: ArrayLibrary) -> TableValues:
    found, alive = tables["f"][0], tables["phi"][0]
    return {"fates": stacked(xp, found, alive, tables["phi"][1] - found)}


@dataclass(frozen=True)
class Brownie(_RecoveriesAlone):
    """Brownie's model of dead recoveries: true survival `phi`, and the chance `f` of dying and being reported.

    The last interval's survival is not in the likelihood, and nothing keeps `f` under 1 − `phi`. All else is as in
    `Recoveries`, which can also have `(1 | id)`.

    Args:
        phi: The formula of survival over one unit of time.
        f: The formula of the probability that an animal which is alive at the start of an interval is recovered in it.
        dead: The state that means found dead, in the row of the occasion that ends the interval of death.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter, as in `CJS`.
        transients: Not available in this model, in which an animal that leaves can still be found.

    Examples:
        >>> import crgof
        >>> frame = crgof.from_recoveries([1000, 1000, 1000], [[60, 35, 22], [57, 38], [64]])
        >>> crgof.fit(frame, crgof.Brownie("~time", "~time")).n_params
        5

    References:
        Brownie, Anderson, Burnham & Robson (1985). *Statistical Inference from Band Recovery Data*, 2nd edition.
    """

    phi: str = "~1"
    f: str = "~1"

    _formula_fields = ("phi", "f")

    def __post_init__(self) -> None:
        super().__post_init__()
        if has_individual_effect(self.phi) or has_individual_effect(self.f):
            raise ModelError("With (1 | id), some animals would be recovered more often than they die. Use Recoveries.")

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        build = self._builder(histories)
        build.binary(Parameter("phi", self.phi, SURVIVAL_START, SURVIVAL_SPREAD), Timing.INTERVAL, per_time=True)
        build.binary(Parameter("f", self.f, _RATE_START), Timing.INTERVAL)
        (found,) = build.found
        fates = build.transition([(0, found, 0), (0, 0, 1), (0, build.dead, 2), (found, build.dead, ONE)], "fates")
        unseen = build.encounters([(0, 0, ONE)], None)
        size = int(histories.freq.sum())
        steps = [fates, *build.collect(histories, "f")]
        # The last interval's survival is not in the likelihood.
        not_found = Remainder(
            "fates",
            2,
            range(1, len(histories.occasions) - 1),
            "more animals are recovered than die. Use Recoveries, which cannot do that",
        )
        return build.finished(
            histories, steps, [unseen], _fates, scope=RECOVERIES_ALONE, sample_size=size, remainder=not_found
        )
