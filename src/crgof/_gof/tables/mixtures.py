"""Testing whether some rows of a table are mixtures of the others."""

import numpy as np

from crgof._gof.tables.contingency import METHOD_NAMES, Outcome, Statistic, discrepancy
from crgof._gof.tables.mixture_fit import fit_mixture
from crgof._gof.tables.table import ContingencyTable


def check_mixture(table: ContingencyTable, bases: int, statistic: Statistic, hidden: int = 0) -> Outcome:
    """Test a pooled table whose last `bases` rows are the bases, allowing `hidden` more that have no row."""
    totals = table.row_totals()
    if not any(totals):
        return Outcome(table, note="no animals")
    for label, total in zip(table.rows[-bases:], totals[-bases:], strict=True):
        if not total:
            return Outcome(table, note=f"no animal in the basis row '{label[0]}' was seen again in time")

    trimmed = table.trimmed()
    spare_rows = len(trimmed.rows) - bases - hidden
    spare_columns = len(trimmed.columns) - bases - hidden
    if spare_rows < 1:
        return Outcome(table, note="too few mixture rows hold animals")
    if spare_columns < 1:
        return Outcome(table, note="too few columns hold animals")

    expected = fit_mixture(np.array(trimmed.counts, dtype=float), bases, hidden).tolist()
    value = discrepancy(trimmed.counts, expected, statistic)
    return Outcome(trimmed, expected, value, spare_rows * spare_columns, method=METHOD_NAMES[statistic])
