"""One independent part of a statistic, with its null distribution. A test's statistic is a sum of such terms."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from crgof._arrays import Floats

# How a null distribution was found, in the words of the results' `calibration` column.
EXACT = "exact"
DRAWS = "conditional draws"
BOOTSTRAP = "bootstrap"
MOMENTS = "moments"
CHI_SQUARE = "chi-square"
NORMAL = "normal"

# With the observed value these make 2,000, which gives a p-value of 0.05 a Monte Carlo error of 0.005.
N_DRAWS = 1999
# Where draws are costly there are half as many.
FEWER_DRAWS = 999
# Under this skewness a gamma distribution is a normal one for any purpose, and its shape grows too large to use.
NEGLIGIBLE_SKEWNESS = 1e-4
# Equal values must count as equally extreme, although they are rounded differently.
_RELATIVE_TIE = 1e-9


def tie_width(observed: float) -> float:
    return _RELATIVE_TIE * (1 + abs(observed))


@dataclass(frozen=True)
class Term:
    """An observed value and its null distribution, in one of three forms.

    A *listed* term has every possible value and its chance. A *drawn* one has values alone. A *smooth* one has
    neither, and stands for the shifted gamma distribution with its three moments, which includes χ² and the normal.
    A drawn sum keeps its `parts`, which know more of its far tail than its draws do.
    """

    observed: float
    mean: float
    variance: float
    third_moment: float
    method: str
    values: Annotated[Floats, "value"] | None = None
    chances: Annotated[Floats, "value"] | None = None
    parts: tuple["Term", ...] = ()

    @property
    def is_drawn(self) -> bool:
        return self.values is not None and self.chances is None

    @property
    def skewness(self) -> float:
        return self.third_moment / self.variance**1.5 if self.variance > 0 else 0.0

    def standardised(self) -> "Term":
        """With a mean of 0 and a variance of 1, so that it has the same weight in a sum as any other."""
        scale = math.sqrt(self.variance) or 1.0
        return replace(
            self,
            observed=(self.observed - self.mean) / scale,
            mean=0.0,
            variance=self.variance / scale**2,
            third_moment=self.third_moment / scale**3,
            values=None if self.values is None else (self.values - self.mean) / scale,
        )

    def sample(self, rng: np.random.Generator, size: int) -> Annotated[Floats, "draw"]:
        """Values from the null distribution, in random order."""
        if self.values is None:
            return self.mean + math.sqrt(self.variance) * _standard_gamma(self.skewness, rng, size)
        if self.chances is not None:
            return rng.permutation(np.repeat(self.values, rng.multinomial(size, self.chances)))
        if len(self.values) >= size:
            return rng.permutation(self.values)[:size]
        # A few draws understate the tail, unless the observed value is counted among them.
        return rng.choice(np.append(self.values, self.observed), size)


def _standard_gamma(skewness: float, rng: np.random.Generator, size: int) -> Annotated[Floats, "draw"]:
    if skewness < NEGLIGIBLE_SKEWNESS:
        return rng.standard_normal(size)
    shape = 4 / skewness**2
    return (rng.standard_gamma(shape, size) - shape) / math.sqrt(shape)


def listed(observed: float, values: Annotated[Floats, "value"], chances: Annotated[Floats, "value"]) -> Term:
    mean = float(chances @ values)
    deviations = values - mean
    variance = float(chances @ deviations**2) if np.ptp(values) else 0.0
    return Term(observed, mean, variance, float(chances @ deviations**3), EXACT, values, chances)


def drawn(observed: float, values: Annotated[Floats, "draw"], method: str = DRAWS) -> Term:
    mean = float(values.mean())
    deviations = values - mean
    variance = float((deviations**2).mean()) if np.ptp(values) else 0.0
    return Term(observed, mean, variance, float((deviations**2 * deviations).mean()), method, values)


def scaled_chi_square(observed: float, mean: float, variance: float, method: str) -> Term:
    """The multiple of a χ² variable that has this mean and variance."""
    return Term(observed, mean, variance, 2 * variance**2 / mean if mean > 0 else 0.0, method)


def chi_square(observed: float, df: int) -> Term:
    return scaled_chi_square(observed, df, 2 * df, CHI_SQUARE)


def normal(observed: float) -> Term:
    return Term(observed, 0.0, 1.0, 0.0, NORMAL)


def generator(seed: int, *counts: int) -> np.random.Generator:
    """Random numbers that depend only on the seed and on counts of the data that they serve.

    So no result depends on what else was asked for, and a series of studies does not reuse one stream.
    """
    return np.random.default_rng([seed, len(counts), *counts])
