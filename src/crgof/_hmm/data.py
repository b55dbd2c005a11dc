"""Histories and their covariates, as the arrays that a chain reads.

A *design row* is one distinct combination of a table's discrete variables, such as (female, 2019). In each design row,
each of the table's linear predictors has an intercept, and a slope for each continuous covariate. These are the chain's
*coefficients*. So no array needs an axis for animals beside one for coefficients.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np

from crgof._arrays import Array, Floats, Ints
from crgof._hmm.chain import Chain, Observation
from crgof._hmm.links import Link
from crgof._hmm.steps import TableValues

# Each table's coefficients, by name. Along the first axis, the intercept comes before the covariates' slopes.
Coefficients = Mapping[str, Annotated[Floats, "1+covariate predictor design_row"]]

# 32 MB of float64 for each array of a block.
_VALUES_PER_BLOCK = 4_000_000


def linear_predictors(
    coefficients: Annotated[Array, "1+covariate predictor #animal"], covariates: Annotated[Array, "covariate animal"]
) -> Annotated[Array, "predictor #animal"]:
    """The intercept, plus each slope times its covariate. `covariates` is None where there is no slope."""
    predictors = coefficients[0]
    for place in range(1, len(coefficients)):
        predictors = predictors + coefficients[place] * covariates[place - 1]
    return predictors


@dataclass(frozen=True)
class TableInputs:
    """Where each animal's values of one table come from.

    Attributes:
        n_design_rows: How many design rows the table has.
        design_row: The one that holds for the step into each occasion.
        covariates: The continuous covariates, if any.
        fixed: The fixed values, with NaN elsewhere; None if there is none.
    """

    n_design_rows: int
    design_row: Annotated[Ints, "#animal occasion"]
    covariates: Annotated[Floats, "animal #occasion covariate"] | None = None
    fixed: Annotated[Floats, "row column design_row"] | None = None

    @property
    def n_covariates(self) -> int:
        return 0 if self.covariates is None else self.covariates.shape[2]

    @property
    def varies_by_animal(self) -> bool:
        """Whether animals differ in their design rows."""
        return len(self.design_row) > 1

    def predictors_at(self, coefficients: Floats, occasion: int) -> Annotated[Floats, "predictor #animal"]:
        """The linear predictors for the step into an occasion."""
        covariates = None
        if self.covariates is not None:
            covariates = self.covariates[:, occasion % self.covariates.shape[1]].T
        return linear_predictors(coefficients[..., self.design_row[:, occasion]], covariates)

    def fixed_at(self, occasion: int) -> Annotated[Floats, "row column #animal"] | None:
        """The fixed values for that step."""
        return None if self.fixed is None else self.fixed[..., self.design_row[:, occasion]]


@dataclass(frozen=True)
class ChainData:
    """The histories in a chain's own event codes, with all that its tables depend on.

    Attributes:
        events: The events, with −1 for not surveyed.
        first: The place of the occasion at which each history starts.
        stop: That at which it ends, inclusive.
        weight: How many animals each history stands for.
        intervals: The length of the interval before each occasion; the first is a placeholder.
        inputs: Each table's inputs, by name.
        constants: Tables that have no parameter.
        session_ends: If the chain explains first captures, the place of the last occasion in each one's session.
    """

    events: Annotated[Ints, "animal occasion"]
    first: Annotated[Ints, "animal"]
    stop: Annotated[Ints, "animal"]
    weight: Annotated[Array, "animal"]
    intervals: Annotated[Floats, "occasion"]
    inputs: Mapping[str, TableInputs]
    constants: TableValues = field(default_factory=dict)
    session_ends: Annotated[Ints, "occasion"] | None = None

    @property
    def n_histories(self) -> int:
        return self.events.shape[0]

    @property
    def n_occasions(self) -> int:
        return self.events.shape[1]

    @property
    def has_continuous_covariates(self) -> bool:
        return any(inputs.n_covariates for inputs in self.inputs.values())

    @property
    def last_seen(self) -> Annotated[Ints, "animal"]:
        """The place of the last encounter, or −1 for an animal that was never seen, and so may die at any time."""
        encountered = self.events > 0
        last = self.n_occasions - 1 - encountered[:, ::-1].argmax(axis=1)
        return np.where(encountered.any(axis=1), last, -1)

    def subset(self, animals: Ints | slice) -> "ChainData":
        """These histories, in this order."""

        def own_rows(array: Any) -> Any:
            is_shared = array is None or len(array) < self.n_histories
            return array if is_shared else array[animals]

        inputs = {
            name: replace(each, design_row=own_rows(each.design_row), covariates=own_rows(each.covariates))
            for name, each in self.inputs.items()
        }
        return replace(
            self,
            events=self.events[animals],
            first=self.first[animals],
            stop=self.stop[animals],
            weight=self.weight[animals],
            inputs=inputs,
        )

    def observations(self) -> list[Observation]:
        """What is known at each occasion."""
        last_seen = self.last_seen
        return [
            Observation(
                event,
                enters=self.first == occasion,
                active=(self.first <= occasion) & (occasion <= self.stop),
                seen_later=occasion < last_seen,
            )
            for occasion, event in enumerate(self.events.T)
        ]

    def coefficient_shape(self, link: Link) -> tuple[int, int, int]:
        inputs = self.inputs[link.name]
        return 1 + inputs.n_covariates, link.n_predictors, inputs.n_design_rows

    def split(self, chain: Chain, flat: Annotated[Floats, "coefficient"]) -> Coefficients:
        """Each table's coefficients, from the one vector that holds them all."""
        coefficients = {}
        start = 0
        for link in chain.links:
            shape = self.coefficient_shape(link)
            size = int(np.prod(shape))
            coefficients[link.name] = flat[start : start + size].reshape(shape)
            start += size
        return coefficients

    def tables_at(self, chain: Chain, coefficients: Coefficients, occasion: int) -> TableValues:
        """The tables for the step into an occasion, in NumPy."""
        interval = None if self.intervals[occasion] == 1 else self.intervals[occasion]
        is_surveyed = self.events[:, occasion] >= 0
        surveyed = None if is_surveyed.all() else is_surveyed
        tables = {}
        for link in chain.links:
            inputs = self.inputs[link.name]
            predictors = inputs.predictors_at(coefficients[link.name], occasion)
            tables[link.name] = link.for_step(predictors, inputs.fixed_at(occasion), interval, surveyed, np)
        return chain.all_tables(tables, self.constants, np)

    def blocks(self, chain: Chain, coefficients: Coefficients) -> Iterator["Block"]:
        """The histories in parts of bounded size, each with its tables at every occasion."""
        values_per_history = chain.n_hidden * max(self.n_occasions, chain.n_hidden // chain.copies)
        size = max(_VALUES_PER_BLOCK // values_per_history, 1)
        for start in range(0, self.n_histories, size):
            rows = slice(start, start + size)
            part = self.subset(rows)
            tables = [part.tables_at(chain, coefficients, occasion) for occasion in range(self.n_occasions)]
            yield Block(rows, part, tables)


@dataclass(frozen=True)
class Block:
    """Some `rows` of a `ChainData`, with their `data` and their `tables` at each occasion."""

    rows: slice
    data: ChainData
    tables: list[TableValues]
