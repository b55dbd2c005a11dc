"""Carothers' test of equal catchability."""

from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._gof import results
from crgof._gof.capture_order import (
    IS_INFORMATIVE,
    IS_LAST_CAPTURE,
    OPENED_BY_LOSSES,
    capture_order,
    losses,
    recapture_moments,
    running_total,
)
from crgof._histories.columns import By, FrameT, like
from crgof._histories.plan import Plan, Row, Study, TestPlan

CAROTHERS = "Carothers"

# Carothers' conditions for the χ² approximation: the animals known to be alive at an occasion, and the mean
# recaptures that a block must exceed.
_LEAST_ANIMALS = 20
_LEAST_MEAN_RECAPTURES = 1.5
# The fixed totals of the occasions can tie the block means together exactly. Such a direction shows as an eigenvalue
# this far below the largest, and is left out.
_SINGULAR = 1e-10

_TOO_FEW = "too few animals are recaptured between their first and last capture"


def count_for_carothers(plan: Plan, closed: bool = False) -> dict[str, pl.LazyFrame]:
    """The `occasions` with enough `testable` animals, and the recaptures of the `blocks` at those occasions."""
    captures = capture_order(plan, closed)
    occasion = [*plan.keys, "position"]
    testable = (
        captures.filter(IS_LAST_CAPTURE)
        .group_by(*plan.keys, "first", "last")
        .agg(pl.col("freq").sum())
        .filter(pl.col("last") - pl.col("first") > 1)
        .with_columns(position=pl.int_ranges(pl.col("first") + 1, "last", dtype=pl.Int32))
        .explode("position")
        .group_by(occasion)
        .agg(testable=pl.col("freq").sum())
        .filter(pl.col("testable") >= _LEAST_ANIMALS)
    )
    caught = captures.filter(IS_INFORMATIVE).group_by(occasion).agg(caught=pl.col("freq").sum())
    occasions = testable.join(caught, on=occasion, how="left", nulls_equal=True)

    is_counted = IS_INFORMATIVE & pl.col("testable").is_not_null()
    animals = (
        captures.join(testable, on=occasion, how="left", nulls_equal=True, maintain_order="left")
        .with_columns(recaptures=running_total(is_counted.cast(pl.Int64)))
        .filter(IS_LAST_CAPTURE)
    )
    return {
        "blocks": recapture_moments(animals, plan.keys, pl.col("recaptures")),
        "occasions": occasions.with_columns(pl.col("caught").fill_null(0)),
    }


def _blocks_on(blocks: pl.DataFrame, occasions: pl.DataFrame) -> pl.DataFrame:
    """With the thin occasions gone, a block is a run `start`..`stop` of those that remain. The smallest is first."""
    positions = occasions["position"].to_numpy()
    start = np.searchsorted(positions, blocks["first"].to_numpy(), side="right")
    stop = np.searchsorted(positions, blocks["last"].to_numpy(), side="left")
    return (
        blocks.with_columns(start=pl.Series(start), stop=pl.Series(stop))
        .group_by("start", "stop")
        .agg(pl.col("n", "caught", "squares").sum())
        .sort("n", "start", "stop")
    )


def _between_blocks(
    excess: Annotated[Floats, "block"],
    precision: Annotated[Floats, "block"],
    loading: Annotated[Floats, "block occasion"],
) -> float:
    """The quadratic form of `excess`, whose covariance is diag(1 / precision) − loading loading'.

    Woodbury's identity inverts that in the space of the occasions, which stays small when the blocks are many.
    """
    pull = loading.T @ (precision * excess)
    core = np.eye(len(pull)) - loading.T @ (precision[:, None] * loading)
    return float(excess @ (precision * excess) + pull @ np.linalg.pinv(core, rcond=_SINGULAR, hermitian=True) @ pull)


def _test(blocks: pl.DataFrame, occasions: pl.DataFrame) -> Row:
    testable = occasions["testable"].to_numpy()
    p = occasions["caught"].to_numpy() / testable
    places = np.arange(len(p))
    covers = (blocks["start"].to_numpy()[:, None] <= places) & (places < blocks["stop"].to_numpy()[:, None])

    # Where every animal or none was caught, the recaptures cannot vary and carry no information.
    varies = covers @ (p * (1 - p)) > 0
    covers = covers[varies].astype(float)
    n = blocks["n"].to_numpy()[varies].astype(float)
    caught = blocks["caught"].to_numpy()[varies].astype(float)
    squares = blocks["squares"].to_numpy()[varies].astype(float)
    n_animals = int(n.sum())
    if n_animals < 2:
        return {"df": 0, "n": n_animals, "note": _TOO_FEW}

    # An occasion's total is fixed, so any two animals have a covariance of minus this.
    shared = p * (1 - p) / (testable - 1)
    variance = covers @ (p * (1 - p) + shared)
    within = ((squares - caught**2 / n) / variance).sum()
    # The first block is set aside, as the others' means determine its own.
    excess = caught / n - covers @ p
    between = _between_blocks(excess[1:], (n / variance)[1:], (covers * np.sqrt(shared))[1:])
    return results.chi_square(float(within + between), n_animals - 1, None) | {"n": n_animals}


def carothers_row(blocks: pl.DataFrame, occasions: pl.DataFrame) -> Row:
    occasions = occasions.sort("position")
    selected = _blocks_on(blocks, occasions).filter(pl.col("caught") > _LEAST_MEAN_RECAPTURES * pl.col("n"))
    return _test(selected, occasions) | {"test": CAROTHERS}


def carothers(frame: FrameT, *, by: By = None, closed: bool = False) -> FrameT:
    """Test for equal catchability by Carothers' method, which allows capture to vary over time.

    It asks whether the animals' numbers of recaptures vary more than chance allows. It also reacts to trap-happiness.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        closed: The population is closed, so that every occasion is informative.

    Returns:
        A row per group, with the groups, `test`, `statistic`, `df`, `p_value`, `z` (null here), `n` and `note`.

    Examples:
        >>> import crgof
        >>> crgof.carothers(crgof.example("simulated-heterogeneity"))["p_value"].item() < 0.05
        True

    References:
        Carothers (1971). An examination and extension of Leslie's test of equal catchability. *Biometrics* 27, 615–630.
    """
    plan = TestPlan(frame, by)

    def step(study: Study, blocks: pl.DataFrame, occasions: pl.DataFrame, lost: pl.DataFrame) -> list[Row]:
        if closed and lost.height:
            return [{"test": CAROTHERS, "df": 0, "n": 0, "note": OPENED_BY_LOSSES}]
        return [carothers_row(blocks, occasions)]

    counts = count_for_carothers(plan, closed)
    return like(frame, plan.per_group(step, results.result_schema(plan, False), **counts, lost=losses(plan)))
