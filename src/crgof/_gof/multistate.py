"""The tables of 3G.Sm, WBWA and Test M. Occasions and states are positions, from 0."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crgof._gof.single_state import MARKING, RETURN, missed_and_captured, old_and_new, seen_again_or_never
from crgof._gof.tables.contingency import Outcome, Statistic, check_independence
from crgof._gof.tables.mixtures import check_mixture
from crgof._gof.tables.pooling import Table, pool_mixture, pool_smallest
from crgof._histories.counts import Counts, Releases


def capture_labels(occasions: Sequence[Any], states: Sequence[Any]) -> list[str]:
    return [f"{occasion} in {state}" for occasion in occasions for state in states]


def _pooled_test(counts: Counts, rows: Sequence[Any], columns: Sequence[Any], statistic: Statistic) -> Outcome:
    table = Table.of(counts, rows, columns)
    return check_independence(pool_smallest(table) if min(counts.shape) >= 2 else table, statistic)


def past_and_future(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    states, later = releases.states, releases.occasions[occasion + 1 :]
    marked = releases.by_previous(occasion, state)[:-1]
    returning = old_and_new(releases, occasion, state)[::-1, occasion + 1 : -1].reshape(2, -1)
    tables: dict[str, tuple[Counts, Sequence[Any], Sequence[Any]]] = {
        "marking by next capture": (returning, MARKING[::-1], capture_labels(later, states)),
        "previous state by return": (seen_again_or_never(marked), states, RETURN),
    }
    for place, label in enumerate(states):
        tables[f"previous state by next occasion in {label}"] = (marked[:, occasion + 1 : -1, place], states, later)
    return [replace(_pooled_test(*table, statistic), name=name) for name, table in tables.items()]


def before_and_after(releases: Releases, occasion: int, state: int) -> Counts:
    """[previous state; next state] of the animals that have both."""
    return releases.by_previous(occasion, state)[:-1, :-1].sum(axis=1)


def memory(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    return [_pooled_test(before_and_after(releases, occasion, state), releases.states, releases.states, statistic)]


def memory_of_movers(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    others = [place for place in range(releases.n_states) if place != state]
    labels = [releases.states[place] for place in others]
    return [
        _pooled_test(before_and_after(releases, occasion, state)[np.ix_(others, others)], labels, labels, statistic)
    ]


def mixture_table(releases: Releases, rows: Sequence[str], counts: Counts, when: Sequence[Any]) -> Table:
    """`counts` has the mixture `rows`, then a row per state, of which the known ones are the bases."""
    kept = counts[[*range(len(rows)), *(len(rows) + place for place in releases.known)]]
    labels = [*rows, *(f"captured in {releases.states[place]}" for place in releases.known)]
    return pool_mixture(
        Table.of(kept.reshape(len(labels), -1), labels, capture_labels(when, releases.states)), len(releases.known)
    )


def _test_m(releases: Releases, counts: Counts, when: Sequence[Any], statistic: Statistic) -> list[Outcome]:
    table = mixture_table(releases, [f"missed, last in {state}" for state in releases.states], counts, when)
    return [check_mixture(table, len(releases.known), statistic)]


def immediate_trap_effect(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    later = missed_and_captured(releases, occasion)
    counts = np.stack([later[:, 0], later[:, 1:].sum(axis=1)], axis=1)
    return _test_m(releases, counts, (releases.occasions[occasion + 1], "later"), statistic)


def lasting_trap_effect(releases: Releases, occasion: int, state: int, statistic: Statistic) -> list[Outcome]:
    counts = missed_and_captured(releases, occasion)[:, 1:]
    return _test_m(releases, counts, releases.occasions[occasion + 2 :], statistic)
