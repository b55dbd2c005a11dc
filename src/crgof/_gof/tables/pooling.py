"""The three ways of pooling a sparse table. Each looks at the margins alone."""

from itertools import chain

from crgof._gof.tables.table import LEAST_EXPECTED, ContingencyTable, is_sparse, merge_entries


def pool_ends(table: ContingencyTable) -> ContingencyTable:
    """Merge outer columns of a 2 × k table, starting on the right and then from the lighter end."""
    row_totals = table.row_totals()
    column_totals = table.column_totals()
    if len(column_totals) <= 2:
        return table

    # The pooled ends are the columns before `low`, and those from `high` on.
    low = 1
    high = len(column_totals) - 1
    left_total = column_totals[0]
    right_total = column_totals[-1]
    from_right = True
    lightest_row = min(row_totals)
    enough = LEAST_EXPECTED * sum(row_totals)
    # The ends are looked at first, which in a long study mostly spares a pass over all the columns.
    while low < high and (
        lightest_row * min(left_total, right_total) < enough or lightest_row * min(column_totals[low:high]) < enough
    ):
        if from_right:
            high -= 1
            right_total += column_totals[high]
        else:
            left_total += column_totals[low]
            low += 1
        if left_total != right_total:
            from_right = right_total < left_total

    counts = [[sum(row[:low]), *row[low:high], sum(row[high:])] for row in table.counts]
    left_label = tuple(chain.from_iterable(table.columns[:low]))
    right_label = tuple(chain.from_iterable(table.columns[high:]))
    return ContingencyTable(counts, table.rows, [left_label, *table.columns[low:high], right_label])


def _smallest_cell(row_totals: list[int], column_totals: list[int]) -> tuple[int, int]:
    """The row and column with the smallest expected count; ties go to the lowest column, then the lowest row."""
    # An empty row expects 0 in every column, and an empty column in every row.
    column = 0 if min(row_totals) == 0 else column_totals.index(min(column_totals))
    row = 0 if column_totals[column] == 0 else row_totals.index(min(row_totals))
    return row, column


def _lightest_other(totals: list[int], kept: int) -> int:
    others = (place for place in range(len(totals)) if place != kept)
    return min(others, key=totals.__getitem__)


def pool_smallest(
    table: ContingencyTable, *, bases: int = 0, least_rows: int = 2, least_columns: int = 2
) -> ContingencyTable:
    """Merge the row or column of the smallest expected count, in place, never touching the last `bases` rows."""
    row_totals = table.row_totals()
    column_totals = table.column_totals()
    while row_totals and column_totals:
        n_mergeable = len(row_totals) - bases
        can_merge_rows = n_mergeable > least_rows
        can_merge_columns = len(column_totals) > least_columns
        if not (can_merge_rows or can_merge_columns):
            break
        # Only merging columns can fill a basis row.
        watched_rows = row_totals if can_merge_columns else row_totals[:n_mergeable]
        if not is_sparse(watched_rows, column_totals):
            break

        row, column = _smallest_cell(watched_rows, column_totals)
        row_has_larger_mean = row_totals[row] * len(row_totals) > column_totals[column] * len(column_totals)
        row_must_stay = row >= n_mergeable or not can_merge_rows
        if can_merge_columns and (row_has_larger_mean or row_must_stay):
            other = _lightest_other(column_totals, column)
            table.merge_columns(column, other)
            merge_entries(column_totals, column, other)
        else:
            other = _lightest_other(row_totals[:n_mergeable], row)
            table.merge_rows(row, other)
            merge_entries(row_totals, row, other)
    return table


def pool_mixture(table: ContingencyTable, bases: int) -> ContingencyTable:
    """Pool mixture rows above `bases` basis rows, leaving enough for a test."""
    return pool_smallest(table, bases=bases, least_rows=1, least_columns=bases + 1)
