"""Mean survival of established animals: under one model, and averaged over the finalists."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl

from crgof._analysis.outcome.finalists import Finalist
from crgof._analysis.outcome.population import WEIGHT, population
from crgof._analysis.search import terms as names
from crgof._analysis.search.study import Study
from crgof._analysis.search.terms import CALENDAR, Terms
from crgof._arrays import Bools, Floats, Ints
from crgof._design.design_data import distinct
from crgof._design.formulas import parse
from crgof._estimation.solution import Solution
from crgof._inference.assessment import Assessment
from crgof._inference.estimates import UNIDENTIFIED, Estimates
from crgof._inference.over_an_interval import power_for_averages, raised
from crgof._inference.real_parameters import RealParameters, result_name
from crgof._inference.weighted_means import WeightedMeans
from crgof._selection.averaging import averaged_by_tail_areas

# A mean may leave out animals whose survival cannot be estimated, as in a rare state, up to this share of them.
_NEGLIGIBLE = 0.1
# In logits: up to this standard error, Wald's interval is about as long as the profile's.
_WIDE = 0.3
_PLACE = "`place`"


@dataclass(frozen=True)
class MeanSurvival:
    """The `labels` of some means, their `estimates`, and the occasions at which the intervals `left_out` start."""

    labels: pl.DataFrame
    estimates: Estimates
    left_out: list[int]


def _in_the_models_terms(rows: pl.DataFrame, solution: Solution) -> pl.DataFrame:
    """With the states as the model labels them: a pattern model calls them "state A", and one with more has text."""
    labels = solution.problem.model_frame.design_data_of("phi").table.labels
    if "state" not in labels.columns or labels["state"].dtype != pl.String:
        return rows
    text = pl.col("state").cast(pl.String)
    return rows.with_columns(
        pl.when(text.is_in(labels["state"].implode())).then(text).otherwise("state " + text).alias("state")
    )


def _places(rows: pl.DataFrame, reals: RealParameters, variables: list[str]) -> Annotated[Ints, "row class"]:
    """The real parameter of each row: one, or one in each hidden class. A row that has none gets −1."""
    labels = reals.frame.with_row_index(_PLACE)
    classes = labels.partition_by("mixture") if "mixture" in labels.columns else [labels]
    if not variables:
        return np.array([[each[_PLACE][0] for each in classes]] * rows.height)
    keys = rows.select(
        pl.col(name).cast(labels.schema[result_name(name)]).alias(result_name(name)) for name in variables
    )
    found = [keys.join(each, on=keys.columns, how="left", maintain_order="left")[_PLACE] for each in classes]
    return np.column_stack([each.cast(pl.Int64).fill_null(-1).to_numpy() for each in found])


def _counted(
    rows: pl.DataFrame, is_estimable: Bools, animal: Ints, terms: Terms, partner: str | None
) -> tuple[Bools, Bools]:
    """The rows of the kinds of animal that have any estimate; and those of the intervals that have one for them all.

    The last survival is confounded with the last value of the parameter `partner`, if both vary by time.
    """
    has_any = np.bincount(animal, is_estimable)[animal] > 0
    _, interval = np.unique(rows["time"].to_numpy(), return_inverse=True)
    is_whole = np.bincount(interval, has_any & ~is_estimable) == 0
    by_occasion = {
        term.parameter for term in terms if term.slot[::2] == (CALENDAR, names.TIME) and term.form != names.RANDOM
    }
    # Additive terms tell the last survival from the last capture, but only by the curve of the logit.
    if {"phi", partner} <= by_occasion:
        is_whole[-1] = False
    return has_any, is_whole[interval]


def under_one_model(
    study: Study, terms: Terms, solution: Solution, by: str | None, c_hat: float, level: float
) -> MeanSurvival:
    """A mean for each value of the variable `by`, or one in all."""
    problem = solution.problem
    data = problem.model_frame.design_data_of("phi")
    formula = parse(problem.model._formulas()["phi"])
    factors = data.factors | (formula.must_be_discrete(()) - _numbers_in(terms, study))
    rows = population(study, factors & set(formula.variables), by)
    labels, mean = distinct(rows, [by] if by else [])
    _, animal = distinct(
        rows, [name for name in rows.columns if name in formula.variables and _is_of_animals(name, study)]
    )

    variables = [name for name in formula.variables if name in rows.columns]
    starts = rows["time"]
    rows = _in_the_models_terms(rows, solution)
    if problem.pooled.sessions is not None:
        # An interval starts at the last occasion of its session.
        ends = np.array(problem.pooled.occasions)[np.flatnonzero(np.diff(problem.pooled.sessions))]
        rows = rows.with_columns(starts.replace_strict(study.histories.occasions[:-1], ends))
    at = rows.select(name for name in variables if name != "state").unique(maintain_order=True)
    reals = RealParameters.of(problem.design, problem.pooled.freq, at, "phi")
    places = _places(rows, reals, variables)
    is_used = np.isin(np.arange(reals.frame.height), places)
    # The search has ruled out an empty class and emigrants that never return, and the average holds the simpler models.
    is_unidentified = np.append(Assessment(solution, reals, branches_matter=False).unidentified(among=is_used), True)
    partner = None if problem.pooled.sessions is not None else "r" if study.of_dead else "p"
    has_any, in_whole_interval = _counted(rows, ~np.any(is_unidentified[places], axis=1), animal, terms, partner)

    weight = rows[WEIGHT].to_numpy()
    counted = weight * (has_any & in_whole_interval)
    totals = np.bincount(mean, counted)
    can_be_estimated = (totals > 0) & (np.bincount(mean, weight * ~has_any) <= _NEGLIGIBLE * np.bincount(mean, weight))
    weights = np.zeros((labels.height, places.shape[1], reals.frame.height))
    for number, own in enumerate(places.T):
        np.add.at(weights[:, number], (mean, own), counted / np.where(totals > 0, totals, 1)[mean])
    shares = (
        RealParameters.of(problem.design, problem.pooled.freq, pl.DataFrame(), "pi") if places.shape[1] > 1 else None
    )
    means = WeightedMeans(reals, weights * can_be_estimated[:, None, None], shares)
    power = power_for_averages(study.typical_interval)
    assessment = Assessment(solution, raised(means, power), c_hat, branches_matter=False)
    identifiable = np.full(labels.height, shares is None)
    estimates = assessment.estimates(
        level, by_profile=assessment.have_long_tails(_WIDE), identifiable=identifiable, variances_matter=by == "time"
    ).to_the_power(1 / power)
    estimates.withhold(~can_be_estimated, UNIDENTIFIED)
    return MeanSurvival(labels, estimates, starts.filter(~in_whole_interval).unique().sort().to_list())


def _numbers_in(terms: Terms, study: Study) -> set[str]:
    """The variables that survival takes as numbers, and so at their mean."""
    linear = [term.name for term in terms if (term.parameter, term.form) == ("phi", "linear") and term.kind != CALENDAR]
    return {study.covariates[name].variable for name in linear}


def _is_of_animals(variable: str, study: Study) -> bool:
    return variable == "state" or any(
        each.variable == variable and not each.is_of_occasions for each in study.covariates.values()
    )


def averaged(finalists: Sequence[Finalist], own: Sequence[MeanSurvival], level: float, interval: float) -> Estimates:
    """Each mean over the models that can estimate it, provided that the winner can. `interval` is a typical one."""
    weights: Floats = np.array([each.weight for each in finalists])
    power = power_for_averages(interval)
    average = averaged_by_tail_areas([each.estimates.to_the_power(power) for each in own], weights, level)
    return average.to_the_power(1 / power)
