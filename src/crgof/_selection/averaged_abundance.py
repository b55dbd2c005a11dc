"""Numbers of animals, averaged over models."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._errors import check_share
from crgof._estimation.problem import Problem
from crgof._estimation.solution import Solution
from crgof._hmm.scales import LOG
from crgof._inference.abundance import as_frame, estimates_of_excess, log_normal_limits, numbers_of
from crgof._inference.estimates import BOUNDARY, OK, PROFILE, UNIDENTIFIED, WALD, Estimates, normal_quantile
from crgof._inference.interval_rules import JUDGING_LEVEL
from crgof._inference.numbers import groups_of
from crgof._selection import tail_areas
from crgof._selection.averaged_rows import NEGLIGIBLE, check_same_values
from crgof._selection.averaging import weighted_means

# A model with less weight than this moves no limit, and is not worth profiling.
_WEIGHTLESS = 1e-4


def _tail(estimates: Estimates, place: int, level: float) -> tail_areas.Tail:
    """That of one model's estimate, whose Wald interval is log-normal."""
    value, upper = float(estimates.values[place]), float(estimates.upper[place])
    if estimates.method[place] == WALD and upper > value:
        log_se = np.log(upper / value) / normal_quantile(level)
        return tail_areas.Tail(lambda number: float(np.log(number / value) / log_se))
    return tail_areas.tail_of(estimates, place)


def _averaged(
    own: Sequence[Estimates], judged: Sequence[Estimates], weights: Floats, level: float
) -> tuple[Estimates, Floats]:
    """The average of the models' `own` estimates, and the weight of those that have one.

    The level changes only the limits, so the errors come from the estimates as `judged` at the usual level.
    """
    values = np.stack([each.values for each in own])
    # One on a boundary enters with the error that would reach its limit.
    z = normal_quantile(JUDGING_LEVEL)
    with np.errstate(invalid="ignore"):
        errors = np.stack([np.where(np.isnan(each.se), (each.upper - each.values) / z, each.se) for each in judged])
    mean, se, shares, covered = weighted_means(values, np.nan_to_num(errors, posinf=np.inf), weights)
    lower, upper = log_normal_limits(mean, se, level)
    status = np.where(np.isinf(mean), BOUNDARY, np.where(se > 0, OK, own[0].status))
    average = Estimates(own[0].scales, mean, se, lower, upper, status, np.where(se > 0, WALD, own[0].method))

    # One model's long tail would make a symmetric interval needlessly long on the other side, or endless.
    has_profiles = np.any([each.method == PROFILE for each in own], axis=0)
    by_wald = np.stack(log_normal_limits(mean, se, JUDGING_LEVEL), axis=1)
    for place in np.flatnonzero(covered > 0).tolist():
        models = np.flatnonzero(shares[:, place]).tolist()
        tails = [_tail(own[model], place, level) for model in models]
        is_lopsided = se[place] > 0 and tail_areas.reach_beyond(tails, shares[models, place], LOG, *by_wald[place])
        if has_profiles[place] or is_lopsided:
            average.lower[place], average.upper[place] = (
                tail_areas.limit(tails, shares[models, place], area, LOG, 0, 1)
                for area in ((1 - level) / 2, (1 + level) / 2)
            )
            average.method[place] = tail_areas.method_of(tails)
    average.lower, average.upper = np.minimum(average.lower, mean), np.maximum(average.upper, mean)
    average.se[np.isinf(average.se)] = np.nan
    average.withhold(covered < 1 - NEGLIGIBLE, UNIDENTIFIED)
    return average, covered


def _shared_groups(problems: Sequence[Problem]) -> list[str]:
    """The columns by which all the models count the animals apart."""
    shared = [name for name in groups_of(problems[0]) if all(name in groups_of(each) for each in problems)]
    check_same_values(problems, shared, "The numbers of animals")
    return shared


def averaged_abundance(
    solutions: Sequence[Solution], weights: Annotated[Floats, "model"], what: str, c_hat: float, level: float
) -> pl.DataFrame:
    """The result of `Comparison.abundance`: by the groups that all the models have. The best model comes first."""
    check_share("level", level)
    shared = _shared_groups([each.problem for each in solutions])
    solutions = [each for each, weight in zip(solutions, weights, strict=True) if weight > _WEIGHTLESS]
    weights = weights[weights > _WEIGHTLESS] / weights[weights > _WEIGHTLESS].sum()
    counted = [numbers_of(each, what, shared) for each in solutions]
    own = [estimates_of_excess(*pair, c_hat, level) for pair in zip(solutions, counted, strict=True)]
    if len(own) == 1:
        return as_frame(own[0], counted[0], weight=1.0 - np.isnan(own[0].values))
    judged = own
    if level != JUDGING_LEVEL:
        judged = [estimates_of_excess(*pair, c_hat, JUDGING_LEVEL) for pair in zip(solutions, counted, strict=True)]
    average, covered = _averaged(own, judged, weights, level)
    return as_frame(average, counted[0], weight=covered.clip(max=1))
