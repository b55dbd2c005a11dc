"""Leslie's and Carothers' tests of equal catchability."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from crgof._gof import results
from crgof._gof.capture_order import OPENED_BY_LOSSES, losses, running_total, spans
from crgof._histories.columns import By, FrameT, like
from crgof._histories.plan import Row, Study, TestPlan

_LEAST_ANIMALS = 20
_LEAST_MEAN_RECAPTURES = 1.5

_INFORMATIVE = (pl.col("first") < pl.col("position")) & (pl.col("position") < pl.col("last"))
_ANIMALS = pl.col("number") == pl.col("total")


def _moments(animals: pl.LazyFrame, keys: list[str], recaptures: pl.Expr) -> pl.LazyFrame:
    freq = pl.col("freq")
    return animals.group_by(*keys, "first", "last").agg(
        n=freq.sum(), caught=(freq * recaptures).sum(), squares=(freq * recaptures * recaptures).sum()
    )


def leslie(frame: FrameT, *, by: By = None, detail: bool = False) -> FrameT:
    """Leslie's test of equal catchability, in the form of Cochran's Q.

    It compares animals that share their first and last capture, in blocks of 20 or more with three or more occasions
    in between. With `detail`, the blocks are summed by first capture. It also reacts to trap-happiness.
    """
    plan: TestPlan = TestPlan(frame, by)
    long_enough = spans(plan, closed=False).filter(pl.col("last") - pl.col("first") >= 4)
    block = [*plan.keys, "first", "last"]
    by_occasion = long_enough.filter(_INFORMATIVE).group_by(*block, "position").agg(pl.col("freq").sum())
    occasion_squares = by_occasion.group_by(block).agg(occasion_squares=(pl.col("freq").cast(pl.Int128) ** 2).sum())
    blocks = _moments(long_enough.filter(_ANIMALS), plan.keys, pl.col("total") - 2).join(
        occasion_squares, on=block, nulls_equal=True
    )
    no_block = f"no block has {_LEAST_ANIMALS} animals that differ in their recaptures"

    def step(study: Study, blocks: pl.DataFrame) -> Iterator[Row]:
        tested: dict[int, list[Row]] = {first: [] for first in range(len(study.occasions) - 4)}
        for each in blocks.sort("first", "last").iter_rows(named=True):
            n, caught = each["n"], each["caught"]
            spread = n * caught - each["occasion_squares"]
            if n >= _LEAST_ANIMALS and spread:
                statistic = (n - 1) * (n * each["squares"] - caught**2) / spread
                tested[each["first"]].append({"statistic": statistic, "df": n - 1, "n": n})
        rows = [
            results.sum_of(own, no_block) | {"occasion": study.occasions[first], "method": "Cochran" if own else None}
            for first, own in tested.items()
        ]
        total = results.sum_of(rows, no_block if rows else results.too_short(5, len(study.occasions)))
        yield from (row | {"test": "Leslie"} for row in (rows if detail and rows else [total]))

    return like(frame, plan.per_group(step, results.result_schema(plan, detail), blocks=blocks))


def _carothers(blocks: pl.DataFrame, occasions: pl.DataFrame) -> Row:
    occasions = occasions.sort("position")
    positions, testable = occasions["position"].to_numpy(), occasions["testable"].to_numpy()
    # With the thin occasions gone, a block is the run start..stop of those that remain.
    blocks = (
        blocks.with_columns(
            start=pl.Series(np.searchsorted(positions, blocks["first"].to_numpy(), side="right")),
            stop=pl.Series(np.searchsorted(positions, blocks["last"].to_numpy(), side="left")),
        )
        .group_by("start", "stop")
        .agg(pl.col("n", "caught", "squares").sum())
        .filter(pl.col("caught") > _LEAST_MEAN_RECAPTURES * pl.col("n"))
        .sort("n", "start", "stop")
    )
    p = occasions["caught"].to_numpy() / testable
    covers = (blocks["start"].to_numpy()[:, None] <= np.arange(len(p))) & (
        np.arange(len(p)) < blocks["stop"].to_numpy()[:, None]
    )
    # Where every animal or none was caught, the recaptures cannot vary and carry no information.
    varies = covers @ (p * (1 - p)) > 0
    covers = covers[varies].astype(float)
    n, caught, squares = (blocks[name].to_numpy()[varies].astype(float) for name in ("n", "caught", "squares"))
    if n.sum() < 2:
        return {
            "df": 0,
            "n": int(n.sum()),
            "note": "too few animals are recaptured between their first and last capture",
        }
    shared = p * (1 - p) / (testable - 1)
    within = covers @ (p * (1 - p) + shared)
    statistic = ((squares - caught**2 / n) / within).sum()
    # The block means have covariance diag(within / n) − C diag(shared) C'. Woodbury's identity inverts it in the
    # space of the occasions, which stays small when the blocks are many. The first block is the one set aside.
    excess, precision, loading = (caught / n - covers @ p)[1:], (n / within)[1:], (covers * np.sqrt(shared))[1:]
    pull = loading.T @ (precision * excess)
    core = np.eye(len(p)) - loading.T @ (precision[:, None] * loading)
    statistic += excess @ (precision * excess) + pull @ np.linalg.pinv(core, rcond=1e-10, hermitian=True) @ pull
    return results.chi_square(float(statistic), int(n.sum()) - 1, None) | {"n": int(n.sum())}


def carothers(frame: FrameT, *, by: By = None, closed: bool = False) -> FrameT:
    """Carothers' test of equal catchability, which allows capture to vary over time.

    It also reacts to trap-happiness. With `closed`, the population is closed and every occasion is informative.
    """
    plan: TestPlan = TestPlan(frame, by)
    captures = spans(plan, closed)
    keys: list[str] = plan.keys
    cell = [*keys, "position"]
    testable = (
        captures.filter(_ANIMALS)
        .group_by(*keys, "first", "last")
        .agg(pl.col("freq").sum())
        .filter(pl.col("last") - pl.col("first") > 1)
        .with_columns(position=pl.int_ranges(pl.col("first") + 1, "last", dtype=pl.Int32))
        .explode("position")
        .group_by(cell)
        .agg(testable=pl.col("freq").sum())
        .filter(pl.col("testable") >= _LEAST_ANIMALS)
    )
    caught = captures.filter(_INFORMATIVE).group_by(cell).agg(caught=pl.col("freq").sum())
    occasions = testable.join(caught, on=cell, how="left", nulls_equal=True).with_columns(pl.col("caught").fill_null(0))
    counted = (_INFORMATIVE & pl.col("testable").is_not_null()).cast(pl.Int64)
    animals = (
        captures.join(testable, on=cell, how="left", nulls_equal=True, maintain_order="left")
        .with_columns(recaptures=running_total(counted))
        .filter(_ANIMALS)
    )

    def step(study: Study, blocks: pl.DataFrame, occasions: pl.DataFrame, lost: pl.DataFrame) -> Iterator[Row]:
        row = {"df": 0, "n": 0, "note": OPENED_BY_LOSSES} if closed and lost.height else _carothers(blocks, occasions)
        yield row | {"test": "Carothers"}

    blocks = _moments(animals, keys, pl.col("recaptures"))
    schema = results.result_schema(plan, False)
    return like(frame, plan.per_group(step, schema, blocks=blocks, occasions=occasions, lost=losses(plan)))
