"""Coefficients and derived quantities, by the delta method."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from crgof._arrays import Array
from crgof._display import without_empty_columns
from crgof._errors import OptionError, listing
from crgof._estimation.solution import Solution
from crgof._hmm.scales import IDENTITY, LOGIT, SCALES, Scales
from crgof._inference import wald
from crgof._inference.real_parameters import RealParameters


def coefficient_frame(solution: Solution, c_hat: float, level: float) -> pl.DataFrame:
    design = solution.problem.design
    scaling, scales = design.preconditioner.scaling[design.kept], Scales([IDENTITY] * design.kept.sum())
    # A coefficient's change matters by what it does to a linear predictor, whatever the covariate's units.
    effects = (
        abs(design.preconditioner.design).multiply(1 / design.preconditioner.units[:, None]).tocsc()[:, design.kept]
    )
    scale = 1 / effects.max(axis=0).toarray().ravel() if len(scales) else np.zeros(0)
    values, se, status = wald.assess(
        lambda point: (scaling @ point, scaling, scaling[:, :0]), solution.maximum, scales, c_hat, scale
    )
    names = [name for name, kept in zip(design.names, design.kept, strict=True) if kept]
    labels = pl.DataFrame(names, schema={"parameter": pl.String, "term": pl.String}, orient="row")
    return labels.hstack(wald.result_frame(values, se, status, scales, level))


def derived_frame(
    solution: Solution, reals: RealParameters, function: Callable[..., Any], link: str, c_hat: float, level: float
) -> pl.DataFrame:
    parameters = reals.frame["parameter"].to_numpy()
    arguments = [name for name, each in inspect.signature(function).parameters.items() if each.default is each.empty]
    if not arguments or not set(arguments) <= set(parameters):
        raise OptionError(
            f"The function's arguments must be named after parameters, from {listing(dict.fromkeys(parameters))}."
        )

    def apply(values: Array) -> Array:
        return np.asarray(function(**{name: values[parameters == name] for name in arguments}), dtype=float).ravel()

    def slopes_at(values: Array) -> Array:
        slopes = np.zeros((len(apply(values)), len(values)))
        for place in np.flatnonzero(np.isin(parameters, arguments)).tolist():
            room = min(values[place], 1 - values[place]) if reals.scales[place] is LOGIT else abs(values[place])
            step = np.eye(1, len(values), place)[0] * 1e-5 * max(room, 1e-4)
            low, high = values - step, values + step
            if reals.scales[place] is LOGIT:
                low[place], high[place] = max(low[place], 0), min(high[place], 1)
            slopes[:, place] = (apply(high) - apply(low)) / (high - low)[place]
        return slopes

    def quantities(point: Array) -> tuple[Array, Array, Array]:
        values, gradients, blind = reals.evaluate(point)
        slopes = slopes_at(values)
        return apply(values), slopes @ gradients, slopes @ blind

    own, _, own_status = wald.assess_reals(reals, solution, c_hat)
    result, slopes = apply(own), slopes_at(own)
    scales = Scales([SCALES[link]] * len(result))
    if (
        not np.isfinite(result).all()
        or (link != "identity" and result.min() < 0)
        or (link == "logit" and result.max() > 1)
    ):
        raise OptionError(f"The function gives {result.tolist()}, which is outside the range of link={link!r}.")
    values, se, status = wald.assess(
        quantities, solution.maximum, scales, c_hat, np.abs(slopes).sum(axis=1) / 4 + 1e-300
    )
    # The delta method would treat a parameter on its boundary as known, and give too small an error.
    status = np.where(
        (status == wald.OK) & (slopes[:, own_status == wald.BOUNDARY] != 0).any(axis=1), wald.BOUNDARY, status
    )
    # A parameter that is adrift near a boundary moves too little for the derivatives to show it.
    adrift = (own_status == wald.UNIDENTIFIED) & (np.minimum(own, 1 - own) < 1e-3) & reals.scales.are(LOGIT)
    status = np.where((slopes[:, adrift] != 0).any(axis=1), wald.UNIDENTIFIED, status)
    frame = wald.result_frame(values, se, status, scales, level)
    rows = parameters == arguments[0]
    if len(arguments) == 1 and rows.sum() == len(result) and not (slopes[:, rows] * (1 - np.eye(len(result)))).any():
        labels = without_empty_columns(reals.frame.filter(rows)).drop("parameter")
        return pl.DataFrame([*labels, *frame])
    return frame
