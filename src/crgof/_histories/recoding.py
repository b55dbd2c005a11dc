"""Recoding, merging and dropping states and occasions."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

import polars as pl

from crgof._display import text_table
from crgof._errors import DataError, OptionError, check_choice, listing, warn
from crgof._histories import columns
from crgof._histories.columns import FrameT, like
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.plan import place_of_state
from crgof._histories.reshape import complete

Conflict = Literal["error", "first", "last", "most"]


def one_state_per_occasion(captures: pl.DataFrame, conflict: Conflict) -> pl.DataFrame:
    """From id, occasion and state in order of time, the state that each animal gets at each occasion."""
    check_choice("conflict", conflict, get_args(Conflict))
    cell, state = ["id", "occasion"], pl.col("state")
    captures = captures.select(*cell, state)
    if conflict == "error":
        torn = captures.unique(maintain_order=True).filter(pl.len().over(cell) > 1).sort(cell, maintain_order=True)
        if torn.height:
            raise DataError(
                "Some animals have several states within one occasion. Choose one with conflict='first', 'last' or "
                f"'most' (the most frequent; of equals, the first).\n{text_table(torn, 6)}"
            )
    if conflict == "most":
        votes = pl.len().over(*cell, "state")
        captures = captures.with_columns(votes=votes).sort("votes", descending=True, maintain_order=True).drop("votes")
    return captures.unique(cell, keep="last" if conflict == "last" else "first", maintain_order=True)


def _recode_states(frame: pl.DataFrame, labels: list[Any], states: Mapping[Any, Any]) -> pl.DataFrame:
    renamed = dict(zip(labels, labels, strict=True))
    for old, new in states.items():
        if isinstance(new, bool) or not isinstance(new, int | str):
            raise OptionError(f"State {old!r} cannot become {new!r}. Use a whole number, a label, or 0 for not seen.")
        renamed[labels[place_of_state(labels, old, "states")]] = new
    spelled = {"0": "0"} | {str(old): str(new) for old, new in renamed.items()}
    state = pl.col("state").cast(pl.String).replace_strict(spelled)
    whole = all(new.isascii() and new.isdigit() for new in spelled.values())
    return frame.with_columns(state.cast(pl.Int64) if whole else state)


def _recode_occasions(
    frame: pl.DataFrame, known: list[int], occasions: Mapping[int, int | None], conflict: Conflict
) -> pl.DataFrame:
    if absent := [old for old in occasions if old not in known]:
        raise OptionError(f"There is no occasion {listing(absent)}; the occasions are {listing(known)}.")
    renamed = {old: occasions.get(old, old) for old in known}
    kept = {old: new for old, new in renamed.items() if new is not None}
    if (
        not kept
        or not all(isinstance(new, int) for new in kept.values())
        or list(kept.values()) != sorted(kept.values())
    ):
        raise OptionError(f"The new occasions must be whole numbers in the old order, not {listing(kept.values())}.")
    # A loss after the new end of the study is no loss within it.
    lost = (pl.col("lost") & (pl.col("occasion") <= max(kept))).any().over("id")
    frame = frame.with_columns(lost, pl.col("occasion").replace_strict(renamed, return_dtype=pl.Int64)).drop_nulls(
        "occasion"
    )
    states = one_state_per_occasion(frame.filter(columns.captured(frame.schema)), conflict)
    merged = frame.group_by("id", "occasion", maintain_order=True).agg(pl.all().drop_nulls().first())
    return merged.update(states, on=["id", "occasion"])


def recode(
    frame: FrameT,
    *,
    states: Mapping[Any, Any] | None = None,
    occasions: Mapping[int, int | None] | None = None,
    conflict: Conflict = "error",
) -> FrameT:
    """Rename, merge or drop states and occasions; what is not named stays. A lazy frame is read now.

    Args:
        states: Old label to new, as in `{2: 1, 3: 0}`, where 0 turns those captures into "not seen".
        occasions: Old number to new, as in `{2020: 2019, 2021: None}`, where None drops the occasion. Merged
            occasions keep the first value of each covariate.
        conflict: Which state to keep when merged occasions disagree.
    """
    for name, given in {"states": states, "occasions": occasions}.items():
        if given is not None and not isinstance(given, Mapping):
            raise OptionError(f"{name} must map old values to new ones, as in {{2: 1}}, not {given!r}.")
    grid = HistoryMatrix(frame)
    result = complete(grid)
    losses = result.filter("lost").select("id", "occasion")
    if states:
        result = _recode_states(result, grid.states, states)
    if occasions:
        result = _recode_occasions(result, grid.occasions, occasions, conflict)
        losses = losses.with_columns(pl.col("occasion").replace(dict(occasions)))
    last = pl.when(columns.captured(result.schema)).then("occasion").max().over("id")
    result = result.with_columns((pl.col("lost").any().over("id") & (pl.col("occasion") == last)).fill_null(False))
    if moved := result.filter("lost").join(losses, on=["id", "occasion"], how="anti").height:
        warn(f"{moved} histories ended in a loss on a capture that is now gone. They end at the capture before it.")
    return like(frame, result.lazy())
