"""The search for the lowest minimum of an objective that may have many."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats
from crgof._optimize.bfgs import Runs, descend, round_limit
from crgof._optimize.objective import Objective, Points, QuadraticPenalty
from crgof._optimize.splicing import spliced
from crgof._optimize.starting_values import StartingValues

# Tolerances, in units of log-likelihood, which is half a deviance. Each is enough for its stage: to see which optimum
# a run is heading for, to rank the optima, and to give estimates to about five digits.
_ROUGH = 1e-2
_FINE = 1e-5
EXACT = 1e-9
# Deviances are printed to two decimals, so optima within 0.01 of deviance count as one.
_SAME_OPTIMUM = 5e-3
# After the rough pass: runs this close have met, and a run this far behind the best may still overtake it.
_MET = 0.05
_CONTENDER = 3.0
# The precision of the normal penalty on each predictor in the rough pass: a standard deviation of about 2 logits.
_PENALTY_PRECISION = 0.3
# Two runs at one optimum confirm it, so no more of those that have met need go on.
_CONFIRMING_RUNS = 2
# An optimum on a boundary may be a false one. This many of the best are tried again, in up to this many rounds.
_OPTIMA_ESCAPED = 3
_ESCAPE_ROUNDS = 3
# While groups still gain from other runs, up to this many fresh batches are drawn for them.
_BATCHES_FOR_GROUPS = 2


@dataclass(frozen=True)
class Optimum:
    """The best `point` found, its `value`, and how many of the `starts` reached it."""

    point: Annotated[Floats, "coordinate"]
    value: float
    starts: int
    starts_at_optimum: int


class Multistart:
    """A seeded search from many starts: all descend roughly, the promising ones fully, and the best again.

    Attributes:
        centre: The most plausible point.
        rng: The source of its random starts, and of any further ones.
    """

    def __init__(self, objective: Objective, starting_values: StartingValues, seed: int) -> None:
        self.centre = starting_values.central_point()
        self.rng = np.random.default_rng(seed)
        self._objective = objective
        self._starting_values = starting_values
        self._rounds = round_limit(len(self.centre))
        # The ends of the runs, in which a group may yet find better coefficients.
        self._unspliced: list[Points] = []

    def run(self, starts: int, batches: int, first: Floats | None = None) -> Optimum:
        """Try `starts` at a time, until two have reached the best value or the `batches` are used up.

        The very first start is `first`, or by default the centre.
        """
        found = [self._batch(starts, self.centre if first is None else first)]
        while len(found) < batches and _count_at_best(found) < min(_CONFIRMING_RUNS, starts):
            found.append(self._batch(starts, None))
        best = min(found, key=lambda runs: runs.values.min())
        return self._finished(best[[int(best.values.argmin())]], starts * len(found), _count_at_best(found))

    def freely_from(self, optimum: Optimum, starts: Points) -> Optimum:
        """The optimum, or a better one if further starts find any.

        They descend without the penalty of the rough pass, which may outweigh few data and lead all to one optimum.
        """
        runs = self._free_descents(starts)
        if not runs.values.min() < optimum.value - _SAME_OPTIMUM:
            return optimum
        best = runs[[int(runs.values.argmin())]]
        return self._finished(best, optimum.starts + len(starts), _count_at_best([runs]))

    def group_by_group(self, optimum: Optimum, groups: Annotated[Bools, "group coefficient"]) -> Optimum:
        """Give each group the best that any run has found for the coefficients that are its own.

        If each has several optima, hardly a start is right in all at once. While that shows, more starts are run.
        """
        for batches_left in range(_BATCHES_FOR_GROUPS, -1, -1):
            point, value = spliced(self._objective, optimum.point, np.concatenate(self._unspliced), groups)
            if not value < optimum.value - _SAME_OPTIMUM:
                break
            self._unspliced.clear()
            runs = self._descend(Runs.starting_at(point[None]), _FINE)
            self._escape_boundaries(runs)
            further = 0
            if batches_left:
                further = len(self._free_descents(self._starting_values.wide_points(self.rng)).values)
            optimum = self._finished(runs, optimum.starts + further, 1)
        return optimum

    def through_neighbours(self, optimum: Optimum, neighbours: Callable[[Floats], list[Floats]]) -> Optimum:
        """Descend from the starts that an optimum suggests, and from those of any better one that they lead to."""
        while points := neighbours(optimum.point):
            inside = [self._starting_values.well_inside(point) for point in points]
            starts = np.array([point if moved is None else moved for point, moved in zip(points, inside, strict=True)])
            runs = self._finish_promising(self._descend(Runs.starting_at(starts), _ROUGH))
            if not runs.values.min() < optimum.value - _SAME_OPTIMUM:
                break
            self._escape_boundaries(runs)
            best = runs[[int(runs.values.argmin())]]
            optimum = self._finished(best, optimum.starts + len(points), _count_at_best([runs]))
        return optimum

    def run_from(self, runs: Runs) -> Optimum:
        """One descent, from where a pilot has ended."""
        runs = self._descend(runs, _ROUGH)
        if self._starting_values.well_inside(runs.points[0]) is not None:
            self._escape_boundaries(self._descend(runs, _FINE))
        return self._finished(runs, 1, 1)

    def _finished(self, best: Runs, starts: int, starts_at_optimum: int) -> Optimum:
        # Towards a boundary BFGS only crawls, so there the last digits are left to Newton's method.
        if self._starting_values.just_inside(best.points[0]) is None:
            best = self._descend(best, EXACT)
        return Optimum(best.points[0], float(best.values[0]), starts, starts_at_optimum)

    def _descend(self, runs: Runs, tolerance: float) -> Runs:
        return descend(self._objective, runs, tolerance, self._rounds)

    def _batch(self, count: int, first: Floats | None) -> Runs:
        points = self._starting_values.random_points(self.rng, count)
        if first is not None:
            points[0] = first
        if count > 1:
            runs = self._finish_promising(self._rough_pass(points))
        else:
            runs = self._descend(Runs.starting_at(points), _FINE)
        self._escape_boundaries(runs)
        self._unspliced.append(runs.points)
        return runs

    def _free_descents(self, points: Points) -> Runs:
        runs = self._descend(Runs.starting_at(points), _FINE)
        self._unspliced.append(runs.points)
        return runs

    def _rough_pass(self, points: Points) -> Runs:
        """A rough descent, tied loosely to the centre so that no start is caught on a boundary this early."""
        preconditioner = self._objective.preconditioner
        # A coordinate moves the predictors of many design rows, and is to be penalised once.
        n_predictors = max(int(np.count_nonzero(self._starting_values.spread)), 1)
        precision = preconditioner.gram * (_PENALTY_PRECISION * preconditioner.size / n_predictors)
        penalised = self._objective.plus(QuadraticPenalty(self.centre, precision))
        return descend(penalised, Runs.starting_at(points), _ROUGH, self._rounds // 4)

    def _finish_promising(self, runs: Runs) -> Runs:
        """Descend fully from the contenders, or the best quarter. Of those that have met, a few go on for the rest."""
        order = np.argsort(runs.values)
        n_contenders = (runs.values <= runs.values.min() + _CONTENDER).sum()
        runs = runs[order[: max(n_contenders, _CONFIRMING_RUNS, len(order) // 4)]]

        rank = np.arange(len(runs.values))
        leader = np.searchsorted(runs.values, runs.values - _MET)
        stands_for = np.where(rank - leader < _CONFIRMING_RUNS, rank, leader)
        going_on, place = np.unique(stands_for, return_inverse=True)
        return self._descend(runs[going_on], _FINE)[place]

    def _escape_boundaries(self, runs: Runs) -> None:
        """Take the best few optima off their boundaries and descend again, for as long as that finds new ones."""
        tried: list[float] = []
        for _ in range(_ESCAPE_ROUNDS):
            old_values: list[float] = []
            restarts: list[Floats] = []
            for run in np.argsort(runs.values):
                value = runs.values[run]
                if len(restarts) == _OPTIMA_ESCAPED or any(abs(value - other) <= _SAME_OPTIMUM for other in tried):
                    continue
                tried.append(value)
                inside = self._starting_values.well_inside(runs.points[run])
                if inside is not None:
                    old_values.append(value)
                    restarts.append(inside)
            if not restarts:
                return

            fresh = self._descend(Runs.starting_at(np.array(restarts)), _FINE)
            were_there = [np.abs(runs.values - value) <= _SAME_OPTIMUM for value in old_values]
            for place, followers in enumerate(were_there):
                improved = followers & (fresh.values[place] < runs.values)
                runs.points[improved] = fresh.points[place]
                runs.values[improved] = fresh.values[place]
                runs.inverses[improved] = fresh.inverses[place]


def _count_at_best(batches: list[Runs]) -> int:
    values = np.concatenate([runs.values for runs in batches])
    return int((values <= values.min() + _SAME_OPTIMUM).sum())
