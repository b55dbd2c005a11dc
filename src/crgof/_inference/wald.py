"""Standard errors, intervals and status for any smooth function of the fitted coordinates."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import polars as pl

from crgof._arrays import Array
from crgof._errors import check_share
from crgof._estimation.solution import Solution
from crgof._hmm.scales import LOGIT, Scales
from crgof._inference.real_parameters import RealParameters
from crgof._optimize.convergence import Maximum

Quantities = Callable[[Array], tuple[Array, Array, Array]]

OK, FIXED, BOUNDARY, UNIDENTIFIED = "ok", "fixed", "boundary", "not identifiable"
_NEAR_BOUNDARY = 1e-3


def result_frame(values: Array, se: Array, status: Array, scales: Scales, level: float) -> pl.DataFrame:
    """Only a sound estimate has an error and an interval, and one that is not identifiable has no value at all."""
    check_share("level", level)
    se = np.where(status == OK, se, np.nan)
    linked, slope = scales.link(values), scales.derivative(values)
    with np.errstate(invalid="ignore"):
        margin = NormalDist().inv_cdf((1 + level) / 2) * se * slope
        numbers = {
            "estimate": np.where(status == UNIDENTIFIED, np.nan, values),
            "se": se,
            "lower": scales.inverse(linked - margin),
            "upper": scales.inverse(linked + margin),
        }
    return pl.DataFrame(numbers, nan_to_null=True).with_columns(status=pl.Series(status, dtype=pl.String))


def assess(
    quantities: Quantities, maximum: Maximum, scales: Scales, c_hat: float, scale: Array | None = None
) -> tuple[Array, Array, Array]:
    """Values, standard errors and status. `scale` is a change that counts as large; by default 1 on the link scale."""
    values, slopes, _ = quantities(maximum.point)
    generic_values, generic_slopes, blind = quantities(maximum.generic)
    size = np.linalg.norm(generic_slopes, axis=1)
    redundant = (np.linalg.norm(generic_slopes @ maximum.null_space, axis=1) > 1e-5 * size) | (
        np.linalg.norm(blind, axis=1) > 1e-6 * size
    )
    with np.errstate(all="ignore"):
        stretch = scales.derivative(values) if scale is None else 1 / scale
        flat = ~(np.linalg.norm(slopes @ maximum.information.flat, axis=1) * np.abs(stretch) < 0.02)
        se = np.sqrt(c_hat * ((slopes @ maximum.information.covariance) * slopes).sum(axis=1).clip(0))
        # Beside a fixed cell, a probability's ceiling is under 1, and it stops responding when it gets there.
        stalled = np.linalg.norm(slopes, axis=1) * stretch < 1e-4 * size * scales.derivative(generic_values)
    distance = np.where(scales.are(LOGIT), np.minimum(values, 1 - values), np.inf)
    at_boundary = (
        (flat & (distance < _NEAR_BOUNDARY)) | (distance < 1e-14) | (stalled & (scales.are(LOGIT)) & (scale is None))
    )
    status = np.select([redundant, size == 0, at_boundary, flat], [UNIDENTIFIED, FIXED, BOUNDARY, UNIDENTIFIED], OK)
    return values, se, status


def assess_reals(reals: RealParameters, solution: Solution, c_hat: float) -> tuple[Array, Array, Array]:
    """As `assess`, but a probability at 0 or 1 is not identifiable if it could leave at no cost, as when φ·p = 0."""
    maximum = solution.maximum
    values, se, status = assess(reals.evaluate, maximum, reals.scales, c_hat)
    linked, stretch = reals.scales.link(values), reals.scales.derivative(values)
    if (rows := np.flatnonzero((status == BOUNDARY) & (np.abs(linked) > 6) & np.isfinite(linked))).size:
        slopes = reals.evaluate(maximum.point)[1][rows] * stretch[rows, None]
        directions = np.linalg.solve(reals.design.preconditioner.gram, slopes.T).T
        for row, slope, direction in zip(rows, slopes, directions, strict=True):
            if (
                slope.any()
                and solution.rise_at(
                    maximum.point - direction * (linked[row] - np.sign(linked[row])) / (slope @ direction)
                )
                < 1e-3
            ):
                status[row] = UNIDENTIFIED
    return values, se, status


def estimates(reals: RealParameters, solution: Solution, c_hat: float, level: float) -> pl.DataFrame:
    return reals.frame.hstack(result_frame(*assess_reals(reals, solution, c_hat), reals.scales, level))
