"""MARK's median ĉ: the overdispersion at which half of the simulated data sets fit worse than the real one."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints, distinct_rows
from crgof._display import progress_bar
from crgof._errors import ModelError
from crgof._estimation.solution import Solution
from crgof._inference.bootstrap import refitted
from crgof._inference.expectations import Expectations
from crgof._inference.expected_histories import HistoryCounts
from crgof._inference.fieldwork import Fieldwork
from crgof._inference.simulation import Population, one_row_per_animal

# The first replicates have no overdispersion, and show how far the others must go.
_PILOTS = 3
# They go this far beyond the pilots' guess, and to 2 at least.
_BEYOND = 1.5
_LEAST_HIGHEST = 2.0
# Animals can share a fate only with their like, so this many must be alike on average.
_FEWEST_ALIKE = 5
_FEWEST_REPLICATES = 10


def _deviance_per_df(solution: Solution, fieldwork: Fieldwork) -> float:
    counts = HistoryCounts.of(Expectations(solution, fieldwork.gaps), fieldwork.groups)
    df = len(counts.observed) - len(counts.cohorts) - solution.n_params
    return counts.deviance() / df if df > 0 else np.nan


def _kinds(population: Population, fieldwork: Fieldwork) -> Annotated[Ints, "animal"]:
    """The same number for animals that were marked together, and that nothing in the model tells apart."""
    animals = population.animals
    first_event = animals.events[np.arange(len(animals.first)), animals.first]
    variables = [each for each in (*animals.variables.values(), *fieldwork.groups.values()) if each.varies_by_animal]
    keys = [animals.first, first_event, animals.lost, *fieldwork.gaps.T]
    return distinct_rows([*keys, *(codes for each in variables for codes in each.codes.T)], len(animals.first))[1]


def _clusters(kinds: Ints, c: float, rng: np.random.Generator) -> tuple[Annotated[Ints, "cluster"], Ints]:
    """One animal of each cluster that shares a fate, and its size. An animal's cluster has size `c` on average."""
    smaller = int(c)
    share_in_larger = c - smaller
    chance_of_larger = share_in_larger * smaller / (smaller + 1 - share_in_larger)
    order = np.argsort(kinds, kind="stable")
    starts = []
    for first, count in zip(*np.unique(kinds[order], return_index=True, return_counts=True)[1:], strict=True):
        offsets = np.cumsum([0, *(smaller + (rng.random(count // smaller) < chance_of_larger))])
        starts.append(first + offsets[offsets < count])
    every_start = np.concatenate(starts)
    return order[every_start], np.diff(every_start, append=len(kinds))


def _crossing(levels: Floats, statistics: Floats, observed: float) -> float:
    """Where the median regression of the statistics on the overdispersion meets the observed one."""
    from scipy import stats

    is_known = np.isfinite(statistics)
    if is_known.sum() < _FEWEST_REPLICATES:
        raise ModelError("Too few replicates could be fitted for a median ĉ. Ask for more, or use a simpler model.")
    line = stats.theilslopes(np.log(statistics[is_known]), np.log(levels[is_known]), method="joint")
    if not line.low_slope > 0:
        raise ModelError("The deviance does not clearly grow with the overdispersion here. Ask for more replicates.")
    return float(np.exp((np.log(observed) - line.intercept) / line.slope))


def median_c_hat(solution: Solution, fieldwork: Fieldwork, replicates: int, seed: int, progress: bool | None) -> float:
    """The result of `Fit.median_c_hat`."""
    # The replicates count their own parameters, so a count by hand would shift only one side of the comparison.
    observed = _deviance_per_df(replace(solution, given_n_params=None), fieldwork)
    if not observed > 0:
        raise ModelError("The data leave no degrees of freedom, so ĉ cannot be estimated.")
    population = Population.of(solution, fieldwork)
    by_animal = fieldwork.of_animals(one_row_per_animal(solution.problem.histories))
    kinds = _kinds(population, by_animal)
    if len(kinds) < _FEWEST_ALIKE * (kinds.max() + 1):
        raise ModelError(
            "Too few animals are alike for a median ĉ, as with a continuous covariate. Estimate it from the model "
            "without that covariate, or use bootstrap."
        )
    rng = np.random.default_rng(seed)

    def simulated(c: float) -> float:
        leaders, sizes = _clusters(kinds, c, rng)
        refit = refitted(solution, replace(population.draw(rng).subset(leaders), freq=sizes))
        return np.nan if refit is None else _deviance_per_df(refit, by_animal.of_animals(leaders))

    pilots = [statistic for _ in range(_PILOTS) if (statistic := simulated(1.0)) > 0]
    guess = observed / np.median(pilots) if pilots else observed
    levels = np.geomspace(1, max(_BEYOND * guess, _LEAST_HIGHEST), replicates)
    statistics = []
    with progress_bar(replicates, "median c-hat", progress, "replicate") as bar:
        for c in levels:
            statistics.append(simulated(c))
            bar.update()
    return _crossing(levels, np.array(statistics), observed)
