"""Animals that are found dead: the state that says so, and the rules that it must keep."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from crgof._display import text_table
from crgof._errors import DataError, OptionError, listing
from crgof._histories.columns import DEAD, captured

_ROWS_SHOWN = 6


def is_dead(dead: Any = DEAD) -> pl.Expr:
    return pl.col("state").cast(pl.String) == str(dead)


def impossible_deaths(encounters: pl.LazyFrame, dead: Any) -> pl.LazyFrame:
    """Some rows that break the rules, from the encounters in order of id and occasion."""
    has_earlier = (pl.col("id") == pl.col("id").shift()).fill_null(False)
    follows_death = has_earlier & is_dead(dead).shift()
    precedes_more = is_dead(dead) & has_earlier.shift(-1, fill_value=False)
    is_broken = follows_death | precedes_more | (is_dead(dead) & ~has_earlier)
    return encounters.filter(is_broken).select("id", "occasion", "state").head(_ROWS_SHOWN)


def refuse_impossible_deaths(rows: pl.DataFrame) -> None:
    if rows.height:
        raise DataError(
            "Some animals die twice, are seen after their death, or are found dead without having been marked alive. "
            f"Correct their rows, such as these:\n{text_table(rows, _ROWS_SHOWN)}"
        )


def with_dead_as(frame: pl.DataFrame, dead: Any) -> pl.DataFrame:
    """The frame with that code renamed to the standard one, once its deaths have been checked."""
    if str(dead) != DEAD:
        states = frame.filter(captured(frame.schema))["state"].unique().sort()
        if str(dead) not in states.cast(pl.String):
            raise OptionError(f"dead={dead!r} is not among the states, which are {listing(states)}.")
        frame = frame.with_columns(pl.col("state").cast(pl.String).replace(str(dead), DEAD))
    encounters = frame.lazy().filter(captured(frame.schema)).sort("id", "occasion")
    refuse_impossible_deaths(impossible_deaths(encounters, DEAD).collect())
    return frame


def one_more(occasions: Sequence[int]) -> list[int]:
    """The occasions, and one that ends the last interval of recoveries, which is as long as the one before."""
    return [*occasions, int(occasions[-1] + (np.diff(occasions)[-1] if len(occasions) > 1 else 1))]
