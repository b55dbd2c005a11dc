"""Model-averaged tail-area intervals (Fletcher & Turek 2011, *J. Agric. Biol. Environ. Stat.* 17, 38–51).

Each model says how far into its tail a value lies. A limit is where the weighted mean of those tail areas is that of
the level, so a model on a boundary widens the interval by as much as its own profile and its weight warrant.
"""

from collections.abc import Callable, Sequence

import numpy as np

from crgof._arrays import Floats
from crgof._hmm.scales import LOGIT, Scale
from crgof._inference.estimates import BOUNDARY, WALD, Estimates, SignedRoots

# From a value to its signed root under one model: how many standard errors it lies above the estimate, in effect.
Root = Callable[[float], float]

# Bisection on the link scale starts from this far out, where a probability is 0 or 1 to any printed digit.
_FARTHEST_LINKED = 30.0
_BISECTIONS = 100


def _wald_root(scale: Scale, estimate: float, se: float) -> Root:
    linked = float(scale.link(np.array(estimate)))
    linked_se = se * float(scale.derivative(np.array(estimate)))
    return lambda value: (float(scale.link(np.array(value))) - linked) / linked_se


def _profile_root(estimate: float, profile: SignedRoots, power: float) -> Root:
    """Between the points that were visited, the root goes as some power of the distance; outside them, as `power`."""

    def root(value: float) -> float:
        sign = np.sign(value - estimate)
        distances = sign * (profile.values - estimate)
        is_known = (distances > 0) & np.isfinite(distances) & (sign * profile.roots > 0)
        if not is_known.any():
            # The profile is flat on this side, or else so steep that its limit rounds to the estimate.
            return 0.0 if not sign or (distances > 0).any() else float(sign * np.inf)
        order = np.argsort(distances[is_known])
        log_distances = np.log(distances[is_known][order])
        log_roots = np.maximum.accumulate(np.log(np.abs(profile.roots[is_known][order])))
        log_distance = np.log(abs(value - estimate))
        outside = log_distance - np.clip(log_distance, log_distances[0], log_distances[-1])
        return float(sign * np.exp(np.interp(log_distance, log_distances, log_roots) + power * outside))

    return root


def root_of(estimates: Estimates, place: int) -> Root:
    """That of one model's estimate."""
    estimate = float(estimates.values[place])
    if estimates.method[place] == WALD and estimates.se[place] > 0:
        return _wald_root(estimates.scales[place], estimate, float(estimates.se[place]))
    if place in estimates.profiles:
        # At a boundary the deviance rises in proportion to the distance, and elsewhere to its square.
        power = 0.5 if estimates.status[place] == BOUNDARY else 1.0
        return _profile_root(estimate, estimates.profiles[place], power)
    return lambda value: np.inf if value >= estimate else -np.inf


def limit(roots: Sequence[Root], weights: Floats, area: float, scale: Scale, centre: float, spread: float) -> float:
    """The value under which the models put this `area`. `centre` and `spread` say where to look if it is unbounded."""
    from scipy.special import ndtr

    def to_value(place: float) -> float:
        # The hyperbolic sine reaches any size in few steps, and is linear near the centre.
        return float(LOGIT.inverse(np.array(place))) if scale is LOGIT else centre + spread * float(np.sinh(place))

    def is_under(place: float) -> bool:
        value = to_value(place)
        return value <= scale.lowest or bool(weights @ ndtr([root(value) for root in roots]) < area)

    low, high = -_FARTHEST_LINKED, _FARTHEST_LINKED
    if is_under(high):
        return scale.highest
    if not is_under(low):
        return scale.lowest
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if middle in (low, high):
            break
        low, high = (middle, high) if is_under(middle) else (low, middle)
    return to_value(high)
