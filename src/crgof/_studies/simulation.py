"""Simulated histories."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import OptionError, check_count
from crgof._histories.encoded import EncodedHistories
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import check_cells
from crgof._inference.history_covariates import check_for_other_captures
from crgof._inference.simulation import Population, as_frame
from crgof._models.base import Model
from crgof._results.fit import Fit, frame_of, solution_of
from crgof._results.groups import fieldwork_of
from crgof._studies.published import scenarios
from crgof._studies.scenario import Scenario, marked_animals, population

Source = Scenario | Fit | str


def resolved(source: Source) -> Scenario | Fit:
    """The source, checked, and with a name replaced by its scenario."""
    if not isinstance(source, Scenario | Fit | str):
        raise OptionError(f"Expected a Scenario, the name of one, or a Fit, not {source!r}.")
    if isinstance(source, Fit):
        check_for_other_captures(solution_of(source).problem)
    return scenarios[source] if isinstance(source, str) else source


def size_of(source: Scenario | Fit) -> tuple[int, int]:
    """The animals and occasions of one data set."""
    animals = marked_animals(source) if isinstance(source, Scenario) else solution_of(source).problem.histories
    return int(animals.freq.sum()), len(animals.occasions)


def draw(source: Scenario | Fit, rng: np.random.Generator, copies: int) -> EncodedHistories:
    """`copies` data sets, one after the other."""
    if isinstance(source, Scenario):
        return population(source, rng, copies).draw(rng)
    animals, occasions = size_of(source)
    check_cells(animals * copies, occasions)
    solution = solution_of(source)
    return Population.of(solution, fieldwork_of(solution.problem, frame_of(source))).draw(rng, copies)


def with_replicates(animals: EncodedHistories, copies: int) -> pl.DataFrame:
    """The long frame of `copies` data sets, with the `replicate` that each animal belongs to."""
    return as_frame(animals).with_columns(replicate=(pl.col("id") - 1) // (len(animals.freq) // copies) + 1)


@takes_pandas
def simulate(
    source: Model | Source,
    parameters: Mapping[str, Any] | None = None,
    *,
    releases: int | Sequence[Any] | pl.DataFrame | None = None,
    occasions: int | Sequence[int] | pl.DataFrame | None = None,
    states: int | Sequence[Any] | None = None,
    replicates: int | None = None,
    seed: int = 0,
) -> pl.DataFrame:
    """Draw histories from a model with given parameters, from a scenario, or from a fit.

    A fit keeps its animals' marking, covariates and unsurveyed occasions, and its rates of loss on capture.

    Args:
        source: A model, a `Scenario`, the name of one in `crgof.scenarios`, or a `Fit`.
        parameters: A value for each parameter, as in `Scenario`. They override a scenario's own, as do the next three.
        releases: The animals marked at each occasion, as in `Scenario`; for a model, 100 by default.
        occasions: Their number or their list, as in `Scenario`; for a model, 10 by default.
        states: For a model with states, their number or labels.
        replicates: Stack this many data sets, with a `replicate` column and ids that differ.
        seed: Equal seeds give equal data.

    Returns:
        The long frame of the simulated histories: `id`, `occasion`, `state`, `freq`, `lost` and the covariates.

    Examples:
        >>> import crgof
        >>> frame = crgof.simulate(crgof.CJS(), {"phi": 0.8, "p": 0.5}, releases=50, occasions=6, seed=1)
        >>> frame["id"].n_unique(), frame["occasion"].n_unique()
        (300, 6)
    """
    given = {"releases": releases, "occasions": occasions, "states": states}
    changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    origin = Scenario(source, {}) if isinstance(source, Model) else resolved(source)
    if isinstance(origin, Scenario):
        if parameters is not None:
            changes["parameters"] = {**origin.parameters, **replace(origin, parameters=parameters).parameters}
        origin = replace(origin, **changes)
    elif changes or parameters:
        raise OptionError("A fit brings its own parameters and releases. To change them, simulate from fit.model.")
    copies = 1 if replicates is None else check_count("replicates", replicates)
    animals = draw(origin, np.random.default_rng(check_count("seed", seed, 0)), copies)
    return as_frame(animals) if replicates is None else with_replicates(animals, copies)
