"""Telling which columns of a table hold the histories. Where that is not clear, the user is asked."""

import re

import polars as pl

from crgof._errors import DataError, listing
from crgof._io.sniffing.header import REPEATED
from crgof._io.sniffing.sheet import UNNAMED, Sheet

_MONTH = re.compile(
    r"(?i)(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?![a-z])"
)
_COVARIATE_NAME = re.compile(r"(?i)sex|male|adult|juv|age|group|site|colony|treat|^(n|count|number|dead)$")
_MADE_UP_NAME = re.compile(r"(?i)(column_?|v)\d{1,3}")
# Two columns named V1 and V2 may be two visits.
_FEWEST_MADE_UP_NAMES = 3

# Enough rows to tell histories from other text, at a cost that does not grow with the file.
_SAMPLE_ROWS = 2000
# Shorter texts are codes or small numbers. The mean is under 3, since leading zeros may have been stripped.
_SHORTEST_MEAN_HISTORY = 2.5
# Histories have one length, but a few mistyped ones should be reported, and not hide the column.
_SHARE_OF_USUAL_LENGTH = 0.9
# Animals are missed, or not yet marked, at least this often.
_LEAST_SHARE_OF_ZEROS = 0.1
# With more symbols than these besides 0 and 1, the texts are more likely ids.
_MOST_FURTHER_STATES = 4
_FURTHER_STATES = set("23456789abcdefghijklmnopqrstuvwxyz")
_NOT_A_HISTORY = "|".join(
    [
        r"^[0-9]+\.[0-9]*[2-9]",  # a measurement
        r"^(19|20)[0-9][0-9]$",  # a year
        r"[^0-9A-Za-z.]",
    ]
)
_DECIMAL_NUMBER = r"^[1-9][0-9]*\.[0-9]+$"

# The cells that say that an animal was not caught; nearly every occasion has some.
_NO_CAPTURE = {"0", "0.0", ".", None}
# In a table of more rows than this, states cannot all differ, so such a column numbers the rows.
_MOST_ROWS_OF_DISTINCT_STATES = 10
# A last column counts animals if it goes beyond one digit, and to this many times the largest state.
_LARGEST_DIGIT = 9
_COUNT_TO_STATE_RATIO = 3
# From this many rows on, a column of ones is a count, and not an occasion at which every animal was seen.
_FEWEST_ROWS_TO_MISS_ONE = 12


def is_nameless(sheet: Sheet) -> bool:
    """Whether the header, if any, is one that a program made up: V1, V2 and so on, for every column."""
    if not sheet.header:
        return True
    names = sheet.table.columns
    return len(names) >= _FEWEST_MADE_UP_NAMES and all(map(_MADE_UP_NAME.fullmatch, names))


def _have_one_length(cells: pl.Series) -> bool:
    lengths = cells.str.len_chars()
    return (lengths == lengths.mode()[0]).sum() > _SHARE_OF_USUAL_LENGTH * len(cells)


def _holds_histories(column: pl.Series) -> bool:
    cells = column.drop_nulls().head(_SAMPLE_ROWS)
    symbols = "".join(cells.to_list())
    if cells.is_empty() or len(symbols) < _SHORTEST_MEAN_HISTORY * len(cells):
        return False
    if cells.str.contains(_NOT_A_HISTORY).all():
        return False
    if symbols.count("0") < _LEAST_SHARE_OF_ZEROS * len(symbols):
        return False
    if set(symbols) <= set("01."):
        return True
    further_states = set(symbols.lower()) & _FURTHER_STATES
    are_decimals = cells.str.contains(_DECIMAL_NUMBER).all()
    return len(further_states) <= _MOST_FURTHER_STATES and not are_decimals and _have_one_length(cells)


def history_column(sheet: Sheet, free: list[str]) -> str | None:
    """The one among the `free` columns whose cells look like history strings, if any."""
    found = [name for name in free if sheet.table[name].count() and _holds_histories(sheet.text(name))]
    if len(found) > 1:
        raise DataError(f"The columns {listing(found)} could each hold the histories. Name one with history=.")
    return found[0] if found else None


def _name_shape(name: str) -> str | None:
    """What a series of names has in common, such as "y#" for y2019; None for a name that is in no series."""
    if name.startswith(UNNAMED) or REPEATED in name:
        return None
    if re.fullmatch(r"[A-Z]", name):
        return "@#"
    shape = re.sub(r"[\d#]+", "#", _MONTH.sub("#", name)).casefold()
    return shape if "#" in shape else None


def _series_of_names(names: list[str]) -> list[list[str]]:
    """The sets of names that differ only in a number, a month or a single capital."""
    by_shape: dict[str, list[str]] = {}
    for name in names:
        shape = _name_shape(name)
        if shape:
            by_shape.setdefault(shape, []).append(name)
    return [by_shape[shape] for shape in sorted(by_shape) if len(by_shape[shape]) > 1]


def _mostly_hold_codes(sheet: Sheet, names: list[str]) -> bool:
    return sum(map(sheet.holds_codes, names)) * 2 > len(names)


def _refuse_alike_neighbours(sheet: Sheet, free: list[str], occasions: list[str]) -> None:
    """A neighbour that is named differently but holds the same codes would otherwise vanish into the covariates."""
    alphabet = set().union(*map(sheet.alphabet, occasions))
    first = free.index(occasions[0])
    last = free.index(occasions[-1])
    for place, name in enumerate(free):
        is_among = first < place < last and name not in occasions
        is_beside = place in (first - 1, last + 1) and not _COVARIATE_NAME.search(name)
        repeats_one = name.rpartition(REPEATED)[0] in occasions
        if repeats_one or ((is_among or is_beside) and sheet.alphabet(name) <= alphabet):
            raise DataError(
                f"Column {name!r} could be an occasion like {occasions[0]!r}, or a covariate. Name the occasions "
                "with columns=."
            )


def _named_occasions(sheet: Sheet, free: list[str]) -> list[str]:
    """The one series of names whose columns hold codes."""
    candidates = [names for names in _series_of_names(free) if _mostly_hold_codes(sheet, names)]
    if not candidates:
        return []
    if len(candidates) > 1:
        raise DataError(
            f"Both {listing(candidates[0], 3)} and {listing(candidates[1], 3)} could be the occasions. Name them "
            "with columns=."
        )
    _refuse_alike_neighbours(sheet, free, candidates[0])
    return candidates[0]


def _has_letters(alphabet: set[str | None]) -> bool:
    return any(text is not None and text != "NA" and text.isalpha() for text in alphabet)


def _largest_number(sheet: Sheet, name: str) -> float:
    return sheet.text(name).cast(pl.Float64, strict=False).fill_null(0).top_k(1)[0]


def _last_holds_counts(sheet: Sheet, names: list[str]) -> bool:
    """Whether the last column's numbers are far above those of the two or more occasions before it."""
    *occasions, last = names
    if len(occasions) < 2:
        return False
    limits = [_COUNT_TO_STATE_RATIO * _largest_number(sheet, name) for name in occasions]
    return _largest_number(sheet, last) > max(_LARGEST_DIGIT, *limits)


def _columns_with_misses(sheet: Sheet, alphabets: dict[str, set[str | None]]) -> list[str]:
    """The columns of codes in which some animal was not caught, less those that only look so."""
    names = [name for name, alphabet in alphabets.items() if sheet.holds_codes(name) and alphabet & _NO_CAPTURE]
    # Beside zeros, a column of letters with gaps is a covariate such as sex.
    if any("0" in alphabets[name] for name in names):
        names = [name for name in names if "0" in alphabets[name] or not _has_letters(alphabets[name])]
    # Row numbers from 0 have a zero too, and so may counts.
    n_rows = sheet.table.height
    if names and n_rows > _MOST_ROWS_OF_DISTINCT_STATES and len(alphabets[names[0]]) == n_rows:
        names = names[1:]
    if names and _last_holds_counts(sheet, names):
        names = names[:-1]
    return names


def _nameless_occasions(sheet: Sheet, free: list[str]) -> list[str]:
    """The run of columns from the first to the last that has a miss, and those before it where all were caught."""
    alphabets = {name: sheet.alphabet(name) for name in free}
    with_misses = _columns_with_misses(sheet, alphabets)
    if len(with_misses) < 2:
        return []
    start = free.index(with_misses[0])
    stop = free.index(with_misses[-1]) + 1
    codes = set().union(*(alphabets[name] for name in free[start:stop]))

    # A single cohort is caught in one state at its first occasion.
    while start > 0 and alphabets[free[start - 1]] <= codes:
        start -= 1
        if len(alphabets[free[start]]) > 1:
            raise DataError(
                f"Column {sheet.place(free[start])} has no 0, and could be the first occasion or a group. Give "
                "the occasions' places with columns=."
            )
    if stop < len(free):
        following = alphabets[free[stop]]
        is_count_of_one = following == {"1"} and sheet.table.height >= _FEWEST_ROWS_TO_MISS_ONE
        if following <= codes and not is_count_of_one:
            raise DataError(
                f"Column {sheet.place(free[stop])} has no 0, and could be the last occasion, a count or a group. Give "
                "the occasions' places with columns=."
            )
    return free[start:stop]


def occasion_columns(sheet: Sheet, free: list[str]) -> list[str]:
    """Those of the `free` columns that are each an occasion; none if the table is not of that layout."""
    return _nameless_occasions(sheet, free) if is_nameless(sheet) else _named_occasions(sheet, free)
