"""Widening intervals by what other standard deviations of the groups' random effects would allow."""

from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._inference.estimates import PROFILE, Estimates, SignedRoots, normal_quantile
from crgof._inference.quantities import Evaluation, Quantities
from crgof._inference.variance_components import VarianceComponents

# A quantity is curved if it strays from its tangent by this share of the range that the tangent covers.
_CURVED = 0.1


def widen(
    estimates: Estimates,
    places: Annotated[Ints, "widened"],
    quantities: Quantities,
    at_maximum: Evaluation,
    components: VarianceComponents,
    rise: float,
    level: float,
) -> None:
    """Change the limits at these places. `rise` is the fall in log-likelihood that goes with `level`."""
    gradients = np.nan_to_num(at_maximum.gradients[places])

    def linked_at(place: int, points: Floats) -> Floats:
        # The quantity itself is taken at the points, so that a function of it gets that function of its limits.
        quantity = quantities.one(place)
        return np.array([quantity(point)[0] for point in points])

    outer = components.outer_points(gradients, rise, checked=False)
    for row, place in enumerate(places.tolist()):
        linked = linked_at(place, outer[row])
        on_tangent = at_maximum.linked[place] + (outer[row] - components.at_maximum.point) @ gradients[row]
        is_curved = not np.abs(linked - on_tangent).max() <= _CURVED * np.ptp(on_tangent)
        is_profiled = estimates.method[place] == PROFILE
        was_cut = False
        if is_curved or is_profiled:
            checked = components.outer_points(gradients[[row]], rise, checked=True)[0]
            was_cut = not np.allclose(checked, outer[row])
            linked = linked_at(place, checked)
        values = quantities.scales[place].inverse(np.append(linked, at_maximum.linked[place]))
        # A step that was cut short falls inside the profile, so the interval that there was stands too.
        if is_profiled or was_cut:
            values = np.append(values, [estimates.lower[place], estimates.upper[place]])
        limits = np.array([np.nanmin(values), np.nanmax(values)])
        estimates.lower[place], estimates.upper[place] = limits
        estimates.method[place] = PROFILE
        estimates.profiles[place] = SignedRoots(limits, normal_quantile(level) * np.array([-1, 1]))
