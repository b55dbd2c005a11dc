"""The likelihood as a function of well-scaled coordinates, and what its curvature says about them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from crgof._hmm.chain import Array

if TYPE_CHECKING:
    from crgof._hmm.kernel import Likelihood

# The information on a linear predictor below which the data say nothing of it: a standard error of 100.
_FLAT = 1e-4
_POINTS_AT_ONCE, _DIRECTIONS_AT_ONCE = 32, 8


@dataclass
class Coordinates:
    """The engine's coefficients are `design @ scaling @ z`, with `scaling` chosen to make the Hessian near 1.

    `units` gives each coefficient's natural size, which is 1 on a logit scale.
    """

    design: Any
    scaling: Array
    units: Array

    @property
    def size(self) -> int:
        return self.scaling.shape[1]

    @cached_property
    def _dense(self) -> Array | None:
        return (self.design @ self.scaling).T.copy() if self.design.shape[0] * self.size <= 200_000 else None

    def expand(self, points: Array) -> Array:
        return (self.design @ (self.scaling @ points.T)).T if self._dense is None else points @ self._dense

    def pull(self, gradients: Array) -> Array:
        return (self.design.T @ gradients.T).T @ self.scaling if self._dense is None else gradients @ self._dense.T

    @cached_property
    def gram(self) -> Array:
        blocks = np.array_split(np.eye(self.size), self.size // 64 + 1)
        return np.concatenate([self.pull(self.expand(block) / self.units**2) for block in blocks])

    def nearest(self, coefficients: Array) -> Array:
        """The points whose coefficients are closest to these."""
        return np.linalg.solve(self.gram, self.pull(coefficients / self.units**2).T).T

    def reach(self, directions: Array) -> Array:
        """The largest change in a linear predictor along each direction."""
        return np.abs(self.expand(directions) / self.units).max(axis=-1, initial=0)


class Surface:
    """Minus the log-likelihood."""

    def __init__(
        self,
        likelihood: "Likelihood",
        coordinates: Coordinates,
        tick: Callable[[], object],
        unobserved: Callable[[], Iterator["Likelihood"]],
    ) -> None:
        """`tick` is called before each round of evaluations, to show progress or to stop the search by raising.

        `unobserved` gives the likelihoods of other histories that these animals could have had.
        """
        self._unobserved = unobserved
        self._latest: tuple[Array, Array, Array] = None, None, None
        self.likelihood, self.coordinates, self._tick = likelihood, coordinates, tick

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        if len(points) > _POINTS_AT_ONCE:
            parts = [self.evaluate(points[at : at + _POINTS_AT_ONCE]) for at in range(0, len(points), _POINTS_AT_ONCE)]
            return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
        self._tick()
        # Each stage of a search starts where the one before ended.
        if not np.array_equal(points, self._latest[0]):
            self._latest = points.copy(), *self.likelihood.gradients(self.coordinates.expand(points))
        _, values, gradients = self._latest
        valid = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        return np.where(valid, -values, np.inf), -self.coordinates.pull(np.where(valid[:, None], gradients, 0))

    def _in_turns(self, directions: Array) -> Iterator[Array]:
        for some in np.array_split(directions, -(-len(directions) // _DIRECTIONS_AT_ONCE)):
            self._tick()
            yield self.coordinates.expand(some)

    def hessian(self, point: Array) -> Array:
        at, axes = self.coordinates.expand(point), self._in_turns(np.eye(self.coordinates.size))
        rows = -np.concatenate([self.coordinates.pull(self.likelihood.hessian_products(at, some)) for some in axes])
        return (rows + rows.T) / 2

    def _sensitivities(self, likelihood: "Likelihood", point: Array, directions: Array) -> tuple[Array, Array]:
        """Combinations of the directions, and how much each changes the histories' log-probabilities, most first."""
        blocks = []
        for some in self._in_turns(directions):
            slopes = np.nan_to_num(likelihood.slopes(self.coordinates.expand(point), some), posinf=0, neginf=0)
            if slopes.shape[1] > (rows := 20_000 + 20 * len(directions)):
                # Random sums of histories keep the rank, and the matrix small.
                rng = np.random.default_rng(0)
                bucket, factor = rng.integers(rows, size=slopes.shape[1]), rng.normal(size=slopes.shape[1])
                slopes = np.stack([np.bincount(bucket, each * factor, rows) for each in slopes])
            blocks.append(slopes)
        _, singular, combinations = np.linalg.svd(np.linalg.qr(np.concatenate(blocks).T, mode="r"))
        return combinations @ directions, singular

    def redundant_directions(self, point: Array) -> Array:
        """[coordinate, direction]: the moves from `point` that change the probability of no history.

        Histories that did not occur count too: animals that were always recaptured show that φ and p are both 1.
        """
        directions, singular = self._sensitivities(self.likelihood, point, np.eye(self.coordinates.size))
        directions, others = directions[(singular > 1e-11 * singular[0]).sum() :], self._unobserved()
        while len(directions) and (other := next(others, None)):
            directions, change = self._sensitivities(other, point, directions)
            directions = directions[(change > 1e-6 * singular[0]).sum() :]
        return directions.T


@dataclass(frozen=True)
class Curvature:
    """The Hessian split into the directions that the data inform and the `flat` ones, such as to a boundary.

    Redundant directions are left out first, which makes `covariance` a generalised inverse: right for whatever is
    identifiable. Each flat direction is scaled to change some linear predictor by 1, and has a curvature of size
    `slight`. `downhill` is one along which the point is clearly no minimum.
    """

    covariance: Array
    flat: Array
    slight: Array = field(default_factory=lambda: np.zeros(0))
    downhill: Array | None = None

    @classmethod
    def of(cls, hessian: Array, redundant: Array, coordinates: Coordinates) -> "Curvature":
        basis = np.linalg.qr(redundant, mode="complete")[0][:, redundant.shape[1] :]
        values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
        vectors = basis @ vectors
        reach = coordinates.reach(vectors.T)
        information = values / reach**2
        firm = (information > _FLAT) & (values > 1e-13 * values.max(initial=0))
        downhill = (vectors / reach)[:, information.argmin()] if information.min(initial=0) < -100 * _FLAT else None
        return cls(
            (vectors[:, firm] / values[firm]) @ vectors[:, firm].T,
            (vectors / reach)[:, ~firm],
            np.abs(information[~firm]),
            downhill,
        )
