"""Histories that reproduce a matrix of dead recoveries."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import DataError
from crgof._histories.building.assembly import assemble
from crgof._histories.building.cells import Codes
from crgof._histories.building.refusal import frame_row
from crgof._histories.columns import DEAD, NOT_SEEN_TEXT
from crgof._histories.deaths import one_more
from crgof._histories.marrays import as_counts
from crgof._histories.matrix import check_cells

LABELS = (NOT_SEEN_TEXT, "1", DEAD)


def recovery_histories(ringed: Any, recovered: Any) -> tuple[pl.Series, Codes]:
    """The number of animals with each history, and its places in `LABELS`."""
    cohorts = as_counts("ringed", ringed)
    rows = [as_counts(f"Row {number} of recovered", row) for number, row in enumerate(recovered, 1)]
    if cohorts.ndim != 1 or not rows or len(rows) != len(cohorts) or any(row.ndim != 1 for row in rows):
        raise DataError("Give a number ringed for each year, and a row of recoveries for each of those years.")
    n_years = len(rows[0])
    matrix = np.zeros((len(rows), n_years), dtype=np.int64)
    for year, row in enumerate(rows):
        if len(row) not in (n_years, n_years - year) or year >= n_years or row[: len(row) - n_years + year].any():
            raise DataError(
                f"Row {year + 1} of the recoveries must have {n_years - year} counts, from its own year on; or "
                f"{n_years}, with zeros before that year."
            )
        matrix[year, n_years - len(row) :] = row
    never = cohorts - matrix.sum(axis=1)
    if (never < 0).any():
        raise DataError(f"Row {never.argmin() + 1} has more recoveries than animals ringed.")
    counts = np.column_stack([never, matrix])
    cohort, end = np.nonzero(counts)
    check_cells(len(cohort), n_years + 1)
    codes = np.zeros((len(cohort), n_years + 1), dtype=np.uint32)
    codes[np.flatnonzero(end), end[end > 0]] = LABELS.index(DEAD)
    codes[np.arange(len(cohort)), cohort] = 1
    return pl.Series("freq", counts[cohort, end]), codes


def from_recoveries(ringed: Any, recovered: Any, *, occasions: Sequence[int] | None = None) -> pl.DataFrame:
    """Build histories from the numbers ringed in each year and the matrix of their recoveries.

    A recovery stands in the row of the occasion that ends its year, so there is one more occasion than years.

    Args:
        ringed: The number of animals ringed in each year.
        recovered: A row for each of those years, with its recoveries in each year from its own on; or in every year,
            with zeros before its own.
        occasions: The numbers of the years of recovery; by default they count from 1.

    Returns:
        The long frame, with an id for each cell of the matrix that holds animals, and the state "dead".

    Raises:
        DataError: The counts do not fit together.

    Examples:
        >>> import crgof
        >>> frame = crgof.from_recoveries([100, 80], [[9, 4], [7]], occasions=[2020, 2021])
        >>> frame.filter(state="dead").select("occasion", "freq").rows()
        [(2021, 9), (2022, 4), (2022, 7)]
    """
    freq, codes = recovery_histories(ringed, recovered)
    animals = freq.to_frame().select(pl.int_range(1, pl.len() + 1).alias("id"), "freq", lost=False)
    numbers = one_more(occasions) if occasions is not None and len(occasions) == codes.shape[1] - 1 else occasions
    return assemble(animals, pl.Series(LABELS), codes, numbers, "states", frame_row)
