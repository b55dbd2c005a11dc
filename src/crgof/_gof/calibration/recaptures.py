"""Histories drawn under the Cormack–Jolly–Seber model, with no parameter.

Between its first and last capture an animal is known to be alive, and is caught at each occasion with that
occasion's p. So given every animal's first and last capture, and the number recaptured at each occasion, those
recaptured are a simple random sample of those known to be alive, occasion by occasion. Survival plays no part, so
losses on capture and transients leave the draws exact. In a closed population an animal is known to be alive from its
first capture to the end.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints
from crgof._gof.calibration.terms import N_DRAWS
from crgof._gof.capture_order import IS_LAST_CAPTURE, at_first_capture, capture_order
from crgof._gof.tables.margins import MOST_ANIMALS_DRAWN
from crgof._histories.plan import Plan, Study

# Drawing this many animal-occasions takes about a second. Larger studies are described well by their moments.
MOST_CELLS_DRAWN = 100_000
# The draws are made in batches of about this many numbers, which bounds the memory.
_BATCH = 1_000_000


def count_spans(plan: Plan, closed: bool = False) -> dict[str, pl.LazyFrame]:
    """All that the draws are conditional on."""
    captures = capture_order(plan, closed)
    n = pl.col("freq").sum()
    animals = captures.with_columns(marked=at_first_capture(pl.col("position"))).filter(IS_LAST_CAPTURE)
    could_be_a_miss = (pl.col("number") > 1) & (pl.col("position") < pl.col("last"))
    return {
        "spans": animals.group_by(*plan.keys, "first", "marked", "last").agg(n=n),
        "recaptures": captures.filter(could_be_a_miss).group_by(*plan.keys, "position").agg(n=n),
    }


@dataclass(frozen=True)
class Occasions:
    """The animals known to be alive at each occasion, and how many of them were recaptured."""

    alive: Annotated[Ints, "occasion"]
    caught: Annotated[Ints, "occasion"]

    @property
    def p(self) -> Annotated[Floats, "occasion"]:
        return self.caught / np.maximum(self.alive, 1)

    def draw(
        self, start: Annotated[Ints, "run"], stop: Annotated[Ints, "run"], rng: np.random.Generator
    ) -> Iterator[Annotated[Ints, "draw run"]]:
        """Batches of the recaptures in runs of occasions `start`..`stop`. An animal's runs must not overlap."""
        members = [np.flatnonzero((start <= place) & (place < stop)) for place in range(len(self.alive))]
        for size in batch_sizes(len(start)):
            counts = np.zeros((len(start), size), dtype=np.int16)
            for place, runs in enumerate(members):
                if len(runs) and self.caught[place]:
                    counts[runs] += _random_subsets(len(runs), self._caught_among(place, len(runs), rng, size), rng).T
            yield counts.T

    def _caught_among(self, place: int, n: int, rng: np.random.Generator, size: int) -> Annotated[Ints, "draw"]:
        if self.alive[place] >= MOST_ANIMALS_DRAWN:
            # So few are drawn from so many that replacement makes no difference.
            return rng.binomial(n, self.p[place], size)
        return rng.hypergeometric(self.caught[place], self.alive[place] - self.caught[place], n, size)


def batch_sizes(numbers_per_draw: int, n_draws: int = N_DRAWS) -> list[int]:
    size = max(1, _BATCH // max(numbers_per_draw, 1))
    return [min(size, n_draws - done) for done in range(0, n_draws, size)]


def _random_subsets(n: int, sizes: Annotated[Ints, "draw"], rng: np.random.Generator) -> Annotated[Ints, "draw animal"]:
    """1 for the animals with the smallest random keys. Sorting keys is several times quicker than shuffling."""
    keys = rng.integers(0, 2**32, (len(sizes), n), dtype=np.uint32)
    highest_taken = np.sort(keys, axis=1)[np.arange(len(sizes)), sizes - 1]
    return ((keys <= highest_taken[:, None]) & (sizes > 0)[:, None]).view(np.int8)


@dataclass(frozen=True)
class Spans:
    """Blocks of `n` animals with the same bounds, `first` and `last`, and the same first capture, `marked`."""

    first: Annotated[Ints, "block"]
    marked: Annotated[Ints, "block"]
    last: Annotated[Ints, "block"]
    n: Annotated[Ints, "block"]
    occasions: Occasions

    @classmethod
    def of(cls, study: Study, spans: pl.DataFrame, recaptures: pl.DataFrame) -> "Spans":
        n_occasions = len(study.occasions)
        spans = spans.filter(pl.col("last") - pl.col("first") > 1).sort("first", "last", "marked")
        first, marked, last, n = (spans[name].cast(pl.Int64).to_numpy() for name in ("first", "marked", "last", "n"))
        change = np.zeros(n_occasions + 1, dtype=np.int64)
        np.add.at(change, marked + 1, n)
        np.subtract.at(change, last, n)
        caught = np.zeros(n_occasions, dtype=np.int64)
        caught[recaptures["position"].to_numpy()] = recaptures["n"].to_numpy()
        return cls(first, marked, last, n, Occasions(change.cumsum()[:-1], caught))
