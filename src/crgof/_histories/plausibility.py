"""Spotting tables that parse well but are not live-recapture histories."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import DataError, listing, warn


def check_states(states: pl.Series, uses: Any) -> None:
    """`uses` counts the cells that hold each of `states`."""
    tally: Counter[Any] = Counter()
    for state, count in zip(states, uses, strict=True):
        if state is not None and count:
            tally[state] += int(count)
    labels = sorted(state for state in tally if str(state) != "0")
    if states.dtype.is_integer():
        counts = [tally[label] for label in labels]
        tails_off = len(labels) >= 3 and labels[:2] == [1, 2] and counts[-1] * 5 <= counts[0]
        tails_off = tails_off and all(a >= b for a, b in pairwise(counts[:4]))
        message = (
            f"The cells hold {listing(labels, 6)}, which look like numbers of sightings and not states. "
            "Pass cells='counts' to read them as seen, or cells='states' if they are states."
        )
        if len(labels) > 20 or (tails_off and len(labels) > 9):
            raise DataError(message)
        if tails_off and counts[1] * 1.5 <= counts[0]:
            warn(message)
        return
    look_alikes = {"O", "o"} | ({"l", "I"} if "1" in labels else set())
    folded = Counter(label.casefold() for label in labels)
    odd = [
        label
        for label in labels
        if folded[label.casefold()] > 1 or (label in look_alikes and tally[label] * 20 < tally.total())
    ]
    if odd:
        warn(f"The states {listing(odd)} look like typing slips. Mend them with crgof.recode, or pass cells='states'.")


def check_some_are_missed(states: pl.Series, animals: int) -> None:
    labels = states.drop_nulls().cast(pl.String).unique().sort()
    if animals >= 3 and "0" not in labels and (len(labels) > 1 or states.has_nulls()):
        warn(
            f"No cell is 0, so no animal was ever missed. If one of {listing(labels)} means not seen, make it 0 with "
            "crgof.recode; if empty cells do, fill them with 0. Otherwise pass cells='states'."
        )


def check_not_live_dead(labels: pl.Series, codes: Any) -> None:
    """In MARK's live–dead pairs no history starts in a second column, and a mark there ends the history."""
    if codes.shape[1] % 2 or codes.shape[1] < 4:
        return
    marks = (~labels.is_in(["0", "."])).to_numpy()[codes]
    followed = marks & (marks[:, ::-1].cumsum(axis=1, dtype=np.int16)[:, ::-1] > 1)
    if followed[:, 1::2].any() or (marks.argmax(axis=1) % 2).any():
        return
    message = (
        "The histories look like MARK's live–dead pairs (dead recoveries, joint data or known fates): no animal is "
        "marked in, or seen after a mark in, an even column. crgof analyses live recaptures only; "
        "pass assume_live=True if that is what these are."
    )
    evidence = followed[:, 2:].any(axis=1).sum()
    if evidence >= 8:
        raise DataError(message)
    if evidence >= 3:
        warn(message)
