"""A hidden Markov chain as sparse matrices whose entries are cells of probability tables.

Everything here is a pure function of arrays, written for either NumPy or `jax.numpy` (`xp`), so the likelihood,
decoding and simulation share one definition. The last axis of an array runs over animals, or has length 1 where all
animals share the value.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

Array = Any
Tables = Mapping[str, Array]
Transform = Callable[[Array, Any], Array]
ONE = -1

# Past this a probability is 0 or 1 to 40 digits, and the exponential's derivatives would overflow soon after.
_LARGEST_PREDICTOR = 100.0
_UNROLLED_ENTRIES = 6


@dataclass(frozen=True)
class Link:
    """How linear predictors become a table of `rows` × `columns` values.

    A multinomial row has a predictor for each column but the last, which is the reference. `per_time` rows are
    survival, raised to the interval's length; `detection` rows fall to their reference where nobody looked.
    """

    name: str
    rows: int
    columns: int
    kind: Literal["multinomial", "identity", "log"] = "multinomial"
    per_time: tuple[bool, ...] = ()
    detection: tuple[bool, ...] = ()
    constrain: Transform | None = None

    @property
    def free_columns(self) -> int:
        return self.columns - (self.kind == "multinomial")

    def values(self, predictors: Array, held: Array | None, xp: Any) -> Array:
        """[row, column, animal]. `held` has the fixed values, and NaN elsewhere."""
        eta = predictors.reshape(self.rows, self.free_columns, predictors.shape[-1])
        if self.kind != "identity":
            eta = xp.exp(xp.where(abs(eta.real) > _LARGEST_PREDICTOR, xp.sign(eta.real) * _LARGEST_PREDICTOR, eta))
        if self.kind != "multinomial":
            return eta if held is None else xp.where(xp.isnan(held), eta, xp.nan_to_num(held))
        odds = xp.concatenate([eta, xp.ones((self.rows, 1, eta.shape[-1]))], axis=1)
        if held is None:
            table = odds / (1 + (eta if self.columns == 2 else eta.sum(axis=1, keepdims=True)))
        else:
            free, given = xp.isnan(held), xp.nan_to_num(held)
            odds = xp.where(free, odds, 0)
            total = odds.sum(axis=1, keepdims=True) + ~free.any(axis=1, keepdims=True)
            table = given + odds / total * xp.maximum(1 - given.sum(axis=1, keepdims=True), 0)
        return table if self.constrain is None else self.constrain(table, xp)

    def adjusted(self, table: Array, interval: Array | None, surveyed: Array | None, xp: Any) -> Array:
        """The table for one step, flattened to [cell, animal]."""
        reference = (np.arange(self.columns) == self.columns - 1)[:, None]
        if interval is not None and any(self.per_time):
            possible = table[:, :1] > 0
            exponent = interval * xp.log(xp.where(possible, table[:, :1], 1))
            scaled = xp.where(possible, xp.where(reference, -xp.expm1(exponent), xp.exp(exponent)), reference)
            scaled = scaled * (reference | (np.arange(self.columns) == 0)[:, None])
            table = xp.where(np.array(self.per_time)[:, None, None], scaled, table)
        if surveyed is not None and any(self.detection):
            table = xp.where(np.array(self.detection)[:, None, None] & ~surveyed, reference, table)
        return table.reshape(self.rows * self.columns, -1)


@dataclass(frozen=True)
class Step:
    """A matrix with the `entries` (row, column, cell): that cell of `table`, or `ONE`. All others are 0."""

    shape: tuple[int, int]
    entries: tuple[tuple[int, int, int], ...]
    table: str | None = None

    @cached_property
    def indices(self) -> Array:
        return np.array(self.entries, dtype=np.int32).reshape(-1, 3).T

    @cached_property
    def transposed(self) -> "Step":
        return Step(self.shape[::-1], tuple((column, row, cell) for row, column, cell in self.entries), self.table)

    def pattern(self) -> Array:
        possible = np.zeros(self.shape, dtype=bool)
        possible[self.indices[0], self.indices[1]] = True
        return possible

    def apply(self, vector: Array, tables: Tables, xp: Any) -> Array:
        """The product vector × matrix, for each animal."""
        table = np.ones((0, 1)) if self.table is None else tables[self.table]
        if len(self.entries) <= _UNROLLED_ENTRIES:
            # Plain arithmetic on whole rows fuses into one loop, which small matrix products do not.
            zero = xp.zeros(max(vector.shape[-1], table.shape[-1]))
            sums: list[Array] = [zero] * self.shape[1]
            for row, column, cell in self.entries:
                sums[column] = sums[column] + (vector[row] if cell == ONE else vector[row] * table[cell])
            return xp.stack(sums)
        rows, columns, cells = self.indices
        table = xp.concatenate([table, xp.zeros((1, table.shape[-1])), xp.ones((1, table.shape[-1]))])
        if table.shape[-1] == 1:
            places = np.full(self.shape[::-1], len(table) - 2)
            places[columns, rows] = cells % len(table)
            return table[:, 0][places] @ vector
        collect = (np.arange(self.shape[1])[:, None] == columns).astype(float)
        return collect @ (vector[rows] * table[cells % len(table)])


def through(steps: tuple[Step, ...], vector: Array, tables: Tables, xp: Any) -> Array:
    for step in steps:
        vector = step.apply(vector, tables, xp)
    return vector


def back_through(steps: tuple[Step, ...], vector: Array, tables: Tables, xp: Any) -> Array:
    return through(tuple(step.transposed for step in reversed(steps)), vector, tables, xp)


def reachable(steps: tuple[Step, ...]) -> Array:
    possible = steps[0].pattern()
    for step in steps[1:]:
        possible = possible.astype(np.float32) @ step.pattern() > 0
    return possible


@dataclass(frozen=True)
class Chain:
    """Event 0 is "not seen".

    Without `first_events`, `initial` leads from the first event to the hidden states, and the likelihood is
    conditional on that event. With them, it leads from a single row, and the first event's probability counts.
    The last `unions` events stand for sets of the others, and are never drawn.
    """

    links: tuple[Link, ...]
    initial: tuple[Step, ...]
    transitions: tuple[Step, ...]
    events: tuple[Step, ...]
    first_events: tuple[Step, ...] | None = None
    derive: Callable[[Tables, Any], Tables] | None = None
    unions: int = 0

    @property
    def n_hidden(self) -> int:
        return self.events[0].shape[0]

    @property
    def n_events(self) -> int:
        return self.events[-1].shape[1]

    @cached_property
    def gone(self) -> Array:
        """The hidden states from which an animal is never seen again, such as dead."""
        visible, onward = reachable(self.events)[:, 1:].any(axis=1), reachable(self.transitions)
        for _ in range(self.n_hidden):
            visible = visible | onward[:, visible].any(axis=1)
        return ~visible

    def indicator(self, event: Array) -> Array:
        return (np.arange(self.n_events)[:, None] == event.clip(0)) * 1.0

    def emit(self, event: Array, tables: Tables, xp: Any) -> Array:
        """[hidden state, animal]: the probability of the event."""
        return back_through(self.events, self.indicator(event), tables, xp)

    def enter(self, event: Array, tables: Tables, xp: Any) -> Array:
        """[hidden state, animal] at the first capture."""
        if self.first_events is None:
            return through(self.initial, self.indicator(event), tables, xp)
        seen = back_through(self.first_events, (np.arange(self.n_events)[:, None] > 0) * 1.0, tables, xp)
        this = back_through(self.first_events, self.indicator(event), tables, xp)
        return through(self.initial, np.ones((1, 1)), tables, xp) * this / xp.where(seen > 0, seen, 1)


class Moment(NamedTuple):
    """What is known of each animal at one occasion."""

    event: Array
    enters: Array
    active: Array
    seen_later: Array


def make_tables(
    chain: Chain, values: Tables, constants: Tables, interval: Array | None, surveyed: Array | None, xp: Any
) -> Tables:
    tables = {
        **constants,
        **{link.name: link.adjusted(values[link.name], interval, surveyed, xp) for link in chain.links},
    }
    return tables if chain.derive is None else {**tables, **chain.derive(tables, xp)}


def step_forward(chain: Chain, belief: Array, tables: Tables, now: Moment, xp: Any) -> Array:
    """The joint probability of each hidden state and the event, from the belief at the occasion before.

    Mass on the dead is dropped while an animal is known to be alive. Rescaling then keeps the living states in
    range over a gap of any length.
    """
    onward = through(chain.transitions, belief, tables, xp) * chain.emit(now.event, tables, xp)
    joint = xp.where(now.enters, chain.enter(now.event, tables, xp), onward)
    return xp.where(chain.gone[:, None] & now.seen_later, 0, joint)


def advance(chain: Chain, belief: Array, tables: Tables, now: Moment, xp: Any) -> tuple[Array, Array]:
    """One step of the forward pass: the new belief, and the factor that it adds to the likelihood."""
    joint = step_forward(chain, belief, tables, now, xp)
    total = xp.where(now.active, sum(joint) if len(joint) < 6 else joint.sum(axis=0), 1)
    return xp.where(now.active, joint / total, belief), total
