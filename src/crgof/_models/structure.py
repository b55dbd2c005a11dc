"""A model's structure on one data set: which parameter fills which cell of which matrix."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats, Ints
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData, Coefficients
from crgof._hmm.links import Link
from crgof._hmm.steps import TableValues

# What a hidden state or a cell stands for, as the variables that formulas see: {"state": "A", "to": "B"}.
Labels = Mapping[str, Any]

_ROUNDING = 1e-9


class Timing(Enum):
    """Where in a history a table applies."""

    INTERVAL = auto()  # over each interval after marking, with its covariates read at the interval's start
    FIRST_INTERVAL = auto()  # the same, but only over the first
    LATER_OCCASIONS = auto()  # at each occasion after marking
    MARKING = auto()
    EVERY_OCCASION = auto()  # at marking, and at each occasion after it
    CAPTURES = auto()  # at marking, and at each capture after it


@dataclass(frozen=True)
class Parameter:
    """A named parameter with its formula.

    Attributes:
        name: As users know it, such as "phi".
        formula: That of its linear predictor.
        start: A plausible value of the linear predictor; for one per unit of time, of that over a typical interval.
        spread: How far random starts stray from it, in `unit`s.
        shown: The labels by which it is always reported, whatever its formula.
        apart: A label each of whose levels has coefficients of its own.
        unit: The linear predictor's natural size, in which every step of the search is measured.
    """

    name: str
    formula: str
    start: float = 0.0
    spread: float = 1.0
    shown: tuple[str, ...] = ()
    apart: str | None = None
    unit: float = 1.0


@dataclass(frozen=True)
class Cell:
    """A cell of a table. Without a `parameter` it is an unreported complement, or with `empty` a filler that is 0."""

    parameter: str | None = None
    labels: Labels = field(default_factory=dict)
    empty: bool = False


@dataclass(frozen=True)
class ParameterTable:
    """A table of values from which the chain's steps take their entries. Its `cells` run row by row.

    Attributes:
        at_occasions: The occasions into which it applies, if not at all that its timing allows.
        spans_occasions: Whether its cells are the occasions, so that their labels stand for `time` and the like.
        factors: Columns of numbers that its formulas code by level.
    """

    link: Link
    timing: Timing
    parameters: tuple[Parameter, ...]
    cells: tuple[Cell, ...]
    at_occasions: tuple[bool, ...] | None = None
    spans_occasions: bool = False
    factors: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.link.name

    @cached_property
    def labels(self) -> pl.DataFrame:
        """A row per cell, and a column per label."""
        names = dict.fromkeys(name for cell in self.cells for name in cell.labels)
        return pl.DataFrame({name: [cell.labels.get(name) for cell in self.cells] for name in names})

    def cells_of(self, parameter: Parameter) -> Annotated[Ints, "cell"]:
        """The places of the cells that hold a parameter."""
        return np.array([place for place, cell in enumerate(self.cells) if cell.parameter == parameter.name])


@dataclass(frozen=True)
class ClassOrder:
    """One key by which hidden classes are numbered: the mean of a `column` of a `table`."""

    table: str
    column: int = 0
    descending: bool = False


@dataclass(frozen=True)
class HiddenClasses:
    """Classes to which animals belong for life. They are numbered from 1 under `label`, in every table.

    The likelihood is the same however they are numbered, so a fit sorts them by the keys in `order`, the first
    deciding. With no key, the model itself tells them apart.
    """

    label: str
    order: tuple[ClassOrder, ...]


@dataclass(frozen=True)
class Basis:
    """Which data a likelihood gives the probability of. Deviances can be compared only on the same basis.

    Attributes:
        states: Whether the state of each capture counts, or only that there was one.
        first_event: Whether the state at marking counts too.
        measurements: The covariates whose measured values count.
        scope: What is explained, if that is not the recaptures of marked animals.
    """

    states: bool
    first_event: bool
    measurements: tuple[str, ...]
    scope: str = ""

    def __str__(self) -> str:
        if self.scope:
            return f"explains {self.scope}"
        if self.measurements:
            return f"explains captures and the measurements of {' and '.join(map(repr, self.measurements))}"
        if not self.states:
            return "explains captures, whatever their state"
        return "explains captures and their states, " + (
            "the first included" if self.first_event else "given the first"
        )


@dataclass(frozen=True)
class Remainder:
    """A `cell` of a derived `table` that is a difference of parameters, and that nothing keeps from falling under 0.

    It counts in the steps into some `occasions`, and `meaning` says what a negative one would mean.
    """

    table: str
    cell: int
    occasions: range
    meaning: str

    def is_negative(self, chain: Chain, data: ChainData, coefficients: Coefficients) -> bool:
        """Whether it is so for any animal at any step."""
        for occasion in self.occasions:
            values = data.tables_at(chain, coefficients, occasion)[self.table][self.cell]
            if ((values < -_ROUNDING) & (data.first < occasion) & (occasion <= data.stop)).any():
                return True
        return False


@dataclass(frozen=True)
class ModelStructure:
    """A model laid out for one data set.

    Attributes:
        chain: Its matrices.
        tables: The tables that fill them, in the order of the chain's links.
        hidden: The labels of the chain's hidden states, with None for dead.
        events: The histories in the chain's event codes.
        outcomes: For each event from 1, the frame's `state` and any covariate that is measured with it.
        constants: Tables that have no parameter.
        by_occasion: Those that have none, and known values at each occasion. The last of the chain's links are theirs.
        offset: A constant of the log-likelihood.
        classes: Its hidden classes, if it has any.
        for_life: The labels that hold an animal's deviates.
        scope: As in `Basis`.
        sample_size: That of AICc, if it is not the number of releases.
        to_histories: From simulated events to those of a frame, if the model reads a frame in a way of its own.
        why_unchecked: Why expected counts would be wrong, if they would.
        unwatched: The steps in which nothing is seen of an animal's life or death, if the model has any.
        grouping: Equal for equal groups, if their numbers of animals are part of the likelihood.
        remainder: That which the model may make negative, if there is one.
    """

    chain: Chain
    tables: tuple[ParameterTable, ...]
    hidden: Sequence[Labels | None]
    events: Annotated[Ints, "animal occasion"]
    outcomes: Mapping[str, Sequence[Any]]
    constants: TableValues = field(default_factory=dict)
    by_occasion: Mapping[str, Annotated[Floats, "cell occasion"]] = field(default_factory=dict)
    offset: float = 0.0
    classes: HiddenClasses | None = None
    for_life: tuple[str, ...] = ()
    scope: str = ""
    sample_size: int | None = None
    to_histories: Callable[[Ints], Ints] | None = None
    why_unchecked: str | None = None
    unwatched: Annotated[Bools, "animal occasion"] | None = None
    grouping: int = 0
    remainder: Remainder | None = None

    @property
    def parameter_names(self) -> list[str]:
        return [parameter.name for table in self.tables for parameter in table.parameters]

    @property
    def basis(self) -> Basis:
        has_states = len(set(self.outcomes["state"])) > 1
        return Basis(
            states=has_states,
            first_event=has_states and self.chain.conditioning.counts_first_event,
            measurements=tuple(name for name in self.outcomes if name != "state"),
            scope=self.scope,
        )
