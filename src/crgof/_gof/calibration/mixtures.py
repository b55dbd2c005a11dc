"""Test M's null distribution, by a parametric bootstrap, and its signed test.

The mixture weights cannot fall below 0, so a table whose weights are small or ill determined fits worse than its df
allow for. How much worse depends on the true weights. The fitted ones are a poor stand-in: many sit on 0, and tables
drawn from them fit worse again, which costs most of the test's power. So the tables are drawn from weights that
follow the moves of the animals that were captured, which are observed directly.
"""

import math
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._gof.calibration import terms
from crgof._gof.calibration.contingency import discrepancies, is_full
from crgof._gof.calibration.terms import Term
from crgof._gof.tables.margins import Tables
from crgof._gof.tables.mixture_fit import Mixture
from crgof._gof.tables.mixtures import MixtureOutcome
from crgof._gof.tables.squarem import climb

Table = Annotated[Floats, "row column"]

# A weight this many standard errors above 0 is held back by the boundary once in a thousand fits.
_CLEAR_OF_THE_BOUNDARY = 3
# A fitted weight under this has been held back by the boundary.
_ON_THE_BOUNDARY = 1e-4

# The draws give only a mean and a variance. With this many, their error adds 1% to the variance of the test.
_DRAWS = 100
# From one even start, this many accelerated rounds end within 1% of a standard deviation of the full search, on
# average. Hidden components have local optima that matter, and need several starts.
_ROUNDS = 20
_STARTS_WITH_HIDDEN = 4
# What is left unconverged grows with the animals. Beyond this many, the refits go on in spells of more rounds, until
# one gains this little log-likelihood on average.
_LARGE_TABLE = 1500
_ROUNDS_IN_A_SPELL = 50
_MOST_SPELLS = 20
_SETTLED_GAIN = 0.03

# The guided fit has a parameter for each basis only, and settles within these steps of EM.
_GUIDED_STEPS = 60
# Pseudocounts that keep the guided fit inside the boundary: for each column of a basis, and for each basis's odds.
_CELL_PSEUDOCOUNT = 0.5
_ODDS_PSEUDOCOUNT = 1.0

# Stands in for an expected count of 0 in a divisor.
_LEAST_EXPECTED = 1e-9
# Directions this much weaker than the strongest are exact redundancies among the parameters.
_REDUNDANT = 1e-10
# The derivatives of the cells by the parameters grow as the fourth power of the bases, and most of them are 0.
_MOST_BASES_DENSE = 20
# A contrast with under this share of its length left is one that the mixture can reproduce.
_NO_CONTRAST = 1e-4


def _shares(counts: Table) -> Table:
    return counts / counts.sum(axis=-1, keepdims=True)


def _fitted_weights(expected: Table, bases: int) -> Annotated[Floats, "mixture basis"]:
    shares = _shares(expected)
    return np.linalg.lstsq(shares[-bases:].T, shares[:-bases].T)[0].T


def weights_on_the_boundary(outcome: MixtureOutcome) -> int:
    return int((_fitted_weights(np.array(outcome.expected), outcome.bases) < _ON_THE_BOUNDARY).sum())


def follows_chi_square(outcome: MixtureOutcome) -> bool:
    """Whether the table is full, and every weight clear of 0. Hidden components are never known well enough."""
    expected = np.array(outcome.expected)
    if outcome.hidden or not is_full(expected, outcome.df, str(outcome.method)):
        return False
    bases = outcome.bases
    cells = _shares(expected[-bases:])
    basis_totals = expected[-bases:].sum(axis=1)
    for row, weights in zip(expected[:-bases], _fitted_weights(expected, bases), strict=True):
        # The covariance of the row's shares and of the mixture of sampled bases that they are compared with.
        noise = row / row.sum() ** 2 + (weights**2 / basis_totals) @ cells
        information = (cells / noise) @ cells.T
        if np.linalg.matrix_rank(information) < bases:
            return False
        errors = np.sqrt(np.abs(np.diag(np.linalg.inv(information))))
        if (weights < _CLEAR_OF_THE_BOUNDARY * errors).any():
            return False
    return True


def _less_spread(cells: Annotated[Floats, "basis column"], counts: Table) -> Annotated[Floats, "basis column"]:
    """Sampled bases differ by chance too. Draw them together until samples from them would differ as these do."""
    samples = counts[-len(cells) :]
    alike = np.outer(samples.sum(axis=1), samples.sum(axis=0)) / samples.sum()
    spread = float(discrepancies(samples[None], alike, "Pearson")[0])
    by_chance = (samples.shape[0] - 1) * (samples.shape[1] - 1)
    kept = math.sqrt(1 - by_chance / spread) if spread > by_chance else 0.0
    overall = counts.sum(axis=0) / counts.sum()
    return overall + kept * (cells - overall)


def _guided_probabilities(counts: Table, guide: Annotated[Floats, "mixture basis"]) -> Table:
    """Fit weights that are the guide's, times odds of being missed that depend on the basis alone."""
    bases = guide.shape[1]
    mixtures = counts[:-bases]
    samples = counts[-bases:]
    totals = mixtures.sum(axis=1)
    guide = _shares(guide)
    even_odds = _shares(totals @ guide)
    pseudocount = _ODDS_PSEUDOCOUNT * bases

    odds = np.ones(bases)
    cells = _shares(samples + _CELL_PSEUDOCOUNT)
    for _ in range(_GUIDED_STEPS):
        weights = _shares(guide * odds)
        ratio = mixtures / np.maximum(weights @ cells, _LEAST_EXPECTED)
        allotted = (weights * (ratio @ cells.T)).sum(axis=0) + pseudocount * even_odds
        exposure = (totals / (guide @ odds)) @ guide + pseudocount * even_odds / (even_odds @ odds)
        odds = allotted / exposure
        cells = _shares(samples + cells * (weights.T @ ratio))

    cells = _less_spread(cells, counts)
    return np.concatenate([_shares(guide * odds) @ cells, cells])


def _refit(tables: Tables, bases: int, hidden: int, rng: np.random.Generator) -> Tables:
    """The expected counts of many tables at once."""
    n_starts = _STARTS_WITH_HIDDEN if hidden else 1
    mixture = Mixture(np.tile(tables, (n_starts, 1, 1)), bases, hidden)
    starts = mixture.random_starts(rng, len(mixture.counts)) if hidden else mixture.even_starts()
    points, height = climb(mixture, starts, _ROUNDS)
    for _ in range(_MOST_SPELLS if tables[0].sum() > _LARGE_TABLE else 0):
        earlier_height = height
        points, height = climb(mixture, points, _ROUNDS_IN_A_SPELL)
        if (height - earlier_height).mean() < _SETTLED_GAIN:
            break
    best = height.reshape(n_starts, -1).argmax(axis=0) * len(tables) + np.arange(len(tables))
    return mixture.probabilities(points[best]) * tables.sum(axis=2, keepdims=True)


def mixture_term(outcome: MixtureOutcome, seed: int) -> Term:
    """The statistic of a table that was tested as a mixture."""
    if follows_chi_square(outcome):
        return terms.chi_square(outcome.statistic, outcome.df)

    if outcome.hidden:
        probabilities = _shares(np.array(outcome.expected))
    else:
        probabilities = _guided_probabilities(np.array(outcome.table.counts, dtype=float), outcome.guide)
    totals = outcome.table.row_totals()
    rng = terms.generator(seed, outcome.hidden, *totals, *outcome.table.column_totals())
    tables = rng.multinomial(totals, probabilities, size=(_DRAWS, len(totals))).astype(float)
    values = discrepancies(tables, _refit(tables, outcome.bases, outcome.hidden, rng), str(outcome.method))
    return bootstrap_term(outcome.statistic, values)


def bootstrap_term(observed: float, values: Annotated[Floats, "draw"]) -> Term:
    """A scaled χ² with the draws' moments. The error of their mean is counted in the variance."""
    variance = float(values.var(ddof=1)) * (1 + 1 / len(values))
    return terms.scaled_chi_square(observed, float(values.mean()), variance, terms.BOOTSTRAP)


def _outside_the_model(contrast: Annotated[Floats, "cell"], expected: Table, bases: int) -> Annotated[Floats, "cell"]:
    """The part of a contrast of Pearson residuals that no change in the weights or the bases could absorb."""
    n_rows, n_columns = expected.shape
    weights = np.concatenate([_fitted_weights(expected, bases), np.eye(bases)]) * expected.sum(axis=1, keepdims=True)
    by_weight = (np.eye(n_rows, n_rows - bases), _shares(expected[-bases:]).T)
    by_cell = (weights, np.eye(n_columns))
    scale = np.sqrt(expected).reshape(-1, 1)
    if bases <= _MOST_BASES_DENSE:
        tangents = np.hstack([np.kron(*by_weight), np.kron(*by_cell)]) / scale
        tangents /= np.linalg.norm(tangents, axis=0)
        return contrast - tangents @ np.linalg.lstsq(tangents, contrast, rcond=_REDUNDANT)[0]

    from scipy import sparse
    from scipy.sparse.linalg import lsqr, norm

    thin = sparse.hstack([sparse.kron(*by_weight), sparse.kron(*by_cell)]).multiply(1 / scale)
    thin = thin.multiply(1 / norm(thin, axis=0)).tocsr()
    return contrast - thin @ lsqr(thin, contrast, atol=_REDUNDANT, btol=_REDUNDANT, conlim=1 / _REDUNDANT)[0]


def contrast_term(outcome: MixtureOutcome, scores: Annotated[Floats, "column"]) -> Term | None:
    """Whether the mixture rows score higher than expected, as a standard normal; None if the table cannot tell.

    This is Neyman's C(α) test. The contrast is freed of all that any parameter could absorb, so it does not matter
    whether the fitted weights lie on the boundary.
    """
    expected = np.maximum(np.array(outcome.expected), _LEAST_EXPECTED)
    scale = np.sqrt(expected)
    is_mixture = np.arange(len(expected)) < len(expected) - outcome.bases
    contrast = (scale * np.outer(is_mixture, scores)).ravel()
    free = _outside_the_model(contrast, expected, outcome.bases)
    length = float(np.linalg.norm(free))
    if length <= _NO_CONTRAST * np.linalg.norm(contrast):
        return None
    residuals = (np.array(outcome.table.counts) - expected) / scale
    return terms.normal(float(free @ residuals.ravel()) / length)
