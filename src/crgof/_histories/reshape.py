"""Other shapes of the long frame."""

import numpy as np
import polars as pl

from crgof._errors import DataError, listing
from crgof._histories import columns
from crgof._histories.columns import FrameT, like
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import HistoryMatrix, long_frame, take
from crgof._histories.plan import Plan
from crgof._histories.spread_covariates import redundant

# About 1 GB with a few columns.
_MOST_ROWS_ALWAYS_FILLED = 20_000_000
_MOST_GROWTH = 5


def animal_table(matrix: HistoryMatrix) -> tuple[pl.DataFrame, list[str]]:
    """A row per id with what is fixed for life, and the names of the columns that are not."""
    fixed = [matrix.ids, pl.Series("freq", matrix.freq), pl.Series("lost", matrix.lost)]
    varying = []
    for name in columns.other_columns(matrix.frame.schema):
        covariate = matrix.covariate(name)
        if covariate.by_animal:
            rows = np.broadcast_to(covariate.rows, (len(matrix.ids), 1))
            fixed.append(take(covariate.values, rows))
        else:
            varying.append(name)
    return pl.DataFrame(fixed), varying


def animal_table_to_write(matrix: HistoryMatrix) -> tuple[pl.DataFrame, list[str]]:
    """The same without the columns that reading the table would make again."""
    animals, varying = animal_table(matrix)
    repeats = redundant(matrix.frame, matrix.occasions)
    return pl.DataFrame([each for each in animals if each.name not in repeats]), [
        name for name in varying if name not in repeats
    ]


def is_worth_completing(n_ids: int, n_occasions: int, n_rows: int) -> bool:
    """Whether to fill in the rows that a table leaves out. A large and thin one stays as it is, and means the same."""
    return n_ids * n_occasions <= max(_MOST_ROWS_ALWAYS_FILLED, _MOST_GROWTH * n_rows)


def complete(matrix: HistoryMatrix) -> pl.DataFrame:
    """The frame with every row, in order."""
    animals, varying = animal_table(matrix)
    frame = long_frame(animals, matrix.occasions, matrix.state_labels(matrix.events))
    for covariate in map(matrix.covariate, varying):
        rows = np.broadcast_to(covariate.rows, matrix.events.shape)
        frame = frame.with_columns(take(covariate.values, rows))
    names = [*columns.RESERVED, *columns.other_columns(matrix.frame.schema)]
    return pl.DataFrame([frame[name] for name in names])


def history_strings(matrix: HistoryMatrix, separator: str = "") -> pl.Series:
    """Each animal's history as one string, in a column named `ch`."""
    # The dot comes last, where the −1 of "not surveyed" wraps round to.
    symbols = [*map(str, matrix.labels), "."]
    if separator:
        unfit = [symbol for symbol in symbols if separator in symbol]
    else:
        unfit = [symbol for symbol in symbols if len(symbol) > 1]
    if unfit:
        raise DataError(
            f"The states {listing(unfit)} would run together in a history. "
            "Give them one character each with crgof.recode, or use a separator or a format that has one."
        )
    cells = [
        pl.Series(str(position), symbols).gather(events % len(symbols))
        for position, events in enumerate(matrix.events.T)
    ]
    if not cells:
        return pl.Series("ch", [], dtype=pl.String)
    return pl.DataFrame(cells).select(ch=pl.concat_str(pl.all(), separator=separator)).to_series()


def _row_per_id(matrix: HistoryMatrix, histories: list[pl.Series]) -> pl.LazyFrame:
    """The id, the columns of `histories`, what is fixed for life, and a column per occasion for what is not."""
    animals, varying = animal_table_to_write(matrix)
    parts = [animals["id"], *histories, *animals.drop("id")]
    for name in varying:
        covariate = matrix.covariate(name)
        rows = np.broadcast_to(covariate.rows, matrix.events.shape)
        for position, occasion in enumerate(matrix.occasions):
            parts.append(take(covariate.values, rows[:, position]).alias(f"{name}_{occasion}"))
    names = [part.name for part in parts]
    clash = sorted({name for name in names if names.count(name) > 1})
    if clash:
        raise DataError(f"The result needs the column name {listing(clash)}, which the frame already uses. Rename it.")
    return pl.DataFrame(parts).lazy()


@takes_pandas
def to_strings(frame: FrameT, *, separator: str = "") -> FrameT:
    """Give each id one row, with its history as a string, as RMark and marked take it.

    Args:
        frame: The histories. A lazy frame is read now.
        separator: What to put between the states; needed where a label has several characters.

    Returns:
        A row per id, with `id`, `ch` (in which "." is not surveyed), `freq`, `lost` and the covariates; lazy if
            `frame` is. A covariate that changes over time becomes a column per occasion, such as `mass_2019`.

    Raises:
        DataError: The states would run together, or the frame already uses a name that the result needs.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> captures = pl.DataFrame({"id": ["A", "A", "B"], "occasion": [1, 3, 2], "state": 1})
        >>> crgof.to_strings(captures).rows()
        [('A', '101', 1, False), ('B', '010', 1, False)]
    """
    matrix = HistoryMatrix(frame)
    return like(frame, _row_per_id(matrix, [history_strings(matrix, separator)]))


@takes_pandas
def to_wide(frame: FrameT) -> FrameT:
    """Give each id one row, with a column of states for each occasion.

    Args:
        frame: The histories. A lazy frame is read now.

    Returns:
        A row per id, with `id`, a column named after each occasion, `freq`, `lost` and the covariates; lazy if
            `frame` is. A covariate that changes over time becomes a column per occasion, such as `mass_2019`.

    Raises:
        DataError: The frame already uses a name that the result needs.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> captures = pl.DataFrame({"id": ["A", "A", "B"], "occasion": [2019, 2020, 2020], "state": 1})
        >>> wide = crgof.to_wide(captures)
        >>> wide.columns
        ['id', '2019', '2020', 'freq', 'lost']
        >>> wide.rows()
        [('A', 1, 1, 1, False), ('B', 0, 1, 1, False)]
    """
    matrix = HistoryMatrix(frame)
    states = [
        matrix.state_labels(events).alias(str(occasion))
        for occasion, events in zip(matrix.occasions, matrix.events.T, strict=True)
    ]
    return like(frame, _row_per_id(matrix, states))


def _names_with_freq(schema: pl.Schema) -> list[str]:
    return list(schema) if "freq" in schema else [*schema, "freq"]


@takes_pandas
def pool(frame: FrameT) -> FrameT:
    """Merge the ids whose rows are equal in every other column.

    Args:
        frame: The histories. A lazy frame stays lazy.

    Returns:
        The frame's columns and `freq`, sorted by id and occasion. Of each set of equal ids the smallest stays, with
            the sum of their `freq`.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> histories = crgof.from_strings(pl.DataFrame({"ch": ["101", "011", "101"]}))
        >>> crgof.to_strings(crgof.pool(histories)).select("id", "ch", "freq").rows()
        [(1, '101', 2), (2, '011', 1)]
    """
    plan = Plan(frame)
    compared = [name for name in plan.schema if name not in ("id", "freq")]
    # The rows are packed under a reserved name, which cannot be that of a covariate.
    history = pl.struct(compared).sort_by("occasion").alias("state")
    counted = plan.frame.with_columns(columns.freq_of(plan.schema))
    by_id = counted.group_by("id").agg(history, pl.col("freq").first()).sort("id")
    kept = by_id.group_by("state").agg(pl.col("id").first(), pl.col("freq").sum()).select("id", "freq")
    pooled = plan.frame.drop("freq", strict=False).join(kept, on="id").sort("id", "occasion")
    return like(frame, plan.guarded(pooled.select(_names_with_freq(plan.schema))))


def _check_expanded_size(_: object, found: dict[str, pl.DataFrame]) -> pl.DataFrame:
    rows = found["size"].item()
    if rows > columns.MAX_ROWS:
        raise DataError(f"Expanding gives {rows:,} rows, over the limit of {columns.MAX_ROWS:,}. Keep 'freq' instead.")
    return pl.DataFrame({"passed": [True]})


def _copies(plan: Plan) -> pl.LazyFrame:
    """A row per animal: its `id`, and in `freq` the id's `count` and which `copy` this is, from 1."""
    counted = plan.frame.with_columns(columns.freq_of(plan.schema))
    size = counted.select(pl.col("freq").cast(pl.Int128).sum())
    checks = plan.then({"size": size}, _check_expanded_size, {"passed": pl.Boolean})
    counts = counted.group_by("id").agg(count=pl.col("freq").first())
    # The join makes the copies wait for the checks, so that a bad count allocates nothing.
    counts = counts.join(checks, how="cross").filter("passed")
    copies = counts.with_columns(copy=pl.int_ranges(1, pl.col("count") + 1)).explode("copy")
    # The two are packed under a reserved name, which cannot be that of a covariate.
    return copies.select("id", freq=pl.struct("count", "copy"))


@takes_pandas
def expand(frame: FrameT) -> FrameT:
    """Give each animal an id of its own.

    Args:
        frame: The histories. A lazy frame stays lazy.

    Returns:
        The frame's columns, with a `freq` of 1. Ids become text: one that stood for three animals gives "7#1" to
            "7#3".

    Raises:
        DataError: The result would have over a billion rows.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> histories = crgof.from_strings(pl.DataFrame({"ch": ["101", "011"], "freq": [2, 1]}))
        >>> crgof.to_strings(crgof.expand(histories)).select("id", "ch", "freq").rows()
        [('1#1', '101', 1), ('1#2', '101', 1), ('2', '011', 1)]
    """
    plan = Plan(frame)
    count = pl.col("freq").struct.field("count")
    copy = pl.col("freq").struct.field("copy")
    old_id = pl.col("id").cast(pl.String)
    new_id = pl.when(count > 1).then(pl.format("{}#{}", old_id, copy)).otherwise(old_id)
    copied = plan.frame.drop("freq", strict=False).join(_copies(plan), on="id").sort("id", copy, "occasion")
    expanded = copied.with_columns(id=new_id, freq=pl.lit(1, pl.Int64))
    return like(frame, expanded.select(_names_with_freq(plan.schema)))
