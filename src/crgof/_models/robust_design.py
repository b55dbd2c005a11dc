"""Pollock's robust design, in Huggins' form."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import ArrayLibrary, Floats, Ints
from crgof._errors import ModelError, listing, warn
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._hmm.links import LeavingLink
from crgof._hmm.steps import TableValues
from crgof._models.base import Model
from crgof._models.from_the_start import (
    CAUGHT,
    MISSED,
    PHASES,
    UNMARKED,
    PopulationBuilder,
    PopulationModel,
    lengths_of,
    refuse_m_array,
    stacked,
)
from crgof._models.structure import ModelStructure, Parameter, Timing

_AWAY = "away"
_NEW_SESSION = "new session"
_CROSSING_START = -1.0
_STARTS_WITH_EMIGRATION = 3
# Months differ in length by less than this.
_UNEVEN = 1.15


def _crossing(tables: TableValues, xp: ArrayLibrary) -> TableValues:
    """Over the whole interval, which within a session is none: leaving, staying in, coming back and staying out."""
    if "immigration" in tables:
        come_back, stay_out = tables["immigration"][0], tables["immigration"][1]
        return {"crossing": stacked(xp, tables["emigration"][0], tables["emigration"][1], come_back, stay_out)}
    leave = tables["emigration"][0] * tables[_NEW_SESSION][0]
    stay_out = leave + tables[_NEW_SESSION][1]
    return {"crossing": stacked(xp, leave, 1 - leave, 1 - stay_out, stay_out)}


def _warn_if_uneven_dates(sessions: pl.Series) -> None:
    """Dates have no unit that could be guessed, so each interval counts as 1."""
    if sessions.dtype.is_temporal():
        steps = np.diff(sessions.to_physical().to_numpy())
        if steps.max() > _UNEVEN * steps.min():
            warn("The sessions' dates are unevenly spaced, but every interval counts as 1. Give them as intervals=.")


@dataclass(frozen=True)
class RobustDesign(PopulationModel):
    """Sessions of occasions. The population is closed within each; between them animals die, leave and come back.

    `Fit.abundance` gives the number that are present in each session. In formulas the column of sessions is a factor,
    and `recapture` is true after an animal's first capture in the same session. `age`, `cohort` and `new` count by
    sessions. The sample size of AICc is the number of captures.

    Args:
        phi: The formula of apparent survival over one unit of time between sessions, present or away.
        p: The formula of the probability of capture at an occasion, if present. It may have `(1 | id)`.
        emigration: The formula of the probability of leaving, MARK's γ″; None if no animal is ever away.
        immigration: The formula of the probability of coming back, 1 − γ′. Both are over one unit of time, as in MARK.
        random: Whether the chance of being away in a session is `emigration`, wherever the animal was before.
        session: The column that gives each occasion's session.
        by: Columns of groups to count apart, beside those that the formulas have.
        intervals: Those between the sessions; by default the differences between their numbers.
        fixed: Known values by parameter, as in `CJS`.
        transients: Not available in this model.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> occasions = pl.DataFrame({"occasion": range(1, 13), "session": [1] * 3 + [2] * 3 + [3] * 3 + [4] * 3})
        >>> model = crgof.RobustDesign(p="~session", random=True)
        >>> frame = crgof.simulate(model, {"phi": 0.8, "p": 0.4, "emigration": 0.2}, releases=30, occasions=occasions)
        >>> crgof.fit(frame, model).abundance()["session"].to_list()
        [1, 2, 3, 4]

    References:
        Kendall, Nichols & Hines (1997). *Ecology* 78, 563–578.
    """

    phi: str = "~1"
    p: str = "~1"
    _: KW_ONLY
    emigration: str | None = "~1"
    immigration: str = "~1"
    random: bool = False
    session: str = "session"

    _formula_fields = ("phi", "p", "emigration", "immigration")
    _unknown_variables = ()
    _simulates_population = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if "immigration" not in self._formulas() and self.immigration != "~1":
            raise ModelError("Only Markovian emigration has an immigration of its own. Leave that formula out.")

    def _formulas(self) -> dict[str, str]:
        formulas = {"phi": self.phi, "p": self.p}
        if self.emigration is None:
            return formulas
        return formulas | {"emigration": self.emigration} | ({} if self.random else {"immigration": self.immigration})

    def _columns(self) -> tuple[str, ...]:
        return (*self._groups, self.session)

    def _starts(self, n_states: int) -> int:
        return _STARTS_WITH_EMIGRATION if "immigration" in self._formulas() else 1

    def _unit_of(self, parameter: str) -> str | None:
        return None if parameter != "emigration" else "session" if self.random else "unit of time"

    def _lacks_a_counterpart_in(self, general: Model, lengths: Floats) -> tuple[str, bool] | None:
        if not (self.random and self.emigration and isinstance(general, RobustDesign)) or general.random:
            return None
        between = np.unique(lengths[lengths > 0])
        is_constant = self.emigration == "~1"
        if not is_constant and general.immigration == "~1":
            return "random emigration changes the chance of coming back too, and immigration is constant", True
        if (between != 1).any() and not (is_constant and len(between) == 1):
            are_constant = len(between) > 1 and (general.emigration, general.immigration) == ("~1", "~1")
            return "random emigration is per session, and Markovian emigration per unit of time", are_constant
        if not is_constant and general.immigration != self.emigration:
            return "immigration has another formula than the random emigration", False
        return None

    def _session_codes(self, histories: EncodedHistories) -> Annotated[Ints, "occasion"]:
        """A log has the column only in the rows of captures."""
        variable = histories.variables[self.session]
        codes = np.broadcast_to(variable.codes, (len(variable.codes), len(histories.occasions)))
        highest: Ints = codes.max(axis=0)
        is_unclear = (highest < 0) | ((codes != highest) & (codes >= 0)).any(axis=0)
        if is_unclear.any():
            raise ModelError(
                f"{self.session!r} must give one session for each occasion, and does not for "
                f"{listing(np.array(histories.occasions)[is_unclear].tolist())}. Correct that column."
            )
        return highest

    def _sessions(self, histories: EncodedHistories) -> Annotated[Ints, "occasion"]:
        codes = self._session_codes(histories)
        sessions = np.append(0, (np.diff(codes) != 0).cumsum())
        if sessions[-1] + 1 != len(set(codes.tolist())):
            raise ModelError(f"The occasions of each {self.session!r} must follow each other. Renumber them.")
        if not sessions[-1]:
            raise ModelError("The robust design needs two sessions or more. For one, use Closed.")
        is_short = np.bincount(sessions, ~histories.unsurveyed)[sessions] < 2
        if is_short.any():
            short = histories.variables[self.session].levels.gather(np.unique(codes[is_short]))
            raise ModelError(
                f"Session {listing(short)} has fewer than two surveyed occasions, which say nothing of how many were "
                "missed in it. Leave it out, or pool each session with crgof.pool_sessions and use JollySeber."
            )
        return sessions

    def _prepared(self, histories: EncodedHistories) -> EncodedHistories:
        by_occasion = Variable(histories.variables[self.session].levels, self._session_codes(histories)[None])
        return super()._prepared(replace(histories, variables={**histories.variables, self.session: by_occasion}))

    def _lengths(self, histories: EncodedHistories) -> Sequence[float]:
        labels = histories.variables[self.session].levels.gather(self._session_codes(histories))
        is_between = (labels[1:] != labels[:-1]).to_numpy()
        between: Any = self.intervals
        if between is None:
            steps = np.diff(labels.to_numpy())[is_between] if labels.dtype.is_numeric() else np.zeros(1)
            between = steps if (steps > 0).all() else 1
            _warn_if_uneven_dates(labels.unique(maintain_order=True))
        elif len(between) != is_between.sum():
            raise ModelError(
                f"intervals has {len(between)} lengths, but the sessions have {is_between.sum()} between them."
            )
        lengths = np.zeros(len(is_between))
        lengths[is_between] = between
        return list(lengths)

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        refuse_m_array(self, histories)
        others = [] if self.emigration is None else [_AWAY]
        build = PopulationBuilder(histories, others)
        lengths = lengths_of(self, histories)
        build.known_by_occasion(_NEW_SESSION, lengths[0] > 0)
        present = build.at(UNMARKED)
        marked = [build.at(CAUGHT), build.at(MISSED)]
        afresh = [entry for state in marked for entry in ((state, present, 0), (state, state, 1))]
        # Within a session no time passes, so that all survive; and between sessions none is in a marked phase.
        between = [
            build.passing(afresh, _NEW_SESSION),
            build.mortality(self.phi, dict.fromkeys([UNMARKED, *others], build.dead)),
        ]
        catch = build.catching(self.p, ["recapture"])
        for name, formula in list(self._formulas().items())[2:]:
            build.binary(Parameter(name, formula, _CROSSING_START), Timing.INTERVAL, [])
            if not self.random:
                build.change(name, link=LeavingLink(name, 1, 2, per_time=(True,)))
        if others:
            away = build.at(_AWAY)
            crossings = [(present, away, 0), (present, present, 1), (away, present, 2), (away, away, 3)]
            between.append(build.passing(crossings, "crossing"))
        for name in self._formulas():
            at_occasions = None if name == "p" else tuple((lengths[0] > 0).tolist())
            build.change(name, at_occasions=at_occasions, factors=(self.session,))
        return build.finished(
            build.starting_in(UNMARKED),
            [catch],
            between,
            [*({"inside": True} for _ in PHASES), *({"inside": False} for _ in others)],
            derive=_crossing if others else None,
            scope=f"the captures in sessions of {listing(np.bincount(self._sessions(histories)).tolist())} occasions",
            sample_size=histories.n_captures,
        )
