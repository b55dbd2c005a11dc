"""Histories, and the covariates that a model needs, as integer arrays."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crgof._arrays import Bools, Ints, distinct_rows
from crgof._errors import ModelError
from crgof._histories.columns import is_text, not_seen_label
from crgof._histories.event_roles import EventRoles
from crgof._histories.matrix import HistoryMatrix, first_captures, last_captures

# An individual covariate with more values than there are months is continuous: it is multiplied in, and is reported
# at its mean.
_MOST_LEVELS = 12


def _as_usable(values: pl.Series) -> pl.Series:
    """The column in a type that can be ranked, and that a formula can compute with."""
    dtype = values.dtype
    if dtype in (pl.Categorical, pl.Null):
        return values.cast(pl.String)
    if dtype.is_decimal():
        return values.cast(pl.Float64)
    if dtype.is_numeric() or dtype.is_temporal() or is_text(dtype) or dtype == pl.Boolean:
        return values
    raise ModelError(
        f"Column {values.name!r} has type {dtype}, which a formula cannot use. Cast it to numbers or text."
    )


@dataclass(frozen=True)
class Variable:
    """A covariate, stored once for each animal, each occasion or each pair, as it needs.

    Attributes:
        levels: Its distinct values, sorted.
        codes: Places in `levels`, with −1 where the value is missing.
        is_label: The model says that it names groups, however many numbers it has.
    """

    levels: pl.Series
    codes: Annotated[Ints, "#animal #occasion"]
    is_label: bool = False

    @classmethod
    def of(cls, values: pl.Series, rows: Annotated[Ints, "#animal #occasion"]) -> "Variable":
        """The variable that has `values[rows]`, and is missing where `rows` is −1."""
        if rows.size < len(values):
            # Ranking is the slow part, so only the values in use are ranked.
            values = values.gather(rows.ravel().clip(0))
            rows = np.where(rows < 0, -1, np.arange(rows.size).reshape(rows.shape))
        values = _as_usable(values)
        ranks = values.rank("dense").fill_null(0).to_numpy().astype(np.int32) - 1
        # The last entry serves the row −1.
        ranks = np.append(ranks, np.int32(-1))
        return cls(values.drop_nulls().unique().sort(), ranks[rows])

    @classmethod
    def of_array(cls, name: str, values: Annotated[NDArray[Any], "#animal #occasion"]) -> "Variable":
        """The variable that has these values."""
        return cls.of(pl.Series(name, values.ravel()), np.arange(values.size).reshape(values.shape))

    @property
    def varies_by_animal(self) -> bool:
        return self.codes.shape[0] > 1

    @property
    def varies_by_occasion(self) -> bool:
        return self.codes.shape[1] > 1

    @property
    def has_many_numbers(self) -> bool:
        """Whether it is a measurement of the animals, and no label of groups."""
        has_many = self.levels.dtype.is_numeric() and len(self.levels) > _MOST_LEVELS
        return self.varies_by_animal and has_many and not self.is_label

    def of_animals(self, animals: Ints) -> "Variable":
        """The variable for these animals, in their order."""
        return replace(self, codes=self.codes[animals]) if self.varies_by_animal else self


@dataclass(frozen=True)
class EncodedHistories:
    """A row per history with at least one capture.

    Attributes:
        events: 0 for not seen, −1 for not surveyed, or 1 + the state's place in `states`.
        freq: How many animals each row stands for.
        lost: Whether the animal was not released after its last capture.
        occasions: The occasions' own numbers, such as years.
        states: The labels of the states, sorted.
        variables: The covariates, by name.
        ids: An id for each row, by which errors name it.
        roles: What each event means.
        sessions: For a model that explains first captures too, the session of each occasion, from 0. Each history then
            starts with the session in which the animal was marked. A whole study may be one session.
    """

    events: Annotated[Ints, "animal occasion"]
    freq: Annotated[Ints, "animal"]
    lost: Annotated[Bools, "animal"]
    occasions: list[int]
    states: list[Any]
    variables: Mapping[str, Variable]
    ids: pl.Series
    roles: EventRoles = field(default_factory=EventRoles)
    sessions: Annotated[Ints, "occasion"] | None = None

    @classmethod
    def of(cls, matrix: HistoryMatrix, names: Iterable[str]) -> "EncodedHistories":
        """The matrix's marked animals, with the covariates `names`."""
        variables = {}
        for name in names:
            covariate = matrix.covariate(name)
            variables[name] = Variable.of(covariate.values, covariate.rows)
        everyone = cls(matrix.events, matrix.freq, matrix.lost, matrix.occasions, matrix.states, variables, matrix.ids)
        marked = (matrix.events > 0).any(axis=1)
        return everyone if marked.all() else everyone.subset(np.flatnonzero(marked))

    @cached_property
    def first(self) -> Annotated[Ints, "animal"]:
        """The place of the first occasion in the likelihood: that of marking, or the first of its session."""
        marking = first_captures(self.events)
        return marking if self.sessions is None else np.searchsorted(self.sessions, self.sessions[marking])

    def end_of_session(self, places: Ints) -> Ints:
        """The place of the last occasion in the session of each of some occasions."""
        return places if self.sessions is None else np.searchsorted(self.sessions, self.sessions[places], "right") - 1

    @property
    def n_captures(self) -> int:
        """Those of live animals."""
        return int(self.roles.is_live(self.events).sum(axis=1) @ self.freq)

    @cached_property
    def stop(self) -> Annotated[Ints, "animal"]:
        """The place of the last occasion in the likelihood: that of the loss, or of the study."""
        return np.where(self.lost, last_captures(self.events), len(self.occasions) - 1)

    @cached_property
    def releases(self) -> int:
        """Releases before the last occasion, which is the sample size of AICc."""
        followed_further = np.arange(len(self.occasions)) < self.stop[:, None]
        released = self.roles.is_live(self.events) & followed_further
        return int(released.sum(axis=1) @ self.freq)

    @property
    def is_gone(self) -> Annotated[Bools, "animal occasion"]:
        """The occasions after an animal was lost on capture, or found dead."""
        is_gone: Bools = np.arange(len(self.occasions)) > self.stop[:, None]
        if self.roles.dead:
            is_gone[:, 1:] |= np.logical_or.accumulate(self.roles.is_dead(self.events[:, :-1]), axis=1)
        return is_gone

    @property
    def is_in_study(self) -> Annotated[Bools, "animal occasion"]:
        """The occasions from an animal's start to its loss or recovery. A recovery's own counts only if it is read."""
        has_started = np.arange(len(self.occasions)) >= self.first[:, None]
        is_in_study: Bools = has_started & ~self.is_gone
        return is_in_study if self.roles.reads_recoveries else is_in_study & ~self.roles.is_dead(self.events)

    @property
    def lifelong_labels(self) -> list[Annotated[Ints, "animal"]]:
        """The codes of the covariates that part the animals into groups for life."""
        lifelong = [each for each in self.variables.values() if each.varies_by_animal and not each.varies_by_occasion]
        return [each.codes[:, 0] for each in lifelong if not each.has_many_numbers]

    @property
    def unsurveyed(self) -> Annotated[Bools, "occasion"]:
        """The occasions that nobody surveyed: no capture, and no record of a marked animal being missed."""
        is_left = ~self.is_gone
        at_large = (self.first[:, None] <= np.arange(len(self.occasions))) & is_left
        was_looked_for = np.any(at_large & (self.events >= 0), axis=0)
        return np.any((self.events < 0) & is_left, axis=0) & ~was_looked_for

    @property
    def unsought(self) -> Annotated[Bools, "occasion"]:
        """Those, and the occasions at which new animals were marked while every earlier one is null."""
        at_large = (self.first[:, None] < np.arange(len(self.occasions))) & ~self.is_gone
        is_null = self.events < 0
        return np.asarray(self.unsurveyed | ((at_large & is_null).any(axis=0) & ~(at_large & ~is_null).any(axis=0)))

    @property
    def event_labels(self) -> pl.Series:
        """The frame's `state` for each event, from "not seen" on."""
        not_seen = not_seen_label(pl.Series(self.states).dtype)
        return pl.Series([not_seen, *self.states])

    def subset(self, animals: Ints) -> "EncodedHistories":
        """These rows, in this order; a row may be repeated."""
        return replace(
            self,
            events=self.events[animals],
            freq=self.freq[animals],
            lost=self.lost[animals],
            ids=self.ids.gather(animals),
            variables={name: variable.of_animals(animals) for name, variable in self.variables.items()},
        )

    def with_labels(self, names: Collection[str]) -> "EncodedHistories":
        """The same histories, in which these covariates name groups."""
        variables = {
            name: replace(each, is_label=True) if name in names else each for name, each in self.variables.items()
        }
        return replace(self, variables=variables)

    def with_only(self, names: Iterable[str]) -> "EncodedHistories":
        """The same histories with fewer covariates."""
        return replace(self, variables={name: self.variables[name] for name in names})

    def pooled(self) -> tuple["EncodedHistories", Annotated[Ints, "animal"]]:
        """Equal rows merged, and each row's place among the merged ones."""
        columns: list[NDArray[Any]] = [*self.events.T, self.lost]
        for variable in self.variables.values():
            if variable.varies_by_animal:
                columns.extend(variable.codes.T)
        examples, pooled_row = distinct_rows(columns, len(self.freq))
        freq = np.bincount(pooled_row, self.freq).astype(np.int64)
        return replace(self.subset(examples), freq=freq), pooled_row

    def fingerprint_of_groups(self, names: Sequence[str]) -> int:
        """Equal if some lifelong covariates part equal histories in the same way, whatever the groups are called."""
        _, group = distinct_rows([self.variables[name].codes[:, 0] for name in names], len(self.freq))
        members = (self.subset(np.flatnonzero(group == each)) for each in range(group.max() + 1))
        return hash(tuple(sorted(each.fingerprint() for each in members)))

    def fingerprint(self, measured: Iterable[str] = ()) -> int:
        """Equal for equal histories, however they are pooled. Of the covariates, only those `measured` count."""
        at_captures = {
            name: Variable(self.variables[name].levels, np.where(self.events > 0, self.variables[name].codes, -1))
            for name in measured
        }
        bare, _ = replace(self, variables=at_captures).pooled()
        values = [np.append(each.levels.to_numpy(), np.inf)[each.codes] for each in bare.variables.values()]
        return hash((bare.events.shape, *(each.tobytes() for each in (bare.events, bare.freq, bare.lost, *values))))
