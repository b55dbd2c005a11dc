"""How often tests reject, by simulation."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import OptionError, check_share, listing
from crgof._gof.association import positive_association
from crgof._gof.carothers import carothers
from crgof._gof.catalogue import CHI_SQUARE_TESTS
from crgof._gof.corrected import corrected_gof
from crgof._gof.kappa import kappa
from crgof._gof.leslie import leslie
from crgof._gof.movement import movement_association
from crgof._gof.running import without_doubts
from crgof._gof.suite import gof
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import take
from crgof._studies import batches
from crgof._studies.batches import Batch, Sources
from crgof._studies.simulation import with_replicates

Test = str | Callable[..., pl.DataFrame]

_FUNCTIONS: dict[str, Callable[..., pl.DataFrame]] = {
    "total": gof,
    "positive association": positive_association,
    "Leslie": leslie,
    "Carothers": carothers,
    "kappa": kappa,
    "movement association": movement_association,
    **dict.fromkeys(("3.SR.corrected", "2.CT.corrected", "total.corrected"), corrected_gof),
}
_KEYS = ("test", "hidden", "occasion", "state")


def checked_tests(tests: Sequence[Test]) -> list[Test]:
    spellings = {name.casefold(): name for name in (*CHI_SQUARE_TESTS, *_FUNCTIONS)}
    for test in tests:
        if not callable(test) and str(test).casefold() not in spellings:
            raise OptionError(
                f"There is no test {test!r}. Give a function such as crgof.leslie, or any of "
                f"{listing(spellings.values(), 30)}."
            )
    return list(dict.fromkeys(test if callable(test) else spellings[test.casefold()] for test in tests)) or [gof]


def _captures_only(animals: EncodedHistories, copies: int) -> pl.DataFrame:
    """A far smaller frame for the named tests. The first animal keeps its zeros, so that no occasion goes missing."""
    kept = animals.events != 0
    kept[0] = True
    animal, place = np.nonzero(kept)
    return pl.DataFrame(
        {
            "id": animal,
            "occasion": np.array(animals.occasions)[place],
            "state": take(animals.event_labels, animals.events[animal, place]),
            "replicate": animal // (len(animals.freq) // copies) + 1,
        }
        | ({"lost": animals.lost[animal] & (place == animals.stop[animal])} if animals.lost.any() else {})
    )


# A study of power measures what a warning about the classical p-values would only say.
@without_doubts()
def p_values(animals: EncodedHistories, copies: int, tests: Sequence[Test]) -> pl.DataFrame:
    """Each test's p-value in each data set. `call` tells apart the functions, which may name their tests alike."""
    names = [test for test in tests if isinstance(test, str)]
    functions = [test for test in tests if callable(test)]
    # A user's own test may read any column and any row.
    own = all(getattr(function, "func", function).__module__.startswith("crgof.") for function in functions)
    frame = _captures_only(animals, copies) if own else with_replicates(animals, copies)
    results = [function(frame, by="replicate").with_columns(call=place) for place, function in enumerate(functions, 1)]
    suite = [name for name in names if name in CHI_SQUARE_TESTS]
    if suite:
        results.append(gof(frame, *suite, by="replicate").filter(pl.col("test") != "total").with_columns(call=0))
    for function in dict.fromkeys(_FUNCTIONS[name] for name in names if name not in suite):
        wanted = [name for name in names if _FUNCTIONS.get(name) is function]
        results.append(function(frame, by="replicate").filter(pl.col("test").is_in(wanted)).with_columns(call=0))
    return pl.concat(
        [each.select("call", *(name for name in _KEYS if name in each.columns), "p_value") for each in results],
        how="diagonal_relaxed",
    )


def _work(tests: Sequence[Test], batch: Batch) -> pl.DataFrame:
    return p_values(batch.draw(), batch.copies, tests)


def rejections(frames: Sequence[pl.DataFrame], replicates: int, alpha: float) -> pl.DataFrame:
    """The power of each test, from the p-values of all batches."""
    found = pl.concat(frames, how="diagonal_relaxed")
    keys = [name for name in _KEYS if name in found.columns]
    counts = found.group_by("call", *keys, maintain_order=True).agg(
        power=(pl.col("p_value") < alpha).mean(), tested=pl.col("p_value").count()
    )
    lower, upper = batches.wilson(pl.col("power"), pl.col("tested"))
    # Two forms of one test, such as with each variance, would otherwise share a name.
    repeated = pl.col("call").rank("dense").over(keys)
    name = pl.when(repeated > 1).then(pl.format("{} ({})", "test", repeated)).otherwise("test").alias("test")
    return counts.select(
        name,
        *keys[1:],
        "power",
        lower=lower,
        upper=upper,
        applicable=pl.col("tested") / replicates,
        replicates=pl.lit(replicates, pl.Int64),
    )


def power(
    sources: Sources,
    *tests: Test,
    replicates: int = 250,
    alpha: float = 0.05,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pl.DataFrame:
    """The share of simulated data sets in which each test rejects.

    Args:
        sources: A scenario, its name or a fit; or a list or dict of them.
        *tests: Names as in results ("3.SR", "total", "Carothers"), or functions `f(frame, by=...)` such as
            `functools.partial(crgof.gof, calibrate=True)`. By default the suite of `gof`. Named tests are classical.
        replicates: How many data sets to simulate from each source.
        alpha: The level at which a test rejects.
        seed: With the source's name, it decides the data.
        executor: Any `concurrent.futures` executor, such as a Dask client's `get_executor()`. It changes no result.
        progress: Show a progress bar, as in `crgof.fit`.

    Returns:
        A row for each `scenario` and `test`: its `power` out of the data sets in which it could be applied, with the
        95% Monte Carlo interval `lower` to `upper`; the share of data sets in which it was `applicable`; and
        `replicates`.

    Examples:
        >>> import crgof
        >>> crgof.power("TR", "3.SR", replicates=10)["power"].item()
        1.0
    """
    check_share("alpha", alpha)
    work: Any = partial(_work, checked_tests(tests))
    results = batches.run(work, batches.named(sources), replicates, seed, executor, progress, largest=250)
    frames = [
        rejections(each, replicates, alpha).select(pl.lit(name).alias("scenario"), pl.all())
        for name, each in results.items()
    ]
    together = pl.concat(frames, how="diagonal_relaxed")
    return together.drop(name for name in _KEYS if name in together.columns and not together[name].count())
