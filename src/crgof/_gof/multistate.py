"""The tables of 3G.Sm, WBWA and Test M. Occasions and states are positions, from 0."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from crgof._arrays import Ints
from crgof._gof.single_state import (
    MARKING,
    RETURN,
    at_once_or_later,
    missed_and_captured,
    old_and_new,
    seen_again_or_never,
)
from crgof._gof.tables.contingency import Outcome, Statistic, check_independence
from crgof._gof.tables.mixtures import check_mixture
from crgof._gof.tables.pooling import pool_mixture, pool_smallest
from crgof._gof.tables.table import ContingencyTable
from crgof._histories.counts import Releases


def capture_labels(occasions: Sequence[Any], states: Sequence[Any]) -> list[str]:
    return [f"{occasion} in {state}" for occasion in occasions for state in states]


def _pooled_test(table: ContingencyTable, statistic: Statistic) -> Outcome:
    if len(table.rows) >= 2 and len(table.columns) >= 2:
        table = pool_smallest(table)
    return check_independence(table, statistic)


def past_and_future(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    """3G.Sm: the links between an animal's past and its future that 3G.SR and WBWA leave."""
    states = releases.states
    later = releases.occasions[occasion + 1 :]
    marked_earlier = releases.by_previous(occasion, state)[:-1]
    # U-CARE has the new animals first here, and the order decides ties in pooling.
    new_and_old = old_and_new(releases, occasion, state)[::-1]
    by_next_capture = new_and_old[:, occasion + 1 : -1].reshape(2, -1)
    tables = {
        "marking by next capture": ContingencyTable.of(by_next_capture, MARKING[::-1], capture_labels(later, states)),
        "previous state by return": ContingencyTable.of(seen_again_or_never(marked_earlier), states, RETURN),
    }
    for next_state, label in enumerate(states):
        by_next_occasion = marked_earlier[:, occasion + 1 : -1, next_state]
        tables[f"previous state by next occasion in {label}"] = ContingencyTable.of(by_next_occasion, states, later)
    return [replace(_pooled_test(table, statistic), name=name) for name, table in tables.items()]


def before_and_after(releases: Releases, occasion: int, state: int) -> Annotated[Ints, "previous_state next_state"]:
    """The animals released here that were seen both before and after."""
    return releases.by_previous(occasion, state)[:-1, :-1].sum(axis=1)


def memory(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    """WBWA: does where an animal goes depend on where it was before?"""
    counts = before_and_after(releases, occasion, state)
    return [_pooled_test(ContingencyTable.of(counts, releases.states, releases.states), statistic)]


def memory_of_movers(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    """Adapted WBWA: the same, among the animals that moved both to and from this state."""
    others = [place for place in range(releases.n_states) if place != state]
    labels = [releases.states[place] for place in others]
    counts = before_and_after(releases, occasion, state)[np.ix_(others, others)]
    return [_pooled_test(ContingencyTable.of(counts, labels, labels), statistic)]


def mixture_table(
    releases: Releases, mixtures: Sequence[str], counts: Annotated[Ints, "row when next_state"], when: Sequence[Any]
) -> ContingencyTable:
    """A pooled table. `counts` has a row for each of the `mixtures`, then one per state; known states are bases."""
    basis_rows = [len(mixtures) + place for place in releases.known]
    kept = counts[[*range(len(mixtures)), *basis_rows]]
    rows = [*mixtures, *(f"captured in {releases.states[place]}" for place in releases.known)]
    table = ContingencyTable.of(kept.reshape(len(rows), -1), rows, capture_labels(when, releases.states))
    return pool_mixture(table, len(releases.known))


def _test_m(
    releases: Releases, counts: Annotated[Ints, "row when next_state"], when: Sequence[Any], statistic: Statistic
) -> list[Outcome]:
    mixtures = [f"missed, last in {state}" for state in releases.states]
    table = mixture_table(releases, mixtures, counts, when)
    return [check_mixture(table, len(releases.known), statistic)]


def immediate_trap_effect(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    """M.ITEC: at the next occasion, do missed animals behave like a mixture of the captured ones?"""
    counts = at_once_or_later(missed_and_captured(releases, occasion))
    return _test_m(releases, counts, (releases.occasions[occasion + 1], "later"), statistic)


def lasting_trap_effect(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    """M.LTEC: the same, from the occasion after the next."""
    counts = missed_and_captured(releases, occasion)[:, 1:]
    return _test_m(releases, counts, releases.occasions[occasion + 2 :], statistic)
