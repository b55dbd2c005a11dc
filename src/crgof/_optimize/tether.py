"""A faint pull on every coefficient towards its centre, which keeps a search off the plateaus beyond the boundaries.

On the logit scale a probability can run out so far that its gradient vanishes, and no search brings it back. Under a
constant force it stops where the boundary costs that force in log-likelihood, whatever the number of animals, and
there the curvature is that force too. So Newton's step is about one logit, in whichever direction the data point. On a
ridge the same force picks a point away from both ends. This is the barrier of an interior-point method.
"""

from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._optimize.objective import Points, ValuesAndGradients
from crgof._optimize.starting_values import StartingValues

# In log-likelihood for each logit, and so also what each boundary costs: too little to move a limit's fourth digit.
FORCE = 1e-4
# Bounds the memory of arrays with a value for each coefficient and coordinate.
_AXES_AT_ONCE = 64


def _leverages(starting_values: StartingValues) -> Annotated[Floats, "coefficient"]:
    """Each coefficient's share of a coordinate: 1 if it is free, and less if a formula ties it to others."""
    preconditioner = starting_values.preconditioner
    orthonormal = np.linalg.inv(np.linalg.cholesky(preconditioner.gram))
    blocks = np.array_split(orthonormal, len(orthonormal) // _AXES_AT_ONCE + 1)
    return np.sum(
        [((preconditioner.to_coefficients(axes) / preconditioner.units) ** 2).sum(axis=0) for axes in blocks], axis=0
    )


class Tether:
    """The term Σ force × log cosh(deviation), with the force shared out among the coefficients that move together."""

    def __init__(self, starting_values: StartingValues) -> None:
        self._starting_values = starting_values
        self._preconditioner = starting_values.preconditioner
        self._forces = FORCE * _leverages(starting_values)

    def evaluate(self, points: Points) -> ValuesAndGradients:
        deviations, derivatives = self._starting_values.deviations(points)
        values = np.logaddexp(deviations, -deviations) @ self._forces
        return values, self._preconditioner.pull_back(self._forces * np.tanh(deviations) * derivatives)

    def hessian(self, point: Floats) -> Floats:
        """Without the curvature of the deviations themselves, which nearly all have none."""
        deviations, derivatives = self._starting_values.deviations(point)
        curvatures = self._forces * (1 - np.tanh(deviations) ** 2) * derivatives**2
        blocks = np.array_split(np.eye(len(point)), len(point) // _AXES_AT_ONCE + 1)
        rows = [
            self._preconditioner.pull_back(self._preconditioner.to_coefficients(axes) * curvatures) for axes in blocks
        ]
        return np.concatenate(rows)
