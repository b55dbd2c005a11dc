"""The test of association between past and future moves."""

from functools import partial
from typing import Literal, get_args

import polars as pl

from crgof._errors import check_choice
from crgof._gof import results
from crgof._gof.calibration import ranks
from crgof._gof.calibration.movement import movement_terms
from crgof._gof.capture_order import at_last_capture, numbered, running_total
from crgof._gof.running import Settings, run_test
from crgof._gof.tables.concordance import LEAST_ANIMALS, Variance, check_association
from crgof._histories.columns import By, FrameT
from crgof._histories.counts import Releases, count_releases, of_same_animal
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Plan, Row, Study, TestPlan

MOVEMENT_ASSOCIATION = "movement association"


def movement_shares(plan: Plan, version: int = 2, informative: int = 2) -> pl.LazyFrame:
    """Animals counted by the state at their middle capture, and their share of moves `before` and `after` it."""
    number = pl.col("number")
    total = pl.col("total")
    moves = pl.col("moves")
    moved_here = pl.col("state") != pl.col("previous")
    captures = (
        numbered(plan.captures)
        .with_columns(previous=of_same_animal("state", 1), following=of_same_animal("state", -1))
        .with_columns(moves=running_total(moved_here.fill_null(False).cast(pl.Int64)))
        .with_columns(all_moves=at_last_capture(moves))
    )

    # Memory alone would tie the two steps around the middle together, so the later versions may drop them.
    goes_back = pl.col("previous") == pl.col("following")
    dropped_steps = {0: pl.lit(False), 1: goes_back, 2: goes_back & moved_here}[version].cast(pl.Int64)
    dropped_moves = dropped_steps * moved_here.cast(pl.Int64)
    steps_before = number - 1 - dropped_steps
    steps_after = total - number - dropped_steps
    moves_before = moves - dropped_moves
    moves_after = pl.col("all_moves") - moves - dropped_moves

    is_middle = number == (total + 1) // 2
    return (
        captures.filter(is_middle, total > 2 * informative, steps_before > 0, steps_after > 0)
        .with_columns(before=moves_before / steps_before, after=moves_after / steps_after)
        .group_by(*plan.keys, "state", "before", "after")
        .agg(n=pl.col("freq").sum())
    )


def movement_rows(
    study: Study,
    shares: pl.DataFrame,
    count: pl.DataFrame | None = None,
    *,
    seed: int = 0,
    detail: bool = False,
    version: int = 2,
    informative: int = 2,
    variance: Variance = "conservative",
) -> list[Row]:
    """The test in one group. It is calibrated if the release `count` is given."""
    parts = shares.partition_by("state", as_dict=True)
    by_state = [parts.get((state,), shares.clear()) for state in study.states]
    rows = [
        check_association(own, variance) | {"state": state} for state, own in zip(study.states, by_state, strict=True)
    ]
    tables = {place: ranks.table_of(by_state[place]) for place, row in enumerate(rows) if "gamma" in row}
    if count is not None and tables:
        for place, term in movement_terms(tables, Releases(study, count), version, informative, seed).items():
            rows[place] = ranks.with_term(rows[place], term)
    if not (detail and rows):
        least_captures = 2 * informative + 1
        note = f"no state has {LEAST_ANIMALS} animals with {least_captures} or more captures that differ in their moves"
        rows = [results.combined_z(rows, note)]
    return results.named(MOVEMENT_ASSOCIATION, rows)


@takes_pandas
def movement_association(
    frame: FrameT,
    *,
    by: By = None,
    detail: bool = False,
    version: Literal[0, 1, 2] = 2,
    informative: Literal[1, 2] = 2,
    variance: Variance = "conservative",
    calibrate: bool = False,
    seed: int = 0,
) -> FrameT:
    """Test for movers and stayers: do animals that moved often also move often later?

    The test is one-sided, and also reacts to memory.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        detail: Give the test in each state of the middle capture, not their summary.
        version: 0 is the plain test. 1 drops the two moves around the middle capture when the captures on either
            side agree; 2 does so only if the middle state differs from them.
        informative: The moves needed on each side, so that animals need 3 or 5 captures.
        variance: `"conservative"` for an upper bound on γ's variance, or `"brown-benedetti"` for an estimate.
        calibrate: Take the p-value from the test's own null distribution, not from the classical approximation.
        seed: The seed of any draws that calibration needs.

    Returns:
        A row per group, with the groups, `test`, `statistic` (which is z), `df` (null here), `p_value`, `z`, `n`,
            `gamma` and `note`. With `detail`, which fills `gamma`, there are also `occasion`, `state` and `method`.
            With `calibrate`, `statistic` is still the classical z, `variance` affects nothing else, and there are also
            `null_mean` (null here) and `calibration`.

    Examples:
        >>> import crgof
        >>> crgof.movement_association(crgof.simulate("MS2", seed=1))["p_value"].item() < 0.05
        True

    References:
        Jeyam, A. Doctoral thesis on diagnostic tools for capture–recapture models, University of Kent, chapter 3.
    """
    check_choice("version", version, (0, 1, 2))
    check_choice("informative", informative, (1, 2))
    check_choice("variance", variance, get_args(Variance))
    settings = Settings.of(calibrate, seed)
    plan = TestPlan(frame, by)
    counts = {"shares": movement_shares(plan, version, informative)}
    if calibrate:
        counts["count"] = count_releases(plan)
    step = partial(movement_rows, seed=seed, detail=detail, version=version, informative=informative, variance=variance)
    return run_test(frame, plan, settings, step, results.result_schema(plan, detail, gamma=pl.Float64), **counts)
