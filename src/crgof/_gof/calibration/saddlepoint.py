"""The saddlepoint approximation to the tail of a sum of listed and smooth terms. It holds however far out."""

import math
import sys
from collections.abc import Sequence

import numpy as np

from crgof._gof.calibration.terms import NEGLIGIBLE_SKEWNESS, Term, tie_width

# Within this many standard deviations of the mean the formula divides 0 by 0, and is not needed.
_NEAR_THE_MEAN = 0.01
# Newton's method, kept within a bracket, finds the saddlepoint to this relative error.
_TOLERANCE = 1e-10
_MOST_STEPS = 200
# No step multiplies the tilt by more than this, as the function is nearly flat far out.
_MOST_GROWTH = 4
_TINY = sys.float_info.min


class _Cumulants:
    """The cumulant generating function of the sum less its observed value."""

    def __init__(self, terms: Sequence[Term]) -> None:
        # A constant 0 keeps the arrays from being empty.
        values = [np.zeros(1), *(term.values for term in terms if term.values is not None)]
        chances = [np.ones(1), *(term.chances for term in terms if term.chances is not None)]
        self.values = np.concatenate(values)
        self.log_chances = np.log(np.concatenate(chances).clip(_TINY))
        self.sizes = [len(own) for own in values]
        self.starts = np.cumsum([0, *self.sizes[:-1]])

        smooth = [term for term in terms if term.values is None]
        skewed = [term for term in smooth if term.skewness >= NEGLIGIBLE_SKEWNESS]
        self.is_bounded = not any(term.variance for term in smooth)
        self.normal_variance = sum(term.variance for term in smooth if term.skewness < NEGLIGIBLE_SKEWNESS)
        self.shapes = np.array([4 / term.skewness**2 for term in skewed])
        self.scales = np.array([term.third_moment / (2 * term.variance) for term in skewed])
        self.target = sum(term.observed for term in terms) - sum(term.mean for term in smooth)

    def at(self, tilt: float) -> tuple[float, float, float]:
        """The function and its first two derivatives."""
        exponents = self.log_chances + tilt * self.values
        peaks = np.maximum.reduceat(exponents, self.starts)
        weights = np.exp(exponents - peaks.repeat(self.sizes))
        totals = np.add.reduceat(weights, self.starts)
        weights /= totals.repeat(self.sizes)
        means = np.add.reduceat(weights * self.values, self.starts)
        level = (peaks + np.log(totals)).sum() - tilt * self.target
        slope = means.sum() - self.target
        curvature = weights @ (self.values - means.repeat(self.sizes)) ** 2

        strain = tilt * self.scales
        level += self.normal_variance * tilt**2 / 2 - self.shapes @ (np.log1p(-strain) + strain)
        slope += self.normal_variance * tilt + self.shapes @ (self.scales * strain / (1 - strain))
        curvature += self.normal_variance + self.shapes @ (self.scales / (1 - strain)) ** 2
        return float(level), float(slope), float(curvature)

    def largest_tilt(self, direction: float) -> float:
        """A gamma distribution's function is infinite from 1 / scale upwards."""
        return 1 / float(self.scales.max()) if direction > 0 and len(self.scales) else math.inf

    def log_chance_of_extreme(self, direction: float) -> float | None:
        """If the observed sum is the furthest possible in this direction, which has no saddlepoint, its log chance."""
        turned = direction * self.values
        furthest = np.maximum.reduceat(turned, self.starts)
        if not self.is_bounded or direction * self.target < furthest.sum() - tie_width(self.target):
            return None
        is_furthest = turned == furthest.repeat(self.sizes)
        return float(np.logaddexp.reduceat(np.where(is_furthest, self.log_chances, -np.inf), self.starts).sum())


def saddlepoint_score(terms: Sequence[Term]) -> float:
    """Barndorff-Nielsen's r*: the standard normal value whose tail is the sum's, with half of any tie."""
    from scipy.special import ndtri_exp

    deviation = math.sqrt(sum(term.variance for term in terms))
    z = sum(term.observed - term.mean for term in terms) / deviation
    if abs(z) < _NEAR_THE_MEAN:
        return z
    cumulants = _Cumulants(terms)
    direction = math.copysign(1, z)
    log_chance = cumulants.log_chance_of_extreme(direction)
    if log_chance is not None:
        return -direction * float(ndtri_exp(log_chance - math.log(2)))

    # The size of the tilt lies between `low` and `high`.
    low = 0.0
    high = cumulants.largest_tilt(direction)
    size = min(abs(z) / deviation, high / 2)
    for _ in range(_MOST_STEPS):
        level, slope, curvature = cumulants.at(direction * size)
        if direction * slope < 0:
            low = size
        else:
            high = size
        if abs(slope) < _TOLERANCE * deviation * (1 + abs(z)) or high - low < _TOLERANCE * size:
            break
        newton = size - direction * slope / max(curvature, _TINY)
        ceiling = min(high, _MOST_GROWTH * size)
        size = newton if low < newton < ceiling else (low + ceiling) / 2
    root = math.sqrt(-2 * level)
    return direction * (root + math.log(size * math.sqrt(max(curvature, _TINY)) / root) / root)
