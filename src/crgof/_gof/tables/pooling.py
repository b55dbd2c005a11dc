"""Contingency tables, and the three ways of pooling sparse ones. Counts are Python integers, so nothing overflows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

Label = tuple[Any, ...]


@dataclass
class Table:
    """Each label is the tuple of original rows or columns that were pooled there."""

    counts: list[list[int]]
    rows: list[Label]
    columns: list[Label]

    @classmethod
    def of(cls, counts: Any, rows: Sequence[Any], columns: Sequence[Any]) -> "Table":
        return cls(counts.tolist(), [(row,) for row in rows], [(column,) for column in columns])

    def row_totals(self) -> list[int]:
        return [sum(row) for row in self.counts]

    def column_totals(self) -> list[int]:
        return [sum(column) for column in zip(*self.counts, strict=True)]

    def merge_rows(self, kept: int, absorbed: int) -> None:
        self.counts[kept] = [a + b for a, b in zip(self.counts[kept], self.counts[absorbed], strict=True)]
        _merge(self.rows, kept, absorbed)
        del self.counts[absorbed]

    def merge_columns(self, kept: int, absorbed: int) -> None:
        _merge(self.columns, kept, absorbed)
        for line in self.counts:
            _merge(line, kept, absorbed)

    def trimmed(self) -> "Table":
        """Without its empty rows and columns."""
        rows = [place for place, total in enumerate(self.row_totals()) if total]
        columns = [place for place, total in enumerate(self.column_totals()) if total]
        counts = [[self.counts[row][column] for column in columns] for row in rows]
        return Table(counts, [self.rows[row] for row in rows], [self.columns[column] for column in columns])


def _merge(line: list[Any], kept: int, absorbed: int) -> None:
    low, high = sorted((kept, absorbed))
    line[kept] = line[low] + line[high]
    del line[absorbed]


def is_sparse(rows: Sequence[int], columns: Sequence[int]) -> bool:
    """Whether these margins give an expected count under 2."""
    return min(rows) * min(columns) < 2 * sum(columns)


def pool_ends(table: Table) -> Table:
    """Merge outer columns of a 2 × k table, starting on the right and then from the lighter end."""
    rows, columns = table.row_totals(), table.column_totals()
    if len(columns) <= 2:
        return table
    # The outer groups are columns[:low] and columns[high:], with the totals left and right.
    low, high, left, right = 1, len(columns) - 1, columns[0], columns[-1]
    lightest_row, total, from_right = min(rows), sum(rows), True
    while low < high and lightest_row * min(left, right, *columns[low:high]) < 2 * total:
        if from_right:
            high, right = high - 1, right + columns[high - 1]
        else:
            low, left = low + 1, left + columns[low]
        if left != right:
            from_right = right < left
    counts = [[sum(row[:low]), *row[low:high], sum(row[high:])] for row in table.counts]
    first, last = (tuple(chain.from_iterable(part)) for part in (table.columns[:low], table.columns[high:]))
    return Table(counts, table.rows, [first, *table.columns[low:high], last])


def _smallest_cell(rows: list[int], columns: list[int]) -> tuple[int, int]:
    """The cell with the smallest expected count; ties go to the lowest column, then the lowest row."""
    column = 0 if min(rows) == 0 else columns.index(min(columns))
    return 0 if columns[column] == 0 else rows.index(min(rows)), column


def _lightest_other(totals: list[int], kept: int) -> int:
    return min((place for place in range(len(totals)) if place != kept), key=totals.__getitem__)


def pool_smallest(table: Table, *, bases: int = 0, least_rows: int = 2, least_columns: int = 2) -> Table:
    """Merge the row or column of the smallest expected count, never touching the last `bases` rows."""
    rows, columns = table.row_totals(), table.column_totals()
    while rows and columns:
        mergeable = len(rows) - bases
        rows_spare, columns_spare = mergeable > least_rows, len(columns) > least_columns
        watched = rows if columns_spare else rows[:mergeable]
        if not (rows_spare or columns_spare) or not is_sparse(watched, columns):
            break
        row, column = _smallest_cell(watched, columns)
        row_is_fuller = rows[row] * len(rows) > columns[column] * len(columns)
        if columns_spare and (row_is_fuller or row >= mergeable or not rows_spare):
            other = _lightest_other(columns, column)
            table.merge_columns(column, other)
            _merge(columns, column, other)
        else:
            other = _lightest_other(rows[:mergeable], row)
            table.merge_rows(row, other)
            _merge(rows, row, other)
    return table


def pool_mixture(table: Table, bases: int) -> Table:
    """Pool mixture rows above `bases` basis rows, leaving enough for a test."""
    return pool_smallest(table, bases=bases, least_rows=1, least_columns=bases + 1)
