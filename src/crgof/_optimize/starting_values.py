"""What the optimiser knows of the coefficients before it starts: plausible values, and where the boundaries are."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._hmm.scales import logit_of_power, logit_of_power_derivative
from crgof._optimize.objective import Points
from crgof._optimize.preconditioning import Preconditioner

# The odds stay finite, and so does their sum.
_LARGEST_LOGIT = 200
# A generic point lies within this many units of the centre, so that no probability is near 0 or 1: by a shift for
# each predictor, and a smaller one for each of its design rows.
_GENERIC_SHIFT = 1
_GENERIC_SHIFT_BY_ROW = 0.7
# A slope starts at 0 with no spread, and a generic point must still move it.
_LEAST_GENERIC_SPREAD = 0.2
# A search far out has so many starts, at so many times the usual spread.
_WIDE_STARTS = 24
_WIDTH = 2.2
# A peak at the edge in one group alone may draw as few as one start in 25.
_SCATTERED_STARTS = 72
# In logits: near a boundary, and yet a descent can come back.
NEAR_AN_EDGE = 4


@dataclass(frozen=True)
class StartingValues:
    """Plausible values of the chain's coefficients.

    A coefficient's *deviation* is its distance from the centre, on a scale where 1 is a large change and the
    boundaries lie at infinity. For a probability that is the logit.

    Attributes:
        preconditioner: Turns them into points.
        centre: The most plausible value of each.
        spread: The standard deviation of a random start's deviation.
        predictor: Coefficients with the same number differ only in their design row, such as the occasion.
        choice: Those with the same number are the logits of one multinomial choice; −1 marks all others.
        interval: For a survival whose deviation is that of the logit over a short interval, its power; else 1.
    """

    preconditioner: Preconditioner
    centre: Annotated[Floats, "coefficient"]
    spread: Annotated[Floats, "coefficient"]
    predictor: Annotated[Ints, "coefficient"]
    choice: Annotated[Ints, "coefficient"]
    interval: Annotated[Floats, "coefficient"]

    @cached_property
    def _over_intervals(self) -> Annotated[Ints, "survival"]:
        return np.flatnonzero(self.interval != 1)

    def deviations(self, points: Annotated[Floats, "... coordinate"]) -> tuple[Floats, Floats]:
        """The coefficients' deviations at each point, and the derivative of each in its coefficient."""
        coefficients = self.preconditioner.to_coefficients(points)
        units = self.preconditioner.units
        deviations = (coefficients - self.centre) / units
        derivatives = np.broadcast_to(1 / units, deviations.shape)
        own = self._over_intervals
        if len(own):
            logits = coefficients[..., own]
            interval = self.interval[own]
            deviations[..., own] = logit_of_power(logits, interval) - logit_of_power(self.centre[own], interval)
            derivatives = derivatives.copy()
            derivatives[..., own] = logit_of_power_derivative(logits, interval)
        return deviations, derivatives

    def units_of(
        self, gradients: Annotated[Floats, "quantity coordinate"], point: Floats
    ) -> Annotated[Floats, "quantity"]:
        """How much one logit changes each quantity at a point, along the shortest way to change it."""
        _, derivatives = self.deviations(point)
        shortest = np.linalg.solve(self.preconditioner.gram, gradients.T).T
        largest_change = np.abs(self.preconditioner.to_coefficients(shortest) * derivatives).max(axis=1)
        return (gradients * shortest).sum(axis=1) / largest_change

    def _nearest(self, deviations: Annotated[Floats, "... coefficient"]) -> Annotated[Floats, "... coordinate"]:
        coefficients = self.centre + deviations * self.preconditioner.units
        own = self._over_intervals
        over_interval = logit_of_power(self.centre[own], self.interval[own]) + deviations[..., own]
        coefficients[..., own] = logit_of_power(over_interval, 1 / self.interval[own])
        return self.preconditioner.nearest(coefficients)

    def central_point(self) -> Annotated[Floats, "coordinate"]:
        return self.preconditioner.nearest(self.centre[None])[0]

    def random_points(self, rng: np.random.Generator, count: int, width: float = 1.0) -> Points:
        """Random points of the simpler model in which nothing varies by time or group, at `width` times the spread."""
        deviates = rng.normal(size=(count, self.predictor.max() + 1))[:, self.predictor]
        return self._nearest(width * self.spread * deviates)

    def wide_points(self, rng: np.random.Generator) -> Points:
        """Random starts that lie far enough out not to slide onto a ridge through the centre."""
        return self.random_points(rng, _WIDE_STARTS, _WIDTH)

    def scattered_points(self, rng: np.random.Generator) -> Points:
        """The same, with each time and group on its own as far as the formulas allow."""
        return self._nearest(_WIDTH * self.spread * rng.normal(size=(_SCATTERED_STARTS, len(self.spread))))

    def edge_points(self, deviation: float) -> Points:
        """The centre with each predictor in turn moved down by a deviation, and then up."""
        moved = np.unique(self.predictor[self.spread > 0])[:, None] == self.predictor
        return self._nearest(deviation * np.concatenate([moved * -1.0, moved]))

    def edges_around(self, point: Floats) -> Points:
        """A point, off its boundaries, with each predictor in turn moved far down, and then up."""
        inside = self.well_inside(point)
        return self.edge_points(NEAR_AN_EDGE) - self.central_point() + (point if inside is None else inside)

    def generic_point(self) -> Annotated[Floats, "coordinate"]:
        """A point with no symmetry, and far from any boundary. It is the same at every call."""
        rng = np.random.default_rng(0)
        by_predictor = rng.uniform(-_GENERIC_SHIFT, _GENERIC_SHIFT, self.predictor.max() + 1)[self.predictor]
        by_row = rng.uniform(-_GENERIC_SHIFT_BY_ROW, _GENERIC_SHIFT_BY_ROW, len(self.predictor))
        spread = np.clip(self.spread, _LEAST_GENERIC_SPREAD, 1)
        return self._nearest((spread * (by_predictor + by_row))[None])[0]

    def _off_boundary(self, point: Floats, nearer_than: float, margin: float) -> Floats | None:
        """If some probability is `nearer_than` this to 0, the point with `margin` added to all of that choice."""
        deviations, _ = self.deviations(point)
        is_logit = self.choice >= 0
        choice = self.choice[is_logit]
        odds = np.exp(deviations[is_logit].clip(-_LARGEST_LOGIT, _LARGEST_LOGIT))
        total_odds = 1 + np.bincount(choice, odds)[choice]
        # The reference has odds 1, and may be the one that vanishes.
        vanishes = np.minimum(odds, 1) < nearer_than * total_odds
        on_boundary = np.bincount(choice, vanishes)[choice] > 0
        if not on_boundary.any():
            return None
        added = margin * total_odds * on_boundary
        deviations[is_logit] = np.log((odds + added) / (1 + added))
        return self._nearest(deviations[None])[0]

    def well_inside(self, point: Floats) -> Floats | None:
        """The point moved far enough from its boundaries for a descent to go either way; None if it is near none."""
        return self._off_boundary(point, nearer_than=2e-3, margin=0.05)

    def just_inside(self, point: Floats) -> Floats | None:
        """The point moved only until the slope at its boundaries can be measured; None if it is on none."""
        return self._off_boundary(point, nearer_than=2e-5, margin=1e-4)
