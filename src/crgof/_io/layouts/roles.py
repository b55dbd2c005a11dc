"""Giving a table's columns their types, and the standard names of their roles."""

import polars as pl

from crgof._errors import DataError
from crgof._histories.building.animals import tagged_rows
from crgof._histories.building.cells import coded, standard_states
from crgof._histories.building.refusal import refuse
from crgof._histories.columns import RESERVED, table_of
from crgof._io.options import Options
from crgof._io.sniffing import values
from crgof._io.sniffing.names import ID_NAMES, plain
from crgof._io.sniffing.sheet import Sheet

# The column that has each role, such as "id" or "freq"; None where the table has none.
Roles = dict[str, str | None]

# The options that apply to a table in any layout.
TABLE_OPTIONS = ("layout", "header", "separator", "decimal", "sheet", "id", "lost", "skip", "untagged", "not_seen")

_YES = ["1", "yes", "y"]
_NO = ["0", "no", "n"]


def find_roles(sheet: Sheet, options: Options, *roles: str) -> Roles:
    """The columns that the user gave for these roles, or that are named for them."""
    found = {role: sheet.find(role, options) for role in roles}
    if "id" in roles and found["id"] is None and options.id is None and sheet.header:
        found["id"] = next((name for name in sheet.table.columns if plain(name) in ID_NAMES), None)
    return found


def with_ids(sheet: Sheet, options: Options, name: str) -> Sheet:
    """The sheet without the rows that have no id in this column, if the user allows that."""
    return sheet.filtered(tagged_rows(sheet.text(name), str(options.untagged or "error"), sheet.where))


def _typed(cells: pl.Series, role: str | None, sheet: Sheet, options: Options) -> pl.Series:
    # States have rules of their own, which each layout applies.
    if sheet.typed or role == "state":
        return cells
    if role == "id":
        return values.typed_ids(cells)
    if role == "freq":
        return values.typed_counts(cells, options.decimal)
    if role == "lost" or sheet.is_from_crgof:
        return values.typed(cells, sheet.decimal)
    return values.typed_despite_slips(cells, sheet.decimal, sheet.where)


def _as_losses(cells: pl.Series, sheet: Sheet) -> pl.Series:
    if cells.dtype == pl.Boolean:
        return cells
    flags = cells.cast(pl.String).str.to_lowercase().fill_null("0")
    refuse(
        ~flags.is_in(_YES + _NO),
        cells,
        sheet.where,
        f"in {cells.name!r} is neither true nor false. If it marks no losses, pass lost=False.",
    )
    return flags.is_in(_YES)


def standard_table(
    sheet: Sheet, options: Options, roles: Roles, skip: list[str], needed: tuple[str, ...] = ()
) -> pl.DataFrame:
    """The table outside `skip`, typed. The columns in `roles` get the roles' names, and no other a `needed` one."""
    role_of = {name: role for role, name in roles.items() if name is not None}
    needed_names = {*RESERVED, *needed}
    parts = []
    for cells in sheet.table:
        if cells.name in skip:
            continue
        role = role_of.get(cells.name)
        if role is None and cells.name in needed_names:
            cells = cells.alias(f"{cells.name}_in_file")
            options.notes.append(f"a further column is named {cells.name!r}")
        cells = _typed(cells, role, sheet, options)
        if role == "lost":
            cells = _as_losses(cells, sheet)
        parts.append(cells.alias(role or cells.name))

    name_repeats = len({part.name for part in parts}) < len(parts)
    column_has_two_roles = len(role_of) < sum(name is not None for name in roles.values())
    if name_repeats or column_has_two_roles:
        raise DataError("A column is named for two purposes, or two for one. Check the options against the header.")
    options.notes += [f"{role} in {name!r}" for name, role in role_of.items()]
    return table_of(parts, sheet.table.height)


def state_column(cells: pl.Series) -> pl.Series:
    """A column of cell texts as the column `state`."""
    labels, codes = coded([cells])
    return standard_states(labels).gather(codes[:, 0]).alias("state")
