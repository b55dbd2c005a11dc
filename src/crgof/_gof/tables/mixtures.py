"""Testing whether some rows of a table are mixtures of the others (Yantis, Meyer & Smith's multinomial model)."""

import numpy as np
from numpy.typing import NDArray

from crgof._gof.tables.contingency import METHOD_NAMES, Outcome, Statistic, discrepancy
from crgof._gof.tables.pooling import Table

Floats = NDArray[np.float64]

_STARTS = 32
_FIRST_ROUNDS, _FINALISTS, _LAST_ROUNDS = 25, 4, 3000


class _Mixture:
    """Maximum likelihood by EM for many starts at once. A point is each row's weights, then the bases, flattened."""

    def __init__(self, counts: Floats, bases: int, hidden: int) -> None:
        self.counts, self.bases, self.components = counts, bases, bases + hidden
        self.split = len(counts) * self.components
        self.filled = (counts == 0).astype(float)

    def _parts(self, points: Floats) -> tuple[Floats, Floats]:
        weights = points[:, : self.split].reshape(len(points), -1, self.components)
        return weights, points[:, self.split :].reshape(len(points), self.components, -1)

    def _point(self, weights: Floats, cells: Floats) -> Floats:
        # A hidden basis that no row uses has nothing to be normalised by.
        parts = [part / np.maximum(part.sum(axis=2, keepdims=True), 1e-300) for part in (weights, cells)]
        return np.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)

    def starts(self, rng: np.random.Generator) -> Floats:
        rows, columns = self.counts.shape
        weights = rng.dirichlet(np.full(self.components, 0.7), (_STARTS, rows)) + 1e-3
        weights[0] = 1
        # A basis row is a mixture with all its weight on itself, and EM keeps it so.
        weights[:, rows - self.bases :] = np.eye(self.bases, self.components)
        borrowed = self.counts[rng.integers(rows - self.bases, size=(_STARTS, self.components - self.bases))]
        own = np.broadcast_to(self.counts[rows - self.bases :], (_STARTS, self.bases, columns))
        cells = np.concatenate([own, borrowed], axis=1) + 0.5
        cells[_STARTS // 2 :] *= rng.exponential(size=cells[_STARTS // 2 :].shape)
        return self._point(weights, cells)

    def probabilities(self, points: Floats) -> Floats:
        weights, cells = self._parts(points)
        return weights @ cells

    def log_likelihood(self, points: Floats) -> Floats:
        return (self.counts * np.log(self.probabilities(points) + self.filled)).sum(axis=(1, 2))

    def step(self, points: Floats) -> Floats:
        weights, cells = self._parts(points)
        ratio = self.counts / (weights @ cells + self.filled)
        return self._point(weights * (ratio @ cells.swapaxes(1, 2)), cells * (weights.swapaxes(1, 2) @ ratio))

    def climb(self, points: Floats, rounds: int) -> tuple[Floats, Floats]:
        """EM with squared extrapolation (SQUAREM), as plain EM crawls when a weight tends to 0."""
        reach = np.full((len(points), 1), 4.0)
        height = self.log_likelihood(points)
        for _ in range(rounds):
            once = self.step(points)
            twice = self.step(once)
            move, bend = once - points, twice - 2 * once + points
            ratio = (move**2).sum(axis=1, keepdims=True) / ((bend**2).sum(axis=1, keepdims=True) + 1e-300)
            length = np.clip(np.sqrt(ratio), 1, reach)
            leap = self.step(np.maximum(points + 2 * length * move + length**2 * bend, twice / 10))
            leap_height, twice_height = self.log_likelihood(leap), self.log_likelihood(twice)
            better = (leap_height >= twice_height)[:, None]
            reach = np.where(better, np.minimum(reach * 2, 1e4), np.maximum(length / 4, 2))
            points, before, height = np.where(better, leap, twice), height, np.fmax(leap_height, twice_height)
            if (height - before).max() < 1e-12 + 1e-15 * abs(height).max():
                break
        return points, height


def fit_mixture(counts: Floats, bases: int, hidden: int = 0) -> Floats:
    """The expected counts. The last `bases` rows are samples of the bases; `hidden` more bases have no sample."""
    mixture = _Mixture(counts, bases, hidden)
    points, height = mixture.climb(mixture.starts(np.random.default_rng(0)), _FIRST_ROUNDS)
    points, height = mixture.climb(points[np.argsort(-height)[:_FINALISTS]], _LAST_ROUNDS if not hidden else 300)
    return mixture.probabilities(points)[height.argmax()] * counts.sum(axis=1, keepdims=True)


def check_mixture(table: Table, bases: int, statistic: Statistic, hidden: int = 0) -> Outcome:
    totals = table.row_totals()
    if not any(totals):
        return Outcome(table, note="no animals")
    empty = [str(label[0]) for label, total in zip(table.rows[-bases:], totals[-bases:], strict=True) if not total]
    if empty:
        return Outcome(table, note=f"no animal in the basis row '{empty[0]}' was seen again in time")
    trimmed = table.trimmed()
    spare_rows, spare_columns = len(trimmed.rows) - bases - hidden, len(trimmed.columns) - bases - hidden
    if spare_rows < 1 or spare_columns < 1:
        return Outcome(table, note=f"too few {'mixture rows' if spare_rows < 1 else 'columns'} hold animals")
    expected = fit_mixture(np.array(trimmed.counts, dtype=float), bases, hidden).tolist()
    value = discrepancy(trimmed.counts, expected, statistic)
    return Outcome(trimmed, expected, value, spare_rows * spare_columns, method=METHOD_NAMES[statistic])
