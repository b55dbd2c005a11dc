"""The null distribution of the association between past and future moves.

Under the Jolly-movement model, the animals released at one occasion in one state have interchangeable futures. So
histories are drawn exactly by dealing out those futures anew, at every occasion and state. New animals keep their
own, so that transients leave the draws exact. A study too large for that is compared with one large sample from its
own m-array.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats, Ints
from crgof._gof.calibration import ranks, terms
from crgof._gof.calibration.recaptures import batch_sizes
from crgof._gof.calibration.terms import Term
from crgof._gof.tables.concordance import balance, score
from crgof._histories.counts import Releases

# Dealing out this many recaptures takes about two seconds.
_MOST_RECAPTURES_DEALT = 50_000
# The recaptures in the large sample. Its own error is allowed for, so its size limits the power and not the level.
_RECAPTURES_SAMPLED = 3_000_000


@dataclass(frozen=True)
class _Links:
    """Releases that were followed by a recapture, in the order of their `source`. A node is an occasion and a state."""

    source: Annotated[Ints, "link"]
    target: Annotated[Ints, "link"]
    is_new: Annotated[Bools, "link"]
    n: Annotated[Ints, "link"]
    n_states: int

    @classmethod
    def of(cls, releases: Releases) -> "_Links":
        n_states = releases.n_states
        source = releases.occasion * n_states + releases.state
        target = releases.next_occasion * n_states + releases.next_state
        is_new = releases.previous == n_states
        order = np.lexsort((releases.n, is_new, target, source))
        order = order[releases.next_occasion[order] < releases.n_occasions]
        return cls(source[order], target[order], is_new[order], releases.n[order], n_states)


@dataclass(frozen=True)
class _Middles:
    """Animals at their middle capture: the states there and on each side, and the `steps` and `moves` on each side."""

    previous: Ints
    state: Ints
    following: Ints
    steps_before: Ints
    steps_after: Ints
    moves_before: Ints
    moves_after: Ints

    def shares(self, version: int) -> tuple[Floats, Floats, Bools]:
        """The shares of moves before and after, and which animals have a step left on each side."""
        goes_back = self.previous == self.following
        moved_here = self.state != self.previous
        dropped_steps = {0: np.zeros_like(goes_back), 1: goes_back, 2: goes_back & moved_here}[version]
        dropped_moves = dropped_steps & moved_here
        steps_before = self.steps_before - dropped_steps
        steps_after = self.steps_after - dropped_steps
        before = (self.moves_before - dropped_moves) / np.maximum(steps_before, 1)
        after = (self.moves_after - dropped_moves) / np.maximum(steps_after, 1)
        return before, after, (steps_before > 0) & (steps_after > 0)


def _deal(links: _Links, informative: int, rng: np.random.Generator) -> Iterator[tuple[int, Ints, _Middles]]:
    """Batches of drawn histories: how many, and the draw and the middle capture of each animal that qualifies."""
    source = np.repeat(links.source, links.n)
    target = np.repeat(links.target, links.n)
    is_new = np.repeat(links.is_new, links.n)
    moved = (source % links.n_states != target % links.n_states).astype(np.int16)
    # One place after the last link stands for the end of a history, whether by a loss or by never being seen again.
    end = len(source)
    nodes = []
    for node in np.unique(source[~is_new]):
        arrivals = np.flatnonzero(target == node)
        departures = np.flatnonzero((source == node) & ~is_new)
        nodes.append((arrivals, np.pad(departures, (0, len(arrivals) - len(departures)), constant_values=end)))

    for size in batch_sizes(end, terms.FEWER_DRAWS):
        draw = np.arange(size)[:, None]
        following = np.full((size, end), end)
        # Steps and moves are carried in one number, as its real and imaginary parts.
        own = np.append(1 + 1j * moved, 0).astype(np.complex64)
        up_to_here = np.tile(own, (size, 1))
        from_here_on = up_to_here.copy()
        dealt = [rng.permuted(np.tile(departures, (size, 1)), axis=1) for _, departures in nodes]
        for (arrivals, _), onward in zip(nodes, dealt, strict=True):
            following[:, arrivals] = onward
            up_to_here[draw, onward] = up_to_here[:, arrivals] + own[onward]
        for (arrivals, _), onward in zip(reversed(nodes), reversed(dealt), strict=True):
            from_here_on[:, arrivals] += from_here_on[draw, onward]

        past = up_to_here[:, :end]
        future = from_here_on[:, :end] - own[:end]
        # With an even number of captures, the middle one is the earlier of the two.
        surplus = future.real - past.real
        which_draw, link = np.nonzero((past.real >= informative) & (surplus >= 0) & (surplus <= 1))
        past = past[which_draw, link]
        future = future[which_draw, link]
        middles = _Middles(
            previous=source[link] % links.n_states,
            state=target[link] % links.n_states,
            following=target[following[which_draw, link]] % links.n_states,
            steps_before=past.real.astype(np.int64),
            steps_after=future.real.astype(np.int64),
            moves_before=past.imag.astype(np.int64),
            moves_after=future.imag.astype(np.int64),
        )
        yield size, which_draw, middles


def _standardised_scores(size: int, draw: Annotated[Ints, "animal"], before: Floats, after: Floats) -> Floats:
    """C − D over its standard deviation in each draw, and 0 where it cannot vary. The animals are in draw order."""
    if not len(draw):
        return np.zeros(size)
    place = np.arange(len(draw)) - np.searchsorted(draw, draw)
    shape = (size, place.max() + 1)
    present = np.zeros(shape, dtype=bool)
    before_ranks = np.zeros(shape, dtype=np.int16)
    after_ranks = np.zeros(shape, dtype=np.int16)
    present[draw, place] = True
    before_ranks[draw, place] = ranks.grid_rank(before)
    after_ranks[draw, place] = ranks.grid_rank(after)
    scores, variances = ranks.drawn_scores(before_ranks, after_ranks, present)
    return scores / np.sqrt(np.where(variances > 0, variances, 1))


def _dealt_terms(
    tables: dict[int, ranks.Table], links: _Links, version: int, informative: int, rng: np.random.Generator
) -> dict[int, Term]:
    values: dict[int, list[Floats]] = {state: [] for state in tables}
    for size, draw, middles in _deal(links, informative, rng):
        before, after, qualifies = middles.shares(version)
        for state in tables:
            own = qualifies & (middles.state == state)
            values[state].append(_standardised_scores(size, draw[own], before[own], after[own]))
    return {
        state: terms.drawn(float(score(table)) / math.sqrt(ranks.table_variance(table)), np.concatenate(values[state]))
        for state, table in tables.items()
    }


def _sample(links: _Links, informative: int, rng: np.random.Generator) -> _Middles:
    """Many histories in which each next capture is drawn from those that followed the same occasion and state."""
    n_nodes = int(links.target.max()) + 1
    arrivals = np.bincount(links.target, links.n, n_nodes)
    is_old = ~links.is_new
    # The old animals' links lie end to end on a line, node by node, so that a point on it picks one.
    line = links.n[is_old].cumsum().astype(float)
    departures = np.bincount(links.source[is_old], links.n[is_old], n_nodes)
    node_start = departures.cumsum() - departures

    first_links = rng.poisson(links.n[links.is_new] * (_RECAPTURES_SAMPLED / links.n.sum()))
    node = np.repeat(links.target[links.is_new], first_links)
    animal = np.arange(len(node))
    # For each capture in turn, the animals that have one and their states there.
    captures = [(animal, np.repeat(links.source[links.is_new], first_links) % links.n_states)]
    while len(animal):
        captures.append((animal, node % links.n_states))
        point = np.floor(rng.random(len(node)) * arrivals[node])
        goes_on = point < departures[node]
        animal = animal[goes_on]
        node = links.target[is_old][np.searchsorted(line, (node_start[node] + point)[goes_on], side="right")]

    total = np.bincount(np.concatenate([animals for animals, _ in captures]))
    start = total.cumsum() - total
    states = np.zeros(total.sum(), dtype=np.int16)
    for number, (animals, own) in enumerate(captures):
        states[start[animals] + number] = own
    moves = np.append(0, (states[1:] != states[:-1]).cumsum())
    first = start[total > 2 * informative]
    last = first + total[total > 2 * informative] - 1
    middle = (first + last) // 2
    return _Middles(
        previous=states[middle - 1],
        state=states[middle],
        following=states[middle + 1],
        steps_before=middle - first,
        steps_after=last - middle,
        moves_before=moves[middle] - moves[first],
        moves_after=moves[last] - moves[middle],
    )


def _against_sample(table: ranks.Table, sample: ranks.Table) -> Term:
    """C − D, with the mean and the variance that its pairs of animals have in the sample."""
    n = table.sum()
    n_sampled = sample.sum()
    variance = ranks.table_variance(table)
    if min(sample.shape) < 2:
        # The sample says nothing about so rare a state, so past and future are taken to be independent there.
        return ranks.smooth_score(table, 0.0, variance)
    excess = float(score(sample))
    mean = excess * n * (n - 1) / (n_sampled * (n_sampled - 1))
    dependence = (sample * (balance(sample) - 2 * excess / n_sampled) ** 2).sum() / ranks.table_variance(sample)
    term = ranks.smooth_score(table, mean, float(variance * dependence * (1 + n / n_sampled)))
    return replace(term, method=terms.BOOTSTRAP)


def movement_terms(
    tables: dict[int, ranks.Table], releases: Releases, version: int, informative: int, seed: int
) -> dict[int, Term]:
    """A term for each state that has an observed table, which is on the grid of ranks."""
    links = _Links.of(releases)
    n_recaptures = int(links.n.sum())
    rng = terms.generator(seed, n_recaptures, len(links.n))
    if n_recaptures <= _MOST_RECAPTURES_DEALT:
        found = _dealt_terms(tables, links, version, informative, rng)
    else:
        middles = _sample(links, informative, rng)
        before, after, qualifies = middles.shares(version)
        found = {}
        for state, table in tables.items():
            own = qualifies & (middles.state == state)
            found[state] = _against_sample(table, ranks.grid_table(before[own], after[own], 1.0))
    return found
