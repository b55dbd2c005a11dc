"""Recoding, merging and dropping states and occasions."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

import polars as pl

from crgof._display import text_table
from crgof._errors import DataError, OptionError, check_choice, listing, warn
from crgof._histories import columns
from crgof._histories.columns import FrameT, like
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.plan import place_of_state
from crgof._histories.reshape import complete

Conflict = Literal["error", "first", "last", "most"]


def one_state_per_occasion(captures: pl.DataFrame, conflict: Conflict) -> pl.DataFrame:
    """From id, occasion and state in order of time, the state that each animal gets at each occasion."""
    check_choice("conflict", conflict, get_args(Conflict))
    cell = ["id", "occasion"]
    captures = captures.select(*cell, "state")
    if conflict == "error":
        torn = captures.unique(maintain_order=True).filter(pl.len().over(cell) > 1).sort(cell, maintain_order=True)
        if torn.height and columns.DEAD in torn["state"].cast(pl.String):
            raise DataError(
                f"Some animals are caught and found dead within one occasion. For a log, pass dead={columns.DEAD!r}, "
                f"which moves each recovery to the occasion that ends its interval.\n{text_table(torn, 6)}"
            )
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
    """The frame with its states renamed; they are integers if all the new labels are."""
    renamed = dict(zip(labels, labels, strict=True))
    for old, new in states.items():
        if isinstance(new, bool) or not isinstance(new, int | str):
            raise OptionError(f"State {old!r} cannot become {new!r}. Use a whole number, a label, or 0 for not seen.")
        renamed[labels[place_of_state(labels, old, "states")]] = new
    spelled = {str(old): str(new) for old, new in renamed.items()}
    spelled[columns.NOT_SEEN_TEXT] = columns.NOT_SEEN_TEXT
    state = pl.col("state").cast(pl.String).replace_strict(spelled)
    whole = all(new.isascii() and new.isdigit() for new in spelled.values())
    return frame.with_columns(state.cast(pl.Int64) if whole else state)


def _recode_occasions(
    frame: pl.DataFrame, known: list[int], occasions: Mapping[int, int | None], conflict: Conflict
) -> pl.DataFrame:
    """The frame with its occasions renumbered, merged or dropped. A loss is marked on all the animal's rows."""
    absent = [old for old in occasions if old not in known]
    if absent:
        raise OptionError(f"There is no occasion {listing(absent)}; the occasions are {listing(known)}.")
    renamed = {old: occasions.get(old, old) for old in known}
    kept = {old: new for old, new in renamed.items() if new is not None}
    numbers = list(kept.values())
    are_whole = all(isinstance(number, int) for number in numbers)
    if not numbers or not are_whole or numbers != sorted(numbers):
        raise OptionError(f"The new occasions must be whole numbers in the old order, not {listing(numbers)}.")
    # A loss after the new end of the study is no loss within it.
    lost = (pl.col("lost") & (pl.col("occasion") <= max(kept))).any().over("id")
    occasion = pl.col("occasion").replace_strict(renamed, return_dtype=pl.Int64)
    frame = frame.with_columns(lost, occasion).drop_nulls("occasion")
    states = one_state_per_occasion(frame.filter(columns.captured(frame.schema)), conflict)
    merged = frame.group_by("id", "occasion", maintain_order=True).agg(pl.all().drop_nulls().first())
    return merged.update(states, on=["id", "occasion"])


def _with_losses_on_last_captures(frame: pl.DataFrame) -> pl.DataFrame:
    last_capture = pl.when(columns.captured(frame.schema)).then("occasion").max().over("id")
    is_lost = pl.col("lost").any().over("id")
    return frame.with_columns(lost=(is_lost & (pl.col("occasion") == last_capture)).fill_null(False))


@takes_pandas
def recode(
    frame: FrameT,
    *,
    states: Mapping[Any, Any] | None = None,
    occasions: Mapping[int, int | None] | None = None,
    conflict: Conflict = "error",
) -> FrameT:
    """Rename, merge or drop states and occasions; what is not named stays.

    If the capture on which an animal was lost is removed, the loss moves to the capture before it, with a warning.
    A loss after the new end of the study is no loss.

    Args:
        frame: The histories. A lazy frame is read now.
        states: Old label to new, as in `{2: 1, 3: 0}`, where 0 turns those captures into "not seen".
        occasions: Old number to new, as in `{2020: 2019, 2021: None}`, where None drops the occasion. Merged
            occasions keep the first value of each covariate.
        conflict: Which state to keep when merged occasions disagree: the "first", the "last" or the "most"
            frequent. By default that is an "error".

    Returns:
        A row per id and occasion, with `id`, `occasion`, `state`, `freq`, `lost` and the covariates; lazy if
            `frame` is.

    Raises:
        OptionError: A state or an occasion does not occur, or the new occasions are out of order.
        DataError: Merged occasions disagree, and `conflict` does not settle it.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> histories = crgof.from_strings(pl.DataFrame({"ch": ["A0B0", "0BBA"]}))
        >>> crgof.to_strings(crgof.recode(histories, states={"A": 1, "B": 1}))["ch"].to_list()
        ['1010', '0111']
        >>> crgof.to_strings(crgof.recode(histories, occasions={2: 1, 4: None}))["ch"].to_list()
        ['AB', 'BB']
    """
    for name, given in {"states": states, "occasions": occasions}.items():
        if given is not None and not isinstance(given, Mapping):
            raise OptionError(f"{name} must map old values to new ones, as in {{2: 1}}, not {given!r}.")
    matrix = HistoryMatrix(frame)
    result = complete(matrix)
    losses = result.filter("lost").select("id", "occasion")
    if states:
        result = _recode_states(result, matrix.states, states)
    if occasions:
        result = _recode_occasions(result, matrix.occasions, occasions, conflict)
        losses = losses.with_columns(pl.col("occasion").replace(dict(occasions)))
    result = _with_losses_on_last_captures(result)
    moved = result.filter("lost").join(losses, on=["id", "occasion"], how="anti").height
    if moved:
        warn(f"{moved} histories ended in a loss on a capture that is now gone. They end at the capture before it.")
    return like(frame, result.lazy())
