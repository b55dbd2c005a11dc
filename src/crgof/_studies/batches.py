"""Running replicates in batches, here or on an executor, with results that depend on the seed alone."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, TypeVar

import numpy as np
import polars as pl

from crgof._display import progress_bar
from crgof._errors import OptionError, check_count
from crgof._histories.encoded import EncodedHistories
from crgof._results.fit import Fit
from crgof._studies.scenario import Scenario
from crgof._studies.simulation import Source, draw, resolved, size_of
from crgof._waiting import result_of

Sources = Source | Sequence[Source] | Mapping[str, Source]
Result = TypeVar("Result")
Z_95 = NormalDist().inv_cdf(0.975)

# Bounds the memory of a batch to a few hundred MB. Changing it changes the results that a seed gives.
_ROWS_PER_BATCH = 2_000_000


def named(sources: Sources) -> dict[str, Scenario | Fit]:
    """The sources by the names under which results show them."""
    if isinstance(sources, Mapping):
        found = {str(name): resolved(source) for name, source in sources.items()}
    else:
        listed = [resolved(each) for each in (sources if isinstance(sources, list | tuple) else [sources])]  # type: ignore[arg-type]
        found = {each.name if isinstance(each, Scenario) else str(each.model): each for each in listed}
        if len(found) < len(listed):
            raise OptionError("Two scenarios have the same name. Give them as a dict, with a name each.")
    if not found:
        raise OptionError("Give at least one scenario or fit.")
    return found


@dataclass(frozen=True)
class Batch:
    """Some `copies` of a source's data set, to be drawn from this `entropy` wherever the work is done."""

    source: Scenario | Fit
    copies: int
    entropy: tuple[int, ...]

    def draw(self) -> EncodedHistories:
        return draw(self.source, np.random.default_rng(self.entropy), self.copies)


def run(
    work: Callable[[Batch], Result],
    sources: Mapping[str, Scenario | Fit],
    replicates: int,
    seed: int,
    executor: Executor | None,
    progress: bool | None,
    largest: int,
) -> dict[str, list[Result]]:
    """Batch sizes follow from the study's design, and seeds from its name, never from who runs it or in what order."""
    check_count("replicates", replicates)
    check_count("seed", seed, 0)
    batches = []
    for name, source in sources.items():
        size = int(np.clip(_ROWS_PER_BATCH // np.prod(size_of(source)), 1, largest))
        for start in range(0, replicates, size):
            entropy = (seed, zlib.crc32(name.encode()), start)
            batches.append((name, Batch(source, min(size, replicates - start), entropy)))
    futures: list[Any] = [] if executor is None else [executor.submit(work, batch) for _, batch in batches]
    results: dict[str, list[Result]] = {name: [] for name in sources}
    try:
        with progress_bar(replicates * len(sources), "simulating", progress, "replicate") as bar:
            for place, (name, batch) in enumerate(batches):
                results[name].append(result_of(futures[place]) if futures else work(batch))
                bar.update(batch.copies)
    finally:
        for future in futures:
            future.cancel()
    return results


def wilson(share: pl.Expr, trials: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """Wilson's 95% interval of a proportion."""
    shrink = Z_95**2 / trials
    centre = share + shrink / 2
    margin = (shrink * share * (1 - share) + shrink**2 / 4).sqrt()
    return ((centre - margin) / (1 + shrink)).clip(0, 1), ((centre + margin) / (1 + shrink)).clip(0, 1)
