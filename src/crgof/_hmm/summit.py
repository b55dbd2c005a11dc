"""Confirming an optimum with the exact Hessian, and finding what the data identify there."""

from dataclasses import dataclass

import numpy as np

from crgof._hmm.chain import Array
from crgof._hmm.descent import Runs, descend
from crgof._hmm.guess import Guess
from crgof._hmm.search import EXACT, just_inside
from crgof._hmm.surface import Curvature, Surface

# The gain in log-likelihood that may be left.
_CONVERGED = 1e-4


@dataclass(frozen=True)
class Summit:
    """`value` is minus the log-likelihood at `point`. The `redundant` directions hold at the point `generic`."""

    point: Array
    value: float
    converged: bool
    curvature: Curvature
    generic: Array
    redundant: Array


def _newton_descent(surface: Surface, start: Array, curvature: Curvature) -> Runs:
    inverse = curvature.covariance + (curvature.flat / curvature.slight.clip(1e-9)) @ curvature.flat.T
    runs = Runs(start[None].copy(), np.zeros(1), inverse[None])
    return descend(surface.evaluate, surface.coordinates.reach, runs, EXACT, 100 + len(start))


def _past_false_boundaries(surface: Surface, guess: Guess, point: Array, value: float, redundant: Array) -> Array:
    """Far out on the logit scale the gradient vanishes, whether or not the maximum is really on the boundary.

    Just inside the boundary it does not, and a Newton step, whose length is free of scale, goes the right way.
    """
    for _ in range(4):
        inside = just_inside(surface.coordinates, guess, point)
        if not len(inside):
            break
        runs = _newton_descent(
            surface, inside[0], Curvature.of(surface.hessian(inside[0]), redundant, surface.coordinates)
        )
        gain = value - runs.values[0]
        if gain > 0:
            point, value = runs.points[0], runs.values[0]
        if gain < 10 * _CONVERGED:
            break
    return point


def polish(surface: Surface, guess: Guess, point: Array, value: float) -> Summit:
    coordinates = surface.coordinates
    generic = coordinates.nearest(guess.generic(coordinates.units)[None])[0]
    if len(just_inside(coordinates, guess, point)):
        redundant = surface.redundant_directions(generic)
        point = _past_false_boundaries(surface, guess, point, value, redundant)
        hessian = surface.hessian(point)
    else:
        hessian = surface.hessian(point)
        # A redundant model has a ridge, so a Hessian that is far from singular settles the rank.
        regular = np.linalg.eigvalsh(hessian)[0] > 1e-2
        redundant = np.zeros((coordinates.size, 0)) if regular else surface.redundant_directions(generic)
    for attempt in range(5):
        (value,), (gradient,) = surface.evaluate(point[None])
        curvature = Curvature.of(hessian, redundant, coordinates)
        room = gradient @ curvature.covariance @ gradient / 2 + np.abs(gradient @ curvature.flat).max(initial=0) / 10
        if (room < 100 * EXACT + 1e-14 * value and curvature.downhill is None) or attempt == 4:
            break
        nudge = (
            0 if curvature.downhill is None else -np.copysign(0.5, gradient @ curvature.downhill) * curvature.downhill
        )
        runs = _newton_descent(surface, point + nudge, curvature)
        if runs.values[0] > value - EXACT:
            break
        point, hessian = runs.points[0], surface.hessian(runs.points[0])
    converged = bool(room < _CONVERGED + 1e-13 * value and curvature.downhill is None)
    return Summit(point, float(value), converged, curvature, generic, redundant)
