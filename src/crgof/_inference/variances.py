"""The standard deviations of random effects."""

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._design.formulas import INDIVIDUAL
from crgof._errors import check_share
from crgof._estimation.individual_sds import sd_as_quantity
from crgof._estimation.solution import Solution
from crgof._hmm.scales import LOG, Scales
from crgof._inference.branches import branches_of
from crgof._inference.estimates import BOUNDARY, OK, PROFILE, Estimates, rise_for
from crgof._inference.neighbourhood import neighbourhood_of

# An individual effect whose deviance is within this of none at all is estimated as 0.
_AS_GOOD_AS_NONE = 1e-4

# A standard deviation, its error, and its limits.
Numbers = tuple[float, float, float, float]


def _of_individuals(solution: Solution, parameter: str, c_hat: float, level: float) -> Numbers:
    neighbourhood = neighbourhood_of(solution)
    branches = branches_of(solution)
    column = solution.problem.design.individual_sds[parameter]
    gradient = solution.problem.design.preconditioner.scaling[column]
    sd = abs(float(gradient @ solution.maximum.point))
    quantity, unit = sd_as_quantity(solution.problem.design, solution.maximum, column)
    rise = rise_for(level, c_hat)

    def logarithm(point: Floats) -> tuple[float, Floats]:
        # On this scale a walk cannot step over 0, to the mirror image of the maximum.
        with np.errstate(all="ignore"):
            return float(np.log(gradient @ point)), gradient / (gradient @ point)

    walk = branches.walk(quantity, generic=unit, unit=unit)
    above = walk.side(1, rise)
    neighbourhood.warn_if_inexact([above.last_point], c_hat)
    upper = np.inf if neighbourhood.allows_any_sd(parameter, rise) else above.limit
    rise_at_0 = walk.rise_at(0.0)
    if rise_at_0 < _AS_GOOD_AS_NONE:
        return 0.0, np.nan, 0.0, upper
    lower = 0.0
    if rise_at_0 > rise:
        lower = float(np.exp(branches.walk(logarithm, float(np.log(unit)), 1.0).side(-1, rise).limit))
    # Where the profile levels off, its curvature at the maximum describes nothing.
    se = float(np.sqrt(c_hat * gradient @ neighbourhood.covariance @ gradient)) if np.isfinite(upper) else np.nan
    return sd, se, lower, upper


def _of_group(solution: Solution, group: int, c_hat: float, level: float) -> Numbers:
    neighbourhood = neighbourhood_of(solution)
    components = neighbourhood.components
    if components is None:
        raise LookupError("The model has no random effect of a group.")
    rise = rise_for(level, c_hat)
    neighbourhood.warn_if_sds_may_be_large(rise)
    parameter, _ = solution.problem.design.groups[group]
    lower = components.limit(group, False, rise)
    upper = np.inf if neighbourhood.allows_any_sd(parameter, rise) else components.limit(group, True, rise)
    return float(components.sds[group]), float(components.standard_errors[group] * np.sqrt(c_hat)), lower, upper


def variance_frame(solution: Solution, c_hat: float, level: float, *, with_groups: bool = True) -> pl.DataFrame:
    """The result of `Fit.variances`."""
    check_share("level", level)
    design = solution.problem.design
    rows = [
        (parameter, INDIVIDUAL, _of_individuals(solution, parameter, c_hat, level))
        for parameter in design.individual_sds
    ]
    for place, (parameter, group) in enumerate(design.groups if with_groups else ()):
        rows.append((parameter, group, _of_group(solution, place, c_hat, level)))
    sd, se, lower, upper = np.reshape([numbers for _, _, numbers in rows], (-1, 4)).T
    status = np.where(sd > 0, OK, BOUNDARY).astype(object)
    estimates = Estimates(
        Scales([LOG] * len(sd)), sd, se, lower, upper, status, np.full(len(sd), PROFILE, dtype=object)
    )
    labels = pl.DataFrame([row[:2] for row in rows], {"parameter": pl.String, "group": pl.String}, orient="row")
    return estimates.frame(labels).rename({"estimate": "sd"})
