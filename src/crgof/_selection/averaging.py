"""Model averaging."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints
from crgof._errors import OptionError, check_share, warn
from crgof._hmm.scales import IDENTITY, LOGIT, Scales
from crgof._inference.assessment import Assessment
from crgof._inference.estimates import BOUNDARY, FIXED, UNIDENTIFIED, WALD, Estimates, normal_quantile
from crgof._inference.interval_rules import AT_THE_END, JUDGING_LEVEL
from crgof._inference.over_an_interval import power_for_averages, raised
from crgof._inference.reported import check_names_in
from crgof._inference.underflow import warn_of_underflow
from crgof._results.fit import Fit, solution_of
from crgof._selection import tail_areas
from crgof._selection.averaged_rows import NEGLIGIBLE, Member, lined_up, members_of
from crgof._selection.tail_areas import Tail

# A model with less weight than this changes no digit that is printed, and is not worth profiling.
_WEIGHTLESS = 1e-8
# Fixed values that differ by less than this are the same but for rounding.
_SAME = 1e-12


def _errors(estimates: Estimates, level: float) -> Annotated[Floats, "quantity"]:
    """The standard errors. On a boundary it is that which would reach the limit of the profile's interval."""
    with np.errstate(invalid="ignore"):
        implied = (estimates.upper - estimates.lower) / normal_quantile(level)
    return np.nan_to_num(np.where(estimates.status == BOUNDARY, implied, estimates.se), posinf=np.inf)


def weighted_means(
    values: Annotated[Floats, "model row"], errors: Annotated[Floats, "model row"], model_weights: Floats
) -> tuple[Floats, Floats, Annotated[Floats, "model row"], Floats]:
    """Each row's mean over the models that have a value, its error, their shares in it, and their summed weight.

    An infinite value makes the error so. It makes the mean so too, unless its model's weight is negligible.
    """
    weights = model_weights[:, None] * ~np.isnan(values)
    covered = weights.sum(axis=0)
    weights = weights / np.maximum(covered, np.finfo(float).tiny)
    is_infinite = np.isinf(values)
    endless = (weights * is_infinite).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(weights * np.where(is_infinite, 0, values), axis=0) / (1 - endless)
        # Burnham and Anderson's unconditional standard error.
        # `hypot` squares nothing, so it holds for a survival of 1e-200 over a long unit of time.
        se = np.hypot.reduce(np.nan_to_num(np.sqrt(weights) * np.hypot(errors, values - mean), posinf=np.inf), axis=0)
    return np.where(endless > NEGLIGIBLE, np.inf, mean), np.where(endless > 0, np.inf, se), weights, covered


def _use_tail_areas(average: Estimates, row: int, tails: Sequence[Tail], weights: Floats, level: float) -> None:
    """Replace one row's interval, from the tails of the models that have weight in it."""
    value = float(average.values[row])
    centre, spread = (float(each) if np.isfinite(each) else 1.0 for each in (value, average.se[row]))
    scale = average.scales[row]
    lower, upper = (
        tail_areas.limit(tails, weights, area, scale, centre, spread) for area in ((1 - level) / 2, (1 + level) / 2)
    )
    # An unbounded number may have so long a tail that any estimate seems to be at the other end.
    may_be_at_an_end = scale is LOGIT or lower == scale.lowest
    is_at_an_end = min(value - scale.lowest, scale.highest - value) < AT_THE_END * (upper - lower) < np.inf
    if np.isinf(value) or (may_be_at_an_end and is_at_an_end):
        average.withhold(row, BOUNDARY)
    average.lower[row] = min(lower, value)
    average.upper[row] = max(upper, value)
    average.method[row] = tail_areas.method_of(tails)


def _averaged(
    own: Sequence[Estimates],
    places: Annotated[Ints, "model row"],
    model_weights: Floats,
    level: float,
    *,
    led_by_first: bool = False,
) -> tuple[Estimates, Annotated[Floats, "row"]]:
    """The average in each row, and the weight of the models that could estimate it."""

    def by_row(columns: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack([column[place] for column, place in zip(columns, places, strict=True)])

    values = by_row([each.values for each in own])
    errors = by_row([_errors(each, level) for each in own])
    mean, se, weights, covered = weighted_means(values, errors, model_weights)
    kinds = {each.scales[0] for each in own}
    scales = Scales([kinds.pop() if len(kinds) == 1 else IDENTITY] * len(mean))
    # The weights sum to 1 only to rounding.
    mean = mean.clip(scales[0].lowest, scales[0].highest) if len(mean) else mean
    with np.errstate(invalid="ignore"):
        by_wald = partial(Estimates.by_wald, scales, mean, scales.link(mean), se * scales.derivative(mean))
        average, judged = by_wald(level), by_wald(JUDGING_LEVEL)
    is_fixed = (by_row([each.status for each in own]) == FIXED).all(axis=0) & (se < _SAME)
    is_unidentified = np.isnan(values[0]) if led_by_first else covered < 1 - NEGLIGIBLE
    has_profiles = (weights * (by_row([each.method for each in own]) == WALD)).sum(axis=0) < 1 - NEGLIGIBLE
    has_profiles |= np.isinf(se)
    for row in np.flatnonzero(~is_fixed & ~is_unidentified).tolist():
        models = np.flatnonzero(weights[:, row]).tolist()
        tails = [tail_areas.tail_of(own[model], int(places[model, row])) for model in models]
        shares = weights[models, row]
        wald = judged.lower[row], judged.upper[row]
        if led_by_first or has_profiles[row] or tail_areas.reach_beyond(tails, shares, scales[row], *wald):
            _use_tail_areas(average, row, tails, shares, level)
    average.se[np.isinf(average.se)] = np.nan
    average.withhold(is_fixed, FIXED)
    average.withhold(is_unidentified, UNIDENTIFIED)
    return average, covered.clip(max=1)


def averaged_by_tail_areas(own: Sequence[Estimates], weights: Floats, level: float) -> Estimates:
    """The average of the same quantities under several models, for those that the first model can estimate.

    Models that disagree make a lopsided interval, which one standard error cannot describe.
    """
    if len(own) == 1:
        return own[0]
    places = np.tile(np.arange(len(own[0].values)), (len(own), 1))
    return _averaged(own, places, weights, level, led_by_first=True)[0]


def _warn_if_transience_differs(members: Sequence[Member], parameter: str) -> None:
    """Transients lower the survival of new animals in one form of a model, and are no part of survival in the other."""
    apart = [each for each in members if each.solution.problem.model.transients is not None]
    within = [
        each
        for each in members
        if each.solution.problem.model.transients is None and {"new", "age"} & each.reals.variables
    ]
    if parameter == "phi" and min(sum(each.weight for each in some) for some in (apart, within)) > NEGLIGIBLE:
        warn(
            "In the first interval after marking, phi is that of residents in the models with transients=, and of all "
            f"the animals in {within[0].solution.problem.model}. Use only the average of the later intervals."
        )


def average(
    fits: Sequence[Fit], weights: Sequence[float], parameter: str, at: pl.DataFrame, level: float
) -> pl.DataFrame:
    """The result of `Comparison.average`."""
    check_share("level", level)
    solutions = [solution_of(each) for each in fits]
    check_names_in(
        at, [name for each in solutions for name in each.problem.model_frame.variables()], "the set of models"
    )
    having = [place for place, each in enumerate(solutions) if parameter in each.problem.structure.parameter_names]
    if not having:
        raise OptionError(f"No model has a parameter {parameter!r}.")
    members = members_of([solutions[place] for place in having], [weights[place] for place in having], parameter, at)
    rows, places = lined_up(members, parameter, at)
    _warn_if_transience_differs(members, parameter)
    if (lacking := 1 - sum(weights[place] for place in having)) > NEGLIGIBLE:
        warn(
            f"Models with {lacking:.0%} of the weight have no parameter {parameter!r}, so it has no average. For one, "
            "compare only the models that have it."
        )

    counted = [place for place, member in enumerate(members) if member.weight > _WEIGHTLESS or not place]
    model_weights = np.array([members[place].weight for place in counted])
    power = power_for_averages(float(members[0].reals.intervals[0])) if rows.height else 1.0
    assessments = [
        Assessment(members[place].solution, raised(members[place].reals, power), fits[0].c_hat) for place in counted
    ]

    def averaged(level: float) -> tuple[Estimates, Floats]:
        own = [each.estimates(level, by_profile=each.have_long_tails() & (len(counted) > 1)) for each in assessments]
        mean, covered = _averaged(own, places[counted], model_weights, level)
        return mean.to_the_power(1 / power), covered

    # As for one model, the level changes only the limits.
    estimates, covered = averaged(JUDGING_LEVEL)
    if level != JUDGING_LEVEL:
        at_level, _ = averaged(level)
        estimates.lower, estimates.upper = at_level.lower, at_level.upper
    best = members[0]
    is_lost = best.reals.cannot_be_held(best.reals.evaluate(best.solution.maximum.point))
    warn_of_underflow(estimates, best.reals.intervals[places[0]], is_lost)
    return estimates.frame(rows, weight=covered)
