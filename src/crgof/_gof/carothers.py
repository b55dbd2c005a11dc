"""Carothers' test of equal catchability."""

import math
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats
from crgof._gof import results
from crgof._gof.calibration import terms
from crgof._gof.calibration.catchability import Blocks, Runs, dispersion_moments, drawn_carothers, selection_bias
from crgof._gof.calibration.doubts import MISLEADING_SHIFT
from crgof._gof.calibration.recaptures import MOST_CELLS_DRAWN, Occasions, Spans, count_spans
from crgof._gof.capture_order import (
    IS_INFORMATIVE,
    IS_LAST_CAPTURE,
    OPENED_BY_LOSSES,
    capture_order,
    losses,
    recapture_moments,
    running_total,
)
from crgof._gof.running import Settings, run_test
from crgof._histories.columns import By, FrameT
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Plan, Row, Study, TestPlan

CAROTHERS = "Carothers"

# Carothers' conditions for the χ² approximation: the animals known to be alive at an occasion, and the mean
# recaptures that a block must exceed.
_LEAST_ANIMALS = 20
_LEAST_MEAN_RECAPTURES = 1.5
# The fixed totals of the occasions can tie the block means together exactly. Such a direction shows as an eigenvalue
# this far below the largest, and is left out.
_SINGULAR = 1e-10

# Where the blocks are chosen by their expected recaptures, the bar is lowered until this many animals are kept, so
# that the statistic is smooth.
_LEAST_KEPT = 1000

_CHOSEN_BEFOREHAND = "in so large a study the blocks are chosen by their expected recaptures, not their observed ones"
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


class _Sample:
    """One group's blocks whose recaptures can vary, on the occasions that have enough animals."""

    def __init__(self, blocks: pl.DataFrame, occasions: pl.DataFrame) -> None:
        occasions = occasions.sort("position")
        self.positions = occasions["position"].to_numpy()
        testable = occasions["testable"].to_numpy()
        self.p = occasions["caught"].to_numpy() / testable
        spread = self.p * (1 - self.p)
        # An occasion's total is fixed, so any two animals have a covariance of minus this.
        self.shared = spread / (testable - 1)

        blocks = _blocks_on(blocks, occasions)
        places = np.arange(len(self.p))
        covers = (blocks["start"].to_numpy()[:, None] <= places) & (places < blocks["stop"].to_numpy()[:, None])
        # Where every animal or none was caught, the recaptures cannot vary and carry no information.
        # Nor does a single occasion, whose total is fixed.
        varies = (covers @ spread > 0) & (covers.sum(axis=1) > 1)
        blocks = blocks.filter(varies)
        self.bounds = blocks.select("start", "stop").rows()
        self.covers = covers[varies].astype(float)
        self.blocks = Blocks(
            n=blocks["n"].to_numpy().astype(float),
            caught=blocks["caught"].to_numpy().astype(float),
            squares=blocks["squares"].to_numpy().astype(float),
            mean=self.covers @ self.p,
            variance=self.covers @ (spread + self.shared),
        )

    def test(self, kept: Annotated[Bools, "block"]) -> Row:
        blocks = self.blocks.take(kept)
        n_animals = int(blocks.n.sum())
        if n_animals < 2:
            return {"df": 0, "n": n_animals, "note": _TOO_FEW}
        within = ((blocks.squares - blocks.caught**2 / blocks.n) / blocks.variance).sum()
        excess = blocks.caught / blocks.n - blocks.mean
        precision = blocks.n / blocks.variance
        loading = self.covers[kept] * np.sqrt(self.shared)
        # The first block is set aside, as the others' means determine its own.
        between = _between_blocks(excess[1:], precision[1:], loading[1:])
        return results.chi_square(float(within + between), n_animals - 1, None) | {"n": n_animals}

    def runs(self, spans: Spans) -> Runs:
        """The animals of these blocks, with the occasions at which they are drawn."""
        start, first_random, stop = (
            np.searchsorted(self.positions, place) for place in (spans.first + 1, spans.marked + 1, spans.last)
        )
        place_of_block = {bounds: place for place, bounds in enumerate(self.bounds)}
        block = np.array([place_of_block.get(bounds, -1) for bounds in zip(start.tolist(), stop.tolist(), strict=True)])
        order = np.argsort(block, kind="stable")
        order = order[block[order] >= 0]
        # Only in a closed population does the first capture lie between the bounds, and count.
        fixed = (spans.first < spans.marked).astype(np.int64)
        return Runs(block[order], spans.n[order], fixed[order], first_random[order], stop[order])


def _calibrated(sample: _Sample, row: Row, spans: Spans, closed: bool, seed: int) -> Row:
    blocks = sample.blocks
    runs = sample.runs(spans)
    occasions = Occasions(spans.occasions.alive[sample.positions], spans.occasions.caught[sample.positions])
    if runs.n_cells <= MOST_CELLS_DRAWN:
        if not row["df"]:
            return row
        return row | {"terms": [drawn_carothers(blocks, runs, occasions, _LEAST_MEAN_RECAPTURES, seed).standardised()]}

    fullest_first = np.argsort(-blocks.mean, kind="stable")
    enough = np.searchsorted(blocks.n[fullest_first].cumsum(), min(_LEAST_KEPT, blocks.n.sum()))
    kept = (blocks.mean > _LEAST_MEAN_RECAPTURES) | (blocks.mean >= blocks.mean[fullest_first[enough]])
    row = sample.test(kept)
    mean, variance = dispersion_moments(blocks, kept, runs, occasions)
    # In an open population the statistic's allowance for the fixed totals makes its mean the df exactly.
    term = terms.scaled_chi_square(row["statistic"], mean if closed else row["df"], variance, terms.MOMENTS)
    return row | {"terms": [term.standardised()], "note": None if closed else _CHOSEN_BEFOREHAND}


def carothers_row(
    blocks: pl.DataFrame, occasions: pl.DataFrame, spans: Spans | None, settings: Settings, closed: bool = False
) -> Row:
    """The test in one group. It is calibrated if the `spans` are given."""
    sample = _Sample(blocks, occasions)
    kept = sample.blocks.caught > _LEAST_MEAN_RECAPTURES * sample.blocks.n
    row = sample.test(kept)
    if spans is not None and sample.bounds:
        row = _calibrated(sample, row, spans, closed, settings.seed) | {"is_rescaled": True}
    elif (
        row["df"]
        and settings.doubts
        and selection_bias(sample.blocks, kept) > MISLEADING_SHIFT * math.sqrt(2 * row["df"])
    ):
        row["doubts"] = ["Carothers' test rejects too often, as it keeps blocks that have many recaptures by chance"]
    return row | {"test": CAROTHERS}


@takes_pandas
def carothers(frame: FrameT, *, by: By = None, closed: bool = False, calibrate: bool = False, seed: int = 0) -> FrameT:
    """Test for equal catchability by Carothers' method, which allows capture to vary over time.

    It asks whether the animals' numbers of recaptures vary more than chance allows. It also reacts to trap-happiness.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        closed: The population is closed, so that every occasion is informative.
        calibrate: Take the p-value from the test's own null distribution, not from the classical approximation.
        seed: The seed of any draws that calibration needs.

    Returns:
        A row per group, with the groups, `test`, `statistic`, `df`, `p_value`, `z` (null here), `n` and `note`. With
            `calibrate` there are also `null_mean` (null here, as the df vary from draw to draw) and `calibration`. In a
            study too large to draw, the blocks are then chosen by their expected recaptures, which changes the
            statistic; `note` says so.

    Examples:
        >>> import crgof
        >>> crgof.carothers(crgof.example("simulated-heterogeneity"))["p_value"].item() < 0.05
        True

    References:
        Carothers (1971). An examination and extension of Leslie's test of equal catchability. *Biometrics* 27, 615–630.
    """
    settings = Settings.of(calibrate, seed)
    plan = TestPlan(frame, by)
    counts = count_for_carothers(plan, closed) | {"lost": losses(plan)}
    if calibrate:
        counts |= count_spans(plan, closed)

    def step(
        study: Study, blocks: pl.DataFrame, occasions: pl.DataFrame, lost: pl.DataFrame, **span_counts: pl.DataFrame
    ) -> list[Row]:
        if closed and lost.height:
            return [{"test": CAROTHERS, "df": 0, "n": 0, "note": OPENED_BY_LOSSES}]
        spans = Spans.of(study, **span_counts) if span_counts else None
        return [carothers_row(blocks, occasions, spans, settings, closed)]

    return run_test(frame, plan, settings, step, results.result_schema(plan, False), **counts)
