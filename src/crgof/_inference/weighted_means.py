"""Weighted means of probabilities as quantities to estimate, such as survival over some years and groups."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._hmm.scales import LOGIT, Scales
from crgof._inference.quantities import Evaluation
from crgof._inference.real_parameters import RealParameters
from crgof._optimize.profiler import Quantity

# Nearer to 0 or 1 than this logit, a probability and its complement would underflow.
_FARTHEST_LOGIT = 600.0


@dataclass(frozen=True)
class WeightedMeans:
    """Means of real parameters. One whose weights are all 0 is a constant, for its caller to withhold.

    Attributes:
        reals: The real parameters.
        weights: Within each hidden class, the weights sum to 1.
        shares: The classes' shares, which are parameters too; None if there is only one class.
    """

    reals: RealParameters
    weights: Annotated[Floats, "mean class real"]
    shares: RealParameters | None = None

    @property
    def scales(self) -> Scales:
        return Scales([LOGIT] * len(self.weights))

    @property
    def intervals(self) -> Annotated[Floats, "mean"]:
        return np.full(len(self.weights), self.reals.intervals[0])

    def evaluate(self, point: Floats) -> Evaluation:
        reals = self.reals.evaluate(point)
        # A probability and its complement are kept apart, so that neither loses its digits near a boundary.
        logits = reals.linked.clip(-_FARTHEST_LOGIT, _FARTHEST_LOGIT)
        yes = LOGIT.inverse(logits)
        no = LOGIT.inverse(-logits)
        weights = self.weights[:, 0]
        of_shares: Floats | float = 0.0
        if self.shares is not None:
            shares = self.shares.evaluate(point)
            weights = np.tensordot(self.weights, shares.values, (1, 0))
            of_shares = self.weights @ yes * (shares.values * LOGIT.inverse(-shares.linked)) @ shares.gradients
        is_empty = ~weights.any(axis=1)
        mean = weights @ yes + is_empty / 2
        rest = weights @ no + is_empty / 2
        slopes = weights * (yes * no)
        to_logit = 1 / (mean * rest)[:, None]
        return Evaluation(
            mean,
            np.log(mean / rest),
            (slopes @ reals.gradients + of_shares) * to_logit,
            slopes @ reals.aliased * to_logit,
        )

    def one(self, place: int) -> Quantity:
        used = np.flatnonzero(self.weights[place].any(axis=0))
        alone = replace(self, reals=self.reals.only(used), weights=self.weights[[place]][..., used])

        def quantity(point: Floats) -> tuple[float, Floats]:
            found = alone.evaluate(point)
            return float(found.linked[0]), found.gradients[0]

        return quantity
