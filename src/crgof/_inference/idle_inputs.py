"""Inputs on which a derived value does not depend at the maximum, but does further off, as with the least of several.

Neither the delta method nor a walk along the value's own profile would notice them.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats
from crgof._inference.assessment import Assessment
from crgof._inference.estimates import PROFILE, UNIDENTIFIED, Estimates
from crgof._inference.profiles import RIDGE_OF_INTERVAL

# A walk ends within this share of an interval from its limit.
_ROUNDING = 0.02


def allow_for_idle_inputs(
    estimates: Estimates,
    of_inputs: Assessment,
    values_at: Callable[[Floats], Floats],
    is_idle: Annotated[Bools, "quantity real"],
    is_unidentified: Annotated[Bools, "real"],
    level: float,
) -> None:
    """Withhold the values that move along such an input's ridge, and stretch the intervals over its own."""
    for real in np.flatnonzero(is_idle.any(axis=0)).tolist():
        is_open = is_idle[:, real] & estimates.method.astype(bool)
        if not is_open.any():
            continue
        lengths = np.nan_to_num(estimates.upper - estimates.lower, posinf=0)
        for point in of_inputs.points_of_ridge(real) if is_unidentified[real] else ():
            shifts = np.abs(values_at(point) - estimates.values)
            has_moved = shifts > RIDGE_OF_INTERVAL * np.where(lengths, lengths, np.inf)
            estimates.withhold(is_open & has_moved, UNIDENTIFIED)
        for values in map(values_at, of_inputs.ends_of_interval(real, level)):
            is_beyond = is_open & (
                (values < estimates.lower - _ROUNDING * lengths) | (values > estimates.upper + _ROUNDING * lengths)
            )
            estimates.lower[is_beyond] = np.minimum(estimates.lower, values)[is_beyond]
            estimates.upper[is_beyond] = np.maximum(estimates.upper, values)[is_beyond]
            estimates.method[is_beyond] = PROFILE
