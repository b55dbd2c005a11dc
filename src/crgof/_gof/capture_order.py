"""Each capture's place in its animal's history, for the tests that look at whole histories.

The expressions here work on captures sorted by id and occasion, where a fill is much cheaper than a window.
"""

import polars as pl

from crgof._histories.counts import of_same_animal
from crgof._histories.plan import Plan

OPENED_BY_LOSSES = "animals were lost on capture, so the population is not closed"

# In the result of `capture_order`: the row that stands for the animal, and the captures that could have been misses.
IS_LAST_CAPTURE = pl.col("number") == pl.col("total")
IS_INFORMATIVE = (pl.col("first") < pl.col("position")) & (pl.col("position") < pl.col("last"))


def at_first_capture(value: pl.Expr) -> pl.Expr:
    starts_animal = pl.col("id").ne_missing(pl.col("id").shift())
    return pl.when(starts_animal).then(value).forward_fill()


def at_last_capture(value: pl.Expr) -> pl.Expr:
    ends_animal = pl.col("id").ne_missing(pl.col("id").shift(-1))
    return pl.when(ends_animal).then(value).backward_fill()


def running_total(value: pl.Expr) -> pl.Expr:
    """The sum over the animal's captures so far, this one included."""
    over_all_animals = value.cum_sum()
    return over_all_animals - at_first_capture(over_all_animals - value)


def numbered(captures: pl.LazyFrame) -> pl.LazyFrame:
    """Add each capture's `number`, from 1, and its animal's `total` of captures."""
    row = pl.int_range(pl.len(), dtype=pl.Int64)
    with_number = captures.with_columns(number=row - at_first_capture(row) + 1)
    return with_number.with_columns(total=at_last_capture(pl.col("number")))


def capture_order(plan: Plan, closed: bool) -> pl.LazyFrame:
    """Numbered captures with their `position`, the `next` one's, and the bounds `first` and `last`.

    The occasions strictly between the bounds are informative: those between an animal's first and last capture, or
    in a closed population all of them.
    """
    ordered = numbered(plan.placed_captures()).with_columns(next=of_same_animal("position", -1))
    if closed:
        return ordered.with_columns(first=pl.lit(-1, pl.Int32), last="n_occasions")
    position = pl.col("position")
    return ordered.with_columns(first=at_first_capture(position), last=at_last_capture(position))


def losses(plan: Plan) -> pl.LazyFrame:
    """A row for each group that lost an animal on capture."""
    return plan.captures.filter("lost").select(*plan.keys, "lost").unique()


def recapture_moments(animals: pl.LazyFrame, keys: list[str], recaptures: pl.Expr) -> pl.LazyFrame:
    """For each block of animals with the same bounds: `n`, their recaptures (`caught`) and the sum of `squares`."""
    freq = pl.col("freq")
    return animals.group_by(*keys, "first", "last").agg(
        n=freq.sum(), caught=(freq * recaptures).sum(), squares=(freq * recaptures * recaptures).sum()
    )
