"""The tables of 3.SR, 3.Sm, 2.CT and 2.CL. Occasions are positions, from 0."""

import numpy as np

from crgof._gof.tables.contingency import Outcome, Statistic, check_independence
from crgof._gof.tables.pooling import Table, pool_ends
from crgof._histories.counts import Counts, Releases

MARKING = ("marked earlier", "new")
RETURN = ("seen again", "never")
_CAPTURE = ("missed", "captured")


def old_and_new(releases: Releases, occasion: int, state: int) -> Counts:
    """[marked earlier or new; next occasion, or last for never; next state]."""
    table = releases.by_previous(occasion, state)
    return np.stack([table[:-1].sum(axis=0), table[-1]])


def seen_again_or_never(table: Counts) -> Counts:
    return np.stack([table[:, :-1].sum(axis=(1, 2)), table[:, -1, 0]], axis=1)


def missed_and_captured(releases: Releases, occasion: int) -> Counts:
    """[missed by last state, then captured by state; next capture after the occasion; next state]."""
    return np.concatenate([releases.released_before(occasion), releases.released(occasion)])[:, occasion + 1 : -1]


def transience(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    counts = seen_again_or_never(old_and_new(releases, occasion, state))
    return [check_independence(Table.of(counts, MARKING, RETURN), statistic)]


def time_to_return(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    counts = old_and_new(releases, occasion, state)[:, occasion + 1 : -1, 0]
    return [check_independence(pool_ends(Table.of(counts, MARKING, releases.occasions[occasion + 1 :])), statistic)]


def immediate_trap_effect(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    later = missed_and_captured(releases, occasion)[:, :, 0]
    counts = np.stack([later[:, 0], later[:, 1:].sum(axis=1)], axis=1)
    return [check_independence(Table.of(counts, _CAPTURE, (releases.occasions[occasion + 1], "later")), statistic)]


def lasting_trap_effect(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    counts = missed_and_captured(releases, occasion)[:, 1:, 0]
    return [check_independence(pool_ends(Table.of(counts, _CAPTURE, releases.occasions[occasion + 2 :])), statistic)]
