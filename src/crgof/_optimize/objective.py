"""What is minimised: a sum of terms, of which the first is minus the log-likelihood of the histories."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Protocol

import numpy as np

from crgof._arrays import Floats
from crgof._hmm.backends.interface import Likelihood
from crgof._optimize.preconditioning import Preconditioner

Points = Annotated[Floats, "point coordinate"]
ValuesAndGradients = tuple[Annotated[Floats, "point"], Points]

# The work between two ticks, so that progress shows and Ctrl-C is heard.
_POINTS_AT_ONCE = 32
_DIRECTIONS_AT_ONCE = 8
# In standard errors. On a million histories, the errors of rounding and of the third derivative are then about equal.
_DIFFERENCE = 2e-5
_ROUNDING_OF_DIFFERENCES = 1e-8
# No variance may be off by more than this share. A boundary or a ridge never passes.
_LARGEST_RELATIVE_ERROR = 1e-4


class Term(Protocol):
    """One part of an objective."""

    def evaluate(self, points: Points) -> ValuesAndGradients:
        """The value and the gradient at each point. The value is infinite where there is none."""

    def hessian(self, point: Annotated[Floats, "coordinate"]) -> Annotated[Floats, "coordinate coordinate"]:
        """The second derivatives at one point."""


class NegativeLogLikelihood:
    """The term −Σ weight × log P(history), in the optimiser's coordinates.

    `tick` is called before each round of evaluations, to show progress or to stop the search by raising. `is_large`
    says that the histories are so many that the likelihood is very nearly a parabola over a few standard errors.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        preconditioner: Preconditioner,
        tick: Callable[[], object] = lambda: None,
        *,
        is_large: bool = False,
    ) -> None:
        self.preconditioner = preconditioner
        self._likelihood = likelihood
        self._tick = tick
        self._differences_serve = is_large
        self._latest: tuple[Floats, Floats, Floats] | None = None
        self._latest_hessian: tuple[Floats, Floats] | None = None

    def of_other_histories(self, likelihood: Likelihood) -> "NegativeLogLikelihood":
        """The same term for another likelihood with the same coefficients."""
        return NegativeLogLikelihood(likelihood, self.preconditioner, self._tick)

    def evaluate(self, points: Points) -> ValuesAndGradients:
        if len(points) > _POINTS_AT_ONCE:
            starts = range(0, len(points), _POINTS_AT_ONCE)
            values, gradients = zip(*(self.evaluate(points[at : at + _POINTS_AT_ONCE]) for at in starts), strict=True)
            return np.concatenate(values), np.concatenate(gradients)
        self._tick()
        # Each stage of a search starts where the one before ended.
        if self._latest is None or not np.array_equal(points, self._latest[0]):
            coefficients = self.preconditioner.for_chain(points)
            self._latest = (points.copy(), *self._likelihood.log_likelihood_and_gradient(coefficients))
        _, log_likelihoods, slopes = self._latest
        valid = np.isfinite(log_likelihoods) & np.isfinite(slopes).all(axis=1)
        slopes = np.where(valid[:, None], slopes, 0)
        return np.where(valid, -log_likelihoods, np.inf), -self.preconditioner.pull_back(slopes)

    def _in_turns(self, directions: Points) -> Iterator[Annotated[Floats, "direction coefficient"]]:
        for some in np.array_split(directions, -(-len(directions) // _DIRECTIONS_AT_ONCE)):
            self._tick()
            yield self.preconditioner.for_chain(some)

    def hessian_products(self, point: Floats, directions: Points) -> Points:
        """The Hessian at a point, times each direction."""
        coefficients = self.preconditioner.for_chain(point)
        blocks = [self._likelihood.hessian_products(coefficients, some) for some in self._in_turns(directions)]
        return -self.preconditioner.pull_back(np.concatenate(blocks))

    def differenced_hessian(self, point: Floats) -> tuple[Floats, float]:
        """The Hessian from differences of gradients, with about the size of its error."""
        _, at_point = self.evaluate(point[None])
        latest = self._latest
        _, beside = self.evaluate(point + _DIFFERENCE * np.eye(len(point)))
        self._latest = latest
        rows = (beside - at_point) / _DIFFERENCE
        return (rows + rows.T) / 2, float(np.linalg.norm(rows - rows.T, 2) / 2 + _ROUNDING_OF_DIFFERENCES)

    def hessian(self, point: Floats) -> Floats:
        if self._latest_hessian is None or not np.array_equal(point, self._latest_hessian[0]):
            self._latest_hessian = point.copy(), self._new_hessian(point)
        return self._latest_hessian[1].copy()

    def _new_hessian(self, point: Floats) -> Floats:
        if self._differences_serve:
            # They take a third of the work of exact products, and no second compilation.
            hessian, error = self.differenced_hessian(point)
            self._differences_serve = error < _LARGEST_RELATIVE_ERROR * np.linalg.eigvalsh(hessian)[0]
            if self._differences_serve:
                return hessian
        rows = self.hessian_products(point, np.eye(len(point)))
        return (rows + rows.T) / 2

    def scores(self, point: Floats, directions: Points) -> Iterator[Annotated[Floats, "direction history"]]:
        """The derivatives of the histories' log-probabilities, for a few directions at a time."""
        coefficients = self.preconditioner.for_chain(point)
        for some in self._in_turns(directions):
            yield self._likelihood.scores(coefficients, some)


@dataclass(frozen=True)
class QuadraticPenalty:
    """The term of a normal prior."""

    centre: Annotated[Floats, "coordinate"]
    precision: Annotated[Floats, "coordinate coordinate"]

    def evaluate(self, points: Points) -> ValuesAndGradients:
        distances = points - self.centre
        gradients = distances @ self.precision
        return (gradients * distances).sum(axis=1) / 2, gradients

    def hessian(self, point: Floats) -> Floats:
        return self.precision


@dataclass(frozen=True)
class Objective:
    """The sum of the `histories`' term and any `others`."""

    histories: NegativeLogLikelihood
    others: tuple[Term, ...] = ()

    @property
    def preconditioner(self) -> Preconditioner:
        return self.histories.preconditioner

    def plus(self, term: Term) -> "Objective":
        """The objective with one more term."""
        return replace(self, others=(*self.others, term))

    def evaluate(self, points: Points) -> ValuesAndGradients:
        """The value and the gradient at each point. The value is infinite where there is none."""
        values, gradients = self.histories.evaluate(points)
        for term in self.others:
            own_values, own_gradients = term.evaluate(points)
            values = values + own_values
            gradients = gradients + own_gradients
        return values, gradients

    def value(self, point: Floats) -> float:
        """The value at one point."""
        return float(self.evaluate(point[None])[0][0])

    def hessian(self, point: Floats) -> Floats:
        """The second derivatives at one point."""
        return sum((term.hessian(point) for term in self.others), start=self.histories.hessian(point))
