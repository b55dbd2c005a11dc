"""The null distribution of the test of positive association, where the animals of a table are not alike.

In the global test each animal is split at its own occasion. Its past and future are independent, but both depend on
when it lived and for how long, so C − D does not average 0 however many the animals are. In a closed population the
animals that were never caught are missing. Small studies are drawn, and large ones have their moments worked out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._gof.calibration import ranks, terms
from crgof._gof.calibration.recaptures import MOST_CELLS_DRAWN, Occasions, Spans
from crgof._gof.calibration.terms import Term
from crgof._gof.tables.concordance import balance, score

# The moments are first-order ones. From this many animals, with this many off the mode, their error is a few
# hundredths of a standard deviation.
_LARGE_STUDY = 300
_LARGE_OFF_THE_MODE = 30
# The moments are worked out for so many blocks at a time that their arrays hold about this many numbers.
_BATCH = 2_000_000


@dataclass(frozen=True)
class _Side:
    """One side of each block's split: `length` occasions with `fixed` captures, and random ones at `start`..`stop`."""

    start: Annotated[Ints, "block"]
    stop: Annotated[Ints, "block"]
    fixed: Annotated[Ints, "block"]
    length: Annotated[Ints, "block"]

    def take(self, blocks: Ints) -> "_Side":
        return _Side(self.start[blocks], self.stop[blocks], self.fixed[blocks], self.length[blocks])

    def rank(self, recaptures: Annotated[Ints, "... block"]) -> Annotated[Ints, "... block"]:
        return ranks.grid_rank(np.minimum((self.fixed + recaptures) / self.length, 1))

    def possible_ranks(self) -> Annotated[Ints, "recaptures block"]:
        return self.rank(np.arange((self.stop - self.start).max() + 1)[:, None])


@dataclass(frozen=True)
class Split:
    """The blocks of animals that qualify for one test, each with the two sides of its split."""

    before: _Side
    after: _Side
    n: Annotated[Ints, "block"]
    occasions: Occasions

    @classmethod
    def of(cls, spans: Spans, at: Annotated[Ints, "block"], informative: int) -> "Split":
        """Each block is split after its occasion in `at`."""
        first_random = spans.marked + 1
        # Only in a closed population does the first capture lie between the bounds, and count.
        marked_before = (spans.first < spans.marked) & (spans.marked <= at)
        marked_after = spans.marked > at
        before = _Side(np.minimum(first_random, at + 1), at + 1, marked_before.astype(np.int64), at - spans.first)
        after = _Side(np.maximum(first_random, at + 1), spans.last, marked_after.astype(np.int64), spans.last - at - 1)
        blocks = np.flatnonzero((before.length >= informative) & (after.length >= informative))
        # Blocks of like length go together, so that few of a batch are padded.
        blocks = blocks[np.argsort((before.length + after.length)[blocks], kind="stable")]
        return cls(before.take(blocks), after.take(blocks), spans.n[blocks], spans.occasions)


class _Chances:
    """The distribution of the recaptures on one side of some blocks, built up occasion by occasion."""

    def __init__(self, side: _Side, occasions: Occasions, levels: Annotated[Ints, "level"]) -> None:
        steps = np.arange((side.stop - side.start).max())[:, None]
        self._places = np.minimum(side.start + steps, len(occasions.p) - 1)
        self._is_random = side.start + steps < side.stop
        self._p = occasions.p[self._places] * self._is_random
        # A count that the block cannot reach has no chance, so any level will do for it.
        self._levels = np.searchsorted(levels, side.possible_ranks()).clip(max=len(levels) - 1)
        self._blocks = np.arange(len(side.start))

        # After each step, the chances of 0, 1, 2, ... recaptures.
        self._so_far = [np.ones((1, len(side.start)))]
        for p in self._p:
            chances = np.zeros((len(self._so_far) + 1, len(p)))
            chances[:-1] = self._so_far[-1] * (1 - p)
            chances[1:] += self._so_far[-1] * p
            self._so_far.append(chances)
        self.of_level = np.zeros((len(side.start), len(levels)))
        np.add.at(self.of_level, (self._blocks, self._levels), self._so_far[-1])

    def add_slopes(self, payoff: Annotated[Floats, "block level"], slopes: Annotated[Floats, "occasion"]) -> None:
        """Add the derivative of the expected payoff by each occasion's p, working backwards through the steps."""
        expected = payoff[self._blocks, self._levels]
        for step in reversed(range(len(self._p))):
            gain = np.diff(expected, axis=0)
            np.add.at(slopes, self._places[step], (self._so_far[step] * gain).sum(axis=0) * self._is_random[step])
            expected = expected[:-1] + self._p[step] * gain


def _batches(split: Split) -> Iterator[tuple[Annotated[Floats, "block 1"], _Chances, _Chances]]:
    sides = (split.before, split.after)
    levels = [np.unique(side.possible_ranks()) for side in sides]
    longest = max(int(side.length.max()) for side in sides)
    size = max(1, _BATCH // max(longest**2, *map(len, levels)))
    for start in range(0, len(split.n), size):
        blocks = np.arange(start, min(start + size, len(split.n)))
        before, after = (
            _Chances(side.take(blocks), split.occasions, own) for side, own in zip(sides, levels, strict=True)
        )
        yield split.n[blocks, None].astype(float), before, after


def expected_table(split: Split) -> Annotated[Floats, "before after"]:
    return np.sum([(n * before.of_level).T @ after.of_level for n, before, after in _batches(split)], axis=0)


def _variance(split: Split, influence: Annotated[Floats, "before after"]) -> float:
    """The variance of the sum of the animals' influences on C − D, less what the occasions' fixed totals explain."""
    occasions = split.occasions
    variance = 0.0
    slopes = np.zeros(len(occasions.p))
    for n, before, after in _batches(split):
        given_before = after.of_level @ influence.T
        given_after = before.of_level @ influence
        means = (before.of_level * given_before).sum(axis=1)
        squares = ((before.of_level @ influence**2) * after.of_level).sum(axis=1)
        variance += float(n[:, 0] @ (squares - means**2))
        before.add_slopes(n * given_before, slopes)
        after.add_slopes(n * given_after, slopes)
    explained = slopes**2 * occasions.p * (1 - occasions.p) / np.maximum(occasions.alive, 1)
    return max(variance - float(explained.sum()), 0.0)


def moments_term(table: ranks.Table, split: Split) -> Term:
    expected = expected_table(split)
    return ranks.smooth_score(table, float(score(expected)), _variance(split, balance(expected)))


def drawn_term(table: ranks.Table, split: Split, seed: int) -> Term:
    animals = np.repeat(np.arange(len(split.n)), split.n)
    before = split.before.take(animals)
    after = split.after.take(animals)
    start = np.concatenate([before.start, after.start])
    stop = np.concatenate([before.stop, after.stop])
    rng = terms.generator(seed, len(animals), int(before.length.sum()), *split.occasions.caught.tolist())
    scores = []
    for recaptures in split.occasions.draw(start, stop, rng):
        past, future = np.split(recaptures, 2, axis=1)
        everyone = np.ones(past.shape, dtype=bool)
        scores.append(ranks.drawn_scores(before.rank(past), after.rank(future), everyone)[0])
    return terms.drawn(float(score(table)), np.concatenate(scores))


def split_term(table: ranks.Table, split: Split, seed: int) -> Term:
    """C − D in the observed table, which is on the grid of ranks."""
    is_large = table.sum() >= _LARGE_STUDY and ranks.off_the_mode(table) >= _LARGE_OFF_THE_MODE
    n_cells = split.n.astype(float) @ (split.before.length + split.after.length)
    if is_large or n_cells > MOST_CELLS_DRAWN:
        return moments_term(table, split)
    return drawn_term(table, split, seed)
