"""A limit of a profile in a few evaluations, where the likelihood is near a parabola.

This is the iteration of Venzon & Moolgavkar (1988, *Applied Statistics* 37, 87–94), with the curvature held at that of
the maximum.
"""

from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Floats
from crgof._optimize.objective import Objective
from crgof._optimize.profiler import Quantity

# If these do not settle it, the curvature is too far from that at the maximum.
_MOST_STEPS = 6
# A point is on the profile if the other coordinates promise less than this share of the rise.
_ON_THE_PROFILE = 0.01
# One within this share of the rise is carried the rest of the way by the slope, with an error of its square.
_NEAR_ENOUGH = 0.15


class Bowl(NamedTuple):
    """An objective, with the `point` of its minimum, the `least` value, and the inverse of the Hessian there."""

    objective: Objective
    point: Annotated[Floats, "coordinate"]
    least: float
    covariance: Annotated[Floats, "coordinate coordinate"]


def limit_by_newton(bowl: Bowl, quantity: Quantity, direction: int, rise: float) -> tuple[float, Floats] | None:
    """The lower (−1) or upper (1) value with this rise, and a point near it; None if the steps do not settle."""
    covariance = bowl.covariance
    _, normal = quantity(bowl.point)
    variance = normal @ covariance @ normal
    if not 0 < variance < np.inf:
        return None
    point = bowl.point + direction * np.sqrt(2 * rise / variance) * covariance @ normal
    for _ in range(_MOST_STEPS):
        (height,), (gradient,) = bowl.objective.evaluate(point[None])
        with np.errstate(all="ignore"):
            value, normal = quantity(point)
            # The change of the point that adds 1 to the quantity at least cost.
            along = covariance @ normal / (normal @ covariance @ normal)
            slope = gradient @ along
            across = -covariance @ (gradient - slope * normal)
            gain = -gradient @ across / 2
            on_profile = height - gain - bowl.least
        if not (direction * slope > 0 and 0 < on_profile < np.inf):
            return None
        # The root of the rise is nearly a straight line in the quantity.
        shift = 2 * (np.sqrt(rise * on_profile) - on_profile) / slope
        if gain < _ON_THE_PROFILE * rise and abs(on_profile - rise) < _NEAR_ENOUGH * rise:
            return float(value + shift), point + across + shift * along
        point = point + across + shift * along
    return None
