"""Telling which columns of a table hold the histories and the count. Where that is not clear, the user is asked."""

import re
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import DataError, listing, warn
from crgof._io.sniffing.sheet import COUNT_NAMES, Sheet

_MONTH = re.compile(
    r"(?i)(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?![a-z])"
)
_COVARIATE = re.compile(r"(?i)sex|male|adult|juv|age|group|site|colony|treat|^(n|count|number|dead)$")
_COUNTING = re.compile(r"(?i)^(n|no|nb|nr)[ ._]|^(num|cnt|nbr|total|anzahl|nombre)|count|freq")
_NAMELESS = re.compile(r"(?i)(column_?|v|x)\d{1,3}")


def is_nameless(sheet: Sheet, names: list[str]) -> bool:
    """Whether the header, if any, is one that a program made up: V1, V2 and so on, for every column."""
    return not sheet.header or (
        len(names) > 2 and all(_NAMELESS.fullmatch(name) and not name.startswith(("x", "X")) for name in names)
    )


def history_column(sheet: Sheet, free: list[str]) -> str | None:
    def holds_histories(name: str) -> bool:
        cells = sheet.text(name).drop_nulls().head(2000)
        symbols = "".join(cells.to_list())
        lengths = cells.str.len_chars()
        alike = (
            lengths.n_unique() == 1
            or set(symbols) <= set("01.")
            or (lengths == lengths.mode()[0]).sum() > 0.9 * len(cells)
        )
        return (
            len(symbols) >= 2.5 * len(cells) > 0
            and alike
            and not cells.str.contains(r"^[0-9]+\.[0-9]*[2-9]|^(19|20)[0-9][0-9]$|[^0-9A-Za-z.]").all()
            and (set(symbols) <= set("01.") or not cells.str.contains(r"^[1-9][0-9]*\.[0-9]+$").all())
            and symbols.count("0") >= 0.1 * len(symbols)
            and len(set(symbols.lower()) & set("23456789abcdefghijklmnopqrstuvwxyz")) <= 4
        )

    found = [name for name in free if sheet.table[name].count() and holds_histories(name)]
    if len(found) > 1:
        raise DataError(f"The columns {listing(found)} could each hold the histories. Name one with history=.")
    return next(iter(found), None)


def _named_occasions(sheet: Sheet, free: list[str]) -> list[str]:
    def stem(name: str) -> str | None:
        shape = "@#" if re.fullmatch(r"[A-Z]", name) else re.sub(r"[\d#]+", "#", _MONTH.sub("#", name)).casefold()
        return shape if "#" in shape and not name.startswith("column_") else None

    families = [list(names) for shape, names in groupby(sorted(free, key=lambda name: stem(name) or ""), stem) if shape]
    coded = [names for names in families if len(names) >= 2 and sum(map(sheet.holds_codes, names)) * 2 > len(names)]
    if len(coded) > 1:
        raise DataError(
            f"Both {listing(coded[0], 3)} and {listing(coded[1], 3)} could be the occasions. Name them with columns=."
        )
    if not coded:
        return []
    places = [free.index(name) for name in coded[0]]
    # A neighbour that is spelled differently but holds the same codes would otherwise vanish into the covariates.
    alphabet = {value for name in coded[0] for value in sheet.text(name).unique()}
    for name in free[max(places[0] - 1, 0) : places[-1] + 2]:
        inside = places[0] < free.index(name) < places[-1]
        if (
            name not in coded[0]
            and (inside or not _COVARIATE.search(name))
            and set(sheet.text(name).unique()) <= alphabet
        ):
            raise DataError(
                f"Column {name!r} could be an occasion like {coded[0][0]!r}, or a covariate. Name the occasions "
                "with columns=."
            )
    return coded[0]


def _nameless_occasions(sheet: Sheet, free: list[str]) -> list[str]:
    alphabets = {name: set(sheet.text(name).unique()) for name in free}
    numbers = {name: sheet.text(name).cast(pl.Float64, strict=False).fill_null(0) for name in free}
    gappy = [name for name in free if sheet.holds_codes(name) and alphabets[name] & {"0", "0.0", ".", None}]
    # Beside zeros, a column of letters with gaps is a covariate such as sex.
    if any("0" in alphabets[name] for name in gappy):
        gappy = [
            name
            for name in gappy
            if "0" in alphabets[name]
            or not any(str(each).isalpha() and each not in (None, "NA") for each in alphabets[name])
        ]
    if gappy and sheet.table.height > 10 and len(alphabets[gappy[0]]) == sheet.table.height:
        del gappy[0]  # row numbers from 0
    if len(gappy) > 2 and numbers[gappy[-1]].top_k(1)[0] > max(
        9, *(3 * numbers[name].top_k(1)[0] for name in gappy[:-1])
    ):
        del gappy[-1]  # counts, some of them 0
    if len(gappy) < 2:
        return []
    start, stop = free.index(gappy[0]), free.index(gappy[-1]) + 1
    alphabet = set().union(*(alphabets[name] for name in free[start:stop]))
    while start and alphabets[free[start - 1]] <= alphabet:
        if len(alphabets[free[start - 1]]) > 1:
            raise DataError(
                f"Column {sheet.place(free[start - 1])} has no 0, and could be the first occasion or a group. Give "
                "the occasions' places "
                "with columns=."
            )
        start -= 1
    if (
        stop < len(free)
        and alphabets[free[stop]] <= alphabet
        and (sheet.table.height < 12 or alphabets[free[stop]] != {"1"})
    ):
        raise DataError(
            f"Column {sheet.place(free[stop])} has no 0, and could be the last occasion, a count or a group. Give "
            "the occasions' "
            "places with columns=."
        )
    return free[start:stop]


def occasion_columns(sheet: Sheet, free: list[str]) -> list[str]:
    return (_nameless_occasions if is_nameless(sheet, sheet.table.columns) else _named_occasions)(sheet, free)


def _whole_numbers(sheet: Sheet, name: str) -> Any:
    cells = sheet.text(name)
    fits = cells.str.contains(r"^[+-]?[0-9]{1,12}(\.0)?$|^[0-9]{1,3}([.,][0-9]{3})+$")
    if fits.sum() * 10 < len(cells) * 9:
        return None
    return np.abs(cells.cast(pl.Float64, strict=False).fill_null(1).to_numpy())


def _repeats_without(sheet: Sheet, names: list[str]) -> bool:
    return bool(
        pl.DataFrame([sheet.text(each) for each in sheet.table.columns if each not in names]).is_duplicated().any()
    )


def _looks_pooled(numbers: Any, captures: Any) -> bool:
    """In pooled data the animals seen once far outnumber those with any longer history."""
    once = captures == 1
    return bool(once.any() and not once.all() and numbers[once].mean() >= 2 * numbers[~once].mean())


def count_column(sheet: Sheet, history: list[str], rest: list[str], captures: Any, has_id: bool) -> str | None:
    """The column that says how many animals each row stands for, where no column is plainly named so."""
    remedy = "Name the count column with freq=, or pass freq=False if each row is one animal."
    names = sheet.table.columns
    whole = {name: numbers for name in rest if (numbers := _whole_numbers(sheet, name)) is not None}
    after = [name for name in rest if names.index(name) > names.index(history[-1])]
    if not is_nameless(sheet, names):
        name = sheet.named(COUNT_NAMES)
        if name is None or name not in whole:
            if whole and not has_id and not _repeats_without(sheet, list(whole)):
                for each in (
                    each
                    for each in whole
                    if _COUNTING.search(each) or (each in after and _looks_pooled(whole[each], captures))
                ):
                    warn(
                        f"Column {each!r} was kept as a covariate, but may count the animals with each history. "
                        f"{remedy}"
                    )
            return None
        numbers = whole[name]
        like_ids = name not in after and len(set(numbers)) == len(numbers) and name.casefold() not in ("n", "count")
        doubtful = has_id or like_ids or name.casefold() == "size" or _repeats_without(sheet, [name])
        if (numbers > 1).any() and (doubtful or (numbers == captures).all()):
            raise DataError(f"Column {name!r} could count the animals with each history, or something else. {remedy}")
        return name
    if not (whole := {name: numbers for name, numbers in whole.items() if name in after}):
        return None
    name, numbers = next(iter(whole.items()))
    if (numbers == 1).all() and name == after[0]:
        return name
    if len(whole) > 1 or has_id or _repeats_without(sheet, [name]) or (numbers == captures).all():
        raise DataError(
            f"Column {sheet.place(name)} could count the animals with each history, or be a covariate. {remedy}"
        )
    if not _looks_pooled(numbers, captures):
        warn(f"Column {sheet.place(name)} was read as the number of animals with each history. {remedy}")
    return name
