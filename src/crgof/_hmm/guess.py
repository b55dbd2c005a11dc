"""What the optimiser knows of the coefficients before it starts: plausible values, and where the boundaries are."""

from dataclasses import dataclass

import numpy as np

from crgof._hmm.chain import Array


@dataclass(frozen=True)
class Guess:
    """For each of the engine's coefficients: a plausible value, and how far to stray from it.

    Coefficients of one `cell` differ only in their context, such as the occasion. Those of one `row` are the logits
    of one multinomial choice; −1 marks the others.
    """

    centre: Array
    spread: Array
    cell: Array
    row: Array

    def scatter(self, rng: np.random.Generator, count: int) -> Array:
        """Random coefficients of the simpler model in which nothing varies by time or group."""
        return self.centre + self.spread * rng.normal(size=(count, self.cell.max() + 1))[:, self.cell]

    def generic(self, units: Array) -> Array:
        """Coefficients with no symmetry, and far from any boundary."""
        rng = np.random.default_rng(0)
        noise = rng.uniform(-1, 1, self.cell.max() + 1)[self.cell] + rng.uniform(-0.7, 0.7, len(self.cell))
        return self.centre + np.clip(self.spread / units, 0.2, 1) * units * noise

    def off_boundary(self, coefficients: Array, nearer_than: float, margin: float) -> Array | None:
        """If some probability is `nearer_than` this to 0, the coefficients with `margin` added to all of its row."""
        logits = self.row >= 0
        row, odds = self.row[logits], np.exp((coefficients - self.centre)[logits].clip(-200, 200))
        total = 1 + np.bincount(row, odds)[row]
        saturated = np.bincount(row, np.minimum(odds, 1) < nearer_than * total)[row] > 0
        if not saturated.any():
            return None
        added, result = margin * total * saturated, coefficients.copy()
        result[logits] = self.centre[logits] + np.log((odds + added) / (1 + added))
        return result
