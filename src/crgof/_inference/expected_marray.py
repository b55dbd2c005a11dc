"""The m-array that a fitted model expects, given each release's past."""

from typing import Annotated, NamedTuple

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._histories.matrix import take
from crgof._hmm.data import Block
from crgof._hmm.forward import forward
from crgof._hmm.steps import through
from crgof._inference.expectations import Expectations, with_residuals


class MarrayCounts(NamedTuple):
    """Along `next_occasion` the last place is "never", whose count stands under the first `next_state`."""

    observed: Annotated[Floats, "release_occasion state next_occasion next_state"]
    expected: Annotated[Floats, "release_occasion state next_occasion next_state"]


def _add_releases(
    counts: MarrayCounts,
    expectations: Expectations,
    block: Block,
    release: int,
    filtered: Annotated[Floats, "hidden animal"],
    newly_marked: bool | None,
) -> None:
    """Follow the animals of a block that were released at one occasion, up to their next encounter."""
    chain = expectations.chain
    data = block.data
    codes = np.arange(1, len(expectations.states) + 1)
    was_released = chain.roles.is_live(data.events[:, release]) & (release < data.stop)
    if newly_marked is not None:
        was_released &= (data.first == release) == newly_marked
    if not was_released.any():
        return
    released_in_state = (expectations.shown[data.events[:, release]] == codes[:, None]) * data.weight * was_released

    # The probability of each hidden state and of having been missed since; and whether the animal really was.
    unseen = filtered
    still_missing = np.ones(data.n_histories, dtype=bool)
    for occasion in range(release + 1, data.n_occasions):
        tables = block.tables[occasion]
        shown = expectations.shown[data.events[:, occasion]]
        arrived = through(chain.transitions, unseen, tables, np)
        p_seen_in_state = expectations.events_showing[1:] @ through(chain.events, arrived, tables, np)
        was_seen_in_state = (shown[:, None] == codes) & still_missing[:, None]
        counts.expected[release, :, occasion] += released_in_state @ p_seen_in_state.T
        counts.observed[release, :, occasion] += released_in_state @ was_seen_in_state
        unseen = arrived * chain.emit(np.zeros(1, dtype=int), tables, np)
        still_missing &= shown <= 0
    counts.expected[release, :, -1, 0] += released_in_state @ unseen.sum(axis=0)
    counts.observed[release, :, -1, 0] += released_in_state @ still_missing


def marray_counts(expectations: Expectations, newly_marked: bool | None = None) -> MarrayCounts:
    """The observed and the expected m-array: of all releases, or only of those that are or are not `newly_marked`."""
    n_occasions = expectations.data.n_occasions
    n_states = len(expectations.states)
    shape = (n_occasions - 1, n_states, n_occasions + 1, n_states)
    counts = MarrayCounts(np.zeros(shape), np.zeros(shape))
    for block in expectations.blocks():
        filtered = forward(expectations.chain, block).filtered
        for release in range(n_occasions - 1):
            _add_releases(counts, expectations, block, release, filtered[release], newly_marked)
    return counts


def expected_marray(expectations: Expectations) -> pl.DataFrame:
    """Both m-arrays as a long frame, like that of `crgof.marray`."""
    counts = marray_counts(expectations)
    occasions = pl.Series(expectations.problem.histories.occasions)
    states = pl.Series(expectations.states)
    release, state, next_occasion, next_state = np.indices(counts.observed.shape).reshape(4, -1)
    seen_again = next_occasion < len(occasions)
    cells = pl.DataFrame(
        {
            "occasion": occasions.gather(release),
            "state": states.gather(state),
            "next_occasion": take(occasions, np.where(seen_again, next_occasion, -1)),
            "next_state": take(states, np.where(seen_again, next_state, -1)),
            "observed": counts.observed.ravel().round().astype(np.int64),
            "expected": counts.expected.ravel(),
        }
    )
    exists = (next_occasion > release) & (seen_again | (next_state == 0))
    return with_residuals(cells.filter(exists))
