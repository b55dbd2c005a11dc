"""Taking a pandas frame wherever a Polars one is expected. Polars' own conversion would need pyarrow."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import polars as pl

from crgof._errors import DataError, listing

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _series(name: str, column: Any) -> pl.Series:
    """pandas marks what is missing as NaN, None, NA or NaT, and all become null."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return pl.Series(name, column.to_numpy(), nan_to_null=True)
    values = column.to_numpy(dtype=object, na_value=None).tolist()
    try:
        series = pl.Series(name, values)
    except (TypeError, OverflowError, pl.exceptions.PolarsError) as error:
        raise DataError(
            f"Column {name!r} of the pandas frame mixes types. Give it one, as with astype(str)."
        ) from error
    is_text_factor = str(column.dtype) == "category" and series.dtype == pl.String
    # The order of the levels decides a formula's reference.
    return series.cast(pl.Enum(list(column.cat.categories))) if is_text_factor else series


def as_polars(value: Any) -> Any:
    """A pandas frame as a Polars one, with any named index as columns; and anything else as it is."""
    # Whoever has a pandas frame has imported pandas, and nobody else need wait for that.
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.DataFrame):
        return value
    named = [name for name in value.index.names if name is not None and name not in value.columns]
    frame = value.reset_index(level=named) if named else value
    names = [str(name) for name in frame.columns]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise DataError(f"The pandas frame has several columns called {listing(repeated)}. Rename them.")
    return pl.DataFrame([_series(name, frame.iloc[:, place]) for place, name in enumerate(names)])


def takes_pandas(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The function, with each pandas frame among its arguments converted first."""

    @wraps(function)
    def converting(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        converted: dict[str, Any] = {name: as_polars(value) for name, value in options.items()}
        return function(*map(as_polars, arguments), **converted)

    return converting
