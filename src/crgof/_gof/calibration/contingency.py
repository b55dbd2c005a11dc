"""Null distributions in a contingency table.

Pooling looks at the margins alone, so given them a pooled table is hypergeometric, whatever the model's parameters.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._gof.calibration import terms
from crgof._gof.calibration.terms import Term
from crgof._gof.tables.contingency import FISHER, LOG_TIE, METHOD_NAMES, Outcome
from crgof._gof.tables.margins import MOST_ANIMALS_DRAWN, Tables, draw_tables, every_table
from crgof._gof.tails import normal_quantile_of_log

# A 2 × 2 table whose free cell has this variance moves in steps of a seventh of a standard deviation, fine enough
# for χ². Below it, no count further than `_REACH` from the expected one has a chance that a float can hold.
_FULL_VARIANCE = 50
_REACH = 400
# X² has a mean of df × n / (n − 1), which from this many animals is df within 0.2%: too little to matter even in a
# sum over hundreds of tables.
_FULL_ANIMALS = 500
# Small expected counts add up to Σ 1/expected to the variance of X², and a sixth of that to the mean of G². These
# limits, for each df, keep the former within 5% and the latter within 0.3%.
_MOST_SPARSENESS = {METHOD_NAMES["pearson"]: 0.1, METHOD_NAMES["g"]: 0.02}
# Agreements with this variance take enough values for three moments to describe them.
_SMOOTH_AGREEMENTS = 9
# Larger tables are drawn in several batches, which bounds the memory.
_CELLS_DRAWN_AT_ONCE = 2500
# A long study has the same small margins again and again.
_MARGINS_REMEMBERED = 2048


def is_full(expected: Annotated[Floats, "row column"], df: int, method: str) -> bool:
    """Whether these expected counts are large enough for χ²."""
    if expected.sum() < _FULL_ANIMALS or expected.min() < 1:
        return False
    return float((1 / expected).sum()) <= _MOST_SPARSENESS[method] * df


def discrepancies(tables: Tables, expected: Annotated[Floats, "#table row column"], method: str) -> Floats:
    """X² or G² for each table. A cell that expects nothing holds nothing, and adds nothing."""
    from scipy.special import xlogy

    divisor = np.where(expected > 0, expected, 1)
    if method == METHOD_NAMES["g"]:
        return np.maximum(2 * xlogy(tables, tables / divisor).sum(axis=(1, 2)), 0)
    return ((tables - expected) ** 2 / divisor).sum(axis=(1, 2))


def margin_term(
    table: Annotated[Ints, "row column"], observed: float, statistic: Callable[[Tables], Floats], seed: int
) -> Term:
    """Any statistic of a table: over all the tables with its margins if they are few, or else over drawn ones."""
    row_totals = table.sum(axis=1).tolist()
    column_totals = table.sum(axis=0).tolist()
    if few := every_table(row_totals, column_totals, terms.N_DRAWS):
        tables, chances = few
        return terms.listed(observed, statistic(tables), chances)
    rng = terms.generator(seed, *row_totals, *column_totals)
    batches = np.array_split(np.arange(terms.N_DRAWS), math.ceil(table.size / _CELLS_DRAWN_AT_ONCE))
    values = [statistic(draw_tables(row_totals, column_totals, rng, len(batch))) for batch in batches if len(batch)]
    return terms.drawn(observed, np.concatenate(values))


def _fisher_roots(log_chances: Annotated[Floats, "table"]) -> Annotated[Floats, "table"]:
    """For each possible table, the normal value that has Fisher's p in its two tails."""
    ascending = np.sort(log_chances)
    n_as_extreme = np.searchsorted(ascending, log_chances + LOG_TIE, side="right")
    log_p = np.logaddexp.accumulate(ascending)[n_as_extreme - 1]
    quantiles = [normal_quantile_of_log(each) for each in (np.minimum(log_p, 0) - math.log(2)).tolist()]
    return np.where(n_as_extreme == len(ascending), 0.0, -np.array(quantiles))


@lru_cache(maxsize=_MARGINS_REMEMBERED)
def _listed_roots(top: int, left: int, total: int, method: str) -> Term:
    """The signed root of a 2 × 2 table with `top` animals in its first row and `left` in its first column."""
    centre = top * left // total
    lowest = max(0, top + left - total, centre - _REACH)
    highest = min(top, left, centre + _REACH)
    corner = np.arange(lowest, highest + 1, dtype=float)
    cells = np.stack([corner, top - corner, left - corner, total - top - left + corner], axis=1)
    ratios = cells[:-1, 1] * cells[:-1, 2] / (cells[1:, 0] * cells[1:, 3])
    log_chances = np.concatenate([[0], np.log(ratios).cumsum()])
    log_chances -= np.logaddexp.reduce(log_chances)

    expected = np.outer([top, total - top], [float(left), float(total - left)]) / total
    if method == FISHER:
        sizes = _fisher_roots(log_chances)
    else:
        sizes = np.sqrt(discrepancies(cells.reshape(-1, 2, 2), expected, method))
    chances = np.exp(log_chances)
    return terms.listed(0.0, sizes * np.sign(corner - expected[0, 0]), chances / chances.sum())


def root_term(outcome: Outcome) -> Term:
    """The signed root of a tested 2 × 2 table."""
    top, bottom = outcome.table.row_totals()
    left, right = outcome.table.column_totals()
    total = top + bottom
    root = outcome.root or 0.0
    if top * bottom * left * right >= _FULL_VARIANCE * total**3:
        return terms.normal(root)
    return replace(_listed_roots(top, left, total, outcome.method), observed=root)


def table_term(outcome: Outcome, seed: int) -> Term:
    """The statistic of a table that was tested for independence."""
    if outcome.df == 1:
        root = root_term(outcome)
        if root.values is None or root.chances is None:
            return terms.chi_square(outcome.statistic, 1)
        return terms.listed(outcome.statistic, root.values**2, root.chances)

    expected = np.array(outcome.expected)
    method = str(outcome.method)
    if is_full(expected, outcome.df, method) or expected.sum() >= MOST_ANIMALS_DRAWN:
        return terms.chi_square(outcome.statistic, outcome.df)
    table = np.array(outcome.table.counts)
    return margin_term(table, outcome.statistic, lambda tables: discrepancies(tables, expected, method), seed)


def remainder_term(roots: Sequence[Term], remainder: float, rng: np.random.Generator) -> Term:
    """What is left of a sum of squared roots once their common direction, z², is taken off."""
    if all(root.values is None for root in roots):
        return terms.chi_square(remainder, len(roots) - 1)
    draws = np.array([root.sample(rng, terms.N_DRAWS) for root in roots])
    return terms.drawn(remainder, (draws**2).sum(axis=0) - draws.sum(axis=0) ** 2 / len(roots))


def linear_term(table: Annotated[Ints, "row column"], scores: Annotated[Floats, "row column"]) -> Term:
    """The sum of the animals' `scores`, by its exact first three moments given the margins."""
    n = float(table.sum())
    row_shares = table.sum(axis=1) / n
    column_shares = table.sum(axis=0) / n
    mean_score = row_shares @ scores @ column_shares
    centred = scores - (scores @ column_shares)[:, None] - row_shares @ scores + mean_score
    variance = n**2 * (row_shares @ centred**2 @ column_shares) / (n - 1)
    third_moment = n**3 * (row_shares @ centred**3 @ column_shares) / ((n - 1) * (n - 2)) if n > 2 else 0.0
    return Term(
        float((table * scores).sum()), float(n * mean_score), float(variance), float(third_moment), terms.MOMENTS
    )


def trend_term(outcome: Outcome) -> Term:
    """Whether the first of two rows leans towards the first columns, by Wilcoxon's ranks. In 2 × 2 it is the root."""
    if outcome.df == 1:
        return root_term(outcome)
    table = np.array(outcome.table.counts)
    totals = table.sum(axis=0)
    midranks = (totals.cumsum() - totals / 2) / totals.sum()
    return terms.normal(linear_term(table, np.outer([0, 1], midranks)).standardised().observed)


def agreement_term(table: Annotated[Ints, "state state"], seed: int) -> Term:
    """The animals on the diagonal. Given the margins, Cohen's κ is a linear function of their number."""
    on_diagonal = np.eye(len(table))
    smooth = linear_term(table, on_diagonal)
    if smooth.variance >= _SMOOTH_AGREEMENTS or table.sum() >= MOST_ANIMALS_DRAWN:
        return smooth
    occupied = np.ix_(table.any(axis=1), table.any(axis=0))
    scores = on_diagonal[occupied]
    return margin_term(table[occupied], smooth.observed, lambda tables: (tables * scores).sum(axis=(1, 2)), seed)
