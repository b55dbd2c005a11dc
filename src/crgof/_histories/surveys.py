"""The occasions at which nobody was surveyed, or only some animals were.

Only the animals at risk count: those marked earlier and not lost since. A zero before an animal's marking or after
its loss says nothing about the survey. A row that is left out means "not seen", as everywhere.
"""

import polars as pl


def _animals_with_gaps(gaps: pl.LazyFrame, captures: pl.LazyFrame, keys: list[str]) -> pl.LazyFrame:
    """An animal's group is the one at its captures, as its other rows may not have it."""
    return (
        captures.join(gaps.select("id").unique(), on="id")
        .group_by("id", *keys)
        .agg(marked_at=pl.col("occasion").min(), lost_at=pl.when("lost").then("occasion").min())
    )


def count_gaps(gaps: pl.LazyFrame, captures: pl.LazyFrame, keys: list[str]) -> pl.LazyFrame:
    """The occasions of each group that have a gap: whether they are `unsurveyed`, and whether `uneven`.

    `gaps` has the id and occasion of each null state, and `captures` is sorted by id and occasion.
    """
    occasion = pl.col("occasion")
    not_lost_yet = (occasion < pl.col("lost_at")).fill_null(True)
    is_at_risk = (occasion > pl.col("marked_at")) & not_lost_yet
    skipped = (
        gaps.join(_animals_with_gaps(gaps, captures, keys), on="id")
        .group_by(*keys, "occasion")
        .agg(skipped=is_at_risk.sum().cast(pl.Int64))
    )

    # Most frames have no gap, and this join then leaves nothing to count.
    any_gap = gaps.select(n_gaps=pl.len()).filter(pl.col("n_gaps") > 0)
    is_new = pl.col("id").ne_missing(pl.col("id").shift())
    turnover = (
        captures.select(*keys, "occasion", change=is_new.cast(pl.Int64) - pl.col("lost").cast(pl.Int64))
        .join(any_gap, how="cross")
        .group_by(*keys, "occasion")
        .agg(pl.col("change").sum())
    )

    change = pl.col("change").fill_null(0)
    at_risk = change.cum_sum() - change
    nobody_captured = pl.col("change").is_null()
    return (
        skipped.join(turnover, on=[*keys, "occasion"], how="full", coalesce=True, nulls_equal=True)
        .sort("occasion")
        .with_columns(at_risk=at_risk.over(keys) if keys else at_risk)
        .filter(pl.col("skipped").is_not_null())
        .with_columns(unsurveyed=nobody_captured & (pl.col("skipped") == pl.col("at_risk")))
        .select(*keys, "occasion", "unsurveyed", uneven=(pl.col("skipped") > 0) & ~pl.col("unsurveyed"))
    )
