"""The tables of 3.SR, 3.Sm, 2.CT and 2.CL. Occasions and states are positions, from 0."""

from typing import Annotated

import numpy as np

from crgof._arrays import Ints
from crgof._gof.tables.contingency import Lack, Outcome, Statistic, check_independence
from crgof._gof.tables.pooling import pool_ends
from crgof._gof.tables.table import ContingencyTable
from crgof._histories.counts import ByNextCapture, Releases

MARKING = ("marked earlier", "new")
RETURN = ("seen again", "never")
_CAPTURE = ("missed", "captured")

# Why a test has no result, by what the best of its tables lacks.
NO_3_SR = {
    Lack.ROWS: "no occasion has both new and old animals, leaving aside the last",
    Lack.COLUMNS: "wherever new and old animals were released together, all or none were seen again",
}
NO_3_SM = {
    Lack.ROWS: "no occasion has both new and old animals that were seen again",
    Lack.COLUMNS: "wherever both new and old animals were seen again, all were next seen at the same occasion",
}
NO_2_CT = {
    Lack.ROWS: "no occasion before the last two has both missed and captured animals that were seen later",
    Lack.COLUMNS: "wherever missed and captured animals were seen later, all or none were seen at the next occasion",
}
NO_2_CL = {
    Lack.ROWS: "no occasion before the last three has both missed and captured animals that came back after a miss",
    Lack.COLUMNS: "wherever missed and captured animals came back after a miss, all did so at the same occasion",
}


def old_and_new(releases: Releases, occasion: int, state: int) -> ByNextCapture:
    """The animals released here, in two rows: marked earlier, and new."""
    by_previous = releases.by_previous(occasion, state)
    return np.stack([by_previous[:-1].sum(axis=0), by_previous[-1]])


def seen_again_or_never(table: ByNextCapture) -> Annotated[Ints, "row 2"]:
    seen_again = table[:, :-1].sum(axis=(1, 2))
    never = table[:, -1, 0]
    return np.stack([seen_again, never], axis=1)


def missed_and_captured(releases: Releases, occasion: int) -> Annotated[Ints, "row later_occasion next_state"]:
    """The animals seen after the occasion: rows of those missed at it, by last state, then of those captured."""
    rows = np.concatenate([releases.released_before(occasion), releases.released(occasion)])
    return rows[:, occasion + 1 : -1]


def at_once_or_later(table: Annotated[Ints, "row later_occasion next_state"]) -> Annotated[Ints, "row 2 next_state"]:
    return np.stack([table[:, 0], table[:, 1:].sum(axis=1)], axis=1)


def transience(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    """3.SR and 3G.SR: are new animals seen again as often as those marked earlier?"""
    counts = seen_again_or_never(old_and_new(releases, occasion, state))
    return [check_independence(ContingencyTable.of(counts, MARKING, RETURN), statistic)]


def time_to_return(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    """3.Sm: are new animals seen again as soon as those marked earlier?"""
    counts = old_and_new(releases, occasion, state)[:, occasion + 1 : -1, 0]
    table = ContingencyTable.of(counts, MARKING, releases.occasions[occasion + 1 :])
    return [check_independence(pool_ends(table), statistic)]


def immediate_trap_effect(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    """2.CT: are missed animals captured at the next occasion as often as captured ones?"""
    counts = at_once_or_later(missed_and_captured(releases, occasion))[:, :, 0]
    table = ContingencyTable.of(counts, _CAPTURE, (releases.occasions[occasion + 1], "later"))
    return [check_independence(table, statistic)]


def lasting_trap_effect(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    """2.CL: of those missed at the next occasion, are missed and captured animals seen again equally soon?"""
    counts = missed_and_captured(releases, occasion)[:, 1:, 0]
    table = ContingencyTable.of(counts, _CAPTURE, releases.occasions[occasion + 2 :])
    return [check_independence(pool_ends(table), statistic)]
