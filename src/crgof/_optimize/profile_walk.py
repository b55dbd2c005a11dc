"""Walking along one quantity's profile: to a limit of its interval, or along a ridge."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from crgof._arrays import Floats
from crgof._optimize.distant_search import DistantSearch
from crgof._optimize.profiler import Foothold, Profiler, Quantity, Spring
from crgof._optimize.tether import FORCE

# The spring's energy over the whole distance from the estimate. Ten times the usual rise keeps it in charge where the
# profile bends the wrong way, and a stiffer one would slow the descent.
_SPRING_ENERGY = 20
# A point within this share of the wanted rise is carried the rest of the way by the slope, with an error of its square.
_NEAR_ENOUGH = 0.05
# A bracket that is this small a share of its distance holds a corner or a jump.
_CLOSED = 1e-5
# A visit further than this share of a bracket from its middle has hardly narrowed it.
_WELL_INSIDE = 0.49
# A step of more units could jump over a peak, into an optimum with the hidden classes swapped.
_LONGEST_STEP = 2.0
# Beyond this many units from a generic value, a probability is within a thousandth of its end, and a profile that has
# stopped rising there will not rise again.
_FAR_OUT = 7.0
# A spring that gains under this share of its step is pulling at a wall, or at the end of the quantity's range.
_SHORT = 0.25
# A wall's length is that over which its slope gives this rise: four times the usual one.
_RISE_OF_A_WALL = 8.0
# Where the rise grows faster than this power of the distance, it is the exponential tail of a boundary.
_STEEPEST_POWER = 3.0
# Keeps an extrapolation finite.
_MOST_GROWTH = 50.0
# A walk needs about five. This many can only be used up by a quantity that jumps.
_MOST_STEPS = 40
# A fit that is this little under the maximum is as good: its deviance differs by 0.00005.
_AS_GOOD = 2.5e-5
# Under the tether, no point on a ridge seems to cost more than this.
_MAY_BE_AS_GOOD = 200 * FORCE


@dataclass(frozen=True)
class Side:
    """One side of a profile, from the estimate outwards.

    Attributes:
        values: The quantity at each point that was visited, ending with the limit. That is infinite if the profile
            never rises enough.
        rises: How far the log-likelihood lies under the maximum at each.
        last_point: The point at which the walk ended.
    """

    values: tuple[float, ...]
    rises: tuple[float, ...]
    last_point: Floats

    @property
    def limit(self) -> float:
        return self.values[-1]


@dataclass(frozen=True)
class _Visit:
    """A point on the profile, at `distance` from the estimate, where the `rise` grows with this `slope`."""

    foothold: Foothold
    distance: float
    rise: float
    slope: float

    @property
    def _power(self) -> float | None:
        """The power of the distance with which the rise grows here; None if it has yet to grow."""
        return self.slope * self.distance / self.rise if self.rise > 10 * FORCE and self.slope > 0 else None

    def distance_of(self, rise: float) -> float:
        """Where the profile would reach a rise, if it went on like a power of the distance, or like an exponential."""
        power = self._power
        if power is None:
            return np.inf
        growth = np.log(rise / self.rise)
        if power > _STEEPEST_POWER:
            return float(self.distance + growth * self.rise / self.slope)
        return float(self.distance * np.exp(np.clip(growth / power, -_MOST_GROWTH, _MOST_GROWTH)))

    def slope_at(self, distance: float) -> float:
        """The slope that the profile would have at a distance, if it went on in that way."""
        power = self._power
        if power is None:
            return max(self.slope, 0)
        if power > _STEEPEST_POWER:
            growth = (distance - self.distance) * self.slope / self.rise
        else:
            growth = (power - 1) * np.log(distance / self.distance)
        return float(self.slope * np.exp(min(growth, _MOST_GROWTH)))


def _has_stalled(short_gains: list[float]) -> bool:
    """As the force grows, a wall gives way by more and more, and the end of a range by less and less."""
    return len(short_gains) >= 3 and short_gains[-1] <= short_gains[-2]


def _slack_after(visit: _Visit, inside: _Visit, outside: _Visit, slack: float) -> float:
    """Where the profile bends towards a plateau, a soft spring slides to one end of the bracket, and must stiffen."""
    width = outside.distance - inside.distance
    is_well_inside = abs(visit.distance - (inside.distance + outside.distance) / 2) < _WELL_INSIDE * width
    return slack if is_well_inside or width <= 0 else min(slack, 2 * width)


class ProfileWalk:
    """The profile of one quantity.

    Attributes:
        start: The quantity at the profiler's centre.
        spread: Its standard error there. On a ridge or a boundary the tether alone sets it, and it is huge.
    """

    def __init__(
        self,
        profiler: Profiler,
        quantity: Quantity,
        generic: float,
        unit: float,
        *,
        search: DistantSearch | None = None,
        outposts: Sequence[Foothold] = (),
    ) -> None:
        """Prepare to walk.

        Args:
            profiler: That of the fit.
            quantity: The quantity.
            generic: An ordinary value of it.
            unit: The change that one logit makes to it there.
            search: That for other peaks and branches, if there may be any.
            outposts: Further points to start from, which no descent from the maximum would reach.
        """
        self._profiler = profiler
        self._search = search
        self._outposts = outposts
        self._quantity = quantity
        self._generic = generic
        self._unit = unit
        self.start, gradient = quantity(profiler.centre.point)
        self.spread = float(np.sqrt(gradient @ profiler.centre.inverse @ gradient))

    def _depth(self, distance: float, direction: int) -> float:
        """How many units beyond the generic value a point lies, in the direction of the walk."""
        return (direction * (self.start - self._generic) + distance) / self._unit

    def _longest_step(self, distance: float, direction: int) -> float:
        """Far out, a probability hardly changes, so the steps may be longer."""
        far_out = max(abs(self._depth(distance, direction)) - _LONGEST_STEP, 0)
        return self._unit * (_LONGEST_STEP + far_out / 2)

    def _spring(self, distance: float, direction: int, slope: float, slack: float = np.inf) -> Spring:
        """The spring that will settle at a distance, if the profile has this slope there, and within `slack` anyhow."""
        # A profile may run flat and then meet a wall, where it takes a stiffer spring than the distance suggests.
        length = min(
            distance, _LONGEST_STEP * self._longest_step(distance, direction), _RISE_OF_A_WALL / max(slope, FORCE)
        )
        stiffness = 2 * _SPRING_ENERGY / min(length, slack) ** 2
        return Spring(self._quantity, self.start + direction * (distance + slope / stiffness), stiffness)

    def _visits(self, starts: Sequence[Foothold], spring: Spring, direction: int) -> Iterator[_Visit]:
        for foothold, rise in self._profiler.settle(starts, spring) if starts else ():
            value, _ = self._quantity(foothold.point)
            slope = direction * spring.stiffness * (spring.target - value)
            yield _Visit(foothold, direction * (value - self.start), rise, slope)

    def _visit(self, start: Foothold, spring: Spring, direction: int) -> _Visit:
        return next(self._visits([start], spring, direction))

    def _next_visit(
        self, planned: float, inside: _Visit, outside: _Visit | None, direction: int, rise: float, slack: float
    ) -> _Visit:
        """Try for a distance, from the nearest point that is known."""
        nearest = outside if outside and outside.distance - planned < planned - inside.distance else inside
        # From the centre, the best guess is the parabola of the Hessian, which the limit cannot be steeper than.
        slope = nearest.slope_at(planned) if nearest.distance else min(planned / self.spread**2, 2 * rise / planned)
        spring = self._spring(planned, direction, slope, slack)
        visit = self._visit(nearest.foothold, spring, direction)
        if visit.rise < (1 - _NEAR_ENOUGH) * rise:
            return visit
        # Before a value is ruled out, the slopes of the other peaks get their say.
        others = [*(self._search.rivals if self._search else ()), *self._outposts]
        if nearest is outside and (self._search or visit.slope <= 0):
            # What was best further out may here be on a worse branch than the one that the walk came along.
            others.append(inside.foothold)
        visits = [visit, *self._visits(others, spring, direction)]
        return min(visits, key=lambda each: each.rise + each.slope**2 / (2 * spring.stiffness))

    def _on_another_branch(self, visit: _Visit, direction: int, slack: float) -> _Visit | None:
        """A better fit at about the same distance, if one is found."""
        if self._search is None:
            return None
        spring = self._spring(visit.distance, direction, visit.slope, slack)
        start = self._search.elsewhere(spring, visit.foothold)
        return None if start is None else self._visit(start, spring, direction)

    def side(self, direction: int, rise: float) -> Side:
        """Walk down (−1) or up (1) to the last value at which the log-likelihood has fallen by no more than `rise`."""
        centre = _Visit(self._profiler.centre, 0.0, 0.0, 0.0)
        side = self._walk([centre], np.sqrt(2 * rise) * self.spread, direction, rise)
        if np.isinf(side.limit) or self._search is None:
            return side
        # Beyond a valley, another peak may be high enough to belong to the interval.
        peaks = [peak for peak in self._search.peaks if peak.rise < rise]
        distances = np.nan_to_num(
            [direction * (self._quantity(peak.point)[0] - self.start) for peak in peaks], posinf=0
        )
        if distances.max(initial=0) <= abs(side.limit - self.start):
            return side
        peak = peaks[distances.argmax()]
        farthest = _Visit(self._profiler.foothold_at(peak.point), float(distances.max()), peak.rise, 0.0)
        return self._walk([centre, farthest], farthest.distance + self._unit / 2, direction, rise)

    def _walk(self, passed: list[_Visit], planned: float, direction: int, rise: float) -> Side:
        """Go on from the last of the visits that have `passed`, trying first for the distance that is `planned`."""
        outside: _Visit | None = None
        short_gains: list[float] = []
        slack = np.inf

        def ending_at(limit: float, rise_there: float) -> Side:
            before = [visit for visit in passed if visit.distance < limit]
            distances = [*(visit.distance for visit in before), limit]
            rises = np.maximum([*(visit.rise for visit in before), rise_there], 0)
            values = tuple(self.start + direction * distance for distance in distances)
            return Side(values, tuple(rises), latest.foothold.point)

        for _ in range(_MOST_STEPS):
            inside = passed[-1]
            planned = self._within_reach(planned, inside, outside, direction)
            latest = self._next_visit(planned, inside, outside, direction, rise, slack)
            if outside is not None:
                slack = _slack_after(latest, inside, outside, slack)
            if self._is_at_limit(latest, rise):
                on_branch = self._on_another_branch(latest, direction, slack)
                if on_branch is None or self._is_at_limit(on_branch, rise):
                    return ending_at(max(each.distance_of(rise) for each in (latest, on_branch) if each), rise)
                # What was ruled out on the old branch may be possible on this one.
                latest = on_branch
                outside = None
            if latest.rise > rise:
                outside = latest
            else:
                passed.append(latest)

            if outside is not None:
                if outside.distance - passed[-1].distance < _CLOSED * outside.distance:
                    break
            elif self._has_levelled_off(latest, inside, direction, rise):
                return ending_at(np.inf, latest.rise)
            else:
                gain = abs(latest.distance - inside.distance)
                short_gains = [*short_gains, gain] if gain < _SHORT * (planned - inside.distance) else []
                if _has_stalled(short_gains):
                    return ending_at(latest.distance, latest.rise)
            planned = latest.distance_of(rise)
        # What has not been ruled out stays in the interval.
        return ending_at(outside.distance, rise) if outside else ending_at(np.inf, passed[-1].rise)

    def _is_at_limit(self, visit: _Visit, rise: float) -> bool:
        """Near enough in rise is not near enough in distance where the profile is levelling off."""
        is_near = abs(visit.distance_of(rise) - visit.distance) < _NEAR_ENOUGH * min(visit.distance, self._unit)
        return is_near and abs(visit.rise - rise) < _NEAR_ENOUGH * rise

    def _within_reach(self, planned: float, inside: _Visit, outside: _Visit | None, direction: int) -> float:
        """The distance to try next: inside the bracket if there is one, and else not too far beyond the last point."""
        if outside is not None:
            is_inside = inside.distance < planned < outside.distance
            planned = planned if is_inside else (inside.distance + outside.distance) / 2
        longest = self._longest_step(inside.distance, direction)
        if inside.distance > 0:
            # A spring is only as stiff as its distance asks for, so one far beyond the limit would not move at all.
            longest = min(longest, 9 * inside.distance)
        return float(min(planned, inside.distance + longest))

    def _has_levelled_off(self, visit: _Visit, before: _Visit, direction: int, rise: float) -> bool:
        """Far out, the rise that is still to come is at most the slope over as far again."""
        depth = self._depth(visit.distance, direction)
        slope = visit.slope
        if visit.distance > before.distance + self._unit:
            # The spring also pulls against the tether, which is no part of the rise.
            slope = min(slope, abs(visit.rise - before.rise) / (visit.distance - before.distance))
        return depth > _FAR_OUT and slope * depth * self._unit < (rise - visit.rise) / 10

    def rise_at(self, value: float) -> float:
        """The rise at a value where the profile is level, as it is on an axis of symmetry."""
        spring = Spring(self._quantity, value, 2 * _SPRING_ENERGY / (_NEAR_ENOUGH * min(self.spread, self._unit)) ** 2)
        ((foothold, _),) = self._profiler.settle([self._profiler.centre], spring)
        return self._profiler.settle_exactly(foothold, spring)[1]

    def as_good_at(self, value: float) -> Floats | None:
        """A point that fits as well as the maximum, and has the quantity at about this value; if there is one."""
        direction = 1 if value > self.start else -1
        distance = abs(value - self.start)
        if distance < _CLOSED * self._unit:
            return self._profiler.centre.point
        visit = _Visit(self._profiler.centre, 0.0, 0.0, 0.0)
        for _ in range(_MOST_STEPS):
            planned = min(distance, visit.distance + self._longest_step(visit.distance, direction))
            spring = self._spring(planned, direction, 0)
            visit = self._visit(visit.foothold, spring, direction)
            if visit.rise > _MAY_BE_AS_GOOD or visit.distance < 0.9 * planned:
                return None
            if planned == distance:
                foothold, rise = self._profiler.settle_exactly(visit.foothold, spring)
                return foothold.point if rise < _AS_GOOD else None
        return None
