"""Histories and their covariates as the arrays that the engine reads."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crgof._hmm.chain import Array, Chain, Link, Moment, Tables, make_tables


def distinct_rows(columns: Iterable[Array], length: int) -> tuple[Array, Array]:
    """Over columns of integers from −1 up: an example of each distinct row, in sorted order, and each row's kind."""
    key, span = np.zeros(length, dtype=np.int64), 1
    for column in columns:
        size = int(column.max(initial=0)) + 2
        if span * size >= 2**62:
            key, span = np.unique(key, return_inverse=True)[1], length
        key, span = key * size + column + 1, span * size
    if span > max(4 * length, 1024):
        return np.unique(key, return_index=True, return_inverse=True)[1:]
    example = np.full(span, -1)
    example[key[::-1]] = np.arange(length)[::-1]
    return example[example >= 0], ((example >= 0).cumsum() - 1)[key]


@dataclass(frozen=True)
class Inputs:
    """Where each animal's linear predictors for one table come from.

    The table's coefficients are [channel, predictor, context]. `context[animal or 1, occasion]` picks the context.
    Channel 0 counts in full, and the others are multiplied by `covariates[animal, occasion or 1, channel - 1]`. So no
    array has an axis for animals and one for coefficients. `held[row, column, context]` has the fixed values.
    """

    n_contexts: int
    context: Array
    covariates: Array | None = None
    held: Array | None = None

    @property
    def channels(self) -> int:
        return 1 if self.covariates is None else 1 + self.covariates.shape[2]


def predictors(coefficients: Array, covariates: Array | None) -> Array:
    """[predictor, animal] from [channel, predictor, animal] and [channel - 1, animal]."""
    result = coefficients[0]
    for channel in range(1, len(coefficients)):
        result = result + coefficients[channel] * covariates[channel - 1]  # type: ignore[index]
    return result


@dataclass(frozen=True)
class Sample:
    """`events[animal, occasion]` is −1 where not surveyed. The likelihood runs from `first` to `stop`, inclusive."""

    events: Array
    first: Array
    stop: Array
    weight: Array
    intervals: Array
    inputs: Mapping[str, Inputs]
    constants: Tables = field(default_factory=dict)

    @property
    def last_seen(self) -> Array:
        return self.events.shape[1] - 1 - (self.events[:, ::-1] > 0).argmax(axis=1)

    def coefficient_shape(self, link: Link) -> tuple[int, int, int]:
        inputs = self.inputs[link.name]
        return inputs.channels, link.rows * link.free_columns, inputs.n_contexts

    def subset(self, animals: Any) -> "Sample":
        def part(array: Array) -> Array:
            return array if array is None or len(array) < len(self.first) else array[animals]

        inputs = {
            name: replace(each, context=part(each.context), covariates=part(each.covariates))
            for name, each in self.inputs.items()
        }
        arrays = {name: getattr(self, name)[animals] for name in ("events", "first", "stop", "weight")}
        return replace(self, inputs=inputs, **arrays)

    def moments(self) -> list[Moment]:
        last = self.last_seen
        return [
            Moment(event, self.first == t, (self.first <= t) & (t <= self.stop), t < last)
            for t, event in enumerate(self.events.T)
        ]

    def split(self, chain: Chain, flat: Array) -> dict[str, Array]:
        """Each table's coefficients, from the one vector that holds them all."""
        shapes = [self.coefficient_shape(link) for link in chain.links]
        parts = np.split(flat, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
        return {link.name: part.reshape(shape) for link, part, shape in zip(chain.links, parts, shapes, strict=False)}

    def tables_at(self, chain: Chain, coefficients: Tables, t: int) -> Tables:
        """The tables for the step into occasion t, in NumPy."""
        values = {}
        for link in chain.links:
            inputs = self.inputs[link.name]
            context = inputs.context[:, t]
            covariates = None if inputs.covariates is None else inputs.covariates[:, t % inputs.covariates.shape[1]].T
            held = None if inputs.held is None else inputs.held[..., context]
            values[link.name] = link.values(predictors(coefficients[link.name][..., context], covariates), held, np)
        surveyed = self.events[:, t] >= 0
        interval = None if self.intervals[t] == 1 else self.intervals[t]
        return make_tables(chain, values, self.constants, interval, None if surveyed.all() else surveyed, np)
