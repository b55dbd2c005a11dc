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

# "Not seen" as a text column, a history string or a file spells it.
NOT_SEEN_TEXT = "0"

# Tables by occasion of release and of recapture grow with the square of this.
MAX_OCCASIONS = 2_000
# The state of an animal that is found dead, unless the user names another.
DEAD = "dead"
# A larger number is likely a date, such as 20070423.
MAX_OCCASION_NUMBER = 999_999
# A history matrix keeps each event in a signed byte.
MAX_STATES = 100
# Counts pass through floats, which hold whole numbers exactly to well beyond this.
MAX_FREQ = 10**12
# Rows are numbered in 32 bits.
MAX_ROWS = 1_000_000_000

# On fewer rows, the streaming engine takes longer to start than to run.
_FEWEST_ROWS_TO_STREAM = 100_000


def is_text(dtype: pl.DataType) -> bool:
    return dtype == pl.String or isinstance(dtype, pl.Categorical | pl.Enum)


def schema_of(frame: Frame) -> pl.Schema:
    """The schema of a user's frame, which must be a Polars one with names that Polars takes literally."""
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        raise DataError(
            f"Expected a Polars DataFrame or LazyFrame, or a pandas frame, not {type(frame).__name__}. "
            "Use crgof.read(path) for a file."
        )
    schema = frame.collect_schema()
    patterns = [name for name in schema if is_pattern(name)]
    if patterns:
        raise DataError(f"Polars reads the column name {patterns[0]!r} as a pattern. Rename that column.")
    return schema


def require(schema: pl.Schema, names: Sequence[str], remedy: str = "Check the spelling.") -> None:
    """Raise unless the frame has all these columns."""
    missing = [name for name in names if name not in schema]
    if missing:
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
    """None, one name or several, as a list without repeats."""
    if by is None:
        return []
    names = [by] if isinstance(by, str | pl.Expr) else list(by)
    if not all(isinstance(name, str) for name in names):
        raise OptionError(f"Expected column names, not {by!r}. Add the column to the frame, and give its name.")
    return list(dict.fromkeys(names))


def group_columns(schema: pl.Schema, by: By) -> list[str]:
    """The columns that `by` names, which must be covariates of the frame."""
    names = names_in(by)
    require(schema, names, "`by` takes the names of group columns.")
    taken = [name for name in names if name in RESERVED]
    if taken:
        raise OptionError(f"by={listing(taken)} is part of the history itself. Group by a column such as sex.")
    return names


def other_columns(schema: pl.Schema) -> list[str]:
    """The covariates."""
    return [name for name in schema if name not in RESERVED]


def is_pattern(name: str) -> bool:
    """Whether Polars would take the column name for a pattern, and so match no column or the wrong ones."""
    return name == "*" or (name.startswith("^") and name.endswith("$"))


def table_of(parts: Sequence[pl.Series], height: int) -> pl.DataFrame:
    """A frame that keeps its height even when it has no columns."""
    return pl.DataFrame(parts) if parts else pl.DataFrame(height=height)


def nan_as_null(values: pl.Series) -> pl.Series:
    return values.fill_nan(None) if values.dtype.is_float() else values


def is_capture(state: pl.Expr) -> pl.Expr:
    """Whether a state of any type is a capture; prefer `captured`, which is faster, when the type is known."""
    return (~state.cast(pl.String).is_in([NOT_SEEN_TEXT, "0.0", "false"])).fill_null(False)


def state_type(schema: pl.Schema) -> pl.DataType:
    """The type in which results report states."""
    dtype = schema["state"]
    if is_text(dtype):
        return pl.String()
    return dtype if dtype.is_integer() else pl.Int64()


def state_of(schema: pl.Schema) -> pl.Expr:
    return pl.col("state").cast(state_type(schema), strict=False)


def history_symbols(states: Sequence[object]) -> list[str]:
    """How each event is written in a history: not seen, the states, and last the event −1, not surveyed."""
    return [NOT_SEEN_TEXT, *map(str, states), "."]


def not_seen_label(dtype: pl.DataType) -> int | str:
    """The value of `state` that means "not seen", in a column of this type."""
    return NOT_SEEN_TEXT if is_text(dtype) else 0


def not_seen(schema: pl.Schema) -> pl.Expr:
    return pl.lit(not_seen_label(schema["state"]), state_type(schema))


def captured(schema: pl.Schema) -> pl.Expr:
    """True on the rows that are captures, and never null."""
    return (state_of(schema) != not_seen(schema)).fill_null(False)


def freq_of(schema: pl.Schema) -> pl.Expr:
    """`freq`, which is 1 if the frame has no such column."""
    freq = pl.col("freq").cast(pl.Int64, strict=False) if "freq" in schema else pl.lit(1, pl.Int64)
    return freq.alias("freq")


def lost_of(schema: pl.Schema) -> pl.Expr:
    """`lost`, which is false if it is null or the frame has no such column."""
    lost = pl.col("lost").fill_null(False) if "lost" in schema else pl.lit(False)
    return lost.alias("lost")


def engine_for(frame: Frame) -> Literal["auto", "in-memory"]:
    """The Polars engine that is quickest for a frame of this size."""
    is_small = isinstance(frame, pl.DataFrame) and frame.height < _FEWEST_ROWS_TO_STREAM
    return "in-memory" if is_small else "auto"


def like(frame: FrameT, result: pl.LazyFrame) -> FrameT:
    """Lazy in, lazy out."""
    return result.collect(engine=engine_for(frame)) if isinstance(frame, pl.DataFrame) else result
