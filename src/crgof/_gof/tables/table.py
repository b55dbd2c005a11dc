"""A labelled table of counts. The counts are Python integers, so no product of margins overflows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from crgof._arrays import Ints

# The original rows or columns that were pooled into one.
Label = tuple[Any, ...]

# U-CARE pools a table until no expected count is below this.
LEAST_EXPECTED = 2


@dataclass
class ContingencyTable:
    """Counts by row and column, with a label for each."""

    counts: list[list[int]]
    rows: list[Label]
    columns: list[Label]

    @classmethod
    def of(
        cls, counts: Annotated[Ints, "row column"], rows: Sequence[Any], columns: Sequence[Any]
    ) -> "ContingencyTable":
        """A table in which nothing is pooled yet."""
        return cls(counts.tolist(), [(row,) for row in rows], [(column,) for column in columns])

    def row_totals(self) -> list[int]:
        return [sum(row) for row in self.counts]

    def column_totals(self) -> list[int]:
        return [sum(column) for column in zip(*self.counts, strict=True)]

    def merge_rows(self, kept: int, absorbed: int) -> None:
        pairs = zip(self.counts[kept], self.counts[absorbed], strict=True)
        self.counts[kept] = [own + other for own, other in pairs]
        del self.counts[absorbed]
        merge_entries(self.rows, kept, absorbed)

    def merge_columns(self, kept: int, absorbed: int) -> None:
        for row in self.counts:
            merge_entries(row, kept, absorbed)
        merge_entries(self.columns, kept, absorbed)

    def trimmed(self) -> "ContingencyTable":
        """Without its empty rows and columns."""
        rows = [place for place, total in enumerate(self.row_totals()) if total]
        columns = [place for place, total in enumerate(self.column_totals()) if total]
        return ContingencyTable(
            counts=[[self.counts[row][column] for column in columns] for row in rows],
            rows=[self.rows[row] for row in rows],
            columns=[self.columns[column] for column in columns],
        )


def merge_entries(entries: list[Any], kept: int, absorbed: int) -> None:
    """Add one count or label to another, in place. Labels are joined in the order in which they stood."""
    entries[kept] = entries[min(kept, absorbed)] + entries[max(kept, absorbed)]
    del entries[absorbed]


def is_sparse(row_totals: Sequence[int], column_totals: Sequence[int]) -> bool:
    """Whether these margins give too small an expected count. It compares integers, so rounding never decides."""
    return min(row_totals) * min(column_totals) < LEAST_EXPECTED * sum(column_totals)
