"""Whether other values of a quantity fit as well as its estimate, as its profile shows."""

import numpy as np

from crgof._arrays import Floats
from crgof._inference.profiles import HINT_OF_RIDGE, RIDGE_OF_RANGE, SHORTEST_RIDGE, Profile
from crgof._inference.quantities import Quantities
from crgof._optimize.profile_walk import Side


def differs_from_centre(place: int, profile: Profile, linked: Floats) -> bool:
    """Whether a quantity has moved by enough for a ridge, at a point where all have the `linked` values."""
    there, centre = profile.scale.to_share(np.array([profile.scale.of_linked(linked[place]), profile.walk.start]))
    return bool(abs(there - centre) >= RIDGE_OF_RANGE)


def curvature_hints_at_ridge(profile: Profile) -> bool:
    return profile.spread_within(profile.scale.to_share) > HINT_OF_RIDGE


class Ridges:
    """Those of some quantities. A *long* one spans a share of the range, and a *short* one a share of the interval."""

    def __init__(self, quantities: Quantities, rise: float, *, trust_curvature: bool) -> None:
        """The `rise` is that at the limits of an interval."""
        self._quantities = quantities
        self._rise = rise
        self._trust_curvature = trust_curvature
        # The quantities, on the link scale, at points that fit as well as the maximum.
        self._found: list[Floats] = []

    def is_on_a_known_one(self, place: int, profile: Profile) -> bool:
        """Most ridges move several quantities, so one that has been found may settle this one too."""
        return any(differs_from_centre(place, profile, linked) for linked in self._found)

    def has_long_one(self, place: int, profile: Profile) -> bool:
        if not self.is_on_a_known_one(place, profile):
            point = next(profile.as_good_across_range(RIDGE_OF_RANGE), None)
            if point is None:
                return False
            self._found.append(self._quantities.evaluate(point).linked)
        return not profile.may_be_a_small_number(self._rise)

    def has_short_one(self, profile: Profile, sides: tuple[Side, Side] | None = None) -> bool:
        """If the `sides` of the interval are not known yet, they are walked only if there is any ridge at all."""
        if sides is None and next(profile.as_good_across_range(SHORTEST_RIDGE), None) is None:
            return False
        limits = np.array([side.limit for side in sides or profile.sides(self._rise)])
        has_one = profile.has_ridge_within(limits, trust_curvature=self._trust_curvature)
        return has_one and not profile.may_be_a_small_number(self._rise)
