"""The one review of every frame that is read or built: could it be a study, or was some guess wrong?"""

from collections import Counter
from itertools import pairwise
from typing import Annotated, Any

import polars as pl

from crgof._arrays import Array, Bools
from crgof._errors import DataError, listing, warn
from crgof._histories.columns import DEAD, MAX_STATES, RESERVED, captured, is_text, not_seen_label, other_columns
from crgof._histories.labels import twins
from crgof._histories.rules import check_size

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
# Likewise that none was seen again.
_FEWEST_ANIMALS_TO_SEE_ONE_AGAIN = 10
# A column whose values each occur more often than this names groups, and not animals.
_MOST_CAPTURES_EACH = 8
# A state is called terminal if, by the return rate of the other states, this is the chance that nobody returned.
_BY_CHANCE = 1e-3
# Hardly any study marks more animals than this, and one that does has many distinct histories.
_MOST_ANIMALS = 1_000_000
_MOST_ANIMALS_PER_ROW = 2_000
# No animal is sighted this many times as often as the next.
_SIGHTINGS_OF_A_CODE = 10
# A column with more distinct texts holds notes, whose spelling is no matter.
_MOST_LABELS = 200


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
    """Warn of labels that differ only in how they were typed, and of rare letters that look like 0 or 1."""
    like_digits = {"O", "o"}
    if "1" in labels:
        like_digits |= {"l", "I"}
    alike = twins(pl.Series(labels))
    slips = []
    for label in labels:
        is_mistyped_digit = label in like_digits and tally[label] * _SLIP_RARITY < tally.total()
        if label in alike or is_mistyped_digit:
            slips.append(label)
    if slips:
        warn(
            f"The states {listing(slips)} look like typing slips. Mend them with crgof.recode, or pass cells='states'."
        )


def _check_some_are_missed(states: pl.Series, labels: list[Any], n_ids: int) -> None:
    """Where no cell is 0, another label or an empty cell may be standing in for it."""
    has_stand_in = len(labels) > 1 or states.has_nulls()
    if n_ids < _FEWEST_ANIMALS_TO_MISS_ONE or not has_stand_in or (states == not_seen_label(states.dtype)).any():
        return
    commonest = states.drop_nulls().mode().sort()[0]
    remedy = f"If {commonest!r} means not seen, pass not_seen='{commonest}'" if len(labels) > 1 else ""
    if states.has_nulls():
        remedy += (
            "; if empty cells do, fill them with 0" if remedy else "If empty cells mean not seen, fill them with 0"
        )
    message = f"No cell is 0, so no animal was ever missed. {remedy}."
    if len(labels) > _MOST_STATES_THAT_TAIL_OFF:
        raise DataError(message)
    warn(f"{message} Otherwise pass cells='states'.")


def _check_some_counts_are_zero(sightings: pl.Series, n_ids: int) -> None:
    if n_ids >= _FEWEST_ANIMALS_TO_SEE_ONE_AGAIN and len(sightings) > n_ids and not (sightings == 0).any():
        commonest = sightings.drop_nulls().mode().sort()[0]
        warn(f"No cell is 0, so no animal was ever missed. If {commonest} means not seen, pass not_seen='{commonest}'.")


def _check_states(frame: pl.DataFrame, captures: pl.DataFrame, n_ids: int) -> None:
    tally: Counter[Any] = Counter(dict(captures["state"].value_counts().rows()))
    labels = sorted(tally)
    # A frame that leaves its misses out has no zeros either.
    if frame.height == n_ids * frame["occasion"].n_unique():
        _check_some_are_missed(frame["state"], labels, n_ids)
    if captures["state"].dtype.is_integer():
        _check_not_counts(labels, tally)
    elif len(labels) > _MOST_NUMBERED_STATES and len({len(label) for label in labels}) > 2:
        warn(
            f"The cells hold {len(labels)} states, such as {listing(labels[-4:])}. If some columns are no occasions, "
            "name those that are with columns=; if these are states, pass cells='states'."
        )
    else:
        _warn_of_slips(labels, tally)
    if 1 < len(labels) <= MAX_STATES and (terminal := _terminal_states(captures, frame["occasion"].max())):
        warn(
            f"State {listing(terminal)} ends every history in which it occurs. If it means found dead, pass "
            f"dead='{terminal[0]}' to read, or to the tests and models. If it is a live state, pass cells='states'."
        )


def _terminal_states(captures: pl.DataFrame, last_occasion: Any) -> list[Any]:
    has_returned = pl.col("occasion") < pl.col("occasion").max().over("id")
    releases = captures.with_columns(returned=has_returned).filter(pl.col("occasion") < last_occasion, ~pl.col("lost"))
    counts = (
        releases.group_by("state")
        .agg(pl.col("freq").sum(), returns=pl.col("freq").filter("returned").sum())
        .sort("state")
    )
    terminal = counts["state"].filter(are_terminal(counts["freq"].to_numpy(), counts["returns"].to_numpy()))
    return [state for state in terminal if state != DEAD]


def are_terminal(releases: Annotated[Array, "state"], returns: Annotated[Array, "state"]) -> Annotated[Bools, "state"]:
    """In which states animals were released so often that it is no chance that none was ever seen again."""
    # Two more releases that never returned keep a rate from a few animals away from 1.
    rate_of_others = (returns.sum() - returns) / (releases.sum() - releases + 2)
    return (returns == 0) & ((1 - rate_of_others) ** releases < _BY_CHANCE)


def _check_some_return(captures: pl.DataFrame, n_ids: int, n_occasions: int, is_log: bool) -> None:
    """Where nobody is seen twice, the ids may be those of the records."""
    if captures.height > n_ids or n_ids < _FEWEST_ANIMALS_TO_SEE_ONE_AGAIN or n_occasions < 2:
        return
    others = [captures[name].drop_nulls() for name in other_columns(captures.schema) if is_log and name != "sightings"]
    repeating = [
        each.name
        for each in others
        if not each.dtype.is_float() and n_ids / _MOST_CAPTURES_EACH < each.n_unique() < len(each)
    ]
    cause = "check which column is the id, and that the occasions are right"
    if is_log and "sightings" in captures.columns and (captures["sightings"] > 1).sum() >= _FEWEST_ANIMALS_TO_MISS_ONE:
        cause = "ids repeat only within an occasion. For dates, shorter ones may do: pass occasions='day'"
    elif repeating:
        cause = f"no id repeats, and {listing(repeating)} does. If that names the animal, pass id={repeating[0]!r}"
    warn(f"No animal was seen at two occasions, so survival cannot be estimated: {cause}.")


def _check_counts(captures: pl.DataFrame, n_ids: int) -> None:
    n_animals = captures.unique("id")["freq"].sum() if captures["freq"].max() != 1 else n_ids
    if n_animals > max(_MOST_ANIMALS, _MOST_ANIMALS_PER_ROW * n_ids):
        warn(
            f"{n_ids:,} rows stand for {n_animals:,} animals. If the column that was taken to count them holds "
            "something else, such as a ring's number, pass freq=False, or for an .inp file covariates=. If it is "
            "right, name it with freq=."
        )


def _check_sightings(captures: pl.DataFrame) -> None:
    """An id that is sighted far more often than any other may be a code for all that had none."""
    most = captures.group_by("id").agg(pl.col("sightings").sum()).top_k(2, by="sightings").sort("sightings").rows()
    if len(most) == 2 and most[1][1] > _SIGHTINGS_OF_A_CODE * max(most[0][1], 2):
        warn(
            f"The id {most[1][0]!r} has {most[1][1]:,} sightings, and no other over {most[0][1]:,}. If it stands for "
            f"animals without a tag, pass untagged='{most[1][0]}'."
        )


def _warn_of_twins(frame: pl.DataFrame) -> None:
    for name in other_columns(frame.schema):
        is_labels = is_text(frame.schema[name]) and frame[name].n_unique() <= _MOST_LABELS
        if is_labels and len(alike := twins(frame[name])):
            warn(
                f"In column {name!r}, {listing(alike, 6)} differ only in letter case, spaces or accents, and count as "
                "different labels."
            )


def reviewed(
    frame: pl.DataFrame, cells: str | None, *, counts_are_sure: bool = True, is_log: bool = False
) -> pl.DataFrame:
    """A frame that has just been read or built, unless it could not be a study; what is merely odd is warned of.

    Args:
        frame: The long frame, with all its standard columns.
        cells: What the user said that its cells are, which ends all doubt about them.
        counts_are_sure: Whether `freq` is beyond doubt, and no guess.
        is_log: Whether it came from a row per capture, so that some other column may name the animals.
    """
    captures = (frame if is_log else frame.select(RESERVED)).filter(captured(frame.schema))
    n_ids = captures["id"].n_unique()
    if cells is None and n_ids:
        _check_states(frame, captures, n_ids)
    if cells == "counts" and not is_log and "sightings" in frame.columns:
        _check_some_counts_are_zero(frame["sightings"], n_ids)
    n_occasions = frame["occasion"].n_unique()
    check_size(n_occasions, captures["state"].unique().sort().to_list())
    _check_some_return(captures, n_ids, n_occasions, is_log)
    if n_ids and not counts_are_sure:
        _check_counts(captures, n_ids)
    if is_log and "sightings" in frame.columns:
        _check_sightings(captures)
    _warn_of_twins(frame)
    return frame
