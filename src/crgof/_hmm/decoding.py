"""What each history says about the hidden states. These run once per fit, so NumPy spares them a compilation."""

from collections.abc import Iterator

import numpy as np

from crgof._hmm.chain import Array, Chain, Tables, advance, back_through, through
from crgof._hmm.sample import Sample


def blocks(chain: Chain, sample: Sample, coefficients: Tables) -> Iterator[tuple[slice, Sample, list[Tables]]]:
    """The sample in parts of bounded size, each with its tables at every occasion."""
    n, k = sample.events.shape
    size = max(4_000_000 // (chain.n_hidden * max(k, chain.n_hidden)), 1)
    for start in range(0, n, size):
        rows = slice(start, start + size)
        part = sample.subset(rows)
        yield rows, part, [part.tables_at(chain, coefficients, t) for t in range(k)]


def filtered(chain: Chain, sample: Sample, tables: list[Tables]) -> tuple[Array, Array]:
    """[occasion, hidden state, animal] given the history so far, and [occasion, animal] each event's probability."""
    belief, beliefs, probabilities = np.zeros((chain.n_hidden, len(sample.first))), [], []
    with np.errstate(invalid="ignore", divide="ignore"):
        for own, now in zip(tables, sample.moments(), strict=True):
            belief, probability = advance(chain, belief, own, now, np)
            beliefs.append(belief)
            probabilities.append(probability)
    return np.stack(beliefs), np.stack(probabilities)


def first_impossible(chain: Chain, sample: Sample, coefficients: Tables) -> tuple[Array, Array]:
    """The histories that have probability 0, and the occasion at which each becomes impossible."""
    zero = np.concatenate(
        [~(filtered(chain, part, tables)[1] > 0).T for _, part, tables in blocks(chain, sample, coefficients)]
    )
    animals = np.flatnonzero(zero.any(axis=1))
    return animals, zero[animals].argmax(axis=1)


def smoothed(chain: Chain, sample: Sample, tables: list[Tables]) -> Array:
    """[occasion, hidden state, animal] given the whole history."""
    result, moments = filtered(chain, sample, tables)[0], sample.moments()
    future = np.ones(result.shape[1:])
    for t in range(len(tables) - 1, 0, -1):
        earlier = back_through(chain.transitions, future * chain.emit(moments[t].event, tables[t], np), tables[t], np)
        future = np.where(moments[t].active & ~moments[t].enters, earlier, 1)
        future /= future.max(axis=0)
        result[t - 1] *= future
    total = result.sum(axis=1, keepdims=True)
    return result / np.where(total > 0, total, 1)


def most_likely_path(chain: Chain, sample: Sample, tables: list[Tables]) -> Array:
    """[occasion, animal], by Viterbi's algorithm."""
    size, n = chain.n_hidden, len(sample.first)
    best, stay, origins = np.zeros((size, n)), np.arange(size)[:, None], []
    with np.errstate(divide="ignore"):
        for own, now in zip(tables, sample.moments(), strict=True):
            moves = np.stack([through(chain.transitions, row[:, None], own, np) for row in np.eye(size)])
            routes = best[:, None] + np.log(moves)
            onward = routes.max(axis=0) + np.log(chain.emit(now.event, own, np))
            moving = now.active & ~now.enters
            best = np.where(now.enters, np.log(chain.enter(now.event, own, np)), np.where(moving, onward, best))
            origins.append(np.where(moving, routes.argmax(axis=0), stay))
    path = [best.argmax(axis=0)]
    for origin in origins[:0:-1]:
        path.append(origin[path[-1], np.arange(n)])
    return np.stack(path[::-1])
