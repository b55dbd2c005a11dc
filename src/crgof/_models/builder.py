"""The builder of the usual chain: survive, then move, then be seen or not."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from crgof._arrays import Bools, Floats, Ints
from crgof._hmm.chain import Chain
from crgof._hmm.links import Constraint, KnownLink, MultinomialLogitLink
from crgof._hmm.steps import ONE, Entry, Step
from crgof._models.structure import Cell, HiddenClasses, Labels, ModelStructure, Parameter, ParameterTable, Timing

# Marked animals mostly survive: starts lie around 0.73, and within 0.4 to 0.92.
SURVIVAL_START = 1.0
SURVIVAL_SPREAD = 0.7
# The optima of movement and of class shares lie far apart, so their starts are spread widely.
_CHOICE_SPREAD = 1.5


def _key(labels: Labels) -> tuple[Any, ...]:
    return tuple(sorted(labels.items()))


class Builder:
    """Collects a model's tables, and makes the steps that read them.

    The hidden states are those labelled in `live`, and then one for the dead. Event 0 is "not seen", and the others
    are the `states`; animals may also move to the `unobservable` ones. Wherever a method takes `by`, it names the
    labels on which the parameter may depend; by default it may depend on all.
    """

    def __init__(self, live: Sequence[Labels], states: Sequence[Any], unobservable: Sequence[Any] = ()) -> None:
        self.live = list(live)
        self.states = list(states)
        self.unobservable = list(unobservable)
        self.dead = len(self.live)
        self.n_hidden = len(self.live) + 1
        self.tables: list[ParameterTable] = []
        self._by_occasion: dict[str, Floats] = {}
        self._of_surveys: set[str] = set()
        self._places = {_key(labels): place for place, labels in enumerate(self.live)}

    def place(self, labels: Labels) -> int:
        """The hidden state that has these labels."""
        return self._places[_key(labels)]

    def event(self, labels: Labels) -> int:
        """The event of being seen in a hidden state."""
        return 1 + self.states.index(labels["state"]) if "state" in labels else 1

    def _can_be_seen(self, labels: Labels) -> bool:
        return labels.get("state") not in self.unobservable

    def _rows(self, by: Sequence[str] | None, *, detection: bool = False) -> tuple[list[Labels], list[int]]:
        """The distinct values of the labels `by`, and each live state's place among them.

        For a `detection`, a state that cannot be seen has no row, and the place −1.
        """
        own = [labels if by is None else {name: labels[name] for name in by} for labels in self.live]
        rows = list({_key(labels): labels for labels in own if self._can_be_seen(labels) or not detection}.values())
        return rows, [rows.index(labels) if labels in rows else -1 for labels in own]

    def binary(
        self,
        parameter: Parameter,
        timing: Timing,
        by: Sequence[str] | None = None,
        *,
        per_time: bool = False,
        detection: bool = False,
    ) -> list[int]:
        """Add a table of yes and no, and give each live state's "yes" cell. Its "no" is the next cell."""
        rows, row_of_state = self._rows(by, detection=detection)
        link = MultinomialLogitLink(parameter.name, len(rows), 2, (per_time,) * len(rows), (detection,) * len(rows))
        cells = tuple(cell for labels in rows for cell in (Cell(parameter.name, labels), Cell(None, labels)))
        self.tables.append(ParameterTable(link, timing, (parameter,), cells))
        return [2 * row for row in row_of_state]

    def choice(self, parameter: Parameter, timing: Timing, rows: Sequence[Sequence[Labels]]) -> None:
        """Add a table in which each row is a choice among its labelled cells, against the last."""
        link = MultinomialLogitLink(parameter.name, len(rows), len(rows[0]))
        cells = tuple(Cell(parameter.name, labels) for row in rows for labels in row)
        self.tables.append(ParameterTable(link, timing, (parameter,), cells))

    def known_by_occasion(self, name: str, holds: Annotated[Bools, "occasion"]) -> None:
        """Add a table of yes and no for something that is known at each occasion."""
        self._by_occasion[name] = np.stack([holds, ~holds]) * 1.0

    def known_if_surveyed(self, name: str, n_occasions: int) -> None:
        """Add a table of yes and no for whether each animal was looked for."""
        self.known_by_occasion(name, np.ones(n_occasions, dtype=bool))
        self._of_surveys.add(name)

    def known_numbers(self, name: str, values: Annotated[Floats | Bools, "cell occasion"]) -> None:
        """Add a table of numbers that are known at each occasion, from which others are derived."""
        self._by_occasion[name] = values.astype(float)

    def change(self, name: str, **changes: Any) -> None:
        """Set some attributes of a table."""
        self.tables = [replace(table, **changes) if table.name == name else table for table in self.tables]

    def constrain(self, name: str, constraint: Constraint) -> None:
        """Put a last transformation on a table."""
        for place, table in enumerate(self.tables):
            if table.name == name:
                self.tables[place] = replace(table, link=replace(table.link, constraint=constraint))

    def transition(self, entries: Sequence[Entry], table: str | None) -> Step:
        """A step among the hidden states, in which the dead stay dead."""
        return Step((self.n_hidden, self.n_hidden), (*entries, (self.dead, self.dead, ONE)), table)

    def passing(self, entries: Sequence[Entry], table: str | None) -> Step:
        """A transition in which the states that no entry leaves stay as they are."""
        moving = {row for row, _, _ in entries}
        return self.transition([*entries, *((row, row, ONE) for row in range(self.dead) if row not in moving)], table)

    def emission(self, entries: Sequence[Entry], table: str | None, n_events: int | None = None) -> Step:
        """A step from the hidden states to the events, in which the dead are never seen."""
        return Step((self.n_hidden, n_events or len(self.states) + 1), (*entries, (self.dead, 0, ONE)), table)

    def survive(self, formula: str, by: Sequence[str] | None = None) -> Step:
        """Add `phi`, and give the step in which animals stay as they are, or die."""
        phi = Parameter("phi", formula, start=SURVIVAL_START, spread=SURVIVAL_SPREAD)
        entries = []
        for state, cell in enumerate(self.binary(phi, Timing.INTERVAL, by, per_time=True)):
            entries.append((state, state, cell))
            entries.append((state, self.dead, cell + 1))
        return self.transition(entries, "phi")

    def move(
        self,
        formula: str,
        by: Sequence[str] | None = None,
        *,
        shown: tuple[str, ...] = ("state", "to"),
        remember_as: str | None = None,
    ) -> Step:
        """Add `psi`, and give the step between states. The label `remember_as` takes the state that was left."""
        rows, row_of_state = self._rows(by)
        states = [*self.states, *self.unobservable]
        # Staying comes last, as the reference.
        options = [[{**row, "to": to} for to in sorted(states, key=lambda to: to == row["state"])] for row in rows]
        # Starts lie around staying half of the time.
        start = -float(np.log(len(states)))
        self.choice(Parameter("psi", formula, start, _CHOICE_SPREAD, shown), Timing.INTERVAL, options)

        entries = []
        for state, (labels, row) in enumerate(zip(self.live, row_of_state, strict=True)):
            remembered = {} if remember_as is None else {remember_as: labels["state"]}
            for column, option in enumerate(options[row]):
                destination = self.place({**labels, **remembered, "state": option["to"]})
                entries.append((state, destination, row * len(states) + column))
        return self.transition(entries, "psi")

    def capture(self, formula: str, by: Sequence[str] | None = None) -> list[int]:
        """Add `p`, and give each live state's cell for being caught. That for being missed is the next."""
        return self.binary(Parameter("p", formula), Timing.LATER_OCCASIONS, by, detection=True)

    def detect(self, formula: str, by: Sequence[str] | None = None) -> Step:
        """Add `p`, and give the step in which an animal is seen in its state, or missed."""
        entries = []
        for state, cell in enumerate(self.capture(formula, by)):
            if self._can_be_seen(self.live[state]):
                entries.append((state, self.event(self.live[state]), cell))
            entries.append((state, 0, cell + 1 if self._can_be_seen(self.live[state]) else ONE))
        return self.emission(entries, "p")

    def start(self, where: Callable[[Labels], bool] = lambda labels: True) -> Step:
        """The step that marks each animal in the one hidden state that suits its first event and `where`."""
        marked = [(state, labels) for state, labels in enumerate(self.live) if self._can_be_seen(labels)]
        entries = tuple((self.event(labels), state, ONE) for state, labels in marked if where(labels))
        return Step((len(self.states) + 1, self.n_hidden), entries)

    def start_among(self, formula: str, label: str) -> Step:
        """Add `pi`, the distribution of a `label` that is unknown at marking, and give the step that draws from it."""
        options = []
        for event in range(1, len(self.states) + 1):
            first, *others = (labels for labels in self.live if self.event(labels) == event)
            # The first level is the reference, so it comes last.
            options.append([*others, first])
        pi = Parameter("pi", formula, spread=_CHOICE_SPREAD, shown=(label,), apart=label)
        self.choice(pi, Timing.MARKING, options)

        by_cell = [labels for row in options for labels in row]
        entries = tuple((self.event(labels), self.place(labels), cell) for cell, labels in enumerate(by_cell))
        return Step((len(self.states) + 1, self.n_hidden), entries, "pi")

    def structure(
        self,
        events: Ints,
        initial: Step,
        transitions: Sequence[Step],
        emissions: Sequence[Step],
        *,
        classes: HiddenClasses | None = None,
        **chain_options: Any,
    ) -> ModelStructure:
        """Put the steps together. With one state in `states`, every capture counts as that one."""
        known = [
            KnownLink(name, 1, len(values), detection=(True,) if name in self._of_surveys else ())
            for name, values in self._by_occasion.items()
        ]
        links = (*(table.link for table in self.tables), *known)
        return ModelStructure(
            chain=Chain(links, (initial,), tuple(transitions), tuple(emissions), **chain_options),
            tables=tuple(self.tables),
            hidden=[*self.live, None],
            events=events if len(self.states) > 1 else np.minimum(events, 1),
            outcomes={"state": self.states},
            by_occasion=self._by_occasion,
            classes=classes,
        )
