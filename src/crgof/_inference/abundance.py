"""Estimates of numbers of animals, with intervals that never fall under the number that was seen."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._errors import ModelError, OptionError, check_share
from crgof._estimation.solution import Solution
from crgof._inference import numbers
from crgof._inference.assessment import Assessment
from crgof._inference.estimates import (
    BOUNDARY,
    FIXED,
    OK,
    PROFILE,
    UNIDENTIFIED,
    WALD,
    Estimates,
    SignedRoots,
    normal_quantile,
)
from crgof._inference.interval_rules import JUDGING_LEVEL
from crgof._inference.numbers import InEachSession, InOpenPopulation, Numbers, groups_of
from crgof._inference.real_parameters import RealParameters, result_name
from crgof._models.closed import Closed
from crgof._models.jolly_seber import JollySeber
from crgof._models.robust_design import RobustDesign

# An upper limit of this many times the estimate is where a level profile was left off.
_ENDLESS = 1e6


def numbers_of(solution: Solution, what: str, names: Sequence[str]) -> Numbers:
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


def log_normal_limits(excess: Floats, se: Floats, level: float) -> tuple[Floats, Floats]:
    """As in MARK (Burnham et al. 1987, p. 212)."""
    with np.errstate(all="ignore"):
        factor = np.exp(normal_quantile(level) * np.sqrt(np.log1p((se / excess) ** 2)))
        return excess / factor, excess * factor


def estimates_of_excess(solution: Solution, counted: Numbers, c_hat: float, level: float) -> Estimates:
    # A class that is hardly ever caught may hold any number of animals, which no Hessian shows.
    has_classes = solution.problem.structure.classes is not None
    # Another account of emigration changes nothing within a session, which is where the animals are counted.
    assessment = Assessment(solution, counted, c_hat, branches_matter=has_classes, is_log_normal=True)
    estimates = assessment.estimates(level, by_profile=has_classes)
    variance = c_hat * counted.sampling_variance(solution.maximum.point)
    # With known chances of capture, the number seen is still a matter of chance.
    is_only_sampled = (estimates.status == FIXED) & (variance > 0)
    estimates.status[is_only_sampled] = OK
    estimates.method[is_only_sampled] = WALD
    estimates.se = np.hypot(np.where(is_only_sampled, 0, estimates.se), np.sqrt(variance))
    lower, upper = log_normal_limits(estimates.values, estimates.se, level)
    seen = np.broadcast_to(counted.seen, variance.shape)
    for place, profile in estimates.profiles.items():
        profile = profile.moved(
            partial(_excesses, excess=estimates.values[place], variance=variance[place], seen=seen[place])
        )
        estimates.profiles[place] = profile
        lower[place], upper[place] = np.sort([profile.values[0], estimates.values[place], profile.values[-1]])[::2]
    has_run_off = (estimates.status == OK) & (estimates.values > _ENDLESS * (counted.seen + 1))
    estimates.values[has_run_off] = np.inf
    estimates.status[has_run_off] = BOUNDARY
    is_endless = has_run_off | (upper > _ENDLESS * (estimates.values + counted.seen + 1))
    estimates.se[is_endless] = np.nan
    has_interval = estimates.method.astype(bool)
    estimates.lower = np.where(has_interval, lower, np.nan)
    estimates.upper = np.where(is_endless, np.inf, np.where(has_interval, upper, np.nan))
    _bound_by_capture(estimates, solution, counted, c_hat, level)
    # The animals that were seen stand for the others, so that none seen gives no number, and not one of 0.
    if isinstance(counted, InEachSession):
        estimates.withhold(counted.seen == 0, UNIDENTIFIED)
    return estimates


def _bound_by_capture(estimates: Estimates, solution: Solution, counted: Numbers, c_hat: float, level: float) -> None:
    """A group that was caught every time may have a number unseen that rounds to 0, and has no profile to follow.

    It is on its boundary, and may be as large as it is where the walks to the lower limits of capture end.
    """
    is_lost = (estimates.status == OK) & (estimates.se == 0)
    if not is_lost.any():
        return
    problem = solution.problem
    reals = RealParameters.of(problem.design, problem.pooled.freq, pl.DataFrame(), "p")
    of_capture = Assessment(solution, reals, c_hat)
    certain = np.flatnonzero(reals.are_far_out(reals.evaluate(solution.maximum.point))).tolist()
    at_limits = [counted.evaluate(end).values for place in certain for end in of_capture.ends_of_interval(place, level)]
    estimates.status[is_lost] = BOUNDARY
    estimates.method[is_lost] = PROFILE
    estimates.se[is_lost] = np.nan
    estimates.upper[is_lost] = np.max([estimates.values, *at_limits], axis=0)[is_lost]


def _excesses(profile: SignedRoots, excess: float, variance: float, seen: float) -> Floats:
    """A profile knows nothing of the chance in the number seen. On the log scale, the two errors add in squares."""
    values = profile.values
    if 0 < excess < np.inf and 0 < variance < np.inf:
        distances = np.log(values / excess)
        widened = np.hypot(distances, profile.roots * np.sqrt(np.log1p(variance / excess**2)))
        values = excess * np.exp(np.copysign(widened, distances))
    return np.where(values > _ENDLESS * (excess + seen + 1), np.inf, values)


def as_frame(estimates: Estimates, counted: Numbers, **further: Floats) -> pl.DataFrame:
    for values in (estimates.values, estimates.lower, estimates.upper):
        values[:] = np.maximum(np.where(values < 1e-200, 0, values) + counted.floor, counted.seen)
    return estimates.frame(counted.labels, **further)


def abundance_frame(solution: Solution, what: str, c_hat: float, level: float) -> pl.DataFrame:
    """The result of `Fit.abundance` or `Fit.births`."""
    check_share("level", level)
    counted = numbers_of(solution, what, groups_of(solution.problem))
    estimates = estimates_of_excess(solution, counted, c_hat, level)
    if level != JUDGING_LEVEL:
        # An error is withheld beside an endless interval, and the level changes only the limits.
        estimates.se = estimates_of_excess(solution, counted, c_hat, JUDGING_LEVEL).se
    return as_frame(estimates, counted)


def kind_of_number(*, total: bool, gross: bool) -> str:
    if gross and not total:
        raise OptionError("gross=True counts the animals that come and go between two occasions. Add total=True.")
    return numbers.GROSS_TOTAL if gross else numbers.TOTAL if total else numbers.PRESENT
