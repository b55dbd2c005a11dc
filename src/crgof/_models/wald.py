"""Standard errors, intervals and status for any smooth function of the fitted coordinates."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np
import polars as pl

from crgof._errors import check_share
from crgof._hmm.chain import Array
from crgof._hmm.summit import Summit
from crgof._models.reals import Reals
from crgof._models.solution import Solution

Quantities = Callable[[Array], tuple[Array, Array, Array]]

OK, FIXED, BOUNDARY, UNIDENTIFIED = "ok", "fixed", "boundary", "not identifiable"
_NEAR_BOUNDARY = 1e-3


def to_link(values: Array, kinds: Array) -> tuple[Array, Array]:
    """The values on the scale on which intervals are symmetric, and the derivative of that scale."""
    with np.errstate(all="ignore"):
        scales = [kinds == "multinomial", kinds == "log"]
        linked = np.select(scales, [np.log(values) - np.log1p(-values), np.log(values)], values)
        return linked, np.select(scales, [1 / (values * (1 - values)), 1 / values], 1.0)


def from_link(linked: Array, kinds: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.select([kinds == "multinomial", kinds == "log"], [1 / (1 + np.exp(-linked)), np.exp(linked)], linked)


def result_frame(values: Array, se: Array, status: Array, kinds: Array, level: float) -> pl.DataFrame:
    """Only a sound estimate has an error and an interval, and one that is not identifiable has no value at all."""
    check_share("level", level)
    se = np.where(status == OK, se, np.nan)
    linked, slope = to_link(values, kinds)
    with np.errstate(invalid="ignore"):
        margin = NormalDist().inv_cdf((1 + level) / 2) * se * slope
        numbers = {
            "estimate": np.where(status == UNIDENTIFIED, np.nan, values),
            "se": se,
            "lower": from_link(linked - margin, kinds),
            "upper": from_link(linked + margin, kinds),
        }
    return pl.DataFrame(numbers, nan_to_null=True).with_columns(status=pl.Series(status, dtype=pl.String))


def assess(
    quantities: Quantities, summit: Summit, kinds: Array, c_hat: float, scale: Array | None = None
) -> tuple[Array, Array, Array]:
    """Values, standard errors and status. `scale` is a change that counts as large; by default 1 on the link scale."""
    values, slopes, _ = quantities(summit.point)
    generic_values, generic_slopes, blind = quantities(summit.generic)
    size = np.linalg.norm(generic_slopes, axis=1)
    redundant = (np.linalg.norm(generic_slopes @ summit.redundant, axis=1) > 1e-5 * size) | (
        np.linalg.norm(blind, axis=1) > 1e-6 * size
    )
    with np.errstate(all="ignore"):
        stretch = to_link(values, kinds)[1] if scale is None else 1 / scale
        flat = ~(np.linalg.norm(slopes @ summit.curvature.flat, axis=1) * np.abs(stretch) < 0.02)
        se = np.sqrt(c_hat * ((slopes @ summit.curvature.covariance) * slopes).sum(axis=1).clip(0))
        # Beside a fixed cell, a probability's ceiling is under 1, and it stops responding when it gets there.
        stalled = np.linalg.norm(slopes, axis=1) * stretch < 1e-4 * size * to_link(generic_values, kinds)[1]
    distance = np.where(kinds == "multinomial", np.minimum(values, 1 - values), np.inf)
    at_boundary = (
        (flat & (distance < _NEAR_BOUNDARY))
        | (distance < 1e-14)
        | (stalled & (kinds == "multinomial") & (scale is None))
    )
    status = np.select([redundant, size == 0, at_boundary, flat], [UNIDENTIFIED, FIXED, BOUNDARY, UNIDENTIFIED], OK)
    return values, se, status


def assess_reals(reals: Reals, solution: Solution, c_hat: float) -> tuple[Array, Array, Array]:
    """As `assess`, but a probability at 0 or 1 is not identifiable if it could leave at no cost, as when φ·p = 0."""
    summit = solution.summit
    values, se, status = assess(reals.evaluate, summit, reals.kinds, c_hat)
    linked, stretch = to_link(values, reals.kinds)
    if (rows := np.flatnonzero((status == BOUNDARY) & (np.abs(linked) > 6) & np.isfinite(linked))).size:
        slopes = reals.evaluate(summit.point)[1][rows] * stretch[rows, None]
        directions = np.linalg.solve(reals.design.coordinates.gram, slopes.T).T
        for row, slope, direction in zip(rows, slopes, directions, strict=True):
            if (
                slope.any()
                and solution.rise_at(
                    summit.point - direction * (linked[row] - np.sign(linked[row])) / (slope @ direction)
                )
                < 1e-3
            ):
                status[row] = UNIDENTIFIED
    return values, se, status


def estimates(reals: Reals, solution: Solution, c_hat: float, level: float) -> pl.DataFrame:
    return reals.frame.hstack(result_frame(*assess_reals(reals, solution, c_hat), reals.kinds, level))
