"""The search for the highest maximum of a likelihood that may have many."""

from dataclasses import dataclass

import numpy as np

from crgof._hmm.chain import Array
from crgof._hmm.descent import Runs, descend
from crgof._hmm.guess import Guess
from crgof._hmm.surface import Coordinates, Surface

# In units of log-likelihood, which is half a deviance.
_ROUGH, _FINE, EXACT = 1e-2, 1e-5, 1e-9
_SAME_OPTIMUM = 5e-3
_MET, _CONTENDER = 0.05, 3.0

# The precision of the normal penalty on each coefficient in the first pass.
_TIE = 0.3
_SCOUTS, _OPTIMA_ESCAPED = 2, 3


def pulled_back(
    coordinates: Coordinates, guess: Guess, point: Array, nearer_than: float = 2e-3, margin: float = 0.05
) -> Array:
    """As a row, the point moved away from the boundaries that it is near; no row if there is none."""
    coefficients = guess.off_boundary(coordinates.expand(point), nearer_than, margin)
    return np.zeros((0, len(point))) if coefficients is None else coordinates.nearest(coefficients[None])


def just_inside(coordinates: Coordinates, guess: Guess, point: Array) -> Array:
    return pulled_back(coordinates, guess, point, nearer_than=2e-5, margin=1e-4)


@dataclass(frozen=True)
class Optimum:
    point: Array
    value: float
    starts: int
    starts_at_optimum: int


class Search:
    def __init__(self, surface: Surface, guess: Guess, seed: int) -> None:
        self.surface, self.coordinates, self.guess = surface, surface.coordinates, guess
        self.rng = np.random.default_rng(seed)
        self.centre = self.coordinates.nearest(guess.centre[None])[0]
        self.rounds = 300 + 20 * self.coordinates.size

    def _descend(self, runs: Runs, tolerance: float) -> Runs:
        return descend(self.surface.evaluate, self.coordinates.reach, runs, tolerance, self.rounds)

    def _first_pass(self, points: Array) -> Runs:
        """A rough descent, tied loosely to the centre so that no start is caught on a boundary this early."""
        tie = self.coordinates.gram * (_TIE * self.coordinates.size / max(int(np.count_nonzero(self.guess.spread)), 1))

        def tied(points: Array) -> tuple[Array, Array]:
            values, gradients = self.surface.evaluate(points)
            pull = (points - self.centre) @ tie
            return values + (pull * (points - self.centre)).sum(axis=1) / 2, gradients + pull

        return descend(tied, self.coordinates.reach, Runs.starting_at(points), _ROUGH, self.rounds // 4)

    def _finish(self, runs: Runs) -> Runs:
        """Descend fully from the promising runs. Of those that have already met, a few go on for the rest."""
        order = np.argsort(runs.values)
        close = (runs.values <= runs.values[order[0]] + _CONTENDER).sum()
        runs = runs[order[: max(close, 2, len(order) // 4)]]
        leader = np.searchsorted(runs.values, runs.values - _MET)
        leader = np.where(np.arange(len(leader)) - leader < _SCOUTS, np.arange(len(leader)), leader)
        scouts, scout = np.unique(leader, return_inverse=True)
        return self._descend(runs[scouts], _FINE)[scout]

    def _escape(self, runs: Runs) -> None:
        """Take the best few optima off their boundaries and descend again, for as long as that helps."""
        tried: list[float] = []
        for _ in range(3):
            origins: list[float] = []
            points = []
            for run in np.argsort(runs.values):
                if len(origins) < _OPTIMA_ESCAPED and all(
                    abs(runs.values[run] - value) > _SAME_OPTIMUM for value in tried
                ):
                    tried.append(runs.values[run])
                    points += list(moved := pulled_back(self.coordinates, self.guess, runs.points[run]))
                    origins += [runs.values[run]] * len(moved)
            if not origins:
                return
            fresh = self._descend(Runs.starting_at(np.array(points)), _FINE)
            followers = [np.abs(runs.values - origin) <= _SAME_OPTIMUM for origin in origins]
            for place, same in enumerate(followers):
                better = same & (fresh.values[place] < runs.values)
                for name in ("points", "values", "inverses"):
                    getattr(runs, name)[better] = getattr(fresh, name)[place]

    def _batch(self, count: int, first: Array | None) -> Runs:
        points = self.coordinates.nearest(self.guess.scatter(self.rng, count))
        if first is not None:
            points[0] = first
        runs = self._finish(self._first_pass(points)) if count > 1 else self._descend(Runs.starting_at(points), _FINE)
        self._escape(runs)
        return runs

    def run(self, starts: int, batches: int, first: Array | None = None) -> Optimum:
        """Try `starts` at a time, until two have reached the best value or the `batches` are used up."""
        found: list[Runs] = []
        for batch in range(batches):
            found.append(self._batch(starts, None if batch else self.centre if first is None else first))
            values = np.concatenate([runs.values for runs in found])
            if (agreeing := int((values <= values.min() + _SAME_OPTIMUM).sum())) >= min(2, starts):
                break
        runs = min(found, key=lambda runs: runs.values.min())
        best = runs[[runs.values.argmin()]]
        # Towards a boundary BFGS only crawls, so there the last digits are left to Newton's method.
        if not len(just_inside(self.coordinates, self.guess, best.points[0])):
            best = self._descend(best, EXACT)
        return Optimum(best.points[0], float(best.values[0]), starts * len(found), agreeing)
