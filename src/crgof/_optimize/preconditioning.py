"""The optimiser's coordinates, in which the Hessian is near 1.

Three vectors describe the same parameter values:

- a *point* is in the optimiser's coordinates;
- *beta* holds the coefficients of the formulas, as users see them;
- the chain's *coefficients* are the intercepts and slopes of each linear predictor in each design row.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Sparse

# Up to this size (1.6 MB), one dense product is quicker than a dense and a sparse one.
_MOST_DENSE_ENTRIES = 200_000
# Bounds the memory while the Gram matrix is built.
_AXES_AT_ONCE = 64


@dataclass
class Preconditioner:
    """The linear maps from a point to beta, and from beta to the chain's coefficients.

    Attributes:
        design: From beta to the coefficients.
        scaling: From a point to beta.
        units: Each coefficient's natural size, which is 1 on a logit scale.
        n_unread: How many of the last coefficients the chain does not read.
    """

    design: Annotated[Sparse, "coefficient beta"]
    scaling: Annotated[Floats, "beta coordinate"]
    units: Annotated[Floats, "coefficient"]
    n_unread: int = 0

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return self.scaling.shape[1]

    @cached_property
    def _dense(self) -> Annotated[Floats, "coordinate coefficient"] | None:
        if self.design.shape[0] * self.size > _MOST_DENSE_ENTRIES:
            return None
        return (self.design @ self.scaling).T.copy()

    def to_coefficients(self, points: Annotated[Floats, "... coordinate"]) -> Annotated[Floats, "... coefficient"]:
        """The chain's coefficients at each point."""
        if self._dense is None:
            return (self.design @ (self.scaling @ points.T)).T
        return points @ self._dense

    def for_chain(self, points: Annotated[Floats, "... coordinate"]) -> Annotated[Floats, "... coefficient"]:
        """The same without those that the chain does not read."""
        return self.to_coefficients(points)[..., : self.design.shape[0] - self.n_unread]

    def pull_back(self, gradients: Annotated[Floats, "... coefficient"]) -> Annotated[Floats, "... coordinate"]:
        """Gradients in the coordinates, from those in all the coefficients or in those that the chain reads."""
        if gradients.shape[-1] < self.design.shape[0]:
            gradients = np.concatenate([gradients, np.zeros((*gradients.shape[:-1], self.n_unread))], axis=-1)
        if self._dense is None:
            return (self.design.T @ gradients.T).T @ self.scaling
        return gradients @ self._dense.T

    @cached_property
    def gram(self) -> Annotated[Floats, "coordinate coordinate"]:
        """The quadratic form that sums the squares of the coefficients, each in its unit."""
        return self.weighted_gram(np.ones(len(self.units)))

    def weighted_gram(self, weights: Annotated[Floats, "coefficient"]) -> Annotated[Floats, "coordinate coordinate"]:
        """The same with a weight for each square."""
        blocks = np.array_split(np.eye(self.size), self.size // _AXES_AT_ONCE + 1)
        return np.concatenate([self.pull_back(self.to_coefficients(axes) * weights / self.units**2) for axes in blocks])

    def nearest(self, coefficients: Annotated[Floats, "... coefficient"]) -> Annotated[Floats, "... coordinate"]:
        """The points whose coefficients are closest to these."""
        return np.linalg.solve(self.gram, self.pull_back(coefficients / self.units**2).T).T

    def from_beta(self, beta: Annotated[Floats, "... beta"]) -> Annotated[Floats, "... coordinate"]:
        """The points that have these coefficients of the formulas."""
        return self.nearest((self.design @ beta.T).T)

    def largest_change(self, directions: Annotated[Floats, "... coordinate"]) -> Annotated[Floats, "..."]:
        """The largest change in a coefficient, in its unit, along each direction."""
        return np.abs(self.to_coefficients(directions) / self.units).max(axis=-1, initial=0)
