"""Splitting histories at each capture, where a capture reveals the hidden state.

The segments are then independent, and far fewer are distinct: for a CJS model they are the cells of the m-array.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np

from crgof._arrays import Ints
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData
from crgof._hmm.steps import reachable

# The fingerprints take 8 bytes for each animal and occasion, twice over.
_MOST_CELLS = 50_000_000
# This many segments fit the smallest kernel, so they cost nothing even if the histories are fewer still.
_ALWAYS_WORTHWHILE = 512


def _starts_afresh_at_captures(chain: Chain) -> bool:
    """Whether each live event comes from one hidden state, the same in which a history starts with that event."""
    if chain.conditioning.counts_first_event or any(step.table for step in chain.initial):
        return False
    live = chain.roles.is_live(np.arange(chain.n_events))
    emitted_by = reachable(chain.events).T[live]
    starts_in = reachable(chain.initial)[live]
    return bool((emitted_by.sum(axis=1) == 1).all() and (emitted_by == starts_in).all())


def _fingerprints(chain: Chain, data: ChainData, animal: Ints, first: Ints, stop: Ints) -> Annotated[Ints, "segment"]:
    """A sum of random 64-bit numbers, one for each thing that happens in a segment; so equal sums mean equal ones."""
    rng = np.random.default_rng(0)
    # The further column serves the event −1.
    for_event, for_start = rng.integers(2**64, size=(2, data.n_occasions, chain.n_events + 1), dtype=np.uint64)
    by_step = for_event[np.arange(data.n_occasions), data.events]
    for inputs in data.inputs.values():
        if inputs.varies_by_animal:
            # An odd factor loses no bits.
            for_occasion = rng.integers(2**64, size=data.n_occasions, dtype=np.uint64) | np.uint64(1)
            for_design_row = rng.integers(2**64, size=inputs.n_design_rows, dtype=np.uint64)
            by_step += for_design_row[inputs.design_row] * for_occasion
    running = by_step.cumsum(axis=1)
    return running[animal, stop] - running[animal, first] + for_start[first, data.events[animal, first]]


def split_at_captures(chain: Chain, data: ChainData) -> ChainData:
    """Data with the same likelihood, and usually fewer rows."""
    if not _starts_afresh_at_captures(chain) or data.events.size > _MOST_CELLS or data.has_continuous_covariates:
        return data

    animal, first = np.nonzero(chain.roles.is_live(data.events))
    recaptured = np.append(animal[1:] == animal[:-1], False)
    stop = np.where(recaptured, np.roll(first, -1), data.stop[animal])
    informative = first < stop
    animal = animal[informative]
    first = first[informative]
    stop = stop[informative]

    fingerprints = _fingerprints(chain, data, animal, first, stop)
    _, examples, segment = np.unique(fingerprints, return_index=True, return_inverse=True)
    if len(examples) > max(data.n_histories, _ALWAYS_WORTHWHILE):
        return data

    segments = replace(
        data.subset(animal[examples]),
        first=first[examples],
        stop=stop[examples],
        weight=np.bincount(segment, data.weight[animal]),
    )
    occasions = np.arange(data.n_occasions)
    inside = (segments.first[:, None] <= occasions) & (occasions <= segments.stop[:, None])
    return replace(segments, events=segments.events * inside)
