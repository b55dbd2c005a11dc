"""Searches from random starts, for the good fits that no walk from the maximum reaches."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._optimize.bfgs import Runs, descend, round_limit
from crgof._optimize.objective import Points
from crgof._optimize.profiler import TOLERANCE, WIDEST_RISE, Foothold, Profiler, Spring
from crgof._optimize.starting_values import NEAR_AN_EDGE

# Other peaks are sought from this many starts, and the highest few are rivals: each adds a descent to every limit.
_STARTS_FOR_RIVALS = 16
_MOST_RIVALS = 2
# Peaks are told apart by this much log-likelihood.
_ANOTHER_PEAK = 0.02
# At each limit, other branches are sought from this many starts, roughly. That costs about as much as the walk to it.
_STARTS_FOR_BRANCHES = 12
_ROUGH_TOLERANCE = 1e-3
_ROUNDS_FOR_BRANCHES = 80
# With more coordinates, so few rounds find nothing.
_MOST_COORDINATES_FOR_BRANCHES = 30
# A descent that ends this little under the maximum has reached its height.
_AS_HIGH = 1e-4
# In logits: a start that a descent leaves where it is, if that costs nothing.
_AT_AN_END = 14


@dataclass(frozen=True)
class Peak:
    """A local maximum, with how far its log-likelihood lies under the highest."""

    point: Annotated[Floats, "coordinate"]
    rise: float


class DistantSearch:
    """Finds other peaks around one maximum, and other branches of its profiles."""

    def __init__(self, profiler: Profiler, suggested: Sequence[Floats], counts: Callable[[Floats], bool]) -> None:
        """The `suggested` starts are tried beside the random ones. A point that is found is kept if it `counts`."""
        self._profiler = profiler
        self._counts = counts
        self._suggested = suggested
        self._starting_values = profiler.starting_values
        self._has_few_coordinates = len(profiler.centre.point) <= _MOST_COORDINATES_FOR_BRANCHES

    @cached_property
    def peaks(self) -> list[Peak]:
        """Where descents from many starts end, if that is high enough for some interval; highest first."""
        profiler = self._profiler
        starts = self._starting_values.random_points(np.random.default_rng(0), _STARTS_FOR_RIVALS)
        starts = np.vstack([starts, *self._suggested])
        if self._has_few_coordinates:
            starts = np.concatenate([starts, self._starting_values.edge_points(NEAR_AN_EDGE)])
        runs = descend(profiler.tethered, Runs.starting_at(starts), TOLERANCE, round_limit(starts.shape[1]))
        rises = profiler.objective.evaluate(runs.points)[0] - profiler.at_centre
        ends = [Peak(runs.points[run], float(rises[run])) for run in np.argsort(rises)]
        return [end for end in ends if end.rise < WIDEST_RISE and self._counts(end.point)]

    @cached_property
    def rivals(self) -> list[Foothold]:
        """The highest few of the other peaks, from which a profile may reach further than from the maximum."""
        others: list[Peak] = []
        for peak in self.peaks:
            if peak.rise > (others[-1].rise if others else 0) + _ANOTHER_PEAK:
                others.append(peak)
        return [self._profiler.foothold_at(peak.point) for peak in others[:_MOST_RIVALS]]

    def elsewhere(self, spring: Spring, settled: Foothold) -> Foothold | None:
        """A point that does better under a spring than one that has settled there; if any does.

        The best fit at some value of a quantity may lie on a branch that no walk from a peak reaches.
        """
        if not self._has_few_coordinates:
            return None
        objective = self._profiler.tethered.plus(spring)
        starts = self._starting_values.random_points(np.random.default_rng(0), _STARTS_FOR_BRANCHES)
        inverse = spring.added_to(np.eye(len(settled.point)), settled.point)
        runs = descend(objective, Runs.starting_at(starts, inverse), _ROUGH_TOLERANCE, _ROUNDS_FOR_BRANCHES)
        to_beat = objective.value(settled.point) - _ANOTHER_PEAK
        better = (runs.points[run] for run in np.argsort(runs.values, kind="stable") if runs.values[run] < to_beat)
        best = next(filter(self._counts, better), None)
        return None if best is None else self._profiler.foothold_at(best)


def twins_of(profiler: Profiler) -> list[Floats]:
    """Points that fit as well as the maximum, from starts that lie far out.

    Where a hidden state is empty, anything may be said of it. A ridge can so turn corners that no walk follows.
    """
    starting_values = profiler.starting_values
    wide = starting_values.wide_points(np.random.default_rng(0))
    return as_high_from(profiler, np.concatenate([wide, starting_values.edge_points(_AT_AN_END)]))


def as_high_from(profiler: Profiler, starts: Points) -> list[Floats]:
    """The ends of the descents from some starts that reach the height of the maximum."""
    runs = descend(profiler.objective, Runs.starting_at(starts), TOLERANCE / 10, round_limit(starts.shape[1]))
    profiler.note(runs.points[runs.values.argmin()], runs.values.min())
    return list(runs.points[np.abs(runs.values - profiler.at_maximum) < _AS_HIGH])
