"""Rank association in an ordered table: Goodman and Kruskal's γ, Kendall's τ, and their tests."""

import math
from typing import Annotated, Literal

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._errors import DataError
from crgof._gof.results import upper_normal
from crgof._gof.tables.margins import every_table
from crgof._histories.plan import Row

Variance = Literal["brown-benedetti", "conservative"]
Measure = Literal["gamma", "tau-b", "tau-c"]
# One ordered table, or a stack of them.
Ordered = Annotated[Floats, "... before after"]

# Jeyam et al. (2018) trust the normal approximation from this many animals. A permutation test needs only a pair.
LEAST_ANIMALS = 30
_LEAST_PERMUTED = 2
# Beyond these sizes, drawing tables is quicker than listing them.
_MOST_ENUMERATED = 20_000
_MOST_CELLS_ENUMERATED = 64
# These bound the memory: of one table, and of a batch of drawn ones.
_MOST_CELLS = 100_000_000
_CELLS_IN_A_BATCH = 1_000_000
# Equal coefficients must count as equally extreme, although they are rounded differently.
_TIE = 1e-12


def ordered_table(shares: pl.DataFrame) -> Ordered:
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


def _pairs_below(table: Ordered) -> tuple[Ordered, Ordered]:
    """For each cell, the animals in later rows that agree with it in order, and those that disagree."""
    below = table.sum(axis=-2, keepdims=True) - table.cumsum(axis=-2)
    below_up_to_here = below.cumsum(axis=-1)
    agree = below_up_to_here[..., -1:] - below_up_to_here
    disagree = below_up_to_here - below
    return agree, disagree


def score(tables: Ordered) -> Annotated[Floats, "..."]:
    """C − D: the concordant pairs of animals, less the discordant ones."""
    agree, disagree = _pairs_below(tables)
    return (tables * (agree - disagree)).sum(axis=(-2, -1))


def _untied_pairs(tables: Ordered) -> Annotated[Floats, "..."]:
    """C + D."""
    agree, disagree = _pairs_below(tables)
    return (tables * (agree + disagree)).sum(axis=(-2, -1))


def balance(table: Annotated[Floats, "before after"]) -> Annotated[Floats, "before after"]:
    """For each cell, all the animals that agree with it in order, less those that disagree."""
    agree_below, disagree_below = _pairs_below(table)
    agree_above, disagree_above = (part[::-1, ::-1] for part in _pairs_below(table[::-1, ::-1]))
    return agree_below + agree_above - disagree_below - disagree_above


def _coefficient(tables: Ordered, measure: Measure) -> Annotated[Floats, "..."]:
    n = tables.sum(axis=(-2, -1))
    if measure == "gamma":
        scale = _untied_pairs(tables)
    elif measure == "tau-b":
        untied_before = n**2 - (tables.sum(axis=-1) ** 2).sum(axis=-1)
        untied_after = n**2 - (tables.sum(axis=-2) ** 2).sum(axis=-1)
        scale = np.sqrt(untied_before * untied_after) / 2
    else:
        scale = n**2 * (1 - 1 / min(tables.shape[-2:])) / 2
    return score(tables) / scale


def permutation_p(table: Ordered, measure: Measure, draws: int, seed: int) -> tuple[float, str]:
    """The p-value and its method. Shuffling the future ranks draws a table with the same margins, as is done here."""
    from scipy.stats import random_table

    row_totals = table.sum(axis=1).astype(np.int64).tolist()
    column_totals = table.sum(axis=0).astype(np.int64).tolist()
    threshold = _coefficient(table, measure) - _TIE
    if table.size <= _MOST_CELLS_ENUMERATED and (listed := every_table(row_totals, column_totals, _MOST_ENUMERATED)):
        tables, chances = listed
        p_value = float(chances[_coefficient(tables, measure) >= threshold].sum())
        return min(p_value, 1.0), "exact permutation"

    rng = np.random.default_rng(seed)
    batch = max(1, _CELLS_IN_A_BATCH // table.size)
    as_extreme = 0
    for done in range(0, draws, batch):
        size = min(batch, draws - done)
        drawn = random_table(row_totals, column_totals).rvs(size, method="boyett", random_state=rng)
        as_extreme += int((_coefficient(drawn.astype(float), measure) >= threshold).sum())
    return (1 + as_extreme) / (1 + draws), "permutation"


def _z(table: Ordered, variance: Variance) -> float | None:
    n = table.sum()
    excess = score(table)
    if variance == "conservative":
        untied = _untied_pairs(table)
        spread = n * (1 - (excess / untied) ** 2) * untied
    else:
        spread = (table * (balance(table) - 2 * excess / n) ** 2).sum()
    return float(excess / math.sqrt(spread)) if spread > 0 else None


def check_association(
    shares: pl.DataFrame, variance: Variance, measure: Measure = "gamma", permutations: int | None = None, seed: int = 0
) -> Row:
    """The one-sided test that `before` and `after` rise together."""
    table = ordered_table(shares)
    n = int(table.sum())
    needed = _LEAST_PERMUTED if permutations else LEAST_ANIMALS
    if n < needed:
        return {"n": n, "note": f"only {n} animals qualify; the test needs {needed}"}
    if min(table.shape) < 2:
        return {"n": n, "note": "every pair of animals is tied"}

    row: Row = {"n": n, "gamma": float(_coefficient(table, "gamma"))}
    if measure != "gamma":
        row["tau"] = float(_coefficient(table, measure))
    z = _z(table, variance)
    if permutations:
        p_value, method = permutation_p(table, measure, permutations, seed)
        return row | {"statistic": z, "z": z, "p_value": p_value, "method": method}
    if z is None:
        return row | {"note": "the association is perfect, so its variance cannot be estimated"}
    return row | upper_normal(z) | {"method": variance}
