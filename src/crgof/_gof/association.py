"""The test of positive association between past and future captures (Jeyam et al. 2018)."""

from collections.abc import Iterator
from typing import Literal, get_args

import polars as pl

from crgof._errors import OptionError, check_choice, check_count
from crgof._gof import results
from crgof._gof.capture_order import OPENED_BY_LOSSES, losses, spans
from crgof._gof.concordance import VARIANCES, Measure, Variance, check_association
from crgof._histories.columns import By, FrameT, like
from crgof._histories.plan import Plan, Row, Study, TestPlan

Adjustment = Literal["bonferroni", "sidak", "holm", "holm-sidak", "simes-hochberg", "hommel", "fdr_bh", "fdr_by"]
_NAME = "positive association"


def capture_shares(plan: Plan, *, by_occasion: bool, informative: int, closed: bool) -> pl.LazyFrame:
    """Animals counted by their share of captures `before` and `after` the occasion `at` which they are split."""
    position, first, last, at = pl.col("position"), pl.col("first"), pl.col("last"), pl.col("at")
    # A stretch runs from a capture up to the next one: within it, the number of captures so far does not change.
    stretches = spans(plan, closed).select(*plan.keys, "freq", "first", "last", "number", "total", "position", "next")
    if closed:
        unmarked = stretches.filter(pl.col("number") == 1).with_columns(
            number=pl.lit(0, pl.Int64), position=first, next=position
        )
        stretches = pl.concat([unmarked, stretches.with_columns(pl.col("next").fill_null(last))])
    start = pl.max_horizontal(position, first + informative)
    stop = pl.min_horizontal(pl.col("next").fill_null(0), last - informative)
    stretches = stretches.filter(start < stop)
    if by_occasion:
        alike = stretches.group_by(pl.exclude("freq")).agg(pl.col("freq").sum())
        split = alike.with_columns(at=pl.int_ranges(start, stop, dtype=pl.Int32)).explode("at")
    else:
        # In a closed population the bounds lie outside the study, and the split falls after occasion ⌊K/2⌋.
        split = stretches.with_columns(at=(first + last - int(closed)) // 2).filter(start <= at, at < stop)
    edges = 0 if closed else 1
    return (
        split.with_columns(
            before=(pl.col("number") - edges) / (at - first),
            after=(pl.col("total") - pl.col("number") - edges) / (last - at - 1),
        )
        .group_by(*plan.keys, *(["at"] if by_occasion else []), "before", "after")
        .agg(n=pl.col("freq").sum())
    )


def _add_adjusted(rows: list[Row], method: Adjustment) -> None:
    from statsmodels.stats.multitest import multipletests

    if tested := [row for row in rows if row.get("p_value") is not None]:
        for row, value in zip(tested, multipletests([row["p_value"] for row in tested], method=method)[1], strict=True):
            row["p_adjusted"] = float(value)


def positive_association(
    frame: FrameT,
    *,
    by: By = None,
    detail: bool = False,
    variance: Variance = "brown-benedetti",
    informative: Literal[1, 2] = 2,
    measure: Measure = "gamma",
    permutations: int | None = None,
    seed: int = 0,
    closed: bool = False,
    adjust: Adjustment | None = None,
) -> FrameT:
    """Test for heterogeneity in capture: are animals that were seen often also seen often later?

    The test is one-sided, and also reacts to trap-happiness. The global form is misled by strong time variation in
    capture; the tests by occasion are not.

    Args:
        detail: Test at each occasion, not once at the middle of each history.
        variance: Brown and Benedetti's estimate, or the conservative upper bound.
        informative: The occasions needed on each side of the split, first and last captures aside.
        measure: With Kendall's "tau-b" or "tau-c", a `tau` column is added. They share γ's z.
        permutations: Take the p-value from this many shuffles, or exactly where the tables are few. This lifts the
            minimum of 30 animals.
        closed: The population is closed, so that every occasion is informative.
        adjust: With `detail`, add `p_adjusted` by this method of statsmodels' `multipletests`, within each group.
    """
    check_choice("variance", variance, VARIANCES)
    check_choice("informative", informative, (1, 2))
    check_choice("measure", measure, ("gamma", "tau-b", "tau-c"))
    check_choice("adjust", adjust, (None, *get_args(Adjustment)))
    check_count("seed", seed, 0)
    if permutations is not None:
        check_count("permutations", permutations)
    if adjust and not detail:
        raise OptionError("adjust= corrects the tests by occasion, so it needs detail=True.")
    if measure != "gamma" and variance == "conservative":
        raise OptionError("The conservative variance is a bound for gamma only. Use the default variance with tau.")
    plan = TestPlan(frame, by)
    margin = informative - closed

    def step(study: Study, shares: pl.DataFrame, lost: pl.DataFrame) -> Iterator[Row]:
        places = range(margin, len(study.occasions) - margin - 1)
        if not places or (closed and lost.height):
            note = OPENED_BY_LOSSES if places else results.too_short(2 * margin + 2, len(study.occasions))
            yield {"test": _NAME, "n": 0, "note": note}
            return
        if detail:
            parts = shares.partition_by("at", as_dict=True)
            samples = [(study.occasions[place], parts.get((place,), shares.clear())) for place in places]
        rows = [
            check_association(sample, variance, measure, permutations, seed) | {"test": _NAME, "occasion": occasion}
            for occasion, sample in (samples if detail else [(None, shares)])
        ]
        if adjust:
            _add_adjusted(rows, adjust)
        yield from rows

    extra = ["gamma", *(["tau"] if measure != "gamma" else []), *(["p_adjusted"] if adjust else [])]
    schema = results.result_schema(plan, detail, **dict.fromkeys(extra, pl.Float64))
    shares = capture_shares(plan, by_occasion=detail, informative=informative, closed=closed)
    return like(frame, plan.per_group(step, schema, shares=shares, lost=losses(plan)))
