"""A model with known parameters and a release schedule: all that is needed to simulate a study."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints
from crgof._design.design_data import DesignData
from crgof._design.fixed_cells import fixed_cells
from crgof._design.formulas import parse
from crgof._design.model_frame import ModelFrame
from crgof._errors import ModelError, OptionError, check_count, listing, warn
from crgof._histories.columns import NOT_SEEN_TEXT, RESERVED, require
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._histories.from_pandas import as_polars
from crgof._histories.matrix import check_cells
from crgof._inference.simulation import Population
from crgof._models.base import Model, check_model
from crgof._models.fixed_values import KnownValues, is_array

Covariates = Callable[[np.random.Generator, int, int], Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Scenario:
    """A study to simulate. Vary one with `dataclasses.replace`.

    Args:
        model: The model that generates the data.
        parameters: A value for each parameter of the model: a number, an array with an axis for each variable of
            its formula, a Polars expression in the covariates, or rules as in `fixed`.
        releases: The animals marked at each occasion: a number, a list, an array [occasion, state], or a frame with
            `occasion` and optionally `state`, `freq` and individual covariates. States share them evenly.
        occasions: Their number, their list, or a frame with `occasion` and covariates.
        states: For a model with states, their number or labels.
        covariates: Draws covariates anew for each data set: `f(rng, animals, occasions)` gives arrays by name, each
            of shape [animals], [1, occasions] or [animals, occasions].
        name: What results call it. It also seeds its replicates in `power` and `bias`.

    Examples:
        >>> import crgof
        >>> study = crgof.Scenario(crgof.CJS(), {"phi": 0.8, "p": 0.5}, releases=20, occasions=5)
        >>> crgof.summary(crgof.simulate(study))["animals"].item()
        100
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
        for name in ("releases", "occasions"):
            object.__setattr__(self, name, as_polars(getattr(self, name)))
        check_model(self.model)
        if not isinstance(self.parameters, Mapping):
            raise OptionError(
                f"parameters must map names to values, as in {{'phi': 0.9, 'p': 0.5}}, not {self.parameters!r}."
            )


def _calendar(given: Any) -> pl.DataFrame:
    """A row per occasion, in order, with its covariates."""
    if not isinstance(given, pl.DataFrame):
        is_list = np.ndim(given) > 0
        check_cells(1, len(given) if is_list else check_count("occasions", given, 2))
        given = pl.DataFrame({"occasion": given if is_list else range(1, given + 1)})
    require(given.schema, ["occasion"])
    numbers = given["occasion"]
    if not numbers.dtype.is_integer() or numbers.has_nulls() or numbers.is_duplicated().any():
        raise OptionError("occasions must be different whole numbers.")
    return given.sort("occasion")


def _shown_states(scenario: Scenario) -> list[Any]:
    """The values of `state` in the simulated data, in the order in which they were given."""
    given = scenario.states
    if not (given is None or isinstance(given, Iterable)):
        given = range(1, check_count("states", given) + 1)
    labels = scenario.model._shown_states(None if given is None else list(given))
    shown = pl.Series(labels, strict=False).to_list()
    if len(set(shown)) < len(shown) or NOT_SEEN_TEXT in map(str, shown):
        raise OptionError(f"states must be different labels, none of them 0, not {listing(shown)}.")
    return shown


def _schedule(releases: Any, occasions: list[int], states: list[Any]) -> pl.DataFrame:
    """The releases as a frame with `occasion`, and perhaps `state`, `freq` and individual covariates."""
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
    if counts.ndim == 1:
        return schedule
    return schedule.with_columns(state=pl.Series(states * len(occasions), strict=False))


def _as_one_cohort(animals: Any, first_occasion: int) -> pl.DataFrame:
    """The schedule of a population, whose animals have no occasion of marking until that is drawn."""
    if not isinstance(animals, pl.DataFrame):
        animals = pl.DataFrame({"freq": [check_count("For this model releases, the number of animals,", animals)]})
    return animals.with_columns(occasion=first_occasion)


def _places(values: pl.Series, known: list[Any]) -> Ints:
    """Each value's place among the known ones, whether it is given as a number or as text."""
    spellings = list(map(str, known))
    places = values.cast(pl.String).replace_strict(spellings, range(len(known)), default=None, return_dtype=pl.Int64)
    if places.has_nulls():
        stranger = values.filter(places.is_null())[0]
        raise OptionError(f"releases has {values.name} {stranger!r}, which is not among {listing(known)}.")
    return places.to_numpy()


def marked_animals(scenario: Scenario) -> EncodedHistories:
    """One data set's animals, with nothing but their first captures."""
    calendar = _calendar(scenario.occasions)
    occasions = calendar["occasion"].to_list()
    shown = _shown_states(scenario)
    states = sorted(shown)
    releases = scenario.releases
    if scenario.model._simulates_population:
        releases = _as_one_cohort(releases, occasions[0])
    schedule = _schedule(releases, occasions, shown)
    freq = schedule.get_column("freq", default=pl.ones(schedule.height, pl.Int64, eager=True))
    if not freq.dtype.is_integer() or freq.has_nulls() or (freq < 0).any() or not freq.sum():
        raise OptionError("releases must be whole numbers of animals, and not all 0.")
    n_animals = int(freq.sum())
    check_cells(n_animals, len(occasions))

    animals = np.arange(n_animals)
    row = np.repeat(np.arange(schedule.height), freq.to_numpy())
    state = _places(schedule["state"], states)[row] if "state" in schedule.columns else animals % len(states)
    events = np.zeros((n_animals, len(occasions)), dtype=np.int8)
    events[animals, _places(schedule["occasion"], occasions)[row]] = state + 1

    variables = {}
    for column in schedule.drop(RESERVED, strict=False):
        variables[column.name] = Variable.of(column, row[:, None])
    for column in calendar.drop("occasion"):
        variables[column.name] = Variable.of(column, np.arange(len(occasions))[None])
    return EncodedHistories(
        events=events,
        freq=np.ones(n_animals, dtype=np.int64),
        lost=np.zeros(n_animals, dtype=bool),
        occasions=occasions,
        states=states,
        variables=variables,
        ids=pl.int_range(1, n_animals + 1, eager=True),
    )


def _drawn_covariates(
    draw: Covariates, rng: np.random.Generator, n_animals: int, n_occasions: int, copies: int
) -> dict[str, Variable]:
    """The covariates of `copies` data sets, one after the other."""
    draws = [draw(rng, n_animals, n_occasions) for _ in range(copies)]
    shapes = ((n_animals,), (1, n_occasions), (n_animals, n_occasions))
    variables = {}
    for name in draws[0]:
        arrays = [np.asarray(each[name]) for each in draws]
        if arrays[0].shape not in shapes:
            raise OptionError(
                f"The covariate {name!r} has shape {arrays[0].shape}; it must be {shapes[0]}, {shapes[1]} or "
                f"{shapes[2]}."
            )
        variable = Variable.of_array(name, np.concatenate(arrays).reshape(copies * len(arrays[0]), -1))
        if len(arrays[0]) == 1:
            # A covariate of the occasions differs between the data sets, and so between their animals.
            variable = variable.of_animals(np.repeat(np.arange(copies), n_animals))
        variables[name] = variable
    return variables


def _known_values(scenario: Scenario) -> KnownValues:
    """The model's fixed values come first, and the scenario's parameters fill in the rest."""

    def as_list(given: Any) -> list[Any]:
        return list(given) if isinstance(given, list | tuple) else [given]

    known = dict(scenario.parameters)
    for name, fixed in (scenario.model.fixed or {}).items():
        if name not in known:
            known[name] = fixed
        elif is_array(fixed) or is_array(known[name]):
            raise ModelError(f"{name} is both fixed in the model and given as an array. Leave one out.")
        else:
            known[name] = as_list(fixed) + as_list(known[name])
    return known


def model_frame_of(scenario: Scenario, rng: np.random.Generator, copies: int) -> ModelFrame:
    """The scenario's model on the marked animals of `copies` data sets."""
    formulas = map(parse, scenario.model._every_formula().values())
    if any(formula.groups or formula.has_individual_effect for formula in formulas):
        raise ModelError(
            "Random effects can be simulated from a fit, but not from given parameters. Draw the effects with "
            "covariates=, as in Scenario, and give the probabilities as a function of them."
        )
    animals = marked_animals(scenario)
    n_animals, n_occasions = animals.events.shape
    check_cells(n_animals * copies, n_occasions)
    animals = animals.subset(np.tile(np.arange(n_animals), copies))
    if scenario.covariates is not None:
        drawn = _drawn_covariates(scenario.covariates, rng, n_animals, n_occasions, copies)
        animals = replace(animals, variables={**animals.variables, **drawn})
    for name in scenario.model._columns():
        if name not in animals.variables:
            raise OptionError(f"The model needs {name!r}. Give releases, or occasions, as a frame with that column.")
    return ModelFrame.of(
        scenario.model._for_simulation(),
        scenario.model._to_simulate(animals),
        _known_values(scenario),
        to_simulate=True,
    )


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

    def values(parameter: str) -> Floats:
        table = model_frame.design_data_of(parameter).table
        return fixed[table.name][[cell.parameter == parameter for cell in table.cells]]

    if doubt := scenario.model._doubts(structure, values):
        warn(doubt)
    # The values are given as they are, so no constraint is to reshape them.
    chain = replace(structure.chain, links=tuple(replace(link, constraint=None) for link in structure.chain.links))
    coefficients = {link.name: np.zeros(data.coefficient_shape(link)) for link in chain.links}
    if structure.remainder and structure.remainder.is_negative(chain, data, coefficients):
        warn(f"In {scenario.model}, {structure.remainder.meaning}.")
    rows = np.arange(data.n_histories)
    all_are_seen = not scenario.model._simulates_the_unseen
    return Population(model_frame.histories, structure, chain, data, rows, coefficients, all_are_seen=all_are_seen)
