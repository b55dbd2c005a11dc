"""The parametric bootstrap of a fitted model's discrepancy."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from crgof._display import progress_bar
from crgof._errors import ModelError, warn
from crgof._models.animals import Variable
from crgof._models.drawing import Population
from crgof._models.expected import Expectations
from crgof._models.solution import Problem, Solution, solve


def _discrepancies(solution: Solution, groups: Mapping[str, Variable]) -> list[float]:
    expectations = Expectations(solution)
    observed, expected = expectations.marray_counts()
    freeman_tukey = 4 * ((np.sqrt(observed) - np.sqrt(expected)) ** 2).sum()
    return [expectations.histories(groups).deviance(), float(freeman_tukey)]


def bootstrap(
    solution: Solution, groups: Mapping[str, Variable], replicates: int, seed: int, progress: bool | None
) -> pl.DataFrame:
    observed, population = np.array(_discrepancies(solution, groups)), Population.of(solution)
    each = np.repeat(np.arange(len(solution.problem.kind)), solution.problem.animals.freq)
    groups = {name: variable.of_animals(each) for name, variable in groups.items()}
    model, near, simulated = solution.problem.model, solution.named_coefficients(), []
    if model.intervals is None:
        model = replace(model, intervals=solution.problem.encoding.intervals[1:])
    with progress_bar(replicates, "bootstrap", progress, "replicate") as bar:
        for child in np.random.SeedSequence(seed).spawn(replicates):
            try:
                refit = solve(Problem(model, population.draw(np.random.default_rng(child))), near=near)
                simulated += [_discrepancies(refit, groups)] if refit.summit.converged else []
            except ModelError:
                pass  # Counted below.
            bar.update()
    if not simulated:
        raise ModelError("No replicate could be fitted. The data are too sparse for this model.")
    if len(simulated) < replicates:
        warn(f"{replicates - len(simulated)} of {replicates} replicates could not be fitted, and were left out.")
    mean = np.mean(simulated, axis=0)
    return pl.DataFrame(
        {
            "test": ["history deviance", "m-array"],
            "statistic": observed,
            "expected": mean,
            "p_value": (1 + (np.array(simulated) >= observed).sum(axis=0)) / (1 + len(simulated)),
            "c_hat": np.where(mean > 1e-6, observed / np.maximum(mean, 1e-6), np.nan),
            "replicates": len(simulated),
        },
        nan_to_null=True,
    )
