"""The real parameters that a user asks for, and their estimates as a frame."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from crgof._design.calendar import CALENDAR, YIELDING
from crgof._errors import OptionError, listing
from crgof._estimation.solution import Solution
from crgof._inference.assessment import Assessment
from crgof._inference.means import Means
from crgof._inference.real_parameters import RealParameters, check_levels, result_name
from crgof._inference.underflow import warn_of_underflow
from crgof._models.catalogue import LABELS


def check_names_in(at: pl.DataFrame, known: Iterable[str], subject: str = "the model") -> None:
    """Refuse a variable that nothing depends on, as it is most likely misspelt."""
    known = list(dict.fromkeys(known))
    unknown = [name for name in at.columns if name not in known]
    if unknown:
        raise OptionError(f"at names {listing(unknown)}, but {subject} depends on {listing(known) or 'no variable'}.")


def check_names_exist(at: pl.DataFrame, known: Iterable[str]) -> None:
    """The same where `at` serves any model, so that it may name any variable that some model could depend on."""
    known = list(dict.fromkeys([*known, *CALENDAR, *YIELDING, *LABELS]))
    unknown = [name for name in at.columns if name not in known]
    if unknown:
        raise OptionError(f"at names {listing(unknown)}, which is no variable. They are {listing(known, 30)}.")


def reals_at(
    solution: Solution, at: pl.DataFrame, parameter: str | None = None, *, with_groups: bool = True
) -> RealParameters:
    """Those of one parameter or of all. The model must know each level in `at` of the variables that they use."""
    problem = solution.problem
    reals = RealParameters.of(problem.design, problem.pooled.freq, at, parameter, with_groups=with_groups)
    reals.check_covers(at)
    # A label that only another parameter uses changes nothing here, but a slip in it is still a slip.
    for name, variable in problem.pooled.variables.items():
        if name in at.columns and name not in reals.variables and not variable.levels.dtype.is_numeric():
            check_levels(variable.levels.alias(result_name(name)).to_frame(), at.select(name))
    # An unknown level of a random effect would silently get none.
    groups = {name for _, name in problem.design.groups} & reals.variables & set(at.columns) if with_groups else set()
    for name in sorted(groups):
        data = (table.data for table in problem.design.tables if name in table.data.rows.columns)
        check_levels(pl.concat(each.rows[name] for each in data).alias(result_name(name)).to_frame(), at.select(name))
    return reals


def estimate_frame(
    solution: Solution,
    reals: RealParameters,
    c_hat: float,
    level: float,
    *,
    always_profile: bool = False,
    means: bool = False,
) -> pl.DataFrame:
    """The result of `Fit.estimates` or of `Fit.profile`."""
    # With random effects of groups, every interval is a profile already.
    always_profile = always_profile and solution.marginal is None
    quantities = Means(solution, reals) if means else reals
    estimates = Assessment(solution, quantities, c_hat).estimates(level, by_profile=always_profile)
    warn_of_underflow(estimates, reals.intervals, reals.cannot_be_held(reals.evaluate(solution.maximum.point)))
    if not isinstance(quantities, Means):
        return estimates.frame(reals.frame)
    process_sd = np.where(np.isnan(estimates.values), np.nan, quantities.process_sds(solution.maximum.point))
    return estimates.frame(reals.frame, process_sd=process_sd)
