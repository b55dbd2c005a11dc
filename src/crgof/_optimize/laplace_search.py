"""The search for the maximum of the Laplace approximation.

It moves to the maximum of a quadratic model and expands again. As the model has the right value and slope at its own
point, the search ends at a true peak.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import expit

from crgof._arrays import Floats
from crgof._optimize.bfgs import Runs, descend, round_limit
from crgof._optimize.laplace import NO_GAIN, REACH, Expansion, GroupEffects, StandardDeviations
from crgof._optimize.objective import Objective
from crgof._optimize.starting_values import StartingValues

# Each expansion gains about a digit.
_MOST_EXPANSIONS = 40
# A step of fewer units changes the likelihood by less than the model's own error, so it is taken on trust.
_SHORTEST_STEP = 1e-3
# Values that are closer than this in log-likelihood are those of one peak.
SAME_PEAK = 1e-3
# Descents from so many logits above and below the centre end in different parts of a ridge.
_EDGE = 2.0
_ROUGH = 1e-4
# Starts whose probabilities all differ by less than this are one.
_SAME_START = 0.1


def settled(expansion: Expansion, tolerance: float) -> Expansion:
    """The model once the fixed effects have stopped following the tilt, which itself depends on them."""
    reach = REACH
    for _ in range(_MOST_EXPANSIONS):
        if expansion.gain_left(expansion.sds) < tolerance or reach < _SHORTEST_STEP:
            break
        moved = expansion.moved_to(expansion.sds, reach)
        if moved.own_value < expansion.own_value + SAME_PEAK:
            expansion = moved
        else:
            reach /= 3
    return expansion


def maximise(start: Expansion) -> tuple[Expansion, bool]:
    """The model around a peak of the marginal likelihood, and whether the search settled there."""
    expansion = start
    radius = np.inf
    for _ in range(_MOST_EXPANSIONS):
        sds = expansion.best(expansion.sds, radius=radius)
        if expansion.gain_left(sds) < NO_GAIN and np.array_equal(sds == 0, expansion.sds == 0):
            return expansion, True
        before = expansion.value_at(expansion.sds)
        promised = before - expansion.value_at(sds)
        # Two values can be compared only if each is more exact than their difference.
        tolerance = max(promised, NO_GAIN) / 2
        if expansion.gain_left(expansion.sds) > tolerance:
            expansion = settled(expansion, tolerance)
            continue
        moved = settled(expansion.moved_to(sds), tolerance)
        gained = before - moved.value_at(sds)
        step = float(np.max(np.abs(sds - expansion.sds) / start.effects.units))
        # In sparse data the model overshoots, and would swing to and fro for ever.
        radius = step / 2 if promised > NO_GAIN and gained < promised / 2 else max(radius, 2 * step)
        if gained > -promised or promised <= NO_GAIN or radius < _SHORTEST_STEP:
            expansion = moved
    return expansion, False


def off_boundaries(point: Floats, effects: GroupEffects, starting_values: StartingValues) -> Floats | None:
    """The point with its fixed effects moved to where the log-determinant has a slope; None if they are there."""
    inside = starting_values.well_inside(point)
    if inside is not None:
        inside[effects.coordinates] = point[effects.coordinates]
    return inside


def other_starts(objective: Objective, effects: GroupEffects, starting_values: StartingValues) -> list[Floats]:
    """Fits without the random effects: off their boundaries, and in different parts of any ridge.

    The log-determinant decides where the maximum lies along such a ridge, and whether it is on a boundary.
    """
    points = np.vstack([starting_values.central_point(), starting_values.edge_points(_EDGE)])
    penalty = effects.penalty(effects.least, points.shape[1])
    runs = Runs.starting_at(points, np.diag(1 / (1 + penalty.precisions)))
    runs = descend(objective.plus(penalty), runs, _ROUGH, round_limit(points.shape[1]))
    starts = []
    seen: list[Floats] = []
    for end in runs.points[np.isfinite(runs.values)]:
        inside = off_boundaries(end, effects, starting_values)
        start = end if inside is None else inside
        probabilities = expit(starting_values.deviations(start)[0])
        if all(np.abs(probabilities - other).max() > _SAME_START for other in seen):
            starts.append(start)
            seen.append(probabilities)
    return starts


def restarted(expansion: Expansion, start: Floats, sds: StandardDeviations) -> Expansion:
    """The model around the mode of the random effects near another start."""
    return Expansion(expansion.objective, expansion.effects, start, sds).moved_to(sds, reach=0)


def best_from(expansion: Expansion, starts: Iterable[Floats], tolerance: float) -> Expansion:
    """The best of a settled model and those that other starts lead to, for the same standard deviations."""
    for start in starts:
        other = settled(restarted(expansion, start, expansion.sds), tolerance)
        if other.own_value < expansion.own_value - SAME_PEAK and other.gain_left(other.sds) < tolerance:
            expansion = other
    return expansion


def highest_peak(start: Expansion, starting_values: StartingValues) -> tuple[Expansion, bool]:
    """What `maximise` finds from a start; and from others too, if that is on a boundary or near a ridge."""
    best, has_settled = maximise(start)
    if not best.is_weak:
        return best, has_settled
    for point in other_starts(start.objective, start.effects, starting_values):
        other, is_peak = maximise(restarted(start, point, start.sds))
        if is_peak and other.own_value < best.own_value + (-SAME_PEAK if has_settled else SAME_PEAK):
            best, has_settled = other, True
    return best, has_settled
