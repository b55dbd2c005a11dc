"""The argument `at`: the values of the variables at which to give estimates."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import Bools, Ints
from crgof._design.design_data import DesignData, distinct
from crgof._design.formulas import INDIVIDUAL
from crgof._errors import OptionError, listing
from crgof._histories.columns import table_of
from crgof._histories.from_pandas import as_polars
from crgof._models.fixed_values import is_among, rows_where
from crgof._models.structure import Timing

At = Mapping[str, Any] | pl.DataFrame | None


def _every_combination(values_by_name: Mapping[str, Any]) -> pl.DataFrame:
    points = pl.DataFrame(height=1)
    for name, values in values_by_name.items():
        column = pl.Series(name, [values] if np.ndim(values) == 0 else values, strict=False).to_frame()
        points = points.join(column, how="cross", maintain_order="left_right") if points.width else column
    return points


def points_in(at: At) -> pl.DataFrame:
    """A frame gives its rows, and a mapping every combination of its values."""
    at = as_polars(at)
    if isinstance(at, pl.DataFrame):
        points = at
    elif at is None or isinstance(at, Mapping):
        points = _every_combination(at or {})
    else:
        raise OptionError(f"at must be a dict such as {{'mass': [80, 100]}} or a frame, not {type(at).__name__}.")
    if points.width and (points.is_empty() or any(column.has_nulls() for column in points)):
        raise OptionError("at must give at least one value for each of its variables, and no nulls.")
    for column in points:
        if column.dtype.is_float() and not column.is_finite().all():
            raise OptionError(f"at must give finite values of {column.name!r}, not {listing(column.unique())}.")
    return points


def _mean_of(data: DesignData, name: str, freq: Annotated[Ints, "animal"]) -> float:
    """A continuous covariate's mean: over the animals, or if it changes, over the steps at which it is read."""
    variable = data.continuous[name]
    counted = data.counted if variable.varies_by_occasion else variable.codes >= 0
    weights = np.broadcast_to(freq[:, None], counted.shape)[counted]
    by_level = np.bincount(variable.codes[counted], weights, len(variable.levels))
    return float(np.average(variable.levels.cast(pl.Float64).to_numpy(), weights=by_level))


def _in_the_tables_terms(data: DesignData, points: pl.DataFrame) -> pl.DataFrame:
    """The points with each factor spelt as the table spells it, and without those whose level it does not have."""
    for name in points.columns:
        if name in data.factors:
            levels = data.rows[name].unique()
            matched = [levels.filter(is_among(levels, [value])).first() for value in points[name]]
            points = points.with_columns(pl.Series(name, matched, dtype=levels.dtype)).drop_nulls()
        elif not points[name].dtype.is_numeric():
            raise OptionError(f"at gives {name} = {points[name][0]!r}, but {name} is a number.")
    return points.unique(maintain_order=True) if points.width else points


def prediction_rows(data: DesignData, at: pl.DataFrame, freq: Annotated[Ints, "animal"]) -> pl.DataFrame:
    """A table's design rows, with the variables in `at` set as it says, and other continuous ones at their means."""
    numeric_labels = [column.name for column in data.table.labels if column.dtype.is_float()]
    # The occasions' shares of a whole depend on each other, so their labels can be chosen among, and not set.
    settable = (*data.rows.columns, *data.continuous, *(() if data.table.spans_occasions else numeric_labels))
    never_set = (INDIVIDUAL, "new") if data.table.timing is Timing.FIRST_INTERVAL else (INDIVIDUAL,)
    given = [name for name in at.columns if name in settable and name not in never_set]
    points = _in_the_tables_terms(data, table_of([at[name] for name in given], 1))
    rows = data.rows
    if data.table.timing is Timing.FIRST_INTERVAL:
        rows = rows.filter("new")
    others, _ = distinct(rows, [name for name in rows.columns if name not in given])

    height = others.height * points.height
    other_row, point_row = np.indices((others.height, points.height)).reshape(2, -1)
    columns = [column.gather(other_row) for column in others]
    columns += [column.gather(point_row) for column in points]
    for name in data.continuous:
        if name not in given:
            columns.append(pl.Series(name, np.full(height, _mean_of(data, name, freq))))
    if INDIVIDUAL in numeric_labels:
        columns.append(pl.Series(INDIVIDUAL, np.zeros(height)))
    return table_of(columns, height)


def asked_for(cells: pl.DataFrame, at: pl.DataFrame, names: Sequence[str]) -> Annotated[Bools, "cell"]:
    """The cells that match a row of `at` in the variables `names`."""
    matches = np.zeros(cells.height, dtype=bool)
    for point in at.select(names).unique().iter_rows(named=True):
        matches |= rows_where(cells, {name: [value] for name, value in point.items()})
    return matches
