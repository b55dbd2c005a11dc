"""Every table that has given margins, with its probability under independence."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Annotated

import numpy as np

from crgof._arrays import Floats


def _splits(total: int, room: Sequence[int]) -> Iterator[list[int]]:
    """Every way to share `total` among cells that each have so much `room`."""
    if len(room) == 1:
        yield [total]
        return
    least = max(0, total - sum(room[1:]))
    most = min(total, room[0])
    for first in range(least, most + 1):
        yield from ([first, *rest] for rest in _splits(total - first, room[1:]))


def _tables(row_totals: Sequence[int], column_totals: Sequence[int]) -> Iterator[list[Sequence[int]]]:
    if len(row_totals) == 1:
        yield [column_totals]
        return
    for top in _splits(row_totals[0], column_totals):
        remaining = [room - used for room, used in zip(column_totals, top, strict=True)]
        yield from ([top, *rest] for rest in _tables(row_totals[1:], remaining))


def every_table(
    row_totals: Sequence[int], column_totals: Sequence[int], most: int
) -> tuple[Annotated[Floats, "table row column"], Annotated[Floats, "table"]] | None:
    """The tables and their hypergeometric probabilities, or None if there are more than `most`."""
    from scipy.special import gammaln, softmax

    tables = np.array(list(islice(_tables(row_totals, column_totals), most + 1)), dtype=float)
    if len(tables) > most:
        return None
    return tables, softmax(-gammaln(tables + 1).sum(axis=(1, 2)))
