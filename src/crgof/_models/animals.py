"""Histories and the covariates that a model needs, as integer arrays."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import ModelError
from crgof._histories.columns import is_text
from crgof._histories.matrix import HistoryMatrix, last_captures
from crgof._hmm.chain import Array
from crgof._hmm.sample import distinct_rows


@dataclass(frozen=True)
class Variable:
    """`codes[animal or 1, occasion or 1]` points into the sorted `levels`; −1 is missing."""

    levels: pl.Series
    codes: Array

    @classmethod
    def of(cls, values: pl.Series, rows: Array) -> "Variable":
        dtype = values.dtype
        if not (dtype.is_numeric() or dtype.is_temporal() or is_text(dtype) or dtype in (pl.Boolean, pl.Null)):
            raise ModelError(
                f"Column {values.name!r} has type {dtype}, which a formula cannot use. Cast it to numbers or text."
            )
        if rows.size < len(values):
            values, rows = (
                values.gather(rows.ravel().clip(0)),
                np.where(rows < 0, -1, np.arange(rows.size).reshape(rows.shape)),
            )
        values = (
            values.cast(pl.String)
            if dtype in (pl.Categorical, pl.Null)
            else values.cast(pl.Float64)
            if dtype.is_decimal()
            else values
        )
        ranks = np.append(values.rank("dense").fill_null(0).to_numpy().astype(np.int32) - 1, np.int32(-1))
        return cls(values.drop_nulls().unique().sort(), ranks[rows])

    @classmethod
    def of_array(cls, name: str, values: Array) -> "Variable":
        return cls.of(pl.Series(name, values.ravel()), np.arange(values.size).reshape(values.shape))

    def of_animals(self, animals: Array) -> "Variable":
        return self if len(self.codes) == 1 else Variable(self.levels, self.codes[animals])


@dataclass(frozen=True)
class Animals:
    """A row per history with at least one capture. `events` is coded as in `HistoryMatrix`."""

    events: Array
    freq: Array
    lost: Array
    occasions: list[int]
    states: list[Any]
    variables: Mapping[str, Variable]
    ids: pl.Series

    @classmethod
    def of(cls, grid: HistoryMatrix, names: Iterable[str]) -> "Animals":
        covariates = {name: grid.covariate(name) for name in names}
        variables = {name: Variable.of(each.values, each.rows) for name, each in covariates.items()}
        everyone = cls(grid.events, grid.freq, grid.lost, grid.occasions, grid.states, variables, grid.ids)
        marked = (grid.events > 0).any(axis=1)
        return everyone if marked.all() else everyone.subset(np.flatnonzero(marked))

    @cached_property
    def first(self) -> Array:
        return (self.events > 0).argmax(axis=1)

    @cached_property
    def stop(self) -> Array:
        """The last occasion in each likelihood: that of the loss, or of the study."""
        return np.where(self.lost, last_captures(self.events), len(self.occasions) - 1)

    @cached_property
    def releases(self) -> int:
        """Releases before the last occasion, which is the sample size of AICc."""
        released = (self.events > 0) & (np.arange(len(self.occasions)) < self.stop[:, None])
        return int(released.sum(axis=1) @ self.freq)

    @property
    def event_labels(self) -> pl.Series:
        """The frame's `state` for each event, from "not seen" on."""
        return pl.Series(["0" if isinstance(self.states[0], str) else 0, *self.states])

    def subset(self, animals: Array) -> "Animals":
        variables = {name: each.of_animals(animals) for name, each in self.variables.items()}
        arrays = {name: getattr(self, name)[animals] for name in ("events", "freq", "lost", "ids")}
        return replace(self, variables=variables, **arrays)

    def fingerprint(self) -> int:
        """Equal for equal histories, however they are pooled and whatever their covariates."""
        bare = self.with_only(()).pooled()[0]
        return hash((bare.events.shape, bare.events.tobytes(), bare.freq.tobytes(), bare.lost.tobytes()))

    def with_only(self, names: Iterable[str]) -> "Animals":
        return replace(self, variables={name: self.variables[name] for name in names})

    def pooled(self) -> tuple["Animals", Array]:
        """Equal rows merged, and each row's place among the merged ones."""
        individual = [column for each in self.variables.values() if len(each.codes) > 1 for column in each.codes.T]
        example, kind = distinct_rows([*self.events.T, self.lost, *individual], len(self.freq))
        return replace(self.subset(example), freq=np.bincount(kind, self.freq).astype(np.int64)), kind
