"""Leslie's test of equal catchability."""

from functools import partial

import polars as pl

from crgof._gof import results
from crgof._gof.calibration.catchability import cochran_term
from crgof._gof.capture_order import IS_INFORMATIVE, IS_LAST_CAPTURE, capture_order, recapture_moments
from crgof._gof.running import Settings, run_test
from crgof._histories.columns import By, FrameT
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Plan, Row, Study, TestPlan

# Leslie's conditions for the χ² approximation: 20 animals in a block, and three occasions between its bounds.
_LEAST_ANIMALS = 20
_LEAST_SPAN = 4

_NO_BLOCK = f"no block has {_LEAST_ANIMALS} animals that differ in their recaptures"


def _count_blocks(plan: Plan) -> pl.LazyFrame:
    captures = capture_order(plan, closed=False).filter(pl.col("last") - pl.col("first") >= _LEAST_SPAN)
    block = [*plan.keys, "first", "last"]
    by_occasion = captures.filter(IS_INFORMATIVE).group_by(*block, "position").agg(pl.col("freq").sum())
    totals = by_occasion.group_by(block).agg(totals=pl.col("freq").sort())
    # The first and last captures are no evidence of catchability, as they define the block.
    moments = recapture_moments(captures.filter(IS_LAST_CAPTURE), plan.keys, pl.col("total") - 2)
    return moments.filter(pl.col("n") >= _LEAST_ANIMALS).join(totals, on=block, nulls_equal=True)


def _cochran(block: Row, settings: Settings) -> Row | None:
    """Cochran's Q for one block, if it can be tested."""
    n = block["n"]
    within_occasions = n * block["caught"] - sum(total**2 for total in block["totals"])
    if not within_occasions:
        return None
    between_animals = n * block["squares"] - block["caught"] ** 2
    row = {"statistic": (n - 1) * between_animals / within_occasions, "df": n - 1, "n": n}
    if settings.calibrate:
        row["terms"] = [cochran_term(n, block["totals"], block["squares"], settings.seed)]
    return row


def _leslie_rows(study: Study, blocks: pl.DataFrame, *, settings: Settings, detail: bool) -> list[Row]:
    n_occasions = len(study.occasions)
    by_cohort: list[list[Row]] = [[] for _ in range(n_occasions - _LEAST_SPAN)]
    for block in blocks.sort("first", "last").iter_rows(named=True):
        if tested := _cochran(block, settings):
            by_cohort[block["first"]].append(tested)

    rows = [
        results.sum_of(own, _NO_BLOCK) | {"occasion": study.occasions[first], "method": "Cochran" if own else None}
        for first, own in enumerate(by_cohort)
    ]
    if not rows:
        rows = [results.sum_of(rows, results.too_short(_LEAST_SPAN + 1, n_occasions))]
    elif not detail:
        rows = [results.sum_of(rows, _NO_BLOCK)]
    return results.named("Leslie", rows)


@takes_pandas
def leslie(frame: FrameT, *, by: By = None, detail: bool = False, calibrate: bool = False, seed: int = 0) -> FrameT:
    """Test for equal catchability by Leslie's method, in the form of Cochran's Q.

    It compares animals that share their first and last capture, in blocks of 20 or more with three or more occasions
    in between, so it needs a large study. It also reacts to trap-happiness.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        detail: Give a row per occasion of first capture, not their sum.
        calibrate: Take the p-value from the test's own null distribution, not from the classical approximation.
        seed: The seed of any draws that calibration needs.

    Returns:
        A row per group, with the groups, `test`, `statistic`, `df`, `p_value`, `z` (null here), `n` and `note`. With
            `detail` there are also `occasion`, `state` and `method`. With `calibrate` there are also `null_mean` and
            `calibration`, as in `gof`.

    Examples:
        >>> import crgof
        >>> crgof.leslie(crgof.simulate("HC1", seed=1))["p_value"].item() < 0.05
        True

    References:
        Leslie (1958), as described by Jeyam et al. (2018), *Journal of Agricultural, Biological, and Environmental
        Statistics* 23, 1–19.
    """
    settings = Settings.of(calibrate, seed)
    plan = TestPlan(frame, by)
    step = partial(_leslie_rows, settings=settings, detail=detail)
    return run_test(frame, plan, settings, step, results.result_schema(plan, detail), blocks=_count_blocks(plan))
