"""Maximum likelihood for a table whose upper rows are mixtures of its last rows, the bases.

This is the multinomial model of Yantis, Meyer & Smith. A *point* holds all its parameters in one vector: each row's
weights on the components, then each component's probabilities of the columns. The components are the bases, then any
hidden ones, which have no sample of their own.
"""

from typing import Annotated

import numpy as np

from crgof._arrays import Floats

Points = Annotated[Floats, "start parameter"]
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

# The extrapolation's reach, in EM steps: it doubles after a success, and falls to a quarter after a failure.
_FIRST_REACH = 4.0
_SHORTEST_REACH = 2
_LONGEST_REACH = 1e4
# A leap may shrink a parameter by this factor at most, which keeps it positive.
_MOST_SHRINKAGE = 10

# The climb ends when the gain in log-likelihood is down to rounding.
_ABSOLUTE_GAIN = 1e-12
_RELATIVE_GAIN = 1e-15
# Stands in for a divisor of 0, where the dividend is 0 too.
_TINY = 1e-300


class Mixture:
    """The likelihood of one table, climbed by EM from many points at once."""

    def __init__(self, counts: Annotated[Floats, "row column"], bases: int, hidden: int) -> None:
        self.counts = counts
        self.bases = bases
        self.n_components = bases + hidden
        self._n_weights = len(counts) * self.n_components
        # Added to the probability of an empty cell, which may be 0, before a division or a logarithm.
        self._empty = (counts == 0).astype(float)

    def unpack(self, points: Points) -> tuple[Weights, Cells]:
        weights = points[:, : self._n_weights].reshape(len(points), -1, self.n_components)
        cells = points[:, self._n_weights :].reshape(len(points), self.n_components, -1)
        return weights, cells

    def pack(self, weights: Weights, cells: Cells) -> Points:
        """Scale both to probabilities, and join them."""
        parts = [part / np.maximum(part.sum(axis=2, keepdims=True), _TINY) for part in (weights, cells)]
        return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)

    def starts(self, rng: np.random.Generator) -> Points:
        n_rows, n_columns = self.counts.shape
        n_mixtures = n_rows - self.bases
        weights = rng.dirichlet(np.full(self.n_components, _WEIGHT_CONCENTRATION), (_STARTS, n_rows))
        weights += _LEAST_STARTING_WEIGHT
        weights[0] = 1
        # A basis row is a mixture with all its weight on itself, and EM keeps it so.
        weights[:, n_mixtures:] = np.eye(self.bases, self.n_components)

        # A basis starts at its own sample, and a hidden component at a mixture row.
        own = np.broadcast_to(self.counts[n_mixtures:], (_STARTS, self.bases, n_columns))
        borrowed = self.counts[rng.integers(n_mixtures, size=(_STARTS, self.n_components - self.bases))]
        cells = np.concatenate([own, borrowed], axis=1) + _STARTING_PSEUDOCOUNT
        shaken = cells[_STARTS // 2 :]
        shaken *= rng.exponential(size=shaken.shape)
        return self.pack(weights, cells)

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

    def climb(self, points: Points, rounds: int) -> tuple[Points, Annotated[Floats, "start"]]:
        """The points reached and their log-likelihoods. It extrapolates (SQUAREM), as EM crawls near a weight of 0."""
        reach = np.full((len(points), 1), _FIRST_REACH)
        height = self.log_likelihood(points)
        for _ in range(rounds):
            once = self.step(points)
            twice = self.step(once)
            move = once - points
            bend = twice - 2 * once + points
            ratio = (move**2).sum(axis=1, keepdims=True) / ((bend**2).sum(axis=1, keepdims=True) + _TINY)
            length = np.clip(np.sqrt(ratio), 1, reach)
            extrapolated = points + 2 * length * move + length**2 * bend
            leap = self.step(np.maximum(extrapolated, twice / _MOST_SHRINKAGE))

            leap_height = self.log_likelihood(leap)
            twice_height = self.log_likelihood(twice)
            leap_is_better = (leap_height >= twice_height)[:, None]
            points = np.where(leap_is_better, leap, twice)
            longer = np.minimum(reach * 2, _LONGEST_REACH)
            shorter = np.maximum(length / 4, _SHORTEST_REACH)
            reach = np.where(leap_is_better, longer, shorter)

            earlier_height = height
            height = np.fmax(leap_height, twice_height)
            if (height - earlier_height).max() < _ABSOLUTE_GAIN + _RELATIVE_GAIN * abs(height).max():
                break
        return points, height


def fit_mixture(
    counts: Annotated[Floats, "row column"], bases: int, hidden: int = 0
) -> Annotated[Floats, "row column"]:
    """The expected counts. The last `bases` rows are samples of the bases; `hidden` more bases have no sample."""
    mixture = Mixture(counts, bases, hidden)
    # The starts are the same for every call, so that the statistic depends on the table alone.
    points, height = mixture.climb(mixture.starts(np.random.default_rng(0)), _FIRST_ROUNDS)
    finalists = points[np.argsort(-height)[:_FINALISTS]]
    points, height = mixture.climb(finalists, _LAST_ROUNDS_WITH_HIDDEN if hidden else _LAST_ROUNDS)
    return mixture.probabilities(points)[height.argmax()] * counts.sum(axis=1, keepdims=True)
