"""Testing one table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal

from crgof._gof.tables.pooling import Table, is_sparse

Statistic = Literal["pearson", "g"]
METHOD_NAMES = {"pearson": "Pearson", "g": "G2"}


@dataclass
class Outcome:
    """The test of one pooled table. With `df` 0 there is no test, and `note` says why."""

    table: Table
    expected: Sequence[Sequence[float]] | None = None
    statistic: float = 0.0
    df: int = 0
    root: float | None = None
    method: str | None = None
    note: str | None = None
    name: str | None = None


def discrepancy(observed: Sequence[Sequence[int]], expected: Sequence[Sequence[float]], statistic: Statistic) -> float:
    cells = [cell for pair in zip(observed, expected, strict=True) for cell in zip(*pair, strict=True)]
    if statistic == "g":
        return max(0.0, 2 * sum(seen * math.log(seen / fitted) for seen, fitted in cells if seen))
    return sum((seen - fitted) ** 2 / fitted for seen, fitted in cells if seen or fitted)


def fisher_chi_square(counts: Sequence[Sequence[int]]) -> float:
    """The χ² value on 1 df whose upper tail is Fisher's two-sided p, found in logs so that it cannot underflow."""
    from scipy.special import ndtri_exp

    (a, b), (c, d) = counts
    lowest, highest = a - min(a, d), a + min(b, c)
    ratios = (math.log((a + b - x) * (a + c - x) / ((x + 1) * (d - a + x + 1))) for x in range(lowest, highest))
    weights = list(accumulate(ratios, initial=0.0))
    # The margin keeps tables of equal probability together despite rounding.
    as_extreme = [weight for weight in weights if weight <= weights[a - lowest] + 1e-7]
    if len(as_extreme) == len(weights):
        return 0.0
    return float(ndtri_exp(_log_sum(as_extreme) - _log_sum(weights) - math.log(2))) ** 2


def _log_sum(logs: list[float]) -> float:
    peak = max(logs)
    return peak + math.log(sum(math.exp(value - peak) for value in logs))


def check_independence(table: Table, statistic: Statistic) -> Outcome:
    trimmed = table.trimmed()
    rows, columns = trimmed.row_totals(), trimmed.column_totals()
    if not rows:
        return Outcome(table, note="no animals")
    if len(rows) < 2 or len(columns) < 2:
        return Outcome(table, note=f"all animals fall in one {'row' if len(rows) < 2 else 'column'} of the table")
    total = sum(rows)
    expected = [[row * column / total for column in columns] for row in rows]
    df = (len(rows) - 1) * (len(columns) - 1)
    if df == 1 and is_sparse(rows, columns):
        value, method = fisher_chi_square(trimmed.counts), "Fisher"
    else:
        value, method = discrepancy(trimmed.counts, expected, statistic), METHOD_NAMES[statistic]
    excess = trimmed.counts[0][0] * total - rows[0] * columns[0]
    root = math.sqrt(value) * ((excess > 0) - (excess < 0)) + 0.0 if df == 1 else None
    return Outcome(trimmed, expected, value, df, root, method)
