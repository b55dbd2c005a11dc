"""Splitting histories at each capture, where a capture reveals the hidden state.

The pieces are then independent, and far fewer are distinct: for a CJS model they are the cells of the m-array.
"""

from dataclasses import replace

import numpy as np

from crgof._hmm.chain import Chain, reachable
from crgof._hmm.sample import Sample

_MOST_CELLS = 50_000_000
_ALWAYS_WORTHWHILE = 512


def _starts_afresh(chain: Chain) -> bool:
    if chain.first_events is not None or any(step.table for step in chain.initial):
        return False
    emitters = reachable(chain.events).T[1:]
    return bool((emitters.sum(axis=1) == 1).all() and (emitters == reachable(chain.initial)[1:]).all())


def split_at_captures(chain: Chain, sample: Sample) -> Sample:
    """A sample with the same likelihood, and usually fewer rows."""
    if (
        not _starts_afresh(chain)
        or sample.events.size > _MOST_CELLS
        or any(each.channels > 1 for each in sample.inputs.values())
    ):
        return sample
    animal, first = np.nonzero(sample.events > 0)
    followed = np.append(animal[1:] == animal[:-1], False)
    stop = np.where(followed, np.roll(first, -1), sample.stop[animal])
    animal, first, stop = (each[first < stop] for each in (animal, first, stop))
    # A piece's fingerprint sums a random 64-bit number per occasion and situation, so equal ones mean equal pieces.
    rng, occasions = np.random.default_rng(0), sample.events.shape[1]
    marks = rng.integers(2**64, size=(2, occasions, chain.n_events + 1), dtype=np.uint64)
    running = marks[0, np.arange(occasions), sample.events]
    for inputs in sample.inputs.values():
        if len(inputs.context) > 1:
            salt = rng.integers(2**64, size=occasions, dtype=np.uint64) | np.uint64(1)
            running += rng.integers(2**64, size=inputs.n_contexts, dtype=np.uint64)[inputs.context] * salt
    running = running.cumsum(axis=1)
    fingerprint = running[animal, stop] - running[animal, first] + marks[1, first, sample.events[animal, first]]
    _, example, kind = np.unique(fingerprint, return_index=True, return_inverse=True)
    if len(example) > max(len(sample.first), _ALWAYS_WORTHWHILE):
        return sample
    pieces, first, stop = sample.subset(animal[example]), first[example], stop[example]
    inside = (first[:, None] <= np.arange(occasions)) & (np.arange(occasions) <= stop[:, None])
    weight = np.bincount(kind, sample.weight[animal])
    return replace(pieces, events=pieces.events * inside, first=first, stop=stop, weight=weight)
