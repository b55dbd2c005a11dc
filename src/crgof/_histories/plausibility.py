"""Spotting tables that parse well but are not live-recapture histories."""

from collections import Counter
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import Ints
from crgof._errors import DataError, listing, warn
from crgof._histories.columns import NOT_SEEN_TEXT, not_seen_label

# Numbers of sightings start 1, 2, 3 and grow ever rarer; two values cannot show that.
_FEWEST_VALUES_IN_A_TAIL = 3
# Only the first few must fall in order, since the rare large ones are noisy.
_VALUES_FALLING_IN_ORDER = 4
# The largest value is at least this many times rarer than 1.
_TAIL_RARITY = 5
# Sites can differ in size too, so a warning also needs 2 to be this many times rarer than 1.
_FIRST_DROP = 1.5
# Studies seldom number more states than these: the first if their use tails off, the second in any case.
_MOST_STATES_THAT_TAIL_OFF = 9
_MOST_NUMBERED_STATES = 20
# A letter that looks like a digit is taken for a slip if it fills under one cell in this many.
_SLIP_RARITY = 20
# With fewer histories than this, it may be chance that no animal was missed.
_FEWEST_ANIMALS_TO_MISS_ONE = 3
# One live–dead pair cannot be told from two occasions.
_FEWEST_LIVE_DEAD_COLUMNS = 4
# Each history that goes on past the first pair would, as live recaptures, keep the pattern only by chance.
_LIVE_DEAD_HISTORIES_TO_WARN = 3
_LIVE_DEAD_HISTORIES_TO_REFUSE = 8


def _tails_off(labels: list[int], uses: list[int]) -> bool:
    """Whether the values start at 1 and grow rarer, as numbers of sightings do."""
    if len(labels) < _FEWEST_VALUES_IN_A_TAIL or labels[:2] != [1, 2]:
        return False
    falling = all(earlier >= later for earlier, later in pairwise(uses[:_VALUES_FALLING_IN_ORDER]))
    return falling and uses[-1] * _TAIL_RARITY <= uses[0]


def _check_not_counts(labels: list[int], tally: Counter[Any]) -> None:
    uses = [tally[label] for label in labels]
    tails_off = _tails_off(labels, uses)
    message = (
        f"The cells hold {listing(labels, 6)}, which look like numbers of sightings and not states. "
        "Pass cells='counts' to read them as seen, or cells='states' if they are states."
    )
    most_states = _MOST_STATES_THAT_TAIL_OFF if tails_off else _MOST_NUMBERED_STATES
    if len(labels) > most_states:
        raise DataError(message)
    if tails_off and uses[1] * _FIRST_DROP <= uses[0]:
        warn(message)


def _warn_of_slips(labels: list[str], tally: Counter[Any]) -> None:
    """Warn of labels that differ only in case, and of rare letters that look like 0 or 1."""
    like_digits = {"O", "o"}
    if "1" in labels:
        like_digits |= {"l", "I"}
    spellings = Counter(label.casefold() for label in labels)
    slips = []
    for label in labels:
        has_twin = spellings[label.casefold()] > 1
        is_mistyped_digit = label in like_digits and tally[label] * _SLIP_RARITY < tally.total()
        if has_twin or is_mistyped_digit:
            slips.append(label)
    if slips:
        warn(
            f"The states {listing(slips)} look like typing slips. Mend them with crgof.recode, or pass cells='states'."
        )


def check_states(states: pl.Series, uses: Annotated[Ints, "state"] | pl.Series) -> None:
    """Check that the cells look like states. `uses` counts the cells that hold each of `states`."""
    tally: Counter[Any] = Counter()
    for state, count in zip(states, uses, strict=True):
        if state is not None and count:
            tally[state] += int(count)
    not_seen = not_seen_label(states.dtype)
    labels = sorted(state for state in tally if state != not_seen)
    if states.dtype.is_integer():
        _check_not_counts(labels, tally)
    else:
        _warn_of_slips(labels, tally)


def check_some_are_missed(states: pl.Series, animals: int) -> None:
    """Warn if no cell is 0, and another label or an empty cell may be standing in for it."""
    labels = states.drop_nulls().cast(pl.String).unique().sort()
    has_stand_in = len(labels) > 1 or states.has_nulls()
    if animals >= _FEWEST_ANIMALS_TO_MISS_ONE and NOT_SEEN_TEXT not in labels and has_stand_in:
        warn(
            f"No cell is 0, so no animal was ever missed. If one of {listing(labels)} means not seen, make it 0 with "
            "crgof.recode; if empty cells do, fill them with 0. Otherwise pass cells='states'."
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
        "marked in, or seen after a mark in, an even column. crgof analyses live recaptures only; "
        "pass assume_live=True if that is what these are."
    )
    telling_histories = seen_again[:, 2:].any(axis=1).sum()
    if telling_histories >= _LIVE_DEAD_HISTORIES_TO_REFUSE:
        raise DataError(message)
    if telling_histories >= _LIVE_DEAD_HISTORIES_TO_WARN:
        warn(message)
