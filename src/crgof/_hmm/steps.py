"""Steps: the sparse matrices of a chain, whose entries are cells of parameter tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Array, ArrayLibrary, Bools, Ints

# Each table by name, at one step of the chain.
TableValues = Mapping[str, Annotated[Array, "cell #animal"]]
# An entry's row, its column, and the cell of the table that fills it.
Entry = tuple[int, int, int]
# In place of a cell: the entry is always 1.
ONE = -1

# Up to this many entries, plain arithmetic on whole rows fuses into one loop, which small matrix products do not.
_MOST_UNROLLED_ENTRIES = 6


@dataclass(frozen=True)
class Step:
    """A matrix whose `entries` are cells of the table named `table`, or `ONE`. All its other entries are 0."""

    shape: tuple[int, int]
    entries: tuple[Entry, ...]
    table: str | None = None

    @cached_property
    def _indices(self) -> Annotated[Ints, "3 entry"]:
        return np.array(self.entries, dtype=np.int32).reshape(-1, 3).T

    @cached_property
    def transposed(self) -> "Step":
        entries = tuple((column, row, cell) for row, column, cell in self.entries)
        return Step((self.shape[1], self.shape[0]), entries, self.table)

    def pattern(self) -> Annotated[Bools, "row column"]:
        """Where the matrix can be other than 0."""
        rows, columns, _ = self._indices
        possible = np.zeros(self.shape, dtype=bool)
        possible[rows, columns] = True
        return possible

    def apply(
        self, vector: Annotated[Array, "row #animal"], tables: TableValues, xp: ArrayLibrary
    ) -> Annotated[Array, "column #animal"]:
        """The product vector × matrix, for each animal."""
        table = np.ones((0, 1)) if self.table is None else tables[self.table]
        if len(self.entries) <= _MOST_UNROLLED_ENTRIES:
            return self._apply_unrolled(vector, table, xp)

        n_animals = table.shape[-1]
        # The two further cells hold 0 and 1, so that the index `ONE` finds the 1.
        table = xp.concatenate([table, xp.zeros((1, n_animals)), xp.ones((1, n_animals))])
        rows, columns, cells = self._indices
        cells = cells % len(table)
        if n_animals == 1:
            cell_of_entry = np.full(self.shape[::-1], len(table) - 2)
            cell_of_entry[columns, rows] = cells
            return table[:, 0][cell_of_entry] @ vector
        sum_into_columns = (np.arange(self.shape[1])[:, None] == columns).astype(float)
        return sum_into_columns @ (vector[rows] * table[cells])

    def _apply_unrolled(self, vector: Array, table: Array, xp: ArrayLibrary) -> Array:
        zero = xp.zeros(max(vector.shape[-1], table.shape[-1]))
        sums = [zero] * self.shape[1]
        for row, column, cell in self.entries:
            flow = vector[row] if cell == ONE else vector[row] * table[cell]
            sums[column] = sums[column] + flow
        return xp.stack(sums)


Steps = tuple[Step, ...]


def through(steps: Steps, vector: Array, tables: TableValues, xp: ArrayLibrary) -> Array:
    """The product vector × the steps, for each animal."""
    for step in steps:
        vector = step.apply(vector, tables, xp)
    return vector


def back_through(steps: Steps, vector: Array, tables: TableValues, xp: ArrayLibrary) -> Array:
    """The product of the steps × vector, for each animal."""
    return through(tuple(step.transposed for step in reversed(steps)), vector, tables, xp)


def reachable(steps: Steps) -> Annotated[Bools, "row column"]:
    """Where the product of the steps can be other than 0."""
    possible = steps[0].pattern()
    for step in steps[1:]:
        # Products of floats run in BLAS, and those of booleans do not.
        possible = possible.astype(np.float32) @ step.pattern() > 0
    return possible
