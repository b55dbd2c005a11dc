"""Each capture's place in its animal's history, for the tests that look at whole histories."""

import polars as pl

from crgof._histories.counts import of_same_animal
from crgof._histories.plan import Plan


def at_first_capture(value: pl.Expr) -> pl.Expr:
    """In sorted captures, a value at the animal's first capture; a fill is much cheaper than a window."""
    return pl.when(pl.col("id").ne_missing(pl.col("id").shift())).then(value).forward_fill()


def at_last_capture(value: pl.Expr) -> pl.Expr:
    return pl.when(pl.col("id").ne_missing(pl.col("id").shift(-1))).then(value).backward_fill()


def running_total(value: pl.Expr) -> pl.Expr:
    """The sum over the animal's captures so far, this one included."""
    total = value.cum_sum()
    return total - at_first_capture(total - value)


def numbered(captures: pl.LazyFrame) -> pl.LazyFrame:
    """Add each capture's `number`, from 1, and its animal's `total` of captures."""
    row = pl.int_range(pl.len(), dtype=pl.Int64)
    return captures.with_columns(number=row - at_first_capture(row) + 1).with_columns(
        total=at_last_capture(pl.col("number"))
    )


def spans(plan: Plan, closed: bool) -> pl.LazyFrame:
    """Numbered captures with their `position`, the `next` one's, and the bounds `first` and `last`.

    The occasions strictly between the bounds are informative: those between an animal's first and last capture, or
    in a closed population all of them.
    """
    positions, position = plan.positions(), pl.col("position")
    placed = numbered(plan.captures.join(positions, on="occasion", maintain_order="left"))
    placed = placed.with_columns(next=of_same_animal("position", -1))
    if not closed:
        return placed.with_columns(first=at_first_capture(position), last=at_last_capture(position))
    bounds = positions.select(first=pl.lit(-1, pl.Int32), last=pl.len().cast(pl.Int32))
    return placed.join(bounds, how="cross", maintain_order="left")


def losses(plan: Plan) -> pl.LazyFrame:
    """A row for each group that lost an animal on capture."""
    return plan.captures.filter("lost").select(*plan.keys, "lost").unique()


OPENED_BY_LOSSES = "animals were lost on capture, so the population is not closed"
