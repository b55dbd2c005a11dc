"""Values per unit of time that no number can hold, as a yearly survival cannot when the animals live for hours."""

from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats
from crgof._errors import warn
from crgof._hmm.scales import LOGIT, logit_of_power
from crgof._inference.estimates import Estimates

# A logit beyond this is a probability within a thousandth of 0 or 1.
FAR_OUT = 7.0
# Nearer to 1 than this, a probability has lost half the digits of its complement.
_LEAST_COMPLEMENT = 1e-8


def round_to_an_end(
    values: Annotated[Floats, "quantity"], intervals: Annotated[Floats, "quantity"]
) -> Annotated[Bools, "quantity"]:
    """Which are at the end of their range towards which a long unit pushes them. `intervals` are as in `Quantities`."""
    is_lost = np.where(intervals < 0, 1 - values < _LEAST_COMPLEMENT, values < np.finfo(float).tiny)
    return np.asarray((np.abs(intervals) < 1) & (is_lost | np.isinf(values)))


def _has_lost_a_limit(estimates: Estimates, intervals: Annotated[Floats, "quantity"]) -> bool:
    """Whether one is at the end of its range, in so long a unit that an ordinary limit could be too."""
    with np.errstate(all="ignore"):
        farthest_ordinary = LOGIT.inverse(logit_of_power(-FAR_OUT * np.sign(intervals), 1 / intervals))
    is_at_an_end = round_to_an_end(estimates.lower, intervals) | round_to_an_end(estimates.upper, intervals)
    is_at_an_end &= ~round_to_an_end(estimates.values, intervals)
    return bool((is_at_an_end & round_to_an_end(farthest_ordinary, intervals)).any())


def warn_of_underflow(estimates: Estimates, intervals: Annotated[Floats, "quantity"], is_lost: Bools) -> None:
    """Say so if any estimate `is_lost`, or one of their limits is."""
    if is_lost.any() or _has_lost_a_limit(estimates, intervals):
        warn(
            "An estimate per unit of time, or a limit of it, is too small for a number to hold, or too large, and "
            "shows as the end of its range. The fit itself is right; give the intervals in a shorter unit to see it."
        )
