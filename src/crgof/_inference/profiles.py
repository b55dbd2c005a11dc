"""The profile of one quantity on its own scale: its limits, and whether it has a ridge."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from crgof._arrays import Floats
from crgof._hmm.scales import LOG
from crgof._inference.estimates import SignedRoots
from crgof._inference.quantities import WorkingScale
from crgof._optimize.profile_walk import ProfileWalk, Side

# A ridge counts if it spans this share of the quantity's range, or this share of its interval.
RIDGE_OF_RANGE = 0.02
RIDGE_OF_INTERVAL = 0.05
# A Wald interval spans four standard errors. An error that is a larger share of the interval or of the range than this
# comes from the tether alone, and hints at a ridge.
HINT_OF_RIDGE = 0.3
# On the log scale, a true ridge reaches this many units up, or this share of the way to the upper limit.
_FAR_ALONG = 3.0
_RIDGE_OF_THE_WAY_UP = 0.02
# A ridge that spans less of the range than this cannot be a noticeable share of any but a very short interval.
SHORTEST_RIDGE = 0.004
# As a share of the range.
_NEXT_TO_THE_END = 0.002
# The ends alone would miss what is different only in the middle.
_POINTS_OF_A_RIDGE = 5


@dataclass(frozen=True)
class Profile:
    """One quantity, with its `scale` and the `walk` along its profile."""

    scale: WorkingScale
    walk: ProfileWalk

    def sides(self, rise: float) -> tuple[Side, Side]:
        return self.walk.side(-1, rise), self.walk.side(1, rise)

    def signed_roots(self, sides: tuple[Side, Side], c_hat: float) -> SignedRoots:
        below, above = sides
        return self._signed_roots({-1: below, 1: above}, c_hat)

    def _signed_roots(self, sides: dict[int, Side], c_hat: float) -> SignedRoots:
        """Those of some sides, by their directions."""

        def walk_to(root: float) -> SignedRoots:
            direction = 1 if root > 0 else -1
            return self._signed_roots({direction: self.walk.side(direction, c_hat * root**2 / 2)}, c_hat)

        values = [side.values[::direction] for direction, side in sides.items()]
        rises = [direction * np.array(side.rises[::direction]) for direction, side in sides.items()]
        signed = np.concatenate(rises)
        roots = np.sign(signed) * np.sqrt(2 * np.abs(signed) / c_hat)
        return SignedRoots(self.scale.to_values(np.concatenate(values)), roots, walk_to)

    def spread_within(self, to_scale: Callable[[Floats], Floats]) -> float:
        """The standard error at the centre, carried to another scale by that scale's slope."""
        step = 1e-4 * min(self.walk.spread, self.scale.unit)
        below, above = to_scale(self.walk.start + np.array([-step, step]))
        return float((above - below) / (2 * step) * self.walk.spread) if step > 0 else 0.0

    def as_good_across_range(self, shift: float) -> Iterator[Floats]:
        """Points that fit as well as the maximum, with the quantity moved by a share of its range either way."""
        share = float(self.scale.to_share(np.array(self.walk.start)))
        for target in (share - shift, share + shift):
            point = self.walk.as_good_at(self.scale.of_share(target)) if 0 < target < 1 else None
            if point is not None:
                yield point

    def _end_of_ridge(self, end_of_range: float) -> float:
        """The share of the range up to which other values fit as well as the maximum, found by halving."""
        inside, outside = float(self.scale.to_share(np.array(self.walk.start))), end_of_range
        share = outside
        while abs(outside - inside) > RIDGE_OF_RANGE / 2:
            is_as_good = self.walk.as_good_at(self.scale.of_share(share)) is not None
            inside, outside = (share, outside) if is_as_good else (inside, share)
            share = (inside + outside) / 2
        return inside

    def points_of_ridge(self) -> list[Floats]:
        """Points that fit as well as the maximum, evenly spread from one end of the ridge to the other."""
        lowest, highest = map(self._end_of_ridge, (_NEXT_TO_THE_END, 1 - _NEXT_TO_THE_END))
        shares = np.linspace(lowest, highest, _POINTS_OF_A_RIDGE).tolist() if lowest < highest else []
        points = [self.walk.as_good_at(self.scale.of_share(share)) for share in shares]
        return [point for point in points if point is not None]

    def may_be_a_small_number(self, rise: float) -> bool:
        """Whether what looks like a ridge may be a number so far under its error that doubling it costs nothing."""
        walk, scale = self.walk, self.scale
        if scale.scale is not LOG or walk.as_good_at(walk.start + _FAR_ALONG * scale.unit) is not None:
            return False
        value, upper = scale.to_plain(np.array([walk.start, walk.side(1, rise).limit]))
        step = _RIDGE_OF_THE_WAY_UP * (upper - value)
        targets = [target for target in (value + step, value - step) if target > 0]
        return bool(np.isfinite(upper)) and all(walk.as_good_at(float(np.log(each))) is None for each in targets)

    def has_ridge_within(self, limits: Floats, trust_curvature: bool) -> bool:
        """Whether a ridge spans a noticeable share of the range, or of the interval between these limits."""
        start = self.walk.start
        lower, value, upper = self.scale.to_plain(np.array([limits[0], start, limits[1]]))
        width = upper - lower
        if trust_curvature and self.spread_within(self.scale.to_plain) < HINT_OF_RIDGE * min(width, self.scale.unit):
            return False
        share = float(self.scale.to_share(np.array(start)))
        for direction in (-1, 1):
            with np.errstate(all="ignore"):
                of_interval = self.scale.scale.link(np.array(value + direction * RIDGE_OF_INTERVAL * width))
                of_range = self.scale.of_share(share + direction * RIDGE_OF_RANGE)
            inside = [float(target) for target in (of_interval, of_range) if limits[0] < target < limits[1]]
            if inside and self.walk.as_good_at(min(inside, key=lambda target: abs(target - start))) is not None:
                return True
        return False
