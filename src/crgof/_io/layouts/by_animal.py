"""What the layouts with a row per history share: finding the id, the count and the covariates beside it."""

from collections.abc import Sequence

import polars as pl

from crgof._errors import DataError, listing
from crgof._histories.building.animals import animal_columns, tagged_rows
from crgof._histories.building.assembly import assemble
from crgof._histories.building.cells import Codes, standard_states
from crgof._histories.building.odd_rows import check_no_sums, check_not_live_dead
from crgof._histories.columns import NOT_SEEN_TEXT, RESERVED
from crgof._io.formats.pairs import unpaired
from crgof._io.layouts.roles import TABLE_OPTIONS, find_roles, standard_table
from crgof._io.options import Options
from crgof._io.sniffing.counts import count_column
from crgof._io.sniffing.sheet import Sheet

BY_ANIMAL_OPTIONS = (*TABLE_OPTIONS, "encounters", "freq", "covariates", "cells", "occasions")


def _starts_with_ids(sheet: Sheet, rest: list[str]) -> bool:
    """Whether the first column has no role yet, and differs in every row."""
    first = sheet.table.columns[0]
    if first not in rest:
        return False
    cells = sheet.text(first)
    return cells.is_unique().all() and "NA" not in cells


def _check_covariates_fit(sheet: Sheet, covariates: Sequence[str], rest: list[str]) -> None:
    """`covariates` must name all the further columns, or all but a count."""
    if sheet.header or len(covariates) not in (len(rest), len(rest) - 1):
        raise DataError(
            f"covariates= names the further columns of a file without a header; here they are {listing(rest)}."
        )


def _with_covariates_named(table: pl.DataFrame, rest: list[str], covariates: Sequence[str]) -> pl.DataFrame:
    new_names = set(covariates) - set(RESERVED)
    if len(covariates) != len(rest) or len(new_names) < len(rest):
        raise DataError(f"covariates= must give the columns {listing(rest)} a new name each.")
    return table.rename(dict(zip(rest, covariates, strict=True)))


def assemble_rows(
    sheet: Sheet, options: Options, history: list[str], labels: pl.Series, codes: Codes, occasions: list[int] | None
) -> pl.DataFrame:
    """The long frame, from the `labels` and `codes` of the columns in `history`, and the table's other columns."""
    labels = options.with_zeros(labels)
    # A row of totals has no id either, and must not be taken for an untagged animal.
    if options.cells != "states":
        check_no_sums(standard_states(labels), codes, sheet.where)
    if options.encounters:
        labels, codes = unpaired(labels, codes, options, sheet.where)
        # The numbers in the columns' names are not those of occasions.
        occasions = None
    elif not options.assume_live:
        check_not_live_dead(labels, codes)
    roles = find_roles(sheet, options, "id", "freq", "lost")
    for name in roles.values():
        if name in history:
            raise DataError(f"Column {name!r} is named both as part of the history and for another purpose.")

    if roles["id"] is not None:
        hint = ", or pass id=False to keep all as animals without an id"
        is_tagged = tagged_rows(sheet.text(roles["id"]), str(options.untagged or "error"), sheet.where, hint)
        sheet = sheet.filtered(is_tagged)
        codes = codes[is_tagged.to_numpy()]

    rest = [name for name in sheet.table.columns if name not in (*history, *roles.values())]
    if options.id is None and not sheet.header and _starts_with_ids(sheet, rest):
        roles["id"] = rest.pop(0)
    if options.covariates is not None:
        _check_covariates_fit(sheet, options.covariates, rest)
    if roles["freq"] is None and options.freq is None:
        if options.covariates is None:
            is_capture = ~labels.is_in([NOT_SEEN_TEXT, ".", "NA"])
            captures = is_capture.to_numpy()[codes].sum(axis=1)
            roles["freq"] = count_column(sheet, history, rest, captures, has_id=roles["id"] is not None)
        elif len(rest) > len(options.covariates):
            roles["freq"] = rest[0]
    rest = [name for name in rest if name != roles["freq"]]

    table = standard_table(sheet, options, roles, skip=history)
    if options.covariates is not None:
        table = _with_covariates_named(table, rest, options.covariates)
    if rest:
        options.notes.append(f"covariates {listing(options.covariates or rest)}")
    numbers = options.numbers_for(options.numbers, codes.shape[1])
    animals = animal_columns(table, None, None, sheet.where)
    return assemble(animals, labels, codes, numbers or occasions, options.cells, sheet.where)
