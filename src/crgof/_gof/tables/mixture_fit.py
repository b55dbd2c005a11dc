"""Maximum likelihood for a table whose upper rows are mixtures of its last rows, the bases.

This is the multinomial model of Yantis, Meyer & Smith. A *point* holds all its parameters in one vector: each row's
weights on the components, then each component's probabilities of the columns. The components are the bases, then any
hidden ones, which have no sample of their own.
"""

from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._gof.tables.squarem import TINY, Points, climb

Weights = Annotated[Floats, "start row component"]
Cells = Annotated[Floats, "start component column"]

# One start often stops at a local optimum. Many climb a little, and the best few go on to the top.
_STARTS = 32
_FIRST_ROUNDS = 25
_FINALISTS = 4
_LAST_ROUNDS = 3000
# Hidden components lie on a ridge, along which more rounds would move the point but hardly the fit.
_LAST_ROUNDS_WITH_HIDDEN = 300

# Under 1, so that random weights lean towards the corners, where the optima often lie.
_WEIGHT_CONCENTRATION = 0.7
# EM can never move a parameter off 0, so no start has a weight or a cell there.
_LEAST_STARTING_WEIGHT = 1e-3
_STARTING_PSEUDOCOUNT = 0.5


class Mixture:
    """The likelihood of one table, or of a table for each point, climbed by EM from many points at once."""

    def __init__(self, counts: Annotated[Floats, "#start row column"], bases: int, hidden: int) -> None:
        self.counts = counts
        self.bases = bases
        self.n_components = bases + hidden
        self._n_weights = counts.shape[1] * self.n_components
        # Added to the probability of an empty cell, which may be 0, before a division or a logarithm.
        self._empty = (counts == 0).astype(float)

    def unpack(self, points: Points) -> tuple[Weights, Cells]:
        weights = points[:, : self._n_weights].reshape(len(points), -1, self.n_components)
        cells = points[:, self._n_weights :].reshape(len(points), self.n_components, -1)
        return weights, cells

    def pack(self, weights: Weights, cells: Cells) -> Points:
        """Scale both to probabilities, and join them."""
        parts = [part / np.maximum(part.sum(axis=2, keepdims=True), TINY) for part in (weights, cells)]
        return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)

    def _start(self, weights: Weights, cells: Cells) -> Points:
        # A basis row is a mixture with all its weight on itself, and EM keeps it so.
        weights[:, -self.bases :] = np.eye(self.bases, self.n_components)
        return self.pack(weights, cells)

    def even_starts(self) -> Points:
        """For each table, even weights and each basis at its own sample. There must be no hidden component."""
        weights = np.ones((*self.counts.shape[:2], self.bases))
        return self._start(weights, self.counts[:, -self.bases :] + _STARTING_PSEUDOCOUNT)

    def random_starts(self, rng: np.random.Generator, size: int) -> Points:
        counts = np.broadcast_to(self.counts, (size, *self.counts.shape[1:]))
        n_rows = counts.shape[1]
        weights = rng.dirichlet(np.full(self.n_components, _WEIGHT_CONCENTRATION), (size, n_rows))
        weights += _LEAST_STARTING_WEIGHT
        weights[0] = 1

        # A basis starts at its own sample, and a hidden component at a mixture row.
        borrowed_rows = rng.integers(n_rows - self.bases, size=(size, self.n_components - self.bases))
        borrowed = counts[np.arange(size)[:, None], borrowed_rows]
        cells = np.concatenate([counts[:, -self.bases :], borrowed], axis=1) + _STARTING_PSEUDOCOUNT
        shaken = cells[size // 2 :]
        shaken *= rng.exponential(size=shaken.shape)
        return self._start(weights, cells)

    def probabilities(self, points: Points) -> Annotated[Floats, "start row column"]:
        weights, cells = self.unpack(points)
        return weights @ cells

    def log_likelihood(self, points: Points) -> Annotated[Floats, "start"]:
        return (self.counts * np.log(self.probabilities(points) + self._empty)).sum(axis=(1, 2))

    def step(self, points: Points) -> Points:
        """One step of EM."""
        weights, cells = self.unpack(points)
        ratio = self.counts / (weights @ cells + self._empty)
        return self.pack(weights * (ratio @ cells.swapaxes(1, 2)), cells * (weights.swapaxes(1, 2) @ ratio))


def fit_mixture(
    counts: Annotated[Floats, "row column"], bases: int, hidden: int = 0
) -> Annotated[Floats, "row column"]:
    """The expected counts. The last `bases` rows are samples of the bases; `hidden` more bases have no sample."""
    mixture = Mixture(counts[None], bases, hidden)
    # The starts are the same for every call, so that the statistic depends on the table alone.
    points, height = climb(mixture, mixture.random_starts(np.random.default_rng(0), _STARTS), _FIRST_ROUNDS)
    finalists = points[np.argsort(-height)[:_FINALISTS]]
    points, height = climb(mixture, finalists, _LAST_ROUNDS_WITH_HIDDEN if hidden else _LAST_ROUNDS)
    return mixture.probabilities(points)[height.argmax()] * counts.sum(axis=1, keepdims=True)
