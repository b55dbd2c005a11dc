"""What can be estimated: any smooth functions of a point, such as real parameters, coefficients and derived values."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, Protocol

import numpy as np

from crgof._arrays import Floats
from crgof._hmm.scales import LOGIT, Scale, Scales
from crgof._optimize.profiler import Quantity


class Evaluation(NamedTuple):
    """Some quantities at a point.

    Attributes:
        values: Their values.
        linked: The same on their link scales.
        gradients: The gradients of those.
        aliased: Their change along the combinations of columns that the data cannot tell from 0.
    """

    values: Annotated[Floats, "quantity"]
    linked: Annotated[Floats, "quantity"]
    gradients: Annotated[Floats, "quantity coordinate"]
    aliased: Annotated[Floats, "quantity direction"]


class Quantities(Protocol):
    """Smooth functions of a point."""

    @property
    def scales(self) -> Scales:
        """The scale of each, on which its Wald interval is symmetric."""

    @property
    def intervals(self) -> Annotated[Floats, "quantity"]:
        """For a quantity per unit of time, the power that takes it over a typical interval; for any other, 1."""

    def evaluate(self, point: Floats) -> Evaluation:
        """All of them at a point."""

    def one(self, place: int) -> Quantity:
        """One alone, on its link scale, in a form that is quick to evaluate."""


@dataclass(frozen=True)
class WorkingScale:
    """The scale on which a quantity is profiled and judged.

    It is the link scale, but for survival that of a typical interval, so that the unit of time changes nothing.

    Attributes:
        scale: The link scale.
        interval: As in `Quantities.intervals`.
        generic: The quantity's working value at a generic point.
        unit: The change that one logit makes to that value.
    """

    scale: Scale
    interval: float
    generic: float
    unit: float

    def of_linked(self, linked: float) -> float:
        return linked if self.interval == 1 else float(self.scale.of_power(np.array(linked), self.interval))

    def of_quantity(self, quantity: Quantity) -> Quantity:
        """A quantity on the working scale, from one on the link scale."""

        def working(point: Floats) -> tuple[float, Floats]:
            linked, gradient = quantity(point)
            return self.of_linked(linked), gradient * self.scale.of_power_derivative(np.array(linked), self.interval)

        return quantity if self.interval == 1 else working

    def to_values(self, working: Floats) -> Floats:
        """The quantity as users see it. An infinite working value is the end of its range."""
        with np.errstate(all="ignore"):
            linked = np.where(np.isinf(working), working, self.scale.of_power(working, 1 / self.interval))
            return self.scale.inverse(linked)

    def to_share(self, working: Floats) -> Floats:
        """A place between 0 and 1 along the quantity's range. For a probability, that is the probability itself."""
        with np.errstate(all="ignore"):
            return LOGIT.inverse(working if self.scale is LOGIT else (working - self.generic) / self.unit)

    def of_share(self, share: float) -> float:
        logit = float(LOGIT.link(np.array(share)))
        return logit if self.scale is LOGIT else self.generic + self.unit * logit

    def to_plain(self, working: Floats) -> Floats:
        """The scale on which lengths are compared: that of the values, with survival over a typical interval."""
        with np.errstate(all="ignore"):
            return self.scale.inverse(working)
