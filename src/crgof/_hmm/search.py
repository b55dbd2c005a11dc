"""The search for the highest maximum of a likelihood that may have many."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crgof._hmm.chain import Array
from crgof._hmm.descent import Runs, descend
from crgof._hmm.surface import Coordinates, Curvature, Surface

# All in units of log-likelihood, which is half a deviance.
_ROUGH, _FINE, _EXACT = 1e-2, 1e-5, 1e-9
_SAME_OPTIMUM = 5e-3
_CONTENDER = 3.0
_CONVERGED = 1e-5

_SATURATED, _PULLED_BACK = 6.0, 2.5
import os

E = lambda n, d: float(os.environ.get(n, d))


@dataclass(frozen=True)
class Guess:
    """For each of the engine's coefficients: a plausible value, how far to stray, and its cell.

    Coefficients of one cell differ only in their context, such as the occasion.
    """

    centre: Array
    spread: Array
    cell: Array


@dataclass(frozen=True)
class Optimum:
    point: Array
    value: float
    starts: int
    starts_at_optimum: int


def pulled_back(coordinates: Coordinates, guess: Guess, points: Array) -> tuple[Array, Array]:
    """Which points have a predictor far out towards a boundary, and those points with it brought back in."""
    offset = coordinates.expand(points) - guess.centre
    saturated = np.abs(offset) > _SATURATED * coordinates.units
    stuck = np.flatnonzero(saturated.any(axis=1))
    offset = np.where(saturated, np.sign(offset) * _PULLED_BACK * coordinates.units, offset)
    return stuck, coordinates.nearest(guess.centre + offset[stuck])


class Search:
    def __init__(self, surface: Surface, guess: Guess, seed: int, tick: Callable[[], object]) -> None:
        self.surface, self.coordinates, self.guess, self.tick = surface, surface.coordinates, guess, tick
        self.rng = np.random.default_rng(seed)
        self.centre = self.coordinates.nearest(guess.centre[None])[0]
        self.rounds = 300 + 20 * self.coordinates.size

    def _descend(self, runs: Runs, tolerance: float) -> Runs:
        return descend(self.surface.evaluate, self.coordinates.reach, runs, tolerance, self.rounds, self.tick)

    def _scatter(self, count: int) -> Array:
        """Starts of the simpler model in which nothing varies by time or group."""
        noise = self.rng.normal(size=(count, self.guess.cell.max() + 1))[:, self.guess.cell]
        return self.coordinates.nearest(self.guess.centre + E("SP", 1) * self.guess.spread * noise)

    def _first_pass(self, points: Array) -> Runs:
        """A rough descent, tied loosely to the centre so that no start is caught on a boundary this early."""
        tie = self.coordinates.gram * (
            E("TIE", 0.3) * self.coordinates.size / max(np.count_nonzero(self.guess.spread), 1)
        )

        def tied(points: Array) -> tuple[Array, Array]:
            values, gradients = self.surface.evaluate(points)
            pull = (points - self.centre) @ tie
            return values + (pull * (points - self.centre)).sum(axis=1) / 2, gradients + pull

        return descend(tied, self.coordinates.reach, Runs.starting_at(points), _ROUGH, self.rounds // 4, self.tick)

    def _escape(self, runs: Runs) -> bool:
        """Pull saturated predictors back from their boundary and descend again; keep what is better."""
        stuck, points = pulled_back(self.coordinates, self.guess, runs.points)
        if not len(stuck):
            return False
        fresh = self._descend(Runs.starting_at(points), _FINE)
        better = fresh.values < runs.values[stuck] - _SAME_OPTIMUM / 10
        for name in ("points", "values", "inverses"):
            getattr(runs, name)[stuck[better]] = getattr(fresh, name)[better]
        return bool(better.any())

    def _batch(self, count: int, first: Array | None) -> Runs:
        points = self._scatter(count)
        if first is not None:
            points[0] = first
        runs = Runs.starting_at(points)
        if count > 1:
            runs = self._first_pass(points)
            order = np.argsort(runs.values)
            close = (runs.values <= runs.values[order[0]] + _CONTENDER).sum()
            runs = runs[order[: max(close, min(count, 2), count // 4)]]
        runs = self._descend(runs, _FINE)
        for _ in range(3):
            if not self._escape(runs):
                break
        return runs

    def run(self, starts: int, batches: int, first: Array | None = None) -> Optimum:
        """Try `starts` at a time, until two have reached the best value or the `batches` are used up."""
        found: list[Runs] = []
        for batch in range(batches):
            found.append(self._batch(starts, None if batch else self.centre if first is None else first))
            values = np.concatenate([runs.values for runs in found])
            if os.environ.get("DBG"):
                print(np.round(2 * np.sort(values), 2))
            if (agreeing := int((values <= values.min() + _SAME_OPTIMUM).sum())) >= min(2, starts):
                break
        runs = min(found, key=lambda runs: runs.values.min())
        best = self._descend(runs[[runs.values.argmin()]], _EXACT)
        return Optimum(best.points[0], float(best.values[0]), starts * len(found), agreeing)


@dataclass(frozen=True)
class Summit:
    """A polished optimum. `redundant` holds at `generic`, a point with no special symmetry or boundary."""

    point: Array
    value: float
    converged: bool
    curvature: Curvature
    generic: Array
    redundant: Array


def polish(surface: Surface, guess: Guess, point: Array) -> Summit:
    """Confirm an optimum with the exact Hessian, taking Newton steps for as long as it finds room."""
    coordinates = surface.coordinates
    noise = np.random.default_rng(0).uniform(-1, 1, guess.cell.max() + 1)[guess.cell]
    noise += np.random.default_rng(1).uniform(-0.7, 0.7, len(noise))
    generic = coordinates.nearest(
        (guess.centre + np.clip(guess.spread / coordinates.units, 0.2, 1) * coordinates.units * noise)[None]
    )[0]
    redundant: Array | None = None
    for attempt in range(5):
        (value,), (gradient,) = surface.evaluate(point[None])
        hessian = surface.hessian(point)
        if redundant is None:
            # A redundant model has a ridge, so a Hessian that is far from singular settles the rank.
            regular = np.linalg.eigvalsh(hessian)[0] > 1e-2
            redundant = np.zeros((coordinates.size, 0)) if regular else surface.redundant_directions(generic)
        curvature = Curvature.of(hessian, redundant, coordinates)
        room = gradient @ curvature.covariance @ gradient / 2 + np.abs(gradient @ curvature.flat).max(initial=0) / 10
        if (room < 10 * _EXACT + 1e-14 * value and curvature.downhill is None) or attempt == 4:
            break
        flat = curvature.flat @ curvature.flat.T / np.abs(gradient @ curvature.flat).max(initial=1e-6)
        nudged = (
            point
            if curvature.downhill is None
            else point - 0.5 * np.copysign(1, gradient @ curvature.downhill) * curvature.downhill
        )
        runs = Runs(nudged[None].copy(), np.array([value]), (curvature.covariance + flat)[None])
        runs = descend(surface.evaluate, coordinates.reach, runs, _EXACT, 200 + 5 * coordinates.size)
        if runs.values[0] > value - _EXACT:
            break
        point = runs.points[0]
    converged = bool(room < _CONVERGED + 1e-13 * value and curvature.downhill is None)
    return Summit(point, float(value), converged, curvature, generic, redundant)
