"""Tests on movement between states: Cohen's kappa, and the association of past with future moves."""

import warnings
from collections.abc import Iterator
from typing import Literal

import numpy as np
import polars as pl

from crgof._errors import check_choice
from crgof._gof import results
from crgof._gof.capture_order import at_last_capture, numbered, running_total
from crgof._gof.concordance import VARIANCES, Variance, check_association
from crgof._gof.multistate import before_and_after
from crgof._histories.columns import By, FrameT, like
from crgof._histories.counts import Counts, Releases, count_releases, of_same_animal
from crgof._histories.plan import Plan, Row, Study, TestPlan

KappaVariance = Literal["independence", "unconstrained"]


def _kappa(table: Counts, variance: KappaVariance) -> Row:
    from statsmodels.stats.inter_rater import cohens_kappa

    row: Row = {"n": int(table.sum())}
    if min(np.count_nonzero(table.sum(axis=axis)) for axis in (0, 1)) < 2:
        return row | {"note": "the animals do not differ in both their previous and their next state"}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found = cohens_kappa(table)
    spread = found.var_kappa0 if variance == "independence" else found.var_kappa
    row["kappa"] = float(found.kappa)
    if not spread * row["n"] > 1e-12:
        return row | {"note": "kappa has no variance in this table"}
    return row | results.upper_normal(float(found.kappa / np.sqrt(spread))) | {"method": variance}


def kappa(frame: FrameT, *, by: By = None, detail: bool = False, variance: KappaVariance = "independence") -> FrameT:
    """The one-sided test that animals return to their previous state, by Cohen's κ on each unpooled WBWA table.

    `variance` takes κ's standard error under independence, or the unconstrained one that Jeyam's thesis uses.
    """
    check_choice("variance", variance, ("independence", "unconstrained"))
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> Iterator[Row]:
        releases = Releases(study, count)
        rows = [
            _kappa(before_and_after(releases, place, state), variance)
            | {"occasion": study.occasions[place], "state": label}
            for place in range(1, releases.n_occasions - 1)
            for state, label in enumerate(study.states)
        ]
        total = results.combined_z(rows, "no table has animals from two states that went on to two states")
        yield from (row | {"test": "kappa"} for row in (rows if detail and rows else [total]))

    schema = results.result_schema(plan, detail, **({"kappa": pl.Float64} if detail else {}))
    return like(frame, plan.per_group(step, schema, count=count_releases(plan)))


def movement_shares(plan: Plan, version: int, informative: int) -> pl.LazyFrame:
    """Animals counted by the state at their middle capture, and their share of moves `before` and `after` it."""
    state, number, total, moves = pl.col("state"), pl.col("number"), pl.col("total"), pl.col("moves")
    previous, following = pl.col("previous"), pl.col("following")
    returns, away = previous == following, state != previous
    dropped = {0: pl.lit(False), 1: returns, 2: returns & away}[version].cast(pl.Int64)
    dropped_move = dropped * away.cast(pl.Int64)
    possible_before, possible_after = number - 1 - dropped, total - number - dropped
    return (
        numbered(plan.captures)
        .with_columns(previous=of_same_animal("state", 1), following=of_same_animal("state", -1))
        .with_columns(moves=running_total(away.fill_null(False).cast(pl.Int64)))
        .with_columns(all_moves=at_last_capture(moves))
        .filter(number == (total + 1) // 2, total > 2 * informative, possible_before > 0, possible_after > 0)
        .with_columns(
            before=(moves - dropped_move) / possible_before,
            after=(pl.col("all_moves") - moves - dropped_move) / possible_after,
        )
        .group_by(*plan.keys, "state", "before", "after")
        .agg(n=pl.col("freq").sum())
    )


def movement_association(
    frame: FrameT,
    *,
    by: By = None,
    detail: bool = False,
    version: Literal[0, 1, 2] = 2,
    informative: Literal[1, 2] = 2,
    variance: Variance = "conservative",
) -> FrameT:
    """Test for movers and stayers: do animals that moved often also move often later? It also reacts to memory.

    Args:
        detail: Give the test in each state of the middle capture, not their summary.
        version: 0 is the plain test. 1 drops the two moves around the middle capture when the captures on either
            side agree; 2 does so only if the middle state differs from them.
        informative: The moves needed on each side, so that animals need 3 or 5 captures.
    """
    check_choice("version", version, (0, 1, 2))
    check_choice("informative", informative, (1, 2))
    check_choice("variance", variance, VARIANCES)
    plan = TestPlan(frame, by)

    def step(study: Study, shares: pl.DataFrame) -> Iterator[Row]:
        parts = shares.partition_by("state", as_dict=True)
        rows = [
            check_association(parts.get((state,), shares.clear()), variance) | {"state": state}
            for state in study.states
        ]
        note = f"no state has 30 animals with {2 * informative + 1} or more captures that differ in their moves"
        total = results.combined_z(rows, note)
        yield from (row | {"test": "movement association"} for row in (rows if detail and rows else [total]))

    schema = results.result_schema(plan, detail, gamma=pl.Float64)
    return like(frame, plan.per_group(step, schema, shares=movement_shares(plan, version, informative)))
