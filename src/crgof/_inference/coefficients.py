"""The formulas' coefficients as quantities to estimate."""

from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._design.design import Design
from crgof._design.parameter_design import INDIVIDUAL_SD
from crgof._estimation.solution import Solution
from crgof._hmm.scales import IDENTITY, Scales
from crgof._inference.assessment import Assessment
from crgof._inference.estimates import BOUNDARY, PROFILE, UNIDENTIFIED
from crgof._inference.quantities import Evaluation
from crgof._inference.variances import variance_frame
from crgof._optimize.profiler import Quantity


class Beta:
    """The coefficients of the columns that are neither aliased nor random."""

    def __init__(self, design: Design) -> None:
        self.gradients: Annotated[Floats, "beta coordinate"] = design.preconditioner.scaling[design.is_reported]
        self.scales = Scales([IDENTITY] * len(self.gradients))
        self.intervals = np.ones(len(self.gradients))
        names = [name for name, kept in zip(design.names, design.is_reported, strict=True) if kept]
        self.frame = pl.DataFrame(names, schema={"parameter": pl.String, "term": pl.String}, orient="row")

    def evaluate(self, point: Floats) -> Evaluation:
        values = self.gradients @ point
        return Evaluation(values, values, self.gradients, self.gradients[:, :0])

    def one(self, place: int) -> Quantity:
        gradient = self.gradients[place]
        return lambda point: (float(gradient @ point), gradient)


def coefficient_frame(solution: Solution, c_hat: float, level: float) -> pl.DataFrame:
    """The result of `Fit.coefficients`."""
    beta = Beta(solution.problem.design)
    estimates = Assessment(solution, beta, c_hat).estimates(level)
    # The boundary of a probability lies at infinity on the link scale, where there is no number to report.
    estimates.withhold(estimates.status == BOUNDARY, UNIDENTIFIED)
    # The likelihood is symmetric in a standard deviation, whose interval must not pass through 0.
    places = np.flatnonzero((beta.frame["term"] == INDIVIDUAL_SD).to_numpy())
    if len(places):
        own = variance_frame(solution, c_hat, level, with_groups=False)
        for numbers, name in (
            (estimates.values, "sd"),
            (estimates.se, "se"),
            (estimates.lower, "lower"),
            (estimates.upper, "upper"),
        ):
            numbers[places] = own[name].to_numpy()
        estimates.status[places] = own["status"].to_list()
        estimates.method[places] = PROFILE
    return estimates.frame(beta.frame)
