"""The tables of 3G.Sm, WBWA and Test M. Occasions and states are positions, from 0."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._gof.single_state import (
    MARKING,
    NO_3_SR,
    RETURN,
    at_once_or_later,
    missed_and_captured,
    old_and_new,
    seen_again_or_never,
)
from crgof._gof.tables.contingency import Lack, Outcome, Statistic, check_independence
from crgof._gof.tables.mixtures import MixtureTable, check_mixture
from crgof._gof.tables.pooling import pool_mixture, pool_smallest
from crgof._gof.tables.table import ContingencyTable
from crgof._histories.counts import Releases

# Why a test has no result, by what the best of its tables lacks.
NO_3G_SR = NO_3_SR | {Lack.ROWS: "no occasion has both new and old animals in one state, leaving aside the last"}
NO_3G_SM = {
    Lack.ROWS: "no occasion and state has animals with different pasts to compare",
    Lack.COLUMNS: "wherever animals with different pasts can be compared, their futures are the same",
}
NO_WBWA = {
    Lack.ROWS: "no occasion and state has animals that came from two states and were seen again",
    Lack.COLUMNS: "wherever animals came from two states, all went on to the same one",
}
NO_ADAPTED_WBWA = {
    Lack.ROWS: "no occasion and state has animals that came from two other states and moved on",
    Lack.COLUMNS: "wherever animals came from two other states and moved on, all went to the same one",
}
NO_TEST_M = {
    Lack.BASES: "at no occasion were animals of every state captured and seen again in time",
    Lack.ROWS: "wherever animals of every state were seen again, too few others were, to compare with them",
    Lack.COLUMNS: "the next captures fall at too few occasions and states to tell a mixture from any other row",
}

# One occasion has few moves to guide a mixture row by, so each row borrows this many for each state from the moves of
# the whole study. Those in turn have this many spread evenly, so that no row is empty.
_BORROWED_MOVES = 5
_EVEN_MOVES = 0.5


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


def smoothed_moves(
    releases: Releases, moves: Annotated[Ints, "... state next_state"]
) -> Annotated[Floats, "... state next_state"]:
    """Moves up to one occasion, drawn towards those of the whole study."""
    overall = releases.moves + _EVEN_MOVES / releases.n_states
    shares = overall / overall.sum(axis=1, keepdims=True)
    return moves + _BORROWED_MOVES * releases.n_states * shares


def mixture_table(
    releases: Releases,
    occasion: int,
    mixtures: Mapping[str, Annotated[Floats, "state"]],
    counts: Annotated[Ints, "row when next_state"],
    when: Sequence[Any],
) -> MixtureTable:
    """A pooled table. `counts` has a row for each of the `mixtures`, then one per state; known states are bases.

    Each mixture row comes with the states in which animals like its own were captured at the occasion.
    """
    known = releases.known
    basis_rows = [len(mixtures) + place for place in known]
    rows = [*mixtures, *(f"captured in {releases.states[place]}" for place in known)]
    columns = capture_labels(when, releases.states)
    kept = counts[[*range(len(mixtures)), *basis_rows]].reshape(len(rows), -1)

    # Of the animals in each state, only those seen again in time are in the table.
    released = releases.released(occasion).sum(axis=(1, 2))[known]
    share_in_table = kept[len(mixtures) :].sum(axis=1) / np.maximum(released, 1)
    return MixtureTable(
        table=pool_mixture(ContingencyTable.of(kept, rows, columns), len(known)),
        bases=len(known),
        guides={row: captured[known] * share_in_table for row, captured in mixtures.items()},
        column_totals=dict(zip(columns, kept.sum(axis=0).tolist(), strict=True)),
    )


def _test_m(
    releases: Releases,
    occasion: int,
    counts: Annotated[Ints, "row when next_state"],
    when: Sequence[Any],
    statistic: Statistic,
) -> list[Outcome]:
    moves = smoothed_moves(releases, releases.released_before(occasion)[:, occasion])
    mixtures = {f"missed, last in {state}": own for state, own in zip(releases.states, moves, strict=True)}
    return [check_mixture(mixture_table(releases, occasion, mixtures, counts, when), statistic)]


def immediate_trap_effect(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    """M.ITEC: at the next occasion, do missed animals behave like a mixture of the captured ones?"""
    counts = at_once_or_later(missed_and_captured(releases, occasion))
    return _test_m(releases, occasion, counts, (releases.occasions[occasion + 1], "later"), statistic)


def lasting_trap_effect(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    """M.LTEC: the same, from the occasion after the next."""
    counts = missed_and_captured(releases, occasion)[:, 1:]
    return _test_m(releases, occasion, counts, releases.occasions[occasion + 2 :], statistic)
