"""The scales on which parameters are unbounded: logit, log and identity."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from crgof._arrays import Bools, Floats

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Scale:
    """A link function with its inverse and its derivative, and the range of the values that it takes."""

    name: str
    lowest: float
    highest: float
    link: Function
    inverse: Function
    derivative: Function

    def __reduce__(self) -> tuple[Callable[[str], "Scale"], tuple[str]]:
        # Fits travel to other processes, and there must meet the same three objects.
        return scale_named, (self.name,)

    def of_power(self, linked: Floats, power: Floats | float) -> Floats:
        """The link of a value to some power, from that of the value."""
        return logit_of_power(linked, power) if self is LOGIT else linked * power

    def of_power_derivative(self, linked: Floats, power: Floats | float) -> Floats:
        return logit_of_power_derivative(linked, power) if self is LOGIT else np.ones_like(linked) * power


def _expit(logits: Floats) -> Floats:
    # Far below 0 the exponential overflows, and the result is rightly 0.
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-logits))


LOGIT = Scale(
    "logit",
    lowest=0,
    highest=1,
    link=lambda values: np.log(values) - np.log1p(-values),
    inverse=_expit,
    derivative=lambda values: 1 / (values * (1 - values)),
)
LOG = Scale("log", lowest=0, highest=np.inf, link=np.log, inverse=np.exp, derivative=np.reciprocal)
IDENTITY = Scale("identity", lowest=-np.inf, highest=np.inf, link=np.copy, inverse=np.copy, derivative=np.ones_like)
SCALES = {scale.name: scale for scale in (IDENTITY, LOG, LOGIT)}


def scale_named(name: str) -> Scale:
    return SCALES[name]


def logit_of_power(logit: Floats, power: Floats | float) -> Floats:
    """The logit of p ** power from that of p, such as of survival over an interval from survival per unit of time.

    It never forms p, so it holds where p itself would round to 0 or 1. A negative power marks a chance of leaving, of
    which it is the complement that is raised.
    """
    side = np.sign(power)
    hazard = np.maximum(np.abs(power) * np.logaddexp(0, -side * logit), np.finfo(float).tiny)
    return np.where(np.abs(power) == 1, logit, -side * (hazard + np.log(-np.expm1(-hazard))))


def logit_of_power_derivative(logit: Floats, power: Floats | float) -> Floats:
    """The derivative of `logit_of_power` in the logit."""
    logit, power = np.sign(power) * logit, np.abs(power)
    hazard = power * np.logaddexp(0, -logit)
    complement = np.exp(-np.logaddexp(0, logit))
    # Far out, where p is 1 to the last digit, the two logits differ by a constant.
    is_plain = np.equal(power, 1) | (hazard < np.finfo(float).tiny)
    return np.where(is_plain, 1, power * complement / -np.expm1(-np.where(is_plain, 1, hazard)))


class Scales:
    """The scale of each of several quantities. At the end of its range, a value has an infinite link."""

    def __init__(self, scales: Iterable[Scale]) -> None:
        self._scales = list(scales)

    def __getitem__(self, place: int) -> Scale:
        return self._scales[place]

    def __len__(self) -> int:
        return len(self._scales)

    def are(self, scale: Scale) -> Bools:
        return np.array([each is scale for each in self._scales], dtype=bool)

    def _apply(self, choose: Callable[[Scale], Function], values: Floats) -> Floats:
        result = np.empty(len(values))
        with np.errstate(all="ignore"):
            for scale in SCALES.values():
                own = self.are(scale)
                result[own] = choose(scale)(values[own])
        return result

    def link(self, values: Floats) -> Floats:
        return self._apply(lambda scale: scale.link, values)

    def inverse(self, linked: Floats) -> Floats:
        return self._apply(lambda scale: scale.inverse, linked)

    def derivative(self, values: Floats) -> Floats:
        return self._apply(lambda scale: scale.derivative, values)
