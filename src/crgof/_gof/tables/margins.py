"""The tables that share given margins, under independence: all of them, or a random sample."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from crgof._arrays import Floats

Tables = Annotated[Floats, "table row column"]

# NumPy draws hypergeometric numbers only from fewer animals than this.
MOST_ANIMALS_DRAWN = 10**9
# One hypergeometric number costs about as much as shuffling this many animals.
_SHUFFLES_PER_CELL = 8


def every_table(
    row_totals: Sequence[int], column_totals: Sequence[int], most: int
) -> tuple[Tables, Annotated[Floats, "table"]] | None:
    """The tables and their hypergeometric probabilities, or None if there are more than `most`."""
    from scipy.special import gammaln, softmax

    # The last row holds what each column has left, and the rows above are filled from it cell by cell.
    tables = np.zeros((1, len(row_totals), len(column_totals)), dtype=np.int64)
    tables[0, -1] = column_totals
    for row, row_total in enumerate(row_totals[:-1]):
        for column in range(len(column_totals)):
            wanted = row_total - tables[:, row].sum(axis=1)
            least = np.maximum(wanted - tables[:, -1, column + 1 :].sum(axis=1), 0)
            n_choices = np.minimum(wanted, tables[:, -1, column]) - least + 1
            if n_choices.sum() > most:
                return None
            first_copy = n_choices.cumsum() - n_choices
            cell = np.arange(n_choices.sum()) + np.repeat(least - first_copy, n_choices)
            tables = np.repeat(tables, n_choices, axis=0)
            tables[:, row, column] = cell
            tables[:, -1, column] -= cell
    return tables.astype(float), softmax(-gammaln(tables + 1).sum(axis=(1, 2)))


def _by_shuffling(
    row_totals: Sequence[int], column_totals: Sequence[int], rng: np.random.Generator, size: int
) -> Tables:
    n_rows = len(row_totals)
    n_columns = len(column_totals)
    rows = np.repeat(np.arange(n_rows), row_totals)
    columns = np.repeat(np.arange(n_columns), column_totals)
    cells = rng.permuted(np.tile(columns, (size, 1)), axis=1)
    cells += n_columns * rows
    cells += n_rows * n_columns * np.arange(size)[:, None]
    counts = np.bincount(cells.ravel(), minlength=size * n_rows * n_columns)
    return counts.reshape(size, n_rows, n_columns).astype(float)


def _cell_by_cell(
    row_totals: Sequence[int], column_totals: Sequence[int], rng: np.random.Generator, size: int
) -> Tables:
    tables = np.zeros((len(row_totals), len(column_totals), size), dtype=np.int64)
    left_in_columns = tables[-1]
    left_in_columns[:] = np.array(column_totals)[:, None]
    for row, row_total in enumerate(row_totals[:-1]):
        wanted = np.full(size, row_total)
        further_right = left_in_columns.sum(axis=0)
        for column in range(len(column_totals) - 1):
            further_right -= left_in_columns[column]
            tables[row, column] = rng.hypergeometric(left_in_columns[column], further_right, wanted)
            wanted -= tables[row, column]
        tables[row, -1] = wanted
        left_in_columns -= tables[row]
    return np.moveaxis(tables, -1, 0).astype(float)


def draw_tables(row_totals: Sequence[int], column_totals: Sequence[int], rng: np.random.Generator, size: int) -> Tables:
    """Random tables, by whichever way is quicker. They must hold fewer than `MOST_ANIMALS_DRAWN` animals."""
    free_cells = (len(row_totals) - 1) * (len(column_totals) - 1)
    draw = _by_shuffling if sum(row_totals) <= _SHUFFLES_PER_CELL * free_cells else _cell_by_cell
    return draw(row_totals, column_totals, rng, size)
