"""Estimates with their errors, intervals and statuses, as arrays and as a frame."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Annotated, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crgof._arrays import Floats
from crgof._hmm.scales import Scales

OK = "ok"
FIXED = "fixed"
BOUNDARY = "boundary"
UNIDENTIFIED = "not identifiable"

WALD = "Wald"
PROFILE = "profile"
# Of an average whose interval comes from the tail areas of Wald intervals alone.
TAIL_AREA = "tail area"
METHOD_COLUMN = "interval_method"


def normal_quantile(level: float) -> float:
    """How many standard errors a two-sided interval reaches on each side."""
    return NormalDist().inv_cdf((1 + level) / 2)


def rise_for(level: float, c_hat: float) -> float:
    """How far the log-likelihood falls at the limits of a profile interval."""
    return c_hat * normal_quantile(level) ** 2 / 2


@dataclass(frozen=True)
class SignedRoots:
    """A profile as the signed root of its rise in deviance over ĉ, at some `values` in rising order.

    It is negative below the estimate. If the Wald approximation held, it would be (value − estimate) / se.

    Attributes:
        values: Those that have been visited. An infinite one is where the profile levels off.
        roots: The signed root at each.
        walk_to: Follows the profile to another signed root, and gives the points on the way.
    """

    values: Annotated[Floats, "visit"]
    roots: Annotated[Floats, "visit"]
    walk_to: Callable[[float], "SignedRoots"]

    def moved(self, to_values: Callable[["SignedRoots"], Floats]) -> "SignedRoots":
        """The same profile with other values at its points, and at those of any further walk."""
        with np.errstate(all="ignore"):
            return SignedRoots(to_values(self), self.roots, lambda root: self.walk_to(root).moved(to_values))


@dataclass
class Estimates:
    """Some quantities' estimates. NaN stands for no number, and None for no method.

    Attributes:
        scales: The scale of each.
        values: The estimates; NaN for what is not identifiable.
        se: Their standard errors.
        lower: The lower limits of their intervals.
        upper: The upper ones.
        status: "ok", "fixed", "boundary" or "not identifiable".
        method: How each interval was found.
        profiles: By place, the profile behind each interval that comes from one.
    """

    scales: Scales
    values: Annotated[Floats, "quantity"]
    se: Annotated[Floats, "quantity"]
    lower: Annotated[Floats, "quantity"]
    upper: Annotated[Floats, "quantity"]
    status: Annotated[NDArray[Any], "quantity"]
    method: Annotated[NDArray[Any], "quantity"]
    profiles: dict[int, SignedRoots] = field(default_factory=dict)

    @classmethod
    def by_wald(cls, scales: Scales, values: Floats, linked: Floats, linked_se: Floats, level: float) -> "Estimates":
        """Estimates that are all "ok", with intervals that are symmetric on the link scale."""
        margin = normal_quantile(level) * linked_se
        with np.errstate(all="ignore"):
            return cls(
                scales,
                values=values.copy(),
                se=linked_se / scales.derivative(values),
                lower=scales.inverse(linked - margin),
                upper=scales.inverse(linked + margin),
                status=np.full(len(values), OK, dtype=object),
                method=np.full(len(values), WALD, dtype=object),
            )

    def withhold(self, places: Any, status: str) -> None:
        """Give some a status that has no error and no interval. What is not identifiable has no value either."""
        self.status[places] = status
        self.method[places] = None
        self.se[places] = self.lower[places] = self.upper[places] = np.nan
        if status == UNIDENTIFIED:
            self.values[places] = np.nan

    def give_profile(self, place: int, limits: Floats, roots: SignedRoots) -> None:
        """Give one the interval of its profile, which rounding must not leave short of the estimate."""
        self.lower[place] = np.minimum(limits[0], self.values[place])
        self.upper[place] = np.maximum(limits[1], self.values[place])
        self.method[place] = PROFILE
        self.profiles[place] = roots

    def repeat(self, source: int, place: int) -> None:
        """Give a place all that another has."""
        for column in (self.values, self.se, self.lower, self.upper, self.status, self.method):
            column[place] = column[source]
        if source in self.profiles:
            self.profiles[place] = self.profiles[source]

    def to_the_power(self, power: float) -> "Estimates":
        """Those of quantities on one scale over another length of time. `power` is as in `Scale.of_power`."""
        if power == 1:
            return self
        scale = self.scales[0]

        def raised(values: Floats) -> Floats:
            linked = scale.link(values)
            return np.where(np.isinf(linked), values, scale.inverse(scale.of_power(linked, power)))

        with np.errstate(all="ignore"):
            values = raised(self.values)
            slopes = scale.of_power_derivative(scale.link(self.values), power) / scale.derivative(values)
            se = self.se * scale.derivative(self.values) * slopes
            profiles = {place: each.moved(lambda own: raised(own.values)) for place, each in self.profiles.items()}
            return replace(
                self, values=values, se=se, lower=raised(self.lower), upper=raised(self.upper), profiles=profiles
            )

    def frame(self, labels: Iterable[pl.Series] = (), **further: Floats) -> pl.DataFrame:
        """The `labels`, the estimates, any `further` numbers, and last how each interval was found."""
        numbers = {"estimate": self.values, "se": self.se, "lower": self.lower, "upper": self.upper}
        columns = [*labels, *(pl.Series(name, values, nan_to_null=True) for name, values in numbers.items())]
        columns.append(pl.Series("status", self.status.tolist(), dtype=pl.String))
        added = [pl.Series(name, values, nan_to_null=True) for name, values in further.items()]
        for column in (*added, pl.Series(METHOD_COLUMN, self.method.tolist(), dtype=pl.String)):
            # A user's variable keeps its name, whatever that is.
            name = column.name
            while any(each.name == name for each in columns):
                name += "_"
            columns.append(column.alias(name))
        return pl.DataFrame(columns)
