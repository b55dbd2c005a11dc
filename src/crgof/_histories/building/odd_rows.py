"""Rows of cells that are not live-recapture histories, which must be noticed while their places are still known."""

from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Ints
from crgof._errors import DataError, warn
from crgof._histories.building.cells import Codes
from crgof._histories.building.refusal import Where, skipping
from crgof._histories.columns import NOT_SEEN_TEXT

# A row may equal the sum of fewer rows by chance.
_FEWEST_ROWS_SUMMED = 3
# Rows of sums are few: a table with more rows that exceed 1 is one of counts or of states.
_MOST_ROWS_OF_SUMS = 200
# One live–dead pair cannot be told from two occasions.
_FEWEST_LIVE_DEAD_COLUMNS = 4
# Each history that goes on past the first pair would, as live recaptures, keep the pattern only by chance.
_LIVE_DEAD_HISTORIES_TO_WARN = 3
_LIVE_DEAD_HISTORIES_TO_REFUSE = 8


def _rows_of_sums(numbers: Annotated[Ints, "animal occasion"]) -> list[int]:
    """Those that are the sum of the rows since the last such, of all before them, or of all after them."""
    candidates = np.flatnonzero((numbers > 1).any(axis=1))
    if len(candidates) > _MOST_ROWS_OF_SUMS:
        candidates = np.union1d(np.argsort(numbers.sum(axis=1))[-_MOST_ROWS_OF_SUMS:], [])
    found: list[int] = []
    running = np.concatenate([np.zeros_like(numbers[:1]), numbers.cumsum(axis=0)])
    for row in candidates.astype(int).tolist():
        start = found[-1] + 1 if found else 0
        blocks = [
            (row - start, running[row] - running[start]),
            (row - len(found), running[row] - numbers[found].sum(axis=0)),
            (len(numbers) - row - 1, running[-1] - running[row + 1]),
        ]
        if any(size >= _FEWEST_ROWS_SUMMED and (total == numbers[row]).all() for size, total in blocks):
            found.append(row)
    return found


def check_no_sums(states: pl.Series, codes: Codes, where: Where) -> None:
    """Refuse rows of totals and subtotals, whatever they are called."""
    numbers = states.cast(pl.Int64, strict=False).fill_null(0).to_numpy()
    if numbers.max(initial=0) > 1 and (rows := _rows_of_sums(numbers[codes])):
        places = " and ".join(map(where, rows))
        raise DataError(
            f"{places} hold{'s' * (len(rows) == 1)} the columns' totals, not an animal. {skipping(where, rows)}, or "
            "pass cells='states'."
        )


def check_not_live_dead(labels: pl.Series, codes: Annotated[Ints, "animal occasion"]) -> None:
    """In MARK's live–dead pairs no history starts in a second column, and a mark there ends the history."""
    n_columns = codes.shape[1]
    if n_columns % 2 or n_columns < _FEWEST_LIVE_DEAD_COLUMNS:
        return
    marks = (~labels.is_in([NOT_SEEN_TEXT, "."])).to_numpy()[codes]
    marks_from_here_on = marks[:, ::-1].cumsum(axis=1, dtype=np.int16)[:, ::-1]
    seen_again = marks & (marks_from_here_on > 1)
    seen_after_death = seen_again[:, 1::2].any()
    starts_dead = (marks.argmax(axis=1) % 2).any()
    if seen_after_death or starts_dead:
        return
    message = (
        "The histories look like MARK's live–dead pairs (dead recoveries, joint data or known fates): no animal is "
        "marked in, or seen after a mark in, an even column. If so, pass encounters='live-dead', or "
        "encounters='known-fate'; if they are live recaptures, pass assume_live=True."
    )
    telling_histories = seen_again[:, 2:].any(axis=1).sum()
    if telling_histories >= _LIVE_DEAD_HISTORIES_TO_REFUSE:
        raise DataError(message)
    if telling_histories >= _LIVE_DEAD_HISTORIES_TO_WARN:
        warn(message)
