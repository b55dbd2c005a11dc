"""The null distribution of C − D, the concordant pairs of animals less the discordant ones, in one ordered table."""

import math
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats, Ints
from crgof._gof.calibration import terms
from crgof._gof.calibration.contingency import linear_term, margin_term
from crgof._gof.calibration.terms import Term
from crgof._gof.tables.concordance import score
from crgof._gof.tables.margins import MOST_ANIMALS_DRAWN
from crgof._histories.plan import Row

Table = Annotated[Floats, "before after"]

# Where this many animals are expected to lie outside both the fullest row and the fullest column, C − D takes
# enough values for three moments to describe it.
_SMOOTH_ANIMALS = 15
# Drawing larger tables would take seconds, and tables with so many distinct ranks are smooth.
_MOST_CELLS_DRAWN = 2500
# Shares are ranked on a grid of this many steps, which bounds the size of a table. It keeps apart all the fractions
# of up to 22 occasions, and beyond that ties only near neighbours.
_GRID = 512
# A cell of a table costs about as much as comparing this many pairs of animals.
_PAIRS_PER_CELL = 20


def grid_rank(shares: Floats) -> Ints:
    return (shares * _GRID).astype(np.int16)


def grid_table(before: Annotated[Floats, "entry"], after: Annotated[Floats, "entry"], n: Floats | float) -> Table:
    """The animals by their two shares on the grid, without its empty rows and columns."""
    rows, row = np.unique(grid_rank(before), return_inverse=True)
    columns, column = np.unique(grid_rank(after), return_inverse=True)
    table = np.zeros((len(rows), len(columns)))
    np.add.at(table, (row, column), n)
    return table


def table_of(shares: pl.DataFrame) -> Table:
    return grid_table(shares["before"].to_numpy(), shares["after"].to_numpy(), shares["n"].to_numpy())


def with_term(row: Row, term: Term) -> Row:
    """A classical result with its term. A perfect association, which has no classical z, now has a test."""
    return row | {"terms": [term.standardised()], "note": None}


def off_the_mode(table: Table) -> float:
    """The animals expected outside both the fullest row and the fullest column. They carry the information."""
    n = table.sum()
    return float((n - table.sum(axis=1).max()) * (n - table.sum(axis=0).max()) / n)


def permutation_variance(
    row_totals: Annotated[Floats, "... before"], column_totals: Annotated[Floats, "... after"]
) -> Annotated[Floats, "..."]:
    """Kendall's variance of C − D given the margins, ties included."""
    n = row_totals.sum(axis=-1)
    pairs = n * (n - 1)
    triples = pairs * (n - 2)
    untied_pairs = 1.0
    untied_triples = 1.0
    for totals in (row_totals, column_totals):
        untied_pairs = untied_pairs * (pairs - (totals * (totals - 1)).sum(axis=-1))
        untied_triples = untied_triples * (triples - (totals * (totals - 1) * (totals - 2)).sum(axis=-1))
    return untied_triples / (9 * np.maximum(triples, 1)) + untied_pairs / (2 * np.maximum(pairs, 1))


def table_variance(table: Table) -> float:
    return float(permutation_variance(table.sum(axis=1), table.sum(axis=0)))


def smooth_score(table: Table, mean: float, variance: float) -> Term:
    """C − D by its moments. Its skewness is that of its leading part, the sum of the products of the midranks."""
    row_midranks, column_midranks = (
        (totals.cumsum() - totals / 2) / totals.sum() for totals in (table.sum(axis=1), table.sum(axis=0))
    )
    skewness = linear_term(table.astype(np.int64), np.outer(row_midranks, column_midranks)).skewness
    return Term(float(score(table)), mean, variance, skewness * math.sqrt(variance) ** 3, terms.MOMENTS)


def permutation_term(table: Table, seed: int) -> Term:
    """C − D when an animal's future is independent of its past, and the animals are alike."""
    too_large = table.size > _MOST_CELLS_DRAWN or table.sum() >= MOST_ANIMALS_DRAWN
    if too_large or off_the_mode(table) >= _SMOOTH_ANIMALS:
        return smooth_score(table, 0.0, table_variance(table))
    return margin_term(table.astype(np.int64), float(score(table)), score, seed)


def _dense(ranks: Ints) -> tuple[Ints, int]:
    occurs = np.bincount(ranks.ravel()) > 0
    return (occurs.cumsum() - 1).astype(np.int16)[ranks], int(occurs.sum())


def _count_by_draw(codes: Annotated[Ints, "draw animal"], n_codes: int, present: Bools) -> Floats:
    keys = codes + n_codes * np.arange(len(codes))[:, None]
    return np.bincount(keys[present], minlength=len(codes) * n_codes).reshape(len(codes), n_codes).astype(float)


def drawn_scores(
    before: Annotated[Ints, "draw animal"], after: Annotated[Ints, "draw animal"], present: Bools
) -> tuple[Annotated[Floats, "draw"], Annotated[Floats, "draw"]]:
    """C − D among the animals `present` in each draw, from their ranks, and its variance given the margins."""
    before, n_rows = _dense(before)
    after, n_columns = _dense(after)
    n_draws, n_animals = before.shape
    variances = permutation_variance(_count_by_draw(before, n_rows, present), _count_by_draw(after, n_columns, present))
    if _PAIRS_PER_CELL * n_rows * n_columns <= n_animals**2:
        cells = before.astype(np.int64) * n_columns + after
        # A few draws at a time, so that their tables take no more room than their animals.
        n_parts = min(n_draws, -(-n_rows * n_columns // n_animals))
        parts = zip(np.array_split(cells, n_parts), np.array_split(present, n_parts), strict=True)
        tables = (_count_by_draw(part, n_rows * n_columns, own).reshape(-1, n_rows, n_columns) for part, own in parts)
        return np.concatenate([score(each) for each in tables]), variances

    # With the draws along the fast axis, each animal is compared with all earlier ones in long runs of memory.
    before = before.T.copy()
    after = after.T.copy()
    present = present.T.copy()
    scores = np.zeros(n_draws)
    for animal in range(1, n_animals):
        agreement = np.sign(before[:animal] - before[animal]) * np.sign(after[:animal] - after[animal])
        scores += present[animal] * (agreement * present[:animal]).sum(axis=0, dtype=np.int32)
    return scores, variances
