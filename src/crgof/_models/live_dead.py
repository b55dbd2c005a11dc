"""Live recaptures and dead recoveries together."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Ints
from crgof._histories.encoded import EncodedHistories
from crgof._hmm.steps import ONE, Step
from crgof._models.base import need_states, one_state
from crgof._models.found_dead import DeadModel, RecoveryBuilder
from crgof._models.structure import Labels, ModelStructure, Parameter, Timing

_LIVE_SURVEY = "live survey"
# Most survivors stay: starts lie around 0.88.
_FIDELITY_START = 2.0
_STARTS_WITH_STATES = 4
_STARTS_WITH_FIDELITY = 6


def _has_live_survey(histories: EncodedHistories) -> Annotated[Bools, "occasion"]:
    """Not so where nobody was caught alive and some were not surveyed; nor at the end, if only the dead were found."""
    is_live = histories.roles.is_live(histories.events)
    has_none: Bools = ~np.any(is_live, axis=0) & np.any((histories.events < 0) & ~histories.is_gone, axis=0)
    has_none[-1] |= not is_live[:, -1].any()
    return ~has_none


def _with_nulls(has_nulls: Annotated[Bools, "occasion"], events: Ints) -> Ints:
    return np.where(has_nulls & (events == 0), -1, events)


@dataclass(frozen=True)
class LiveDead(DeadModel):
    """Burnham's joint model, which tells death from permanent emigration, as the dead are reported wherever they are.

    An animal survives with `phi` or else is reported with `r`. A survivor stays in the study area with `fidelity`, and
    only there is caught with `p`. If nobody is caught alive at the last occasion, it is taken to have no live survey,
    and only to end the last interval of recoveries. The sample size of AICc is the number of live captures.

    Args:
        phi: The formula of true survival over one unit of time.
        p: The formula of the probability of live capture in the study area.
        r: The formula of the probability that an animal which has died is found and reported.
        fidelity: The formula of the probability of staying over one unit of time; None if no animal leaves. With
            `psi`, none leaves unless this has a variable, as in MARK's multistate model.
        psi: The formula of movement between the live states, as in `Multistate`; by default they are not told apart.
            `phi` and `r` may then depend on the `state` at the start of the interval.
        dead: The state that means found dead, in the row of the occasion that ends the interval of death.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter, as in `CJS`.
        transients: Not available in this model: write `fidelity="~new"`.

    Examples:
        >>> import crgof
        >>> truth = {"phi": 0.8, "p": 0.5, "r": 0.3, "fidelity": 0.85}
        >>> frame = crgof.simulate(crgof.LiveDead(), truth, releases=300, occasions=8)
        >>> survival = crgof.fit(frame, crgof.LiveDead()).estimates().row(0, named=True)
        >>> survival["lower"] < 0.8 < survival["upper"]
        True

    References:
        Burnham (1993). In Lebreton & North, *Marked Individuals in the Study of Bird Population*, 199–213.
    """

    phi: str = "~1"
    p: str = "~1"
    r: str = "~1"
    _: KW_ONLY
    fidelity: str | None = "~1"
    psi: str | None = None

    _formula_fields = ("phi", "p", "r", "fidelity", "psi")

    def _formulas(self) -> dict[str, str]:
        formulas = {"phi": self.phi, "p": self.p, "r": self.r}
        is_fixed = "fidelity" in (self.fixed or {})
        if self.fidelity is not None and (self.psi is None or self.fidelity != "~1" or is_fixed):
            formulas["fidelity"] = self.fidelity
        return formulas if self.psi is None else formulas | {"psi": self.psi}

    def _starts(self, n_states: int) -> int:
        if self.psi is not None:
            return _STARTS_WITH_STATES
        # Death without recovery and emigration can stand in for each other.
        return _STARTS_WITH_FIDELITY if "fidelity" in self._formulas() else 1

    def _stay(self, build: RecoveryBuilder, by: list[str]) -> Step:
        fidelity = Parameter("fidelity", self._formulas()["fidelity"], _FIDELITY_START)
        entries = []
        for state, cell in enumerate(build.binary(fidelity, Timing.INTERVAL, by, per_time=True)):
            if (labels := build.live[state])["inside"]:
                entries += [(state, state, cell), (state, build.place({**labels, "inside": False}), cell + 1)]
        return build.passing(entries, "fidelity")

    def _detect(self, build: RecoveryBuilder, by: list[str], is_surveyed: Bools) -> list[Step]:
        """Those that cannot be caught are sent where the long dead are, who are never seen."""
        build.known_by_occasion(_LIVE_SURVEY, is_surveyed)
        looked_for, caught = [], []
        for state, (labels, cell) in enumerate(zip(build.live, build.capture(self.p, by), strict=True)):
            is_inside = labels.get("inside", True)
            looked_for += [(state, state, 0), (state, build.dead, 1)] if is_inside else [(state, build.dead, ONE)]
            caught += [(state, build.event(labels), cell), (state, 0, cell + 1)]
        build.change("p", at_occasions=tuple(is_surveyed.tolist()))
        return [build.passing(looked_for, _LIVE_SURVEY), build.encounters(caught, "p")]

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        states = self._live_states(histories)
        places: list[Labels] = [{}]
        if self.psi is None:
            states = one_state(states)
        else:
            need_states(self, states)
            places = [{"state": state} for state in states]
        by = list(places[0])
        may_leave = "fidelity" in self._formulas()
        live = [{**own, "inside": inside} for inside in (True, False) for own in places] if may_leave else places
        build = RecoveryBuilder(live, states, self.dead, places)
        steps = [build.die(self.phi)]
        is_surveyed = _has_live_survey(histories)
        emissions = self._detect(build, by, is_surveyed)
        steps += [build.report(self.r), *build.collect(histories, "r")]
        if may_leave:
            steps.append(self._stay(build, by))
        if self.psi is not None:
            moves = build.move(self.psi, by).entries
            steps.append(build.passing([each for each in moves if each[0] < len(places)], "psi"))
        scope = "live captures" + ", their states" * len(by) + " and recoveries"
        structure = build.finished(histories, steps, emissions, scope=scope, sample_size=histories.n_captures)
        # At an occasion without a live survey, all the animals alike could only have been found dead.
        events = np.where(is_surveyed, structure.events, structure.events.clip(0))
        has_nulls = ~is_surveyed & np.any((structure.events < 0) & ~histories.is_gone, axis=0)
        return replace(structure, events=events, to_histories=partial(_with_nulls, has_nulls))
