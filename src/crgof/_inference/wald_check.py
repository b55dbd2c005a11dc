"""Confirming Wald intervals from one round of evaluations, which spares most of them the walk along their profile."""

from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats, Ints
from crgof._inference.quantities import Evaluation, Quantities
from crgof._optimize.objective import Objective

# Each limit is tried this share of the interval's length further out, which is less than what counts as too narrow.
_BEYOND = 0.1
# Newton's guess at how far the profile lies under the likelihood at such a point is trusted to within this factor.
_SAFETY = 2.0


def profile_is_within(
    objective: Objective,
    point: Floats,
    covariance: Annotated[Floats, "coordinate coordinate"],
    quantities: Quantities,
    at_maximum: Evaluation,
    places: Annotated[Ints, "checked"],
    margins: Annotated[Floats, "checked"],
    rise: float,
) -> Annotated[Bools, "checked"]:
    """For which quantities the profile of a likelihood with one peak has surely risen by `rise` near both limits.

    The Wald limits lie the `margins` from the estimates, on the link scale.
    """
    points = []
    is_reached = np.ones((len(places), 2), dtype=bool)
    normals = []
    for row, (place, margin) in enumerate(zip(places.tolist(), margins, strict=True)):
        scale, linked, gradient = quantities.scales[place], at_maximum.linked[place], at_maximum.gradients[place]
        limits = scale.inverse(linked + margin * np.array([-1, 1]))
        with np.errstate(all="ignore"):
            shifts = scale.link(limits + _BEYOND * np.ptp(limits) * np.array([-1, 1])) - linked
        is_reached[row] = np.isfinite(shifts)
        direction = covariance @ gradient / (gradient @ covariance @ gradient)
        for side, shift in enumerate(np.nan_to_num(shifts, posinf=0, neginf=0)):
            points.append(point + shift * direction)
            found, normal = quantities.one(place)(points[-1])
            # A curved quantity may overshoot, and the rise there would say nothing of the limit.
            is_reached[row, side] &= abs(found - linked) <= abs(shift) * (1 + _BEYOND / 10)
            normals.append(normal)

    values, slopes = objective.evaluate(np.array([*points, point]))
    steps = slopes[:-1] @ covariance
    along_normals = (steps * normals).sum(axis=1) ** 2 / (np.array(normals) @ covariance * normals).sum(axis=1)
    gains = ((steps * slopes[:-1]).sum(axis=1) - along_normals) / 2
    has_risen = np.isfinite(values[:-1]) & (values[:-1] - values[-1] - _SAFETY * gains >= rise)
    return np.all(is_reached & has_risen.reshape(-1, 2), axis=1)
