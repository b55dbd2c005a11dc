"""The known value of each cell of a table, in each design row."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._design.design_data import DesignData, variables_of
from crgof._errors import ModelError
from crgof._hmm.scales import LOG, LOGIT
from crgof._models.fixed_values import ValueRule, is_among, is_array, rows_where, rules_for
from crgof._models.structure import Parameter, ParameterTable, Timing

# Values stay within this, and positive ones above its inverse, so that their products and ratios are finite.
_LARGEST_VALUE = 1e300


def fixed_cells(data: DesignData, rows: pl.DataFrame | None = None) -> Annotated[Floats, "cell design_row"]:
    """The known values, with NaN where a value is to be estimated.

    `rows` are by default the data's own design rows. On those, a rule that matches nothing is an error.
    """
    every_rule_must_match = rows is None
    rows = data.rows if rows is None else rows
    table = data.table
    fixed = np.full((len(table.cells), rows.height), np.nan)
    fixed[[cell.empty for cell in table.cells]] = 0
    for parameter in table.parameters:
        if parameter.name in data.known:
            row, cell = data.every_pair(parameter, rows.height)
            fixed[cell, row] = _given_values(data, parameter, data.crossed(rows, row, cell), every_rule_must_match)
    if table.timing is Timing.FIRST_INTERVAL:
        # Later on, nothing happens: the last cell of each row takes all.
        is_last = np.arange(len(table.cells)) % table.link.columns == table.link.columns - 1
        fixed[np.ix_(~is_last, ~rows["new"].to_numpy())] = 0
    _check_rows_can_hold(table, fixed)
    return fixed


def _given_values(
    data: DesignData, parameter: Parameter, cells: pl.DataFrame, every_rule_must_match: bool
) -> Annotated[Floats, "pair"]:
    given = data.known[parameter.name]
    if is_array(given):
        values = _from_array(data, parameter, given, cells)
        is_given = np.ones(cells.height, dtype=bool)
    else:
        values = np.full(cells.height, np.nan)
        is_given = np.zeros(cells.height, dtype=bool)
    for rule in rules_for(parameter.name, data.known):
        if every_rule_must_match and cells.height:
            _check_rule_is_used(parameter, rule, cells)
        matches = rows_where(cells, rule.where)
        values = np.where(matches & ~is_given, rule.values(cells), values)
        is_given |= matches
    _check_range(data.table, parameter, values[is_given])
    return values


def _from_array(data: DesignData, parameter: Parameter, given: Sequence[Any], cells: pl.DataFrame) -> Floats:
    """The array has an axis for each of the parameter's variables, over its values in sorted order."""
    in_the_data = data.crossed(data.rows, *data.every_pair(parameter, data.rows.height))
    axes = [in_the_data[name].unique().sort() for name in variables_of(parameter, data.known)]
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape != tuple(map(len, axes)):
        layout = " by ".join(f"{axis.name} ({len(axis)})" for axis in axes)
        wanted = layout or "a single number, as its formula has no variable"
        raise ModelError(f"The values of {parameter.name} must be laid out as {wanted}.")
    places = [cells[axis.name].replace_strict(axis, range(len(axis)), return_dtype=pl.Int64) for axis in axes]
    return array[tuple(each.to_numpy() for each in places)]


def _check_rule_is_used(parameter: Parameter, rule: ValueRule, cells: pl.DataFrame) -> None:
    """A rule, or one of its levels, that matches nothing is most likely a slip."""
    levels_occur = (is_among(cells[name], [level]).any() for name, levels in rule.where.items() for level in levels)
    if not (rows_where(cells, rule.where).any() and all(levels_occur)):
        used_at = {name: cells[name].unique().sort().to_list() for name in rule.where}
        raise ModelError(
            f"Not every value of {parameter.name} is used where {dict(rule.where)}; it is used at {used_at}. "
            "Correct or remove the rule."
        )


def _check_range(table: ParameterTable, parameter: Parameter, values: Floats) -> None:
    scale = table.link.scale
    lowest = 1 / _LARGEST_VALUE if scale is LOG else max(scale.lowest, -_LARGEST_VALUE)
    in_range = (values >= lowest) & (values <= min(scale.highest, _LARGEST_VALUE))
    if not in_range.all():
        reason = {LOGIT: ": it is a probability.", LOG: ": it must be over 0. For none, give 1e-9."}.get(scale, ".")
        raise ModelError(f"{parameter.name} cannot be {values[~in_range][0]}{reason}")


def _check_rows_can_hold(table: ParameterTable, fixed: Floats) -> None:
    link = table.link
    contradictions = np.argwhere(link.contradictions(fixed))
    if not len(contradictions):
        return
    row, design_row = contradictions[0]
    first_cell = row * link.columns
    total = np.nansum(fixed[first_cell : first_cell + link.columns, design_row])
    where = {name: value for name, value in table.cells[first_cell].labels.items() if name != "to"}
    names = " and ".join(parameter.name for parameter in table.parameters)
    raise ModelError(
        f"The given values of {names} sum to {total:.6g} in the row of {where}, and a row must sum to 1. "
        "Give each cell its own value, in an array or by rules."
    )
