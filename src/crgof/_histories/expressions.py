"""Expressions on one animal's states, for `agg` and `over`. None depends on row order."""

import polars as pl

from crgof._histories.columns import NOT_SEEN_TEXT, is_capture


def _occasion(occasion: str | pl.Expr) -> pl.Expr:
    return pl.col(occasion) if isinstance(occasion, str) else occasion


def symbol(state: pl.Expr) -> pl.Expr:
    """A state as it is written in a history."""
    text = state.cast(pl.String).replace({"true": "1", "false": NOT_SEEN_TEXT}).str.strip_suffix(".0")
    return text.fill_null(".")


@pl.api.register_expr_namespace("crgof")
class StateExpressions:
    """Expressions on an animal's states, as `pl.col("state").crgof`.

    Use each method inside `group_by("id").agg(...)` or with `.over("id")`. None depends on the order of the rows.

    Args:
        state: The expression on which `.crgof` was called.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> histories = crgof.from_strings(pl.DataFrame({"ch": ["0101", "1000"]}))
        >>> state = pl.col("state").crgof
        >>> histories.group_by("id").agg(state.history(), state.n_captures()).sort("id").rows()
        [(1, '0101', 2), (2, '1000', 1)]
    """

    def __init__(self, state: pl.Expr) -> None:
        self._state = state

    def seen(self) -> pl.Expr:
        """Whether each row is a capture.

        Returns:
            `seen`: true on a capture, and false where the animal was not seen or not surveyed.

        Examples:
            >>> import crgof
            >>> import polars as pl
            >>> histories = crgof.from_strings(pl.DataFrame({"ch": ["0101", "1000"]}))
            >>> histories.select(pl.col("state").crgof.seen())["seen"].to_list()
            [False, True, False, True, True, False, False, False]
        """
        return is_capture(self._state).alias("seen")

    def n_captures(self) -> pl.Expr:
        """The animal's number of captures.

        Returns:
            `n_captures`: one integer for the animal, whatever its `freq`.

        Examples:
            >>> import crgof
            >>> import polars as pl
            >>> histories = crgof.from_strings(pl.DataFrame({"ch": ["0101", "1000"]}))
            >>> histories.group_by("id").agg(pl.col("state").crgof.n_captures()).sort("id").rows()
            [(1, 2), (2, 1)]
        """
        return self.seen().sum().cast(pl.Int64).alias("n_captures")

    def first_capture(self, occasion: str | pl.Expr = "occasion") -> pl.Expr:
        """The occasion of the animal's first capture.

        Args:
            occasion: The column of occasions, as a name or an expression.

        Returns:
            `first_capture`: one occasion for the animal; null if it has no capture.

        Examples:
            >>> import crgof
            >>> import polars as pl
            >>> histories = crgof.from_strings(pl.DataFrame({"ch": ["0101", "1000"]}))
            >>> histories.group_by("id").agg(pl.col("state").crgof.first_capture()).sort("id").rows()
            [(1, 2), (2, 1)]
        """
        return pl.when(self.seen()).then(_occasion(occasion)).min().alias("first_capture")

    def last_capture(self, occasion: str | pl.Expr = "occasion") -> pl.Expr:
        """The occasion of the animal's last capture.

        Args:
            occasion: The column of occasions, as a name or an expression.

        Returns:
            `last_capture`: one occasion for the animal; null if it has no capture.

        Examples:
            >>> import crgof
            >>> import polars as pl
            >>> histories = crgof.from_strings(pl.DataFrame({"ch": ["0101", "1000"]}))
            >>> histories.group_by("id").agg(pl.col("state").crgof.last_capture()).sort("id").rows()
            [(1, 4), (2, 1)]
        """
        return pl.when(self.seen()).then(_occasion(occasion)).max().alias("last_capture")

    def next_capture(self, occasion: str | pl.Expr = "occasion") -> pl.Expr:
        """For each row, the occasion of the animal's next capture after it.

        Args:
            occasion: The column of occasions, as a name or an expression.

        Returns:
            `next_capture`: an occasion for each row; null if no capture follows.

        Examples:
            >>> import crgof
            >>> import polars as pl
            >>> histories = crgof.from_strings(pl.DataFrame({"ch": ["0101", "1000"]}))
            >>> histories.select(pl.col("state").crgof.next_capture().over("id"))["next_capture"].to_list()
            [2, 4, 4, None, None, None, None, None]
        """
        when = _occasion(occasion)
        captures_in_order = pl.when(self.seen()).then(when).sort_by(when)
        following = captures_in_order.shift(-1).backward_fill()
        place_in_order = when.rank("ordinal") - 1
        return following.gather(place_in_order).alias("next_capture")

    def history(self, occasion: str | pl.Expr = "occasion") -> pl.Expr:
        """The animal's states as one string, such as "0110".

        Only the rows that are present are written; `crgof.to_strings` also fills in absent rows.

        Args:
            occasion: The column of occasions, as a name or an expression.

        Returns:
            `history`: one string for the animal, in which "." is not surveyed.

        Examples:
            >>> import crgof
            >>> import polars as pl
            >>> histories = crgof.from_strings(pl.DataFrame({"ch": ["0101", "1000"]}))
            >>> histories.group_by("id").agg(pl.col("state").crgof.history()).sort("id").rows()
            [(1, '0101'), (2, '1000')]
        """
        return symbol(self._state).sort_by(_occasion(occasion)).str.join("").alias("history")
