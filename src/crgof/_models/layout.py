"""How a model says which parameter fills which cell of its matrices."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import polars as pl

from crgof._hmm.chain import ONE, Array, Chain, Link, Step, Tables

Labels = Mapping[str, Any]
# Where a table applies: over an interval (read at its start), at each occasion after marking, at marking, at both
# of those, or at each capture.
Timing = Literal["interval", "occasion", "marking", "every", "capture"]


@dataclass(frozen=True)
class Parameter:
    """`shown` are the labels by which it is always reported. With `apart`, each level has its own coefficients.

    `start` is a plausible linear predictor. `spread`, and every step of the search, is measured in `unit`s.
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
    """A cell without a parameter is an unreported complement, or with `empty` a filler that is always 0."""

    parameter: str | None = None
    labels: Labels = field(default_factory=dict)
    empty: bool = False


@dataclass(frozen=True)
class Table:
    """`cells` runs row by row."""

    link: Link
    timing: Timing
    parameters: tuple[Parameter, ...]
    cells: tuple[Cell, ...]

    @cached_property
    def labels(self) -> pl.DataFrame:
        names = dict.fromkeys(name for cell in self.cells for name in cell.labels)
        return pl.DataFrame({name: [cell.labels.get(name) for cell in self.cells] for name in names})

    def cells_of(self, parameter: Parameter) -> Array:
        return np.array([place for place, cell in enumerate(self.cells) if cell.parameter == parameter.name])


@dataclass(frozen=True)
class Layout:
    """A model laid out for one data set.

    `hidden` labels the chain's states, with None for dead. `events` codes the histories for the chain, and `outcomes`
    gives for each event the frame's `state` and any covariate that goes with it. Two layouts with the same `basis`
    give probabilities of the same data. `offset` is added to the log-likelihood.
    """

    chain: Chain
    tables: tuple[Table, ...]
    hidden: Sequence[Labels | None]
    events: Array
    outcomes: Mapping[str, Sequence[Any]]
    basis: str
    constants: Tables = field(default_factory=dict)
    offset: float = 0.0

    @property
    def parameter_names(self) -> list[str]:
        return [parameter.name for table in self.tables for parameter in table.parameters]


def only(labels: Labels, names: Sequence[str]) -> dict[str, Any]:
    return {name: labels[name] for name in names}


def _key(labels: Labels) -> tuple[Any, ...]:
    return tuple(sorted(labels.items()))


class Builder:
    """Lays out the usual chain: survive, then move, then be seen or not. `live` labels the live hidden states."""

    def __init__(self, live: Sequence[Labels], states: Sequence[Any]) -> None:
        self.live, self.states = list(live), list(states)
        self.dead = len(self.live)
        self.tables: list[Table] = []
        self._places = {_key(labels): place for place, labels in enumerate(self.live)}

    def place(self, labels: Labels) -> int:
        return self._places[_key(labels)]

    def event(self, labels: Labels) -> int:
        """The event of being seen in a hidden state."""
        return 1 + self.states.index(labels["state"]) if "state" in labels else 1

    def _rows(self, by: Sequence[str] | None) -> tuple[list[Labels], list[int]]:
        """The distinct values of the labels `by`, and each live state's place among them."""
        own = [labels if by is None else only(labels, by) for labels in self.live]
        rows = list({_key(labels): labels for labels in own}.values())
        return rows, [rows.index(labels) for labels in own]

    def binary(self, parameter: Parameter, timing: Timing, by: Sequence[str] | None, **flags: bool) -> list[int]:
        """Add a table of yes and no, and give each live state's "yes" cell; its "no" is the next one."""
        rows, places = self._rows(by)
        masks: dict[str, Any] = {name: (flag,) * len(rows) for name, flag in flags.items()}
        cells = tuple(cell for labels in rows for cell in (Cell(parameter.name, labels), Cell(None, labels)))
        self.tables.append(Table(Link(parameter.name, len(rows), 2, **masks), timing, (parameter,), cells))
        return [2 * place for place in places]

    def choice(self, parameter: Parameter, timing: Timing, rows: Sequence[Sequence[Labels]]) -> None:
        """Add a table in which each row is a choice among its labelled cells, against the last."""
        cells = tuple(Cell(parameter.name, labels) for row in rows for labels in row)
        self.tables.append(Table(Link(parameter.name, len(rows), len(rows[0])), timing, (parameter,), cells))

    def square(self, entries: Sequence[tuple[int, int, int]], table: str | None) -> Step:
        """A transition among the hidden states, in which the dead stay dead."""
        return Step((self.dead + 1, self.dead + 1), (*entries, (self.dead, self.dead, ONE)), table)

    def survive(self, formula: str, by: Sequence[str] | None = None) -> Step:
        cells = self.binary(Parameter("phi", formula, start=1.0, spread=0.7), "interval", by, per_time=True)
        return self.square(
            [entry for at, cell in enumerate(cells) for entry in ((at, at, cell), (at, self.dead, cell + 1))], "phi"
        )

    def move(self, formula: str, by: Sequence[str] | None = None, shown: tuple[str, ...] = ("state", "to")) -> Step:
        """Movement between states, against staying. A `previous` label becomes the state that was left."""
        rows, places = self._rows(by)
        options = [[{**row, "to": to} for to in sorted(self.states, key=lambda to: to == row["state"])] for row in rows]
        self.choice(
            Parameter("psi", formula, start=-float(np.log(len(self.states))), spread=1.5, shown=shown),
            "interval",
            options,
        )
        entries = []
        for at, (labels, row) in enumerate(zip(self.live, places, strict=True)):
            left = {"previous": labels["state"]} if "previous" in labels else {}
            for column, option in enumerate(options[row]):
                entries.append(
                    (at, self.place({**labels, **left, "state": option["to"]}), row * len(self.states) + column)
                )
        return self.square(entries, "psi")

    def capture(self, formula: str, by: Sequence[str] | None = None) -> list[int]:
        return self.binary(Parameter("p", formula), "occasion", by, detection=True)

    def emission(self, entries: Sequence[tuple[int, int, int]], table: str | None, events: int | None = None) -> Step:
        return Step((self.dead + 1, events or len(self.states) + 1), (*entries, (self.dead, 0, ONE)), table)

    def detect(self, formula: str, by: Sequence[str] | None = None) -> Step:
        cells = enumerate(zip(self.live, self.capture(formula, by), strict=True))
        return self.emission(
            [entry for at, (labels, cell) in cells for entry in ((at, self.event(labels), cell), (at, 0, cell + 1))],
            "p",
        )

    def start(self, where: Callable[[Labels], bool] = lambda labels: True) -> Step:
        """Each animal is marked in the one hidden state that suits its first event and `where`."""
        entries = tuple((self.event(labels), at, ONE) for at, labels in enumerate(self.live) if where(labels))
        return Step((len(self.states) + 1, self.dead + 1), entries)

    def start_among(self, formula: str, hidden: str) -> Step:
        """At marking, the label `hidden` is unknown and has the distribution `pi`, against its first level."""
        options = [
            [labels for labels in self.live if self.event(labels) == event + 1] for event in range(len(self.states))
        ]
        options = [[*row[1:], row[0]] for row in options]
        self.choice(Parameter("pi", formula, spread=1.5, shown=(hidden,), apart=hidden), "marking", options)
        flat = [labels for row in options for labels in row]
        entries = tuple((self.event(labels), self.place(labels), cell) for cell, labels in enumerate(flat))
        return Step((len(self.states) + 1, self.dead + 1), entries, "pi")

    def constrain(self, name: str, transform: Callable[[Array, Any], Array]) -> None:
        self.tables = [
            replace(each, link=replace(each.link, constrain=transform)) if each.link.name == name else each
            for each in self.tables
        ]

    def layout(
        self, events: Array, initial: Step, transitions: Sequence[Step], emissions: Sequence[Step], **more: Any
    ) -> Layout:
        """With one state in `states`, every capture counts as that one."""
        several = len(self.states) > 1
        chain = Chain(
            tuple(table.link for table in self.tables), (initial,), tuple(transitions), tuple(emissions), **more
        )
        return Layout(
            chain,
            tuple(self.tables),
            [*self.live, None],
            events if several else np.minimum(events, 1),
            {"state": self.states},
            CONDITIONAL if several else CAPTURES_ONLY,
        )


CAPTURES_ONLY = "explains captures, whatever their state"
CONDITIONAL = "explains captures and their states, given the first"
WITH_FIRST_EVENT = "explains captures and their states, the first included"
