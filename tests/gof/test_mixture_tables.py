"""The mixture model behind Test M."""

import numpy as np
import pytest

from crgof._gof.tables.mixture_fit import fit_mixture


@pytest.mark.parametrize(
    ("rows", "columns", "bases", "hidden"), [(4, 7, 2, 0), (4, 7, 2, 1), (5, 8, 2, 2), (3, 5, 1, 1)]
)
def test_df_of_hidden_bases_is_the_numerical_rank(rows, columns, bases, hidden):
    rng, size = np.random.default_rng(0), bases + hidden

    def table(x):
        weights, cells = np.exp(x[: rows * size]).reshape(rows, size), np.exp(x[rows * size :]).reshape(size, columns)
        cells /= cells.sum(axis=1, keepdims=True)
        return np.vstack([weights / weights.sum(axis=1, keepdims=True) @ cells, cells[:bases]])

    x = rng.normal(size=size * (rows + columns))
    rank = np.linalg.matrix_rank([table(x + 1e-20j * step).imag.ravel() * 1e20 for step in np.eye(len(x))], tol=1e-10)
    assert (rows + bases) * (columns - 1) - rank == (rows - hidden) * (columns - bases - hidden)
    assert fit_mixture(table(x) * 1000, bases, hidden) == pytest.approx(table(x) * 1000, abs=0.05)
