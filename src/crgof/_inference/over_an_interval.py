"""Quantities per unit of time, taken over a typical interval so that their average is the same in any unit.

Over hundreds of intervals the highest survival is all that is left, and it would be all of a mean too.
"""

import numpy as np

from crgof._arrays import Floats
from crgof._inference.quantities import Evaluation, Quantities, WorkingScale
from crgof._optimize.profiler import Quantity

# Within this factor of one unit, the length of the intervals hardly moves a mean, which is then per unit, as in MARK.
_FAR_FROM_ONE_UNIT = 4


def power_for_averages(interval: float) -> float:
    """That to which quantities are raised to be averaged, given one of `Quantities.intervals`."""
    return 1.0 if 1 / _FAR_FROM_ONE_UNIT <= abs(interval) <= _FAR_FROM_ONE_UNIT else interval


class _Raised:
    """Quantities on one scale, to a power."""

    def __init__(self, quantities: Quantities, power: float) -> None:
        self._quantities = quantities
        self._power = power
        self.scales = quantities.scales
        self.intervals = np.ones(len(self.scales))

    def evaluate(self, point: Floats) -> Evaluation:
        own = self._quantities.evaluate(point)
        scale = self.scales[0]
        with np.errstate(all="ignore"):
            is_at_an_end = np.isinf(own.linked)
            linked = np.where(is_at_an_end, own.linked, scale.of_power(own.linked, self._power))
            slopes = np.where(is_at_an_end, 0, scale.of_power_derivative(own.linked, self._power))[:, None]
            return Evaluation(scale.inverse(linked), linked, slopes * own.gradients, slopes * own.aliased)

    def one(self, place: int) -> Quantity:
        return WorkingScale(self.scales[place], self._power, generic=0, unit=1).of_quantity(self._quantities.one(place))


def raised(quantities: Quantities, power: float) -> Quantities:
    """`power` is as in `Scale.of_power`. `Estimates.to_the_power` takes their estimates back."""
    return quantities if power == 1 else _Raised(quantities, power)
