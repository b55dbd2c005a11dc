"""EM with squared extrapolation (SQUAREM), from many points at once. Plain EM crawls when a probability tends to 0."""

from typing import Annotated, Protocol

import numpy as np

from crgof._arrays import Floats

Points = Annotated[Floats, "start parameter"]

# The extrapolation's reach, in EM steps: it doubles after a success, and falls to a quarter after a failure.
_FIRST_REACH = 4.0
_SHORTEST_REACH = 2
_LONGEST_REACH = 1e4
# A leap may shrink a parameter by this factor at most, which keeps it positive.
_MOST_SHRINKAGE = 10

# The climb ends when the gain in log-likelihood is down to rounding.
_ABSOLUTE_GAIN = 1e-12
_RELATIVE_GAIN = 1e-15
# Stands in for a divisor of 0, where the dividend is 0 too.
TINY = 1e-300


class Climbable(Protocol):
    """A model whose parameters are probabilities."""

    def step(self, points: Points) -> Points:
        """One step of EM."""

    def log_likelihood(self, points: Points) -> Annotated[Floats, "start"]: ...


def climb(model: Climbable, points: Points, rounds: int) -> tuple[Points, Annotated[Floats, "start"]]:
    """The points reached, and their log-likelihoods. A round takes three steps."""
    reach = np.full((len(points), 1), _FIRST_REACH)
    height = model.log_likelihood(points)
    for _ in range(rounds):
        once = model.step(points)
        twice = model.step(once)
        move = once - points
        bend = twice - 2 * once + points
        ratio = (move**2).sum(axis=1, keepdims=True) / ((bend**2).sum(axis=1, keepdims=True) + TINY)
        length = np.clip(np.sqrt(ratio), 1, reach)
        extrapolated = points + 2 * length * move + length**2 * bend
        leap = model.step(np.maximum(extrapolated, twice / _MOST_SHRINKAGE))

        leap_height = model.log_likelihood(leap)
        twice_height = model.log_likelihood(twice)
        leap_is_better = (leap_height >= twice_height)[:, None]
        points = np.where(leap_is_better, leap, twice)
        longer = np.minimum(reach * 2, _LONGEST_REACH)
        shorter = np.maximum(length / 4, _SHORTEST_REACH)
        reach = np.where(leap_is_better, longer, shorter)

        earlier_height = height
        height = np.fmax(leap_height, twice_height)
        if (height - earlier_height).max() < _ABSOLUTE_GAIN + _RELATIVE_GAIN * abs(height).max():
            break
    return points, height
