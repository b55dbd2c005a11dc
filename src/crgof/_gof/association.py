"""The test of positive association between past and future captures (Jeyam et al. 2018)."""

from collections.abc import Callable
from functools import partial
from typing import Literal, get_args

import polars as pl

from crgof._errors import OptionError, check_choice, check_count
from crgof._gof import results
from crgof._gof.capture_order import OPENED_BY_LOSSES, capture_order, losses
from crgof._gof.tables.concordance import Measure, Variance, check_association
from crgof._histories.columns import By, FrameT, like
from crgof._histories.plan import Plan, Row, Study, TestPlan

Adjustment = Literal["bonferroni", "sidak", "holm", "holm-sidak", "simes-hochberg", "hommel", "fdr_bh", "fdr_by"]
POSITIVE_ASSOCIATION = "positive association"


def _stretches(plan: Plan, closed: bool) -> pl.LazyFrame:
    """The runs from a capture's `position` up to the `next`, within which the `number` of captures so far is fixed."""
    columns = ["freq", "first", "last", "number", "total", "position", "next"]
    stretches = capture_order(plan, closed).select(*plan.keys, *columns)
    if not closed:
        return stretches
    # In a closed population an animal is present before its first capture and after its last.
    before_marking = stretches.filter(pl.col("number") == 1).with_columns(
        number=pl.lit(0, pl.Int64), position=pl.col("first"), next=pl.col("position")
    )
    return pl.concat([before_marking, stretches.with_columns(pl.col("next").fill_null(pl.col("last")))])


def capture_shares(plan: Plan, *, by_occasion: bool, informative: int = 2, closed: bool = False) -> pl.LazyFrame:
    """Animals counted by their share of captures `before` and `after` the occasion `at` which they are split."""
    first = pl.col("first")
    last = pl.col("last")
    at = pl.col("at")
    # The splits within a stretch that leave enough informative occasions on each side.
    start = pl.max_horizontal(pl.col("position"), first + informative)
    stop = pl.min_horizontal(pl.col("next").fill_null(0), last - informative)
    stretches = _stretches(plan, closed).filter(start < stop)
    if by_occasion:
        alike = stretches.group_by(pl.exclude("freq")).agg(pl.col("freq").sum())
        split = alike.with_columns(at=pl.int_ranges(start, stop, dtype=pl.Int32)).explode("at")
    else:
        # In a closed population the bounds lie outside the study, and the split falls after occasion ⌊K/2⌋.
        middle = (first + last - int(closed)) // 2
        split = stretches.with_columns(at=middle).filter(start <= at, at < stop)

    # In an open population the captures on the bounds are no evidence of catchability.
    on_a_bound = 0 if closed else 1
    captures_before = pl.col("number") - on_a_bound
    captures_after = pl.col("total") - pl.col("number") - on_a_bound
    return (
        split.with_columns(before=captures_before / (at - first), after=captures_after / (last - at - 1))
        .group_by(*plan.keys, *(["at"] if by_occasion else []), "before", "after")
        .agg(n=pl.col("freq").sum())
    )


def association_rows(
    study: Study, shares: pl.DataFrame, check: Callable[[pl.DataFrame], Row], margin: int = 2
) -> list[Row]:
    """The global test, or one at each occasion if the shares are split by occasion.

    `margin` is the number of occasions at the start of the study at which no history can be split.
    """
    n_occasions = len(study.occasions)
    places = range(margin, n_occasions - margin - 1)
    if not places:
        rows = [{"n": 0, "note": results.too_short(2 * margin + 2, n_occasions)}]
    elif "at" in shares.columns:
        parts = shares.partition_by("at", as_dict=True)
        rows = [check(parts.get((place,), shares.clear())) | {"occasion": study.occasions[place]} for place in places]
    else:
        rows = [check(shares)]
    return results.named(POSITIVE_ASSOCIATION, rows)


def _add_adjusted(rows: list[Row], method: Adjustment) -> None:
    from statsmodels.stats.multitest import multipletests

    tested = [row for row in rows if row.get("p_value") is not None]
    if not tested:
        return
    adjusted = multipletests([row["p_value"] for row in tested], method=method)[1]
    for row, value in zip(tested, adjusted, strict=True):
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
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        detail: Test at each occasion, not once at the middle of each history.
        variance: `"brown-benedetti"` for Brown and Benedetti's estimate, or `"conservative"` for an upper bound.
        informative: The occasions needed on each side of the split, first and last captures aside.
        measure: With Kendall's `"tau-b"` or `"tau-c"`, a `tau` column is added. They share γ's z.
        permutations: Take the p-value from this many shuffles, or exactly where the tables are few. This lifts the
            minimum of 30 animals.
        seed: The seed of the shuffles.
        closed: The population is closed, so that every occasion is informative.
        adjust: With `detail`, add `p_adjusted` by this method of statsmodels' `multipletests`, within each group.

    Returns:
        A row per group, with the groups, `test`, `statistic` (which is z), `df` (null here), `p_value`, `z`, `n`,
            Goodman and Kruskal's `gamma`, and `note`. With `detail` there are also `occasion`, `state` and `method`.

    Examples:
        >>> import crgof
        >>> result = crgof.positive_association(crgof.example("simulated-heterogeneity"))
        >>> result["gamma"].item() > 0, result["p_value"].item() < 0.05
        (True, True)

    References:
        Jeyam, McCrea, Bregnballe, Frederiksen & Pradel (2018). A test of positive association for detecting
        heterogeneity in capture for capture–recapture data. *Journal of Agricultural, Biological, and Environmental
        Statistics* 23, 1–19.
    """
    check_choice("variance", variance, get_args(Variance))
    check_choice("informative", informative, (1, 2))
    check_choice("measure", measure, get_args(Measure))
    check_choice("adjust", adjust, (None, *get_args(Adjustment)))
    check_count("seed", seed, 0)
    if permutations is not None:
        check_count("permutations", permutations)
    if adjust and not detail:
        raise OptionError("adjust= corrects the tests by occasion, so it needs detail=True.")
    if measure != "gamma" and variance == "conservative":
        raise OptionError("The conservative variance is a bound for gamma only. Use the default variance with tau.")
    plan = TestPlan(frame, by)
    check = partial(check_association, variance=variance, measure=measure, permutations=permutations, seed=seed)
    margin = informative - closed

    def step(study: Study, shares: pl.DataFrame, lost: pl.DataFrame) -> list[Row]:
        long_enough = len(study.occasions) >= 2 * margin + 2
        if closed and lost.height and long_enough:
            return [{"test": POSITIVE_ASSOCIATION, "n": 0, "note": OPENED_BY_LOSSES}]
        rows = association_rows(study, shares, check, margin)
        if adjust:
            _add_adjusted(rows, adjust)
        return rows

    extra = {"gamma": pl.Float64}
    if measure != "gamma":
        extra["tau"] = pl.Float64
    if adjust:
        extra["p_adjusted"] = pl.Float64
    schema = results.result_schema(plan, detail, **extra)
    shares = capture_shares(plan, by_occasion=detail, informative=informative, closed=closed)
    return like(frame, plan.per_group(step, schema, shares=shares, lost=losses(plan)))
