"""MARK's pairs of a live and a dead column for each occasion, and its tables of recoveries and of known fates."""

import re
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Array
from crgof._errors import DataError, WriteError, listing, warn
from crgof._histories.building.cells import Codes
from crgof._histories.building.refusal import Where
from crgof._histories.columns import DEAD, NOT_SEEN_TEXT
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.recovery_matrix import LABELS, recovery_histories
from crgof._io.options import Options

_TABLE = re.compile(r"(?i)(recovery\s+matrix|known\s+fate)\s+group\s*=\s*(\d+)\s*;")
_UNKNOWN = "."


def _refuse(is_bad: Annotated[Array, "record"], where: Where, problem: str) -> None:
    if is_bad.any():
        rows = np.flatnonzero(is_bad)
        raise DataError(f"{', '.join(where(row) for row in rows[:6].tolist())}{', ...' * (len(rows) > 6)}: {problem}")


def unpaired(labels: pl.Series, codes: Codes, options: Options, where: Where) -> tuple[pl.Series, Codes]:
    """The histories of K pairs as K + 1 occasions, with each recovery in the one that ends its interval."""
    if codes.shape[1] % 2:
        raise DataError(f"The histories have {codes.shape[1]} columns, which are no pairs. Leave out encounters=.")
    texts = labels.fill_null(_UNKNOWN).to_numpy()
    is_mark = ~np.isin(texts, [NOT_SEEN_TEXT, _UNKNOWN])
    live, dead = codes[:, ::2], codes[:, 1::2]
    is_odd = is_mark & (texts != "1") & ~np.isin(np.arange(len(texts)), live)
    _refuse(is_odd[dead].any(axis=1), where, "the second of a pair must be 1 for found dead, or 0. Correct it.")
    marks_left = is_mark[codes][:, ::-1].cumsum(axis=1)[:, ::-1]
    _refuse(
        (is_mark[dead] & (marks_left[:, 1::2] > 1)).any(axis=1),
        where,
        "the animal dies twice, or is seen after its death. Correct it.",
    )
    if options.encounters == "known-fate":
        _refuse(
            (is_mark[dead] & ~is_mark[live]).any(axis=1),
            where,
            "the pair 01 is no known fate. Pass encounters='live-dead'.",
        )
    _refuse(
        is_mark[dead].any(axis=1) & ~is_mark[live].any(axis=1), where, "the animal was never marked alive. Correct it."
    )

    not_seen, unknown, found = len(labels) + np.arange(3)
    result = np.column_stack([live, np.full(len(live), not_seen)])
    result[:, 1:] = np.where(
        (texts == _UNKNOWN)[dead] & ~np.append(is_mark, False)[result[:, 1:]], unknown, result[:, 1:]
    )
    result[:, 1:] = np.where(is_mark[dead], found, result[:, 1:])
    options.notes.append(f"{live.shape[1]} {options.encounters} pairs")
    return pl.concat([labels, pl.Series([NOT_SEEN_TEXT, _UNKNOWN, DEAD])]), result


def paired(matrix: HistoryMatrix) -> pl.Series:
    """Each animal's pairs, as text."""
    if long := [state for state in matrix.states if state != DEAD and len(str(state)) > 1]:
        raise WriteError(f"The states {listing(long)} have more than one character. Rename them with crgof.recode.")
    is_dead = matrix.events == 1 + matrix.states.index(DEAD)
    symbols = np.array(
        [NOT_SEEN_TEXT, *(NOT_SEEN_TEXT if each == DEAD else str(each) for each in matrix.states), _UNKNOWN]
    )
    pairs = np.stack([symbols[matrix.events], np.where(np.roll(is_dead, -1, axis=1), "1", NOT_SEEN_TEXT)], axis=2)
    if is_dead[:, 0].any():
        raise WriteError("Some animals are found dead at the first occasion, before any was marked. Correct them.")
    if ((matrix.events[:, -1] > 0) & ~is_dead[:, -1]).any():
        warn("Animals were caught at the last occasion, so its pair has no recoveries. In MARK, fix its r at 0.")
    else:
        pairs[:, -2, 1] = np.where(matrix.events[:, -1] < 0, _UNKNOWN, pairs[:, -2, 1])
        pairs = pairs[:, :-1]
    return pl.Series("ch", ["".join(row) for row in pairs.reshape(len(pairs), -1).tolist()])


def has_tables(text: str) -> bool:
    return _TABLE.search(text) is not None


def _known_fates(rows: list[list[str]]) -> tuple[pl.Series, Codes]:
    """Each interval's animals are taken for others than those of the next, which gives the same likelihood."""
    if any(len(row) != 2 for row in rows):
        raise DataError("Each row of a table of known fates needs the number at risk and the number that died.")
    at_risk, died = zip(*rows, strict=True)
    return recovery_histories(at_risk, [[count, *[0] * (len(rows) - place - 1)] for place, count in enumerate(died)])


def as_records(text: str) -> tuple[str, str]:
    """The tables of a file as records of pairs, with a count for each group; and their kind of `encounters`."""
    _, *parts = _TABLE.split(text)
    is_known_fate = parts[0].casefold().startswith("known")
    bodies = [body for _, body in sorted(zip(map(int, parts[1::3]), parts[2::3], strict=True))]
    records = []
    for group, body in enumerate(bodies):
        rows = [row.split() for row in body.split(";") if row.strip()]
        if len(rows) < 2:
            raise DataError(f"The table of group {group + 1} needs a row for each year, each ending in a semicolon.")
        counts, codes = _known_fates(rows) if is_known_fate else recovery_histories(rows[-1], rows[:-1])
        pairs = np.stack([codes[:, :-1] == 1, codes[:, 1:] == LABELS.index(DEAD)], axis=2).reshape(len(codes), -1)
        for count, row in zip(counts, pairs.astype(int).tolist(), strict=True):
            by_group = [count * (group == other) for other in range(len(bodies))]
            records.append(f"{''.join(map(str, row))} {' '.join(map(str, by_group))};")
    return "\n".join(records), "known-fate" if is_known_fate else "live-dead"


def numbered_groups(records: str) -> list[str]:
    """The labels of the groups in the result of `as_records`."""
    return [str(number) for number in range(1, len(records.partition(";")[0].split()))]
