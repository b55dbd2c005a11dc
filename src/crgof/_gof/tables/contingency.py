"""Testing one table for independence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import accumulate
from typing import Literal

from crgof._gof.tables.table import ContingencyTable, is_sparse
from crgof._gof.tails import normal_quantile_of_log

Statistic = Literal["pearson", "g"]
METHOD_NAMES = {"pearson": "Pearson", "g": "G2"}
FISHER = "Fisher"

# Tables of equal probability must count as equally extreme, although their logarithms are rounded differently.
LOG_TIE = 1e-7


class Lack(IntEnum):
    """What a table with no test lacks. The later, the nearer it came to having one."""

    ANIMALS = 0
    BASES = 1
    ROWS = 2
    COLUMNS = 3


@dataclass
class Outcome:
    """The test of one pooled table. With `df` 0 there is no test, and `lack` and `note` say why.

    `root` is the statistic's root in a 2 × 2 table, with the sign of observed − expected in the top-left cell.
    `name` tells apart the tables of one component.
    """

    table: ContingencyTable
    expected: Sequence[Sequence[float]] | None = None
    statistic: float = 0.0
    df: int = 0
    root: float | None = None
    method: str | None = None
    note: str | None = None
    name: str | None = None
    lack: Lack = Lack.ANIMALS


def discrepancy(observed: Sequence[Sequence[int]], expected: Sequence[Sequence[float]], statistic: Statistic) -> float:
    """Pearson's X² or G²."""
    cells = [cell for rows in zip(observed, expected, strict=True) for cell in zip(*rows, strict=True)]
    if statistic == "g":
        deviance = 2 * sum(seen * math.log(seen / fitted) for seen, fitted in cells if seen)
        return max(0.0, deviance)
    return sum((seen - fitted) ** 2 / fitted for seen, fitted in cells if seen or fitted)


def _log_sum(logs: list[float]) -> float:
    peak = max(logs)
    return peak + math.log(sum(math.exp(value - peak) for value in logs))


def fisher_chi_square(counts: Sequence[Sequence[int]]) -> float:
    """The χ² value on 1 df whose upper tail is Fisher's two-sided p, found in logs so that it cannot underflow."""
    (a, b), (c, d) = counts
    # The margins leave one cell free: the top-left one, between these bounds.
    lowest = a - min(a, d)
    highest = a + min(b, c)
    log_ratios = (
        math.log((a + b - corner) * (a + c - corner) / ((corner + 1) * (d - a + corner + 1)))
        for corner in range(lowest, highest)
    )
    log_weights = list(accumulate(log_ratios, initial=0.0))

    as_extreme = [weight for weight in log_weights if weight <= log_weights[a - lowest] + LOG_TIE]
    if len(as_extreme) == len(log_weights):
        return 0.0
    log_p = _log_sum(as_extreme) - _log_sum(log_weights)
    return normal_quantile_of_log(log_p - math.log(2)) ** 2


def _signed_root(value: float, excess: int) -> float:
    if value == 0 or excess == 0:
        return 0.0
    return math.copysign(math.sqrt(value), excess)


def check_independence(table: ContingencyTable, statistic: Statistic) -> Outcome:
    """Test a pooled table; one that is 2 × 2 and still sparse takes Fisher's exact test."""
    trimmed = table.trimmed()
    row_totals = trimmed.row_totals()
    column_totals = trimmed.column_totals()
    if not row_totals:
        return Outcome(table, note="no animals")
    if len(row_totals) < 2:
        return Outcome(table, note="all animals fall in one row of the table", lack=Lack.ROWS)
    if len(column_totals) < 2:
        return Outcome(table, note="all animals fall in one column of the table", lack=Lack.COLUMNS)

    total = sum(row_totals)
    expected = [[row * column / total for column in column_totals] for row in row_totals]
    df = (len(row_totals) - 1) * (len(column_totals) - 1)
    if df == 1 and is_sparse(row_totals, column_totals):
        value = fisher_chi_square(trimmed.counts)
        method = FISHER
    else:
        value = discrepancy(trimmed.counts, expected, statistic)
        method = METHOD_NAMES[statistic]

    excess = trimmed.counts[0][0] * total - row_totals[0] * column_totals[0]
    root = _signed_root(value, excess) if df == 1 else None
    return Outcome(trimmed, expected, value, df, root, method)
