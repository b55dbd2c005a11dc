"""Estimates of numbers of animals, with intervals that never fall under the number that was seen."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._errors import ModelError, OptionError, check_share
from crgof._estimation.solution import Solution
from crgof._inference import numbers
from crgof._inference.assessment import Assessment
from crgof._inference.estimates import FIXED, OK, PROFILE, UNIDENTIFIED, WALD, Estimates, normal_quantile
from crgof._inference.numbers import InEachSession, InOpenPopulation, Numbers, groups_of
from crgof._inference.real_parameters import result_name
from crgof._models.closed import Closed
from crgof._models.jolly_seber import JollySeber
from crgof._models.robust_design import RobustDesign

# An average needs the models that can estimate a number to have all the weight but this.
_NEGLIGIBLE = 0.05


def _numbers(solution: Solution, what: str, names: Sequence[str]) -> Numbers:
    problem = solution.problem
    model = problem.model
    if isinstance(model, JollySeber):
        return InOpenPopulation(problem, names, what, solution.device)
    if not isinstance(model, Closed | RobustDesign):
        raise ModelError(f"{type(model).__name__} gives no numbers of animals. Use JollySeber, Closed or RobustDesign.")
    if what != numbers.PRESENT and not (what == numbers.TOTAL and isinstance(model, Closed)):
        raise OptionError(f"{type(model).__name__} does not follow the animals' entry. Use JollySeber for that.")
    sessions = None
    if isinstance(model, RobustDesign):
        variable = problem.pooled.variables[model.session]
        sessions = (
            variable.levels.gather(variable.codes[0]).unique(maintain_order=True).alias(result_name(model.session))
        )
    return InEachSession(problem, names, sessions, solution.device)


def _log_normal_limits(excess: Floats, se: Floats, level: float) -> tuple[Floats, Floats]:
    """As in MARK (Burnham et al. 1987, p. 212)."""
    with np.errstate(all="ignore"):
        factor = np.exp(normal_quantile(level) * np.sqrt(np.log1p((se / excess) ** 2)))
        return excess / factor, excess * factor


def _estimates_of_excess(solution: Solution, counted: Numbers, c_hat: float, level: float) -> Estimates:
    estimates = Assessment(solution, counted, c_hat).estimates(level)
    variance = c_hat * counted.sampling_variance(solution.maximum.point)
    # With known chances of capture, the number seen is still a matter of chance.
    is_only_sampled = (estimates.status == FIXED) & (variance > 0)
    estimates.status[is_only_sampled] = OK
    estimates.method[is_only_sampled] = WALD
    estimates.se = np.sqrt(np.where(is_only_sampled, 0, estimates.se) ** 2 + variance)
    lower, upper = _log_normal_limits(estimates.values, estimates.se, level)
    # The profile knows nothing of that chance, so where there is any, it only widens the interval.
    is_profiled = estimates.method == PROFILE
    estimates.lower = np.where(is_profiled, np.fmin(estimates.lower, np.where(variance > 0, lower, np.nan)), lower)
    estimates.upper = np.where(is_profiled, np.fmax(estimates.upper, np.where(variance > 0, upper, np.nan)), upper)
    return estimates


def _as_frame(estimates: Estimates, counted: Numbers, **further: Floats) -> pl.DataFrame:
    for values in (estimates.values, estimates.lower, estimates.upper):
        values[:] = np.maximum(np.where(values < 1e-200, 0, values) + counted.floor, counted.seen)
    return estimates.frame(counted.labels, **further)


def abundance_frame(solution: Solution, what: str, c_hat: float, level: float) -> pl.DataFrame:
    """The result of `Fit.abundance` or `Fit.births`."""
    check_share("level", level)
    counted = _numbers(solution, what, groups_of(solution.problem))
    return _as_frame(_estimates_of_excess(solution, counted, c_hat, level), counted)


def averaged_abundance(
    solutions: Sequence[Solution], weights: Annotated[Floats, "model"], what: str, c_hat: float, level: float
) -> pl.DataFrame:
    """The result of `Comparison.abundance`: by the groups that all the models have, and that the best has."""
    check_share("level", level)
    shared = [
        name for name in groups_of(solutions[0].problem) if all(name in groups_of(each.problem) for each in solutions)
    ]
    counted = [_numbers(each, what, shared) for each, weight in zip(solutions, weights, strict=True) if weight > 1e-6]
    weights = weights[weights > 1e-6]
    own = [_estimates_of_excess(*pair, c_hat, level) for pair in zip(solutions, counted, strict=False)]
    values = np.stack([each.values for each in own])
    # One on a boundary enters with the error that would reach its limit.
    errors = np.stack(
        [np.where(np.isnan(each.se), (each.upper - each.values) / normal_quantile(level), each.se) for each in own]
    )
    shares = weights[:, None] * np.isfinite(values)
    covered = shares.sum(axis=0)
    shares = shares / np.maximum(covered, np.finfo(float).tiny)

    average = own[0]
    average.values = np.nansum(shares * values, axis=0)
    average.se = np.sqrt(np.nansum(shares * (np.nan_to_num(errors) ** 2 + (values - average.values) ** 2), axis=0))
    lower, upper = _log_normal_limits(average.values, average.se, level)
    # A lopsided interval of the best model is not narrowed by its rivals' agreement.
    is_profiled = average.method == PROFILE
    average.lower = np.where(is_profiled, np.fmin(average.lower, lower), lower)
    average.upper = np.where(is_profiled, np.fmax(average.upper, upper), upper)
    average.status[average.se > 0] = OK
    average.method[(average.se > 0) & ~is_profiled] = WALD
    average.withhold(covered < 1 - _NEGLIGIBLE, UNIDENTIFIED)
    return _as_frame(average, counted[0], weight=covered.clip(max=1))


def kind_of_number(*, total: bool, gross: bool) -> str:
    if gross and not total:
        raise OptionError("gross=True counts the animals that come and go between two occasions. Add total=True.")
    return numbers.GROSS_TOTAL if gross else numbers.TOTAL if total else numbers.PRESENT
