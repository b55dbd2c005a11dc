"""What the data say about each direction: the null space of a model, and the observed information at a point."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._hmm.backends.interface import Likelihood
from crgof._optimize.objective import NegativeLogLikelihood, Objective
from crgof._optimize.preconditioning import Preconditioner
from crgof._optimize.starting_values import StartingValues

Directions = Annotated[Floats, "direction coordinate"]

# The information on a linear predictor below which the data say nothing of it: a standard error of 100.
FLAT = 1e-4
# In coordinates where the Hessian is near 1, a direction with less curvature is a boundary or a ridge.
LEVEL = 1e-3
# Negative curvature beyond this is no rounding error, nor the tail of a boundary.
_CLEARLY_DOWNHILL = -100 * FLAT
# An eigenvalue this far under the largest is lost in the rounding of the others.
_SMALLEST_EIGENVALUE = 1e-13
# Scores are exact to rounding, so a direction that they do not show at this share of the largest is null.
_NULL_SCORE = 1e-11
# The null directions themselves are known less exactly, so further evidence must show more than this share.
_NULL_SCORE_AGAIN = 1e-6
# Random sums of the histories keep the rank, if they far outnumber the directions.
_SKETCH_ROWS = 20_000
_SKETCH_ROWS_PER_DIRECTION = 20


def _sketched(scores: Annotated[Floats, "direction history"], n_sums: int) -> Annotated[Floats, "direction sum"]:
    n_histories = scores.shape[1]
    if n_histories <= n_sums:
        return scores
    # The seed is fixed so that every block of directions gets the same sums.
    rng = np.random.default_rng(0)
    which_sum = rng.integers(n_sums, size=n_histories)
    factor = rng.normal(size=n_histories)
    return np.stack([np.bincount(which_sum, row * factor, n_sums) for row in scores])


def _by_sensitivity(
    histories: NegativeLogLikelihood, point: Floats, directions: Directions
) -> tuple[Directions, Annotated[Floats, "direction"]]:
    """Combinations of the directions, and how much each changes the histories' log-probabilities, most first."""
    n_sums = _SKETCH_ROWS + _SKETCH_ROWS_PER_DIRECTION * len(directions)
    blocks = [
        # A history that is impossible has no score, and says nothing.
        _sketched(np.nan_to_num(scores, posinf=0, neginf=0), n_sums)
        for scores in histories.scores(point, directions)
    ]
    triangle = np.linalg.qr(np.concatenate(blocks).T, mode="r")
    _, sensitivities, combinations = np.linalg.svd(triangle)
    return combinations @ directions, sensitivities


def null_space(
    objective: Objective,
    point: Floats,
    unobserved: Iterable[Likelihood] = (),
    sample: Callable[[], Likelihood] | None = None,
) -> Annotated[Floats, "coordinate direction"]:
    """The moves from `point` that change the probability of no history, and no other term.

    `unobserved` are the likelihoods of other histories that these animals could have had. They count too: animals
    that were always recaptured show that φ and p are both 1. They are only made if they are needed.
    A `sample` of the histories is asked first, and the whole only about the moves that it leaves.
    """
    first = objective.histories.of_other_histories(sample()) if sample else objective.histories
    directions, sensitivities = _by_sensitivity(first, point, np.eye(len(point)))
    largest = sensitivities[0]
    directions = directions[(sensitivities > _NULL_SCORE * largest).sum() :]

    remaining = chain([objective.histories] if sample else [], map(objective.histories.of_other_histories, unobserved))
    while len(directions) and (others := next(remaining, None)):
        directions, sensitivities = _by_sensitivity(others, point, directions)
        directions = directions[(sensitivities > _NULL_SCORE_AGAIN * largest).sum() :]

    for term in objective.others:
        if len(directions):
            _, sensitivities, combinations = np.linalg.svd(term.hessian(point) @ directions.T)
            directions = (combinations @ directions)[(sensitivities > _NULL_SCORE_AGAIN * largest).sum() :]
    return directions.T


@dataclass(frozen=True)
class Information:
    """The Hessian, split into the directions that the data inform and the flat ones, such as towards a boundary.

    Attributes:
        covariance: The inverse over the informed directions. The null space is left out first, which makes this a
            generalised inverse: right for whatever is identifiable.
        flat: The flat directions, each scaled to change some linear predictor by 1.
        flat_curvature: The size of the slight curvature along each.
        downhill: A direction along which the point is clearly no minimum, if there is one.
    """

    covariance: Annotated[Floats, "coordinate coordinate"]
    flat: Annotated[Floats, "coordinate direction"]
    flat_curvature: Annotated[Floats, "direction"] = field(default_factory=lambda: np.zeros(0))
    downhill: Annotated[Floats, "coordinate"] | None = None

    @classmethod
    def of(
        cls, hessian: Floats, null: Annotated[Floats, "coordinate direction"], preconditioner: Preconditioner
    ) -> "Information":
        """Split a Hessian, leaving out the `null` directions."""
        complement = np.linalg.qr(null, mode="complete")[0][:, null.shape[1] :]
        eigenvalues, eigenvectors = np.linalg.eigh(complement.T @ hessian @ complement)
        directions = complement @ eigenvectors

        change = preconditioner.largest_change(directions.T)
        unit_directions = directions / change
        curvature = eigenvalues / change**2
        informed = (curvature > FLAT) & (eigenvalues > _SMALLEST_EIGENVALUE * eigenvalues.max(initial=0))
        is_saddle = curvature.min(initial=0) < _CLEARLY_DOWNHILL
        return cls(
            covariance=(directions[:, informed] / eigenvalues[informed]) @ directions[:, informed].T,
            flat=unit_directions[:, ~informed],
            flat_curvature=np.abs(curvature[~informed]),
            downhill=unit_directions[:, curvature.argmin()] if is_saddle else None,
        )


@dataclass(frozen=True)
class PrincipalAxes:
    """A Hessian as independent directions, the flattest first.

    Attributes:
        directions: Each is scaled to change some coefficient's deviation, such as a logit, by 1.
        curvature: The size of the second derivative along each.
        eigenvalues: The same in the optimiser's coordinates, where 1 is what the number of animals leads one to expect.
    """

    directions: Annotated[Floats, "coordinate axis"]
    curvature: Annotated[Floats, "axis"]
    eigenvalues: Annotated[Floats, "axis"]

    @classmethod
    def of(cls, hessian: Floats, starting_values: StartingValues, point: Floats) -> "PrincipalAxes":
        """Split the Hessian at a point."""
        eigenvalues, vectors = np.linalg.eigh(hessian)
        order = np.argsort(np.abs(eigenvalues))
        eigenvalues = np.abs(eigenvalues[order])
        vectors = vectors[:, order]
        _, derivatives = starting_values.deviations(point)
        changes = starting_values.preconditioner.to_coefficients(vectors.T) * derivatives
        largest = np.abs(changes).max(axis=1, initial=0)
        return cls(vectors / largest, eigenvalues / largest**2, eigenvalues)

    def inverse(self, least_curvature: float) -> Annotated[Floats, "coordinate coordinate"]:
        """The inverse Hessian, with no direction taken to be flatter than `least_curvature`."""
        return (self.directions / np.maximum(self.curvature, least_curvature)) @ self.directions.T
