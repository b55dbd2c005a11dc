"""Model-averaged tail-area intervals (Fletcher & Turek 2011, *J. Agric. Biol. Environ. Stat.* 17, 38–51).

Each model says how far into its tail a value lies. A limit is where the weighted mean of those tail areas is that of
the level, so a model on a boundary widens the interval by as much as its own profile and its weight warrant.
"""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np

from crgof._arrays import Floats
from crgof._hmm.scales import LOGIT, Scale
from crgof._inference.estimates import BOUNDARY, PROFILE, TAIL_AREA, WALD, Estimates, SignedRoots
from crgof._inference.interval_rules import JUDGING_LEVEL, TOO_NARROW

# Bisection on the link scale starts from this far out, where a probability is 0 or 1 to any printed digit.
_FARTHEST_LINKED = 30.0
_BISECTIONS = 100
# So much of a limit's tail area may rest on a guess between a profile's points. All of it would move the limit by 1%
# of the interval.
_GUESSED = 0.1
# One or two are the rule.
_MOST_WALKS = 6
# At a boundary the deviance rises in proportion to the distance, and elsewhere to its square.
_POWER_AT_A_BOUNDARY = 0.5

_area_under = NormalDist().cdf


class Tail:
    """What one model says of any value.

    Attributes:
        root: From a value to its signed root: how many standard errors it lies above the estimate, in effect.
    """

    def __init__(self, root: Callable[[float], float]) -> None:
        self.root = root

    def look_closer(self, value: float, tolerance: float) -> bool:
        """Learn the root near a value, if its tail area is in doubt by more than `tolerance`. Say whether it was."""
        return False


class _ProfileTail(Tail):
    """Between the points that were visited, the root goes as some power of the distance; outside them, as `power`."""

    def __init__(self, estimate: float, profile: SignedRoots, power: float) -> None:
        super().__init__(self._interpolated)
        self._estimate = estimate
        self._walk_to = profile.walk_to
        self._values = profile.values
        self._roots = profile.roots
        self._power = power
        # A walk may end short of the root that it was for, and must not be made again.
        self._tried = profile.roots.tolist()

    def _interpolated(self, value: float) -> float:
        sign = np.sign(value - self._estimate)
        distances = sign * (self._values - self._estimate)
        is_risen = (distances > 0) & (sign * self._roots > 0)
        order = np.argsort(distances[is_risen])
        log_distances = np.log(distances[is_risen][order])
        # An interval reaches over a valley to its far side, so no root counts for more than one beyond it.
        log_roots = np.minimum.accumulate(np.log(sign * self._roots[is_risen][order])[::-1])[::-1]
        is_finite = np.isfinite(log_distances)
        if not is_finite.any():
            # The profile is flat on this side, or else so steep that its limit rounds to the estimate.
            return 0.0 if not sign or (distances > 0).any() else float(sign * np.inf)
        levelled_off = log_roots[~is_finite].min(initial=np.inf)
        log_distances, log_roots = log_distances[is_finite], log_roots[is_finite]
        log_distance = np.log(abs(value - self._estimate))
        outside = log_distance - np.clip(log_distance, log_distances[0], log_distances[-1])
        log_root = np.interp(log_distance, log_distances, log_roots) + self._power * outside
        return float(sign * np.exp(min(log_root, levelled_off)))

    def look_closer(self, value: float, tolerance: float) -> bool:
        return self._walk_near(self.root(value), tolerance)

    def _walk_near(self, root: float, tolerance: float) -> bool:
        if not 0 < abs(root) < np.inf or tolerance >= 0.5:
            return False
        # Further out, the whole tail is within the tolerance.
        farthest = -NormalDist().inv_cdf(tolerance / 2)
        root = float(np.clip(root, -farthest, farthest))
        if any(abs(_area_under(root) - _area_under(each)) < tolerance for each in self._tried):
            return False
        further = self._walk_to(root)
        self._values = np.append(self._values, further.values)
        self._roots = np.append(self._roots, further.roots)
        self._tried += [root, *further.roots]
        return True


class _EndlessTail(_ProfileTail):
    """That of a positive number whose estimate is infinite, as the tail of its reciprocal, whose estimate is 0."""

    def __init__(self, profile: SignedRoots) -> None:
        super().__init__(0, _of_reciprocal(profile), _POWER_AT_A_BOUNDARY)
        self.root = lambda value: -self._interpolated(1 / value)

    def look_closer(self, value: float, tolerance: float) -> bool:
        return self._walk_near(-self.root(value), tolerance)


def _of_reciprocal(profile: SignedRoots) -> SignedRoots:
    with np.errstate(divide="ignore"):
        values = 1 / profile.values[::-1]
    return SignedRoots(values, -profile.roots[::-1], lambda root: _of_reciprocal(profile.walk_to(-root)))


def _wald_tail(scale: Scale, estimate: float, se: float) -> Tail:
    linked = float(scale.link(np.array(estimate)))
    linked_se = se * float(scale.derivative(np.array(estimate)))
    return Tail(lambda value: (float(scale.link(np.array(value))) - linked) / linked_se)


def tail_of(estimates: Estimates, place: int) -> Tail:
    """That of one model's estimate."""
    estimate = float(estimates.values[place])
    if estimates.method[place] == WALD and estimates.se[place] > 0:
        return _wald_tail(estimates.scales[place], estimate, float(estimates.se[place]))
    if place in estimates.profiles:
        if estimate == np.inf:
            return _EndlessTail(estimates.profiles[place])
        power = _POWER_AT_A_BOUNDARY if estimates.status[place] == BOUNDARY else 1.0
        return _ProfileTail(estimate, estimates.profiles[place], power)
    return Tail(lambda value: np.inf if value >= estimate else -np.inf)


def method_of(tails: Sequence[Tail]) -> str:
    """The name for an interval that is made of these."""
    return PROFILE if any(isinstance(tail, _ProfileTail) for tail in tails) else TAIL_AREA


def _mean_area(tails: Sequence[Tail], weights: Floats, value: float) -> float:
    return float(weights @ [_area_under(tail.root(value)) for tail in tails])


def reach_beyond(tails: Sequence[Tail], weights: Floats, scale: Scale, lower: float, upper: float) -> bool:
    """Whether the tail-area interval reaches well beyond another, as it does if a model lies far out on one side."""
    area = (1 - JUDGING_LEVEL) / 2
    margin = TOO_NARROW * (upper - lower)
    if lower - margin > scale.lowest and _mean_area(tails, weights, lower - margin) > area:
        return True
    return upper + margin < scale.highest and _mean_area(tails, weights, upper + margin) < 1 - area


def limit(tails: Sequence[Tail], weights: Floats, area: float, scale: Scale, centre: float, spread: float) -> float:
    """The value under which the models put this `area`. `centre` and `spread` say where to look if it is unbounded."""
    tolerances = (_GUESSED * min(area, 1 - area) / weights).tolist()
    value = _solved(tails, weights, area, scale, centre, spread)
    for _ in range(_MOST_WALKS):
        if not scale.lowest < value < scale.highest:
            break
        # The limit of the average may lie where no model's own interval took its profile.
        in_doubt = [tail.look_closer(value, tolerance) for tail, tolerance in zip(tails, tolerances, strict=True)]
        if not any(in_doubt):
            break
        value = _solved(tails, weights, area, scale, centre, spread)
    return value


def _solved(tails: Sequence[Tail], weights: Floats, area: float, scale: Scale, centre: float, spread: float) -> float:
    """The limit by what is known of the profiles so far."""

    def to_value(place: float) -> float:
        # The hyperbolic sine reaches any size in few steps, and is linear near the centre.
        return float(LOGIT.inverse(np.array(place))) if scale is LOGIT else centre + spread * float(np.sinh(place))

    def is_under(place: float) -> bool:
        value = to_value(place)
        return value <= scale.lowest or _mean_area(tails, weights, value) < area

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
