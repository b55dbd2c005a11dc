"""A model with known parameters and a release schedule: all that is needed to simulate a study."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from crgof._arrays import Array, Floats
from crgof._design.design_data import DesignData
from crgof._design.fixed_cells import fixed_cells
from crgof._design.model_frame import ModelFrame
from crgof._errors import ModelError, OptionError, check_count, listing
from crgof._histories.columns import require
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._histories.matrix import check_cells
from crgof._inference.simulation import Population
from crgof._models.base import Model, check_model
from crgof._models.fixed_values import is_array

Covariates = Callable[[np.random.Generator, int, int], Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A study to simulate. Vary one with `dataclasses.replace`.

    Args:
        parameters: A value for each parameter of the model: a number, an array with an axis for each variable of
            its formula, a Polars expression in the covariates, or rules as in `fixed`.
        releases: The animals marked at each occasion: a number, a list, an array [occasion, state], or a frame with
            `occasion` and optionally `state`, `freq` and individual covariates. States share them evenly.
        occasions: Their number, their list, or a frame with `occasion` and covariates.
        states: For a model with states, their number or labels.
        covariates: Draws covariates anew for each data set: `f(rng, animals, occasions)` gives arrays by name, each
            of shape [animals], [1, occasions] or [animals, occasions].
    """

    model: Model
    parameters: Mapping[str, Any]
    _: KW_ONLY
    releases: int | Sequence[Any] | pl.DataFrame = 100
    occasions: int | Sequence[int] | pl.DataFrame = 10
    states: int | Sequence[Any] | None = None
    covariates: Covariates | None = None
    name: str = "scenario"

    def __post_init__(self) -> None:
        check_model(self.model)
        if not isinstance(self.parameters, Mapping):
            raise OptionError(
                f"parameters must map names to values, as in {{'phi': 0.9, 'p': 0.5}}, not {self.parameters!r}."
            )


def _calendar(given: Any) -> pl.DataFrame:
    if not isinstance(given, pl.DataFrame):
        check_cells(1, len(given) if np.ndim(given) else check_count("occasions", given, 2))
        given = pl.DataFrame({"occasion": given if np.ndim(given) else range(1, given + 1)})
    require(given.schema, ["occasion"])
    if (
        not given["occasion"].dtype.is_integer()
        or given["occasion"].has_nulls()
        or given["occasion"].is_duplicated().any()
    ):
        raise OptionError("occasions must be different whole numbers.")
    return given.sort("occasion")


def _schedule(releases: Any, occasions: list[int], states: list[Any]) -> pl.DataFrame:
    if isinstance(releases, pl.DataFrame):
        require(releases.schema, ["occasion"], "A release schedule needs the occasion of marking.")
        return releases
    counts = np.array(releases if np.ndim(releases) else [releases] * len(occasions))
    if len(counts) == len(occasions) - 1:
        occasions = occasions[:-1]
    if counts.shape not in ((len(occasions),), (len(occasions), len(states))):
        raise OptionError(
            f"releases has shape {counts.shape}. Give one number, one per occasion, or one per occasion and state."
        )
    schedule = pl.DataFrame({"occasion": np.repeat(occasions, counts[0].size), "freq": counts.ravel()})
    return (
        schedule if counts.ndim == 1 else schedule.with_columns(state=pl.Series(states * len(occasions), strict=False))
    )


def _places(values: pl.Series, known: list[Any]) -> Array:
    places = values.cast(pl.String).replace_strict(
        list(map(str, known)), range(len(known)), default=None, return_dtype=pl.Int64
    )
    if places.has_nulls():
        raise OptionError(
            f"releases has {values.name} {values.filter(places.is_null())[0]!r}, which is not among {listing(known)}."
        )
    return places.to_numpy()


def marked_animals(scenario: Scenario) -> EncodedHistories:
    """One data set's animals, with nothing but their first captures."""
    calendar, given = _calendar(scenario.occasions), scenario.states
    listed = (
        None
        if given is None
        else list(range(1, check_count("states", given) + 1))
        if isinstance(given, int)
        else list(given)
    )
    shown = pl.Series(scenario.model._shown_states(listed), strict=False).to_list()
    if len(set(shown)) < len(shown) or any(str(state) == "0" for state in shown):
        raise OptionError(f"states must be different labels, none of them 0, not {listing(shown)}.")
    occasions, states = calendar["occasion"].to_list(), sorted(shown)
    schedule = _schedule(scenario.releases, occasions, shown)
    freq = schedule.get_column("freq", default=pl.ones(schedule.height, pl.Int64, eager=True))
    if not freq.dtype.is_integer() or freq.has_nulls() or (freq < 0).any() or not freq.sum():
        raise OptionError("releases must be whole numbers of animals, and not all 0.")
    check_cells(int(freq.sum()), len(occasions))
    row = np.repeat(np.arange(schedule.height), freq.to_numpy())
    state = (
        _places(schedule["state"], states)[row] if "state" in schedule.columns else np.arange(len(row)) % len(states)
    )
    events = np.zeros((len(row), len(occasions)), dtype=np.int8)
    events[np.arange(len(row)), _places(schedule["occasion"], occasions)[row]] = state + 1
    variables = {
        each.name: Variable.of(each, row[:, None])
        for each in schedule.drop("id", "occasion", "state", "freq", "lost", strict=False)
    }
    variables |= {each.name: Variable.of(each, np.arange(len(occasions))[None]) for each in calendar.drop("occasion")}
    ids = pl.int_range(1, len(row) + 1, eager=True)
    return EncodedHistories(
        events, np.ones(len(row), dtype=np.int64), np.zeros(len(row), dtype=bool), occasions, states, variables, ids
    )


def _drawn_covariates(
    draw: Covariates, rng: np.random.Generator, shape: tuple[int, int], copies: int
) -> dict[str, Variable]:
    draws = [draw(rng, *shape) for _ in range(copies)]
    variables = {}
    for name in draws[0]:
        arrays = [np.asarray(each[name]) for each in draws]
        if arrays[0].shape not in ((shape[0],), (1, shape[1]), shape):
            raise OptionError(
                f"The covariate {name!r} has shape {arrays[0].shape}; it must be {(shape[0],)}, {(1, shape[1])} or "
                f"{shape}."
            )
        variable = Variable.of_array(name, np.concatenate(arrays).reshape(copies * len(arrays[0]), -1))
        variables[name] = (
            variable.of_animals(np.repeat(np.arange(copies), shape[0])) if len(arrays[0]) == 1 else variable
        )
    return variables


def model_frame_of(scenario: Scenario, rng: np.random.Generator, copies: int) -> ModelFrame:
    animals = marked_animals(scenario)
    shape = animals.events.shape
    check_cells(shape[0] * copies, shape[1])
    animals = animals.subset(np.tile(np.arange(shape[0]), copies))
    if scenario.covariates is not None:
        animals = replace(
            animals, variables={**animals.variables, **_drawn_covariates(scenario.covariates, rng, shape, copies)}
        )
    if missing := [name for name in scenario.model._columns() if name not in animals.variables]:
        raise OptionError(f"The model needs {missing[0]!r} at marking. Give releases as a frame with that column.")
    return ModelFrame.of(scenario.model, animals, _known(scenario), to_simulate=True)


def _known(scenario: Scenario) -> dict[str, Any]:
    """The model's fixed values come first, and the parameters fill in the rest."""
    known = dict(scenario.parameters)
    for name, fixed in (scenario.model.fixed or {}).items():
        parts = [fixed, *([known[name]] if name in known else [])]
        if len(parts) > 1 and any(map(is_array, parts)):
            raise ModelError(f"{name} is both fixed in the model and given as an array. Leave one out.")
        known[name] = (
            fixed
            if len(parts) == 1
            else [rule for part in parts for rule in (part if isinstance(part, list | tuple) else [part])]
        )
    return known


def _check_all_are_given(data: DesignData, fixed: Floats) -> None:
    still_free = np.argwhere(data.table.link.has_predictor(fixed))
    if len(still_free):
        place, row = still_free[0]
        cell = data.table.cells[place]
        where = {**cell.labels, **{column.name: column[int(row)] for column in data.rows}}
        raise ModelError(f"parameters gives no value for {cell.parameter}" + (f" where {where}." if where else "."))


def population(scenario: Scenario, rng: np.random.Generator, copies: int) -> Population:
    """The animals of `copies` data sets, with their covariates drawn."""
    model_frame = model_frame_of(scenario, rng, copies)
    fixed = {}
    for design_data in model_frame.design_data:
        fixed[design_data.table.name] = fixed_cells(design_data)
        _check_all_are_given(design_data, fixed[design_data.table.name])
    data = model_frame.chain_data(fixed, covariates={})
    structure = model_frame.structure
    # The values are given as they are, so no constraint is to reshape them.
    chain = replace(structure.chain, links=tuple(replace(link, constraint=None) for link in structure.chain.links))
    coefficients = {link.name: np.zeros(data.coefficient_shape(link)) for link in chain.links}
    return Population(model_frame.histories, structure, chain, data, np.arange(data.n_histories), coefficients)
