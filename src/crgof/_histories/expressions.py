"""Expressions on one animal's states, for `agg` and `over`. None depends on row order."""

import polars as pl

from crgof._histories.columns import is_capture


def _occasion(occasion: str | pl.Expr) -> pl.Expr:
    return pl.col(occasion) if isinstance(occasion, str) else occasion


def symbol(state: pl.Expr) -> pl.Expr:
    """A state as it is written in a history."""
    text = state.cast(pl.String).replace({"true": "1", "false": "0"}).str.strip_suffix(".0")
    return text.fill_null(".")


@pl.api.register_expr_namespace("crgof")
class StateExpressions:
    """`pl.col("state").crgof`: use each method inside `group_by("id").agg(...)` or with `.over("id")`."""

    def __init__(self, state: pl.Expr) -> None:
        self._state = state

    def seen(self) -> pl.Expr:
        """True on a capture, false elsewhere."""
        return is_capture(self._state).alias("seen")

    def n_captures(self) -> pl.Expr:
        """The number of captures."""
        return self.seen().sum().cast(pl.Int64).alias("n_captures")

    def first_capture(self, occasion: str | pl.Expr = "occasion") -> pl.Expr:
        """The occasion of the first capture; null if there is none."""
        return pl.when(self.seen()).then(_occasion(occasion)).min().alias("first_capture")

    def last_capture(self, occasion: str | pl.Expr = "occasion") -> pl.Expr:
        """The occasion of the last capture; null if there is none."""
        return pl.when(self.seen()).then(_occasion(occasion)).max().alias("last_capture")

    def next_capture(self, occasion: str | pl.Expr = "occasion") -> pl.Expr:
        """For each row, the occasion of the next capture after it; null if there is none."""
        when = _occasion(occasion)
        in_order = pl.when(self.seen()).then(when).sort_by(when).shift(-1).backward_fill()
        return in_order.gather(when.rank("ordinal") - 1).alias("next_capture")

    def history(self, occasion: str | pl.Expr = "occasion") -> pl.Expr:
        """The rows that are present as one string, such as "0110"; `crgof.to_strings` also fills in absent rows."""
        return symbol(self._state).sort_by(_occasion(occasion)).str.join("").alias("history")
