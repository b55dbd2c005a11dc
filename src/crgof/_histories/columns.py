"""The columns of the long frame, and the limits on its size."""

from collections.abc import Sequence
from typing import Literal, TypeVar

import polars as pl

from crgof._errors import DataError, OptionError, listing

FrameT = TypeVar("FrameT", pl.DataFrame, pl.LazyFrame)
Frame = pl.DataFrame | pl.LazyFrame
By = str | Sequence[str] | None

REQUIRED = ("id", "occasion", "state")
RESERVED = (*REQUIRED, "freq", "lost")

MAX_OCCASIONS = 2_000
MAX_OCCASION_NUMBER = 999_999
MAX_STATES = 100
MAX_FREQ = 10**12
MAX_ROWS = 1_000_000_000


def is_text(dtype: pl.DataType) -> bool:
    return dtype == pl.String or isinstance(dtype, pl.Categorical | pl.Enum)


def schema_of(frame: Frame) -> pl.Schema:
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        raise DataError(
            f"Expected a Polars DataFrame or LazyFrame, not {type(frame).__name__}. "
            "Use crgof.read(path) for a file, or polars.from_pandas for a pandas frame."
        )
    schema = frame.collect_schema()
    if patterns := [name for name in schema if is_pattern(name)]:
        raise DataError(f"Polars reads the column name {patterns[0]!r} as a pattern. Rename that column.")
    return schema


def require(schema: pl.Schema, names: Sequence[str], remedy: str = "Check the spelling.") -> None:
    if missing := [name for name in names if name not in schema]:
        raise DataError(f"The frame has no column {listing(missing)}; it has {listing(schema, 20)}. {remedy}")


def check_columns(frame: Frame) -> pl.Schema:
    """Check names and types, which needs no data."""
    schema = schema_of(frame)
    require(
        schema,
        REQUIRED,
        "Histories need id, occasion and state: rename the columns, or use from_strings, from_wide or from_events.",
    )
    state = schema["state"]
    rules = {
        "occasion": (schema["occasion"].is_integer(), "integers. Cast it, or use crgof.from_events for dates"),
        "state": (state.is_numeric() or is_text(state) or state == pl.Boolean, "integers or text labels. Cast it"),
        "freq": (schema.get("freq", pl.Int64()).is_numeric(), "whole numbers. Cast it"),
        "lost": (schema.get("lost", pl.Boolean()) == pl.Boolean, "true or false. Cast it to Boolean"),
    }
    for name, (holds, wanted) in rules.items():
        if not holds:
            raise DataError(f"Column {name!r} has type {schema[name]}, but must hold {wanted}.")
    return schema


def names_in(by: By) -> list[str]:
    names = [] if by is None else [by] if isinstance(by, str | pl.Expr) else list(by)
    if not all(isinstance(name, str) for name in names):
        raise OptionError(f"Expected column names, not {by!r}. Add the column to the frame, and give its name.")
    return list(dict.fromkeys(names))


def group_columns(schema: pl.Schema, by: By) -> list[str]:
    names = names_in(by)
    require(schema, names, "`by` takes the names of group columns.")
    if taken := [name for name in names if name in RESERVED]:
        raise OptionError(f"by={listing(taken)} is part of the history itself. Group by a column such as sex.")
    return names


def other_columns(schema: pl.Schema) -> list[str]:
    return [name for name in schema if name not in RESERVED]


def is_pattern(name: str) -> bool:
    """Whether Polars would take the column name for a pattern, and so match no column or the wrong ones."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def table_of(parts: Sequence[pl.Series], height: int) -> pl.DataFrame:
    """A frame that keeps its height even when it has no columns."""
    return pl.DataFrame(parts) if parts else pl.DataFrame(height=height)


def is_capture(state: pl.Expr) -> pl.Expr:
    """Whether a state of any type is a capture; prefer `captured`, which is faster, when the type is known."""
    return (~state.cast(pl.String).is_in(["0", "0.0", "false"])).fill_null(False)


def state_type(schema: pl.Schema) -> pl.DataType:
    """The type in which results report states."""
    dtype = schema["state"]
    return pl.String() if is_text(dtype) else dtype if dtype.is_integer() else pl.Int64()


def state_of(schema: pl.Schema) -> pl.Expr:
    return pl.col("state").cast(state_type(schema), strict=False)


def not_seen_label(dtype: pl.DataType) -> int | str:
    """The value of `state` that means "not seen", in a column of this type."""
    return "0" if is_text(dtype) else 0


def not_seen(schema: pl.Schema) -> pl.Expr:
    return pl.lit(not_seen_label(schema["state"]), state_type(schema))


def captured(schema: pl.Schema) -> pl.Expr:
    return (state_of(schema) != not_seen(schema)).fill_null(False)


def freq_of(schema: pl.Schema) -> pl.Expr:
    return (pl.col("freq").cast(pl.Int64, strict=False) if "freq" in schema else pl.lit(1, pl.Int64)).alias("freq")


def lost_of(schema: pl.Schema) -> pl.Expr:
    return (pl.col("lost").fill_null(False) if "lost" in schema else pl.lit(False)).alias("lost")


def engine_for(frame: Frame) -> Literal["auto", "in-memory"]:
    """On a small frame, the streaming engine takes longer to start than to run."""
    return "in-memory" if isinstance(frame, pl.DataFrame) and frame.height < 100_000 else "auto"


def like(frame: FrameT, result: pl.LazyFrame) -> FrameT:
    """Lazy in, lazy out."""
    return result.collect(engine=engine_for(frame)) if isinstance(frame, pl.DataFrame) else result
