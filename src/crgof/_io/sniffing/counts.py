"""Telling whether a column counts the animals with each history. Where that is not clear, the user is asked."""

import re
from typing import Annotated, TypeAlias

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints
from crgof._errors import DataError, warn
from crgof._io.sniffing.columns import is_nameless
from crgof._io.sniffing.names import COUNT_NAMES
from crgof._io.sniffing.sheet import Sheet

# A column's numbers without their signs, and the number of captures in each row's history.
_Numbers: TypeAlias = Annotated[Floats, "row"]
_Captures: TypeAlias = Annotated[Ints, "row"]

_REMEDY = "Name the count column with freq=, or pass freq=False if each row is one animal."
_COUNTING_NAME = re.compile(r"(?i)^(n|no|nb|nr)[ ._]|^(num|cnt|nbr|total|anzahl|nombre)|count|freq")
# A whole number, bare or with thousands marks.
_WHOLE_NUMBER = r"^[+-]?[0-9]{1,12}(\.0)?$|^[0-9]{1,3}([.,][0-9]{3})+$"
# A column of counts may have one slip in this many cells, so that the slip is reported and not the column passed over.
_CELLS_PER_SLIP = 10
# In pooled data, a history with one capture stands for at least this many times the animals of a longer one.
_SEEN_ONCE_RATIO = 2


def _whole_number_columns(sheet: Sheet, names: list[str]) -> dict[str, _Numbers]:
    """Those of the columns that could be counts, with their numbers; a slip counts as 1."""
    found = {}
    for name in names:
        cells = sheet.text(name)
        slips = len(cells) - cells.str.contains(_WHOLE_NUMBER).sum()
        if slips * _CELLS_PER_SLIP <= len(cells):
            found[name] = np.abs(cells.cast(pl.Float64, strict=False).fill_null(1).to_numpy())
    return found


def _repeats_without(sheet: Sheet, names: list[str]) -> bool:
    """Whether some rows are equal outside these columns, which pooling would have merged."""
    others = [sheet.text(name) for name in sheet.table.columns if name not in names]
    return pl.DataFrame(others).is_duplicated().any()


def _looks_pooled(numbers: _Numbers, captures: _Captures) -> bool:
    """In pooled data the animals seen once far outnumber those with any longer history."""
    once = captures == 1
    if not once.any() or once.all():
        return False
    return bool(numbers[once].mean() >= _SEEN_ONCE_RATIO * numbers[~once].mean())


def _could_be_other(sheet: Sheet, name: str, numbers: _Numbers, captures: _Captures, has_id: bool) -> bool:
    """Whether the rows look like single animals, or the column like each one's number of captures."""
    return has_id or _repeats_without(sheet, [name]) or bool((numbers == captures).all())


def _warn_of_possible_counts(sheet: Sheet, whole: dict[str, _Numbers], after: list[str], captures: _Captures) -> None:
    if not whole or _repeats_without(sheet, list(whole)):
        return
    for name, numbers in whole.items():
        looks_like_counts = name in after and _looks_pooled(numbers, captures)
        if _COUNTING_NAME.search(name) or looks_like_counts:
            warn(f"Column {name!r} was kept as a covariate, but may count the animals with each history. {_REMEDY}")


def _by_name(
    sheet: Sheet, whole: dict[str, _Numbers], after: list[str], captures: _Captures, has_id: bool
) -> str | None:
    """The column with a name such as "n", unless its numbers speak against it."""
    name = sheet.named(COUNT_NAMES)
    if name is None or name not in whole:
        if not has_id:
            _warn_of_possible_counts(sheet, whole, after, captures)
        return None
    numbers = whole[name]
    # "Number" before the history may be the ring's, and "size" the body's.
    all_differ = len(set(numbers)) == len(numbers)
    like_ids = all_differ and name not in after and name.casefold() not in ("n", "count")
    like_body_size = name.casefold() == "size"
    doubtful = like_ids or like_body_size or _could_be_other(sheet, name, numbers, captures, has_id)
    if doubtful and (numbers > 1).any():
        raise DataError(f"Column {name!r} could count the animals with each history, or something else. {_REMEDY}")
    return name


def _by_place(
    sheet: Sheet, whole: dict[str, _Numbers], after: list[str], captures: _Captures, has_id: bool
) -> str | None:
    """The only column of whole numbers after the history, where MARK and E-SURGE put the count."""
    candidates = [name for name in after if name in whole]
    if not candidates:
        return None
    name = candidates[0]
    numbers = whole[name]
    if name == after[0] and (numbers == 1).all():
        return name
    place = sheet.place(name)
    if len(candidates) > 1 or _could_be_other(sheet, name, numbers, captures, has_id):
        raise DataError(f"Column {place} could count the animals with each history, or be a covariate. {_REMEDY}")
    if not _looks_pooled(numbers, captures):
        warn(f"Column {place} was read as the number of animals with each history. {_REMEDY}")
    return name


def count_column(sheet: Sheet, history: list[str], rest: list[str], captures: _Captures, has_id: bool) -> str | None:
    """The column that says how many animals each row stands for, where no column is plainly named so.

    Args:
        sheet: A table with a row per history.
        history: The columns that hold the history.
        rest: The columns that have no role yet.
        captures: The number of captures in each row's history.
        has_id: Whether the table has ids, so that its rows are likely single animals.
    """
    whole = _whole_number_columns(sheet, rest)
    after = [name for name in rest if sheet.place(name) > sheet.place(history[-1])]
    if is_nameless(sheet):
        return _by_place(sheet, whole, after, captures, has_id)
    return _by_name(sheet, whole, after, captures, has_id)
