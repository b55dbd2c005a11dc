"""The parametric bootstrap of a fitted model's discrepancy."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._display import progress_bar
from crgof._errors import ModelError, warn
from crgof._estimation.problem import Problem
from crgof._estimation.solution import Solution
from crgof._estimation.solving import solve
from crgof._histories.encoded import EncodedHistories
from crgof._inference.expectations import Expectations
from crgof._inference.expected_histories import HistoryCounts
from crgof._inference.expected_marray import marray_counts
from crgof._inference.fieldwork import Fieldwork
from crgof._inference.simulation import Population, one_row_per_animal
from crgof._waiting import check_executor, results_of

_TESTS = ["history deviance", "m-array"]
# A mean under this belongs to a saturated model, whose statistic is 0 but for the optimiser's tolerance.
_LEAST_MEAN = 1e-6
# Each job sets up the fitted model again.
_REPLICATES_PER_JOB = 10


def _discrepancies(solution: Solution, fieldwork: Fieldwork) -> Annotated[Floats, "test"]:
    expectations = Expectations(solution, fieldwork.gaps)
    observed, expected = marray_counts(expectations)
    freeman_tukey = 4 * ((np.sqrt(observed) - np.sqrt(expected)) ** 2).sum()
    return np.array([HistoryCounts.of(expectations, fieldwork.groups).deviance(), freeman_tukey])


def refitted(solution: Solution, histories: EncodedHistories) -> Solution | None:
    """The same model on simulated histories; None if it cannot be fitted to them."""
    try:
        problem = Problem(solution.problem.model_with_intervals, histories, solution.problem.model_frame.conventions)
        refit = solve(problem, device=solution.device, near=solution.named_beta(), has_intervals=False)
    except ModelError:
        return None
    return refit if refit.maximum.converged else None


def _replicate(
    solution: Solution, population: Population, fieldwork: Fieldwork, rng: np.random.Generator
) -> Floats | None:
    """The discrepancies of one simulated data set, or None if it has none."""
    refit = refitted(solution, population.draw(rng))
    try:
        return None if refit is None else _discrepancies(refit, fieldwork)
    except ModelError:
        return None


def _replicates(
    solution: Solution, fieldwork: Fieldwork, seeds: Sequence[np.random.SeedSequence]
) -> list[Floats | None]:
    population = Population.of(solution, fieldwork)
    by_animal = fieldwork.of_animals(one_row_per_animal(solution.problem.histories))
    return [_replicate(solution, population, by_animal, np.random.default_rng(entropy)) for entropy in seeds]


def bootstrap(
    solution: Solution,
    fieldwork: Fieldwork,
    replicates: int,
    seed: int,
    progress: bool | None,
    executor: Executor | None,
) -> pl.DataFrame:
    """The result of `Fit.bootstrap`."""
    check_executor(executor)
    observed = _discrepancies(solution, fieldwork)
    seeds = np.random.SeedSequence(seed).spawn(replicates)
    jobs = [
        partial(_replicates, solution, fieldwork, seeds[start : start + _REPLICATES_PER_JOB])
        for start in range(0, replicates, _REPLICATES_PER_JOB)
    ]
    simulated = []
    with progress_bar(replicates, "bootstrap", progress, "replicate") as bar:
        for some in results_of(jobs, executor):
            simulated += [discrepancies for discrepancies in some if discrepancies is not None]
            bar.update(len(some))
    if not simulated:
        raise ModelError("No replicate could be fitted. The data are too sparse for this model.")
    if len(simulated) < replicates:
        warn(f"{replicates - len(simulated)} of {replicates} replicates could not be fitted, and were left out.")

    mean = np.mean(simulated, axis=0)
    as_extreme = (np.array(simulated) >= observed).sum(axis=0)
    return pl.DataFrame(
        {
            "test": _TESTS,
            "statistic": observed,
            "expected": mean,
            "p_value": (1 + as_extreme) / (1 + len(simulated)),
            "c_hat": observed / np.where(mean > _LEAST_MEAN, mean, np.nan),
            "replicates": len(simulated),
        },
        nan_to_null=True,
    )
