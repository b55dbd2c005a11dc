"""The means of real parameters over their random effects, as quantities to estimate."""

from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._estimation.solution import Solution
from crgof._hmm.scales import LOGIT
from crgof._inference.quantities import Evaluation
from crgof._inference.real_parameters import RealParameters
from crgof._optimize.profiler import Quantity

# The mean is a sum over evenly spaced deviates, out to this many standard deviations.
_FARTHEST = 8.0
# It is right to six digits if they are at most a logit apart, which this leaves room for along a profile.
_LONGEST_STEP = 0.1


class Means:
    """The means, from the `medians`, for the estimated standard deviations of groups or for other `sds`."""

    def __init__(self, solution: Solution, medians: RealParameters, sds: Floats | None = None) -> None:
        self._solution = solution
        self._medians = medians
        self.scales = medians.scales
        self.intervals = medians.intervals

        design = solution.problem.design
        parameters = medians.frame["parameter"].to_numpy()
        is_free = np.any(medians.evaluate(solution.maximum.generic).gradients, axis=1)
        self._of_groups: Annotated[Floats, "real"] = np.zeros(len(parameters))
        if solution.marginal is not None:
            for (parameter, _), sd in zip(design.groups, solution.marginal.sds if sds is None else sds, strict=True):
                self._of_groups[is_free & (parameters == parameter)] += sd**2
        self._to_individual_sd: Annotated[Floats, "real coordinate"] = np.zeros(
            (len(parameters), len(solution.maximum.point))
        )
        for parameter, column in design.individual_sds.items():
            self._to_individual_sd[is_free & (parameters == parameter)] = design.preconditioner.scaling[column]

        step = _LONGEST_STEP / self._sds(solution.maximum.point).max(initial=1)
        self._deviates = np.linspace(-_FARTHEST, _FARTHEST, 2 * int(_FARTHEST / step) + 1)
        density = np.exp(-(self._deviates**2) / 2)
        self._weights = density / density.sum()

    def given(self, sds: Floats) -> "Means":
        """The same means if the groups had these standard deviations."""
        return Means(self._solution, self._medians, sds)

    def _sds(self, point: Floats) -> Annotated[Floats, "real"]:
        return np.sqrt(self._of_groups + (self._to_individual_sd @ point) ** 2)

    def evaluate(self, point: Floats) -> Evaluation:
        from scipy.special import log_expit, logsumexp

        medians = self._medians.evaluate(point)
        sds = self._sds(point)
        varies = sds > 0
        logits = medians.linked[varies, None] + sds[varies, None] * self._deviates
        # In logarithms, so that a mean next to 0 or 1 keeps its logit.
        log_yes, log_no = log_expit(logits), log_expit(-logits)
        log_mean, log_rest = (logsumexp(each, axis=1, b=self._weights) for each in (log_yes, log_no))
        slopes = self._weights * np.exp(log_yes + log_no - (log_mean + log_rest)[:, None])
        of_sd = self._to_individual_sd[varies] * (self._to_individual_sd[varies] @ point / sds[varies])[:, None]

        values, linked, gradients, aliased = (each.copy() for each in medians)
        values[varies] = np.exp(log_mean)
        linked[varies] = log_mean - log_rest
        gradients[varies] = slopes.sum(axis=1)[:, None] * gradients[varies] + (slopes @ self._deviates)[:, None] * of_sd
        return Evaluation(values, linked, gradients, aliased)

    def one(self, place: int) -> Quantity:
        def quantity(point: Floats) -> tuple[float, Floats]:
            found = self.evaluate(point)
            return float(found.linked[place]), found.gradients[place]

        return quantity

    def process_sds(self, point: Floats) -> Annotated[Floats, "real"]:
        """The standard deviations of the probabilities themselves."""
        with np.errstate(all="ignore"):
            values = LOGIT.inverse(
                self._medians.evaluate(point).linked[:, None] + self._sds(point)[:, None] * self._deviates
            )
        spread = np.sqrt((values - (values @ self._weights)[:, None]) ** 2 @ self._weights)
        return np.where(self._sds(point) > 0, spread, 0)
