"""Testing whether some rows of a table are mixtures of the others."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._gof.tables.contingency import METHOD_NAMES, Lack, Outcome, Statistic, discrepancy
from crgof._gof.tables.mixture_fit import fit_mixture
from crgof._gof.tables.table import ContingencyTable


@dataclass(frozen=True)
class MixtureTable:
    """A pooled table whose last `bases` rows are the bases.

    Attributes:
        guides: For each mixture row before pooling, numbers of animals in about the proportions of its weights.
        column_totals: Each column's animals before pooling.
    """

    table: ContingencyTable
    bases: int
    guides: Mapping[str, Annotated[Floats, "basis"]]
    column_totals: Mapping[str, int]


@dataclass(kw_only=True)
class MixtureOutcome(Outcome):
    """The test of a table as a mixture of its bases, and of `hidden` more that have no row."""

    source: MixtureTable
    hidden: int

    @property
    def bases(self) -> int:
        return self.source.bases

    @property
    def guide(self) -> Annotated[Floats, "mixture basis"]:
        """The guides of the pooled rows."""
        return np.array([sum(self.source.guides[row] for row in label) for label in self.table.rows[: -self.bases]])

    def share_from_first(self, n_columns: int) -> Annotated[Floats, "column"]:
        """The share of each pooled column's animals that came from the first columns of the table before pooling."""
        totals = self.source.column_totals
        first = set(list(totals)[:n_columns])
        from_first = [sum(totals[column] for column in label if column in first) for label in self.table.columns]
        return np.array(from_first) / self.table.column_totals()


def check_mixture(source: MixtureTable, statistic: Statistic, hidden: int = 0) -> Outcome:
    """Test the mixture rows against the bases, and `hidden` more that have no row."""
    table = source.table
    bases = source.bases
    totals = table.row_totals()
    if not any(totals):
        return Outcome(table, note="no animals")
    for label, total in zip(table.rows[-bases:], totals[-bases:], strict=True):
        if not total:
            note = f"no animal in the basis row '{label[0]}' was seen again in time"
            return Outcome(table, note=note, lack=Lack.BASES)

    trimmed = table.trimmed()
    spare_rows = len(trimmed.rows) - bases - hidden
    spare_columns = len(trimmed.columns) - bases - hidden
    if spare_rows < 1:
        return Outcome(table, note="too few mixture rows hold animals", lack=Lack.ROWS)
    if spare_columns < 1:
        return Outcome(table, note="too few columns hold animals", lack=Lack.COLUMNS)

    expected = fit_mixture(np.array(trimmed.counts, dtype=float), bases, hidden).tolist()
    value = discrepancy(trimmed.counts, expected, statistic)
    df = spare_rows * spare_columns
    return MixtureOutcome(trimmed, expected, value, df, method=METHOD_NAMES[statistic], source=source, hidden=hidden)
