"""Rank association in an ordered table: Goodman and Kruskal's γ, Kendall's τ, and their tests."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crgof._errors import DataError
from crgof._gof.results import upper_normal
from crgof._histories.plan import Row

Floats = NDArray[np.float64]
Variance = Literal["brown-benedetti", "conservative"]
Measure = Literal["gamma", "tau-b", "tau-c"]
VARIANCES = ("brown-benedetti", "conservative")

_LEAST_ANIMALS = 30
_MOST_ENUMERATED = 20_000
_MOST_CELLS = 100_000_000


def ordered_table(shares: pl.DataFrame) -> Floats:
    """Cross the ranks of `before` and `after`. Each is one correctly rounded division, so equal fractions tie."""
    rows, row = np.unique(shares["before"].to_numpy(), return_inverse=True)
    columns, column = np.unique(shares["after"].to_numpy(), return_inverse=True)
    if len(rows) * len(columns) > _MOST_CELLS:
        raise DataError(
            f"The histories give {len(rows):,} by {len(columns):,} different capture rates, too many to cross. "
            "Merge occasions with crgof.recode, or test groups apart with by=."
        )
    table = np.zeros((len(rows), len(columns)))
    np.add.at(table, (row, column), shares["n"].to_numpy())
    return table


def _pairs_below(table: Floats) -> tuple[Floats, Floats]:
    """For each cell, the animals in later rows that agree with it in order, and those that disagree."""
    below = table.sum(axis=-2, keepdims=True) - table.cumsum(axis=-2)
    through = below.cumsum(axis=-1)
    return through[..., -1:] - through, through - below


def _score(tables: Floats) -> Floats:
    """C − D."""
    agree, disagree = _pairs_below(tables)
    return (tables * (agree - disagree)).sum(axis=(-2, -1))


def _coefficient(tables: Floats, measure: Measure) -> Floats:
    agree, disagree = _pairs_below(tables)
    n = tables.sum(axis=(-2, -1))
    if measure == "gamma":
        scale = (tables * (agree + disagree)).sum(axis=(-2, -1))
    elif measure == "tau-b":
        untied = [n**2 - (tables.sum(axis=axis) ** 2).sum(axis=-1) for axis in (-1, -2)]
        scale = np.sqrt(untied[0] * untied[1]) / 2
    else:
        scale = n**2 * (1 - 1 / min(tables.shape[-2:])) / 2
    return _score(tables) / scale


def _tables_with_margins(rows: list[int], columns: list[int]) -> Iterator[list[list[int]]]:
    def splits(total: int, room: list[int]) -> Iterator[list[int]]:
        if len(room) == 1:
            yield [total]
            return
        for first in range(max(0, total - sum(room[1:])), min(total, room[0]) + 1):
            yield from ([first, *rest] for rest in splits(total - first, room[1:]))

    if len(rows) == 1:
        yield [columns]
        return
    for top in splits(rows[0], columns):
        left = [room - used for room, used in zip(columns, top, strict=True)]
        yield from ([top, *rest] for rest in _tables_with_margins(rows[1:], left))


def permutation_p(table: Floats, measure: Measure, draws: int, seed: int) -> tuple[float, str]:
    """Shuffling the future ranks draws a table with the same margins, so the tables are drawn directly."""
    from scipy.special import gammaln, softmax
    from scipy.stats import random_table

    rows, columns = (table.sum(axis=axis).astype(np.int64).tolist() for axis in (1, 0))
    threshold = _coefficient(table, measure) - 1e-12
    if table.size <= 64:
        every = np.array(list(islice(_tables_with_margins(rows, columns), _MOST_ENUMERATED + 1)), dtype=float)
        if len(every) <= _MOST_ENUMERATED:
            chance = softmax(-gammaln(every + 1).sum(axis=(1, 2)))
            return min(float(chance[_coefficient(every, measure) >= threshold].sum()), 1.0), "exact permutation"
    rng, batch, as_extreme = np.random.default_rng(seed), max(1, 1_000_000 // table.size), 0
    for done in range(0, draws, batch):
        drawn = random_table(rows, columns).rvs(min(batch, draws - done), method="boyett", random_state=rng)
        as_extreme += int((_coefficient(drawn.astype(float), measure) >= threshold).sum())
    return (1 + as_extreme) / (1 + draws), "permutation"


def _z(table: Floats, variance: Variance) -> float | None:
    agree, disagree = _pairs_below(table)
    n, score, untied = table.sum(), _score(table), (table * (agree + disagree)).sum()
    if variance == "conservative":
        spread = n * (1 - (score / untied) ** 2) * untied
    else:
        agree_above, disagree_above = (part[::-1, ::-1] for part in _pairs_below(table[::-1, ::-1]))
        balance = agree + agree_above - disagree - disagree_above
        spread = (table * (balance - 2 * score / n) ** 2).sum()
    return float(score / math.sqrt(spread)) if spread > 0 else None


def check_association(
    shares: pl.DataFrame, variance: Variance, measure: Measure = "gamma", permutations: int | None = None, seed: int = 0
) -> Row:
    """The one-sided test that `before` and `after` rise together."""
    table = ordered_table(shares)
    row: Row = {"n": int(table.sum())}
    if row["n"] < (2 if permutations else _LEAST_ANIMALS):
        return row | {
            "note": f"only {row['n']} animals qualify; the test needs {2 if permutations else _LEAST_ANIMALS}"
        }
    if min(table.shape) < 2:
        return row | {"note": "every pair of animals is tied"}
    row["gamma"] = float(_coefficient(table, "gamma"))
    if measure != "gamma":
        row["tau"] = float(_coefficient(table, measure))
    z = _z(table, variance)
    if permutations:
        p_value, method = permutation_p(table, measure, permutations, seed)
        return row | {"statistic": z, "z": z, "p_value": p_value, "method": method}
    if z is None:
        return row | {"note": "the association is perfect, so its variance cannot be estimated"}
    return row | upper_normal(z) | {"method": variance}
