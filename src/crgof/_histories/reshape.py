"""Other shapes of the long frame."""

import numpy as np
import polars as pl

from crgof._errors import DataError, listing
from crgof._histories import columns
from crgof._histories.columns import FrameT, like
from crgof._histories.matrix import HistoryMatrix, long_frame, take
from crgof._histories.plan import Plan


def animal_table(grid: HistoryMatrix) -> tuple[pl.DataFrame, list[str]]:
    """A row per id with what is fixed for life, and the names of the columns that are not."""
    fixed, varying = [grid.ids, pl.Series("freq", grid.freq), pl.Series("lost", grid.lost)], []
    for name in columns.other_columns(grid.frame.schema):
        covariate = grid.covariate(name)
        if covariate.by_animal:
            fixed.append(take(covariate.values, np.broadcast_to(covariate.rows, (len(grid.ids), 1))))
        else:
            varying.append(name)
    return pl.DataFrame(fixed), varying


def complete(grid: HistoryMatrix) -> pl.DataFrame:
    """The frame with every row, in order."""
    animals, varying = animal_table(grid)
    frame = long_frame(animals, grid.occasions, grid.state_labels(grid.events))
    for covariate in map(grid.covariate, varying):
        frame = frame.with_columns(take(covariate.values, np.broadcast_to(covariate.rows, grid.events.shape)))
    return pl.DataFrame([frame[name] for name in (*columns.RESERVED, *columns.other_columns(grid.frame.schema))])


def history_strings(grid: HistoryMatrix, separator: str = "") -> pl.Series:
    symbols = ["0", *map(str, grid.states), "."]
    if unfit := [symbol for symbol in symbols if (separator in symbol if separator else len(symbol) > 1)]:
        raise DataError(
            f"The states {listing(unfit)} would run together in a history. "
            "Give them one character each with crgof.recode, or use a separator or a format that has one."
        )
    cells = [pl.Series(str(place), symbols).gather(events % len(symbols)) for place, events in enumerate(grid.events.T)]
    if not cells:
        return pl.Series("ch", [], dtype=pl.String)
    return pl.DataFrame(cells).select(ch=pl.concat_str(pl.all(), separator=separator)).to_series()


def _by_animal(grid: HistoryMatrix, histories: list[pl.Series]) -> pl.LazyFrame:
    animals, varying = animal_table(grid)
    parts = [animals["id"], *histories, *animals.drop("id")]
    for covariate in map(grid.covariate, varying):
        rows = np.broadcast_to(covariate.rows, grid.events.shape)
        for place, occasion in enumerate(grid.occasions):
            parts.append(take(covariate.values, rows[:, place]).alias(f"{covariate.values.name}_{occasion}"))
    names = [part.name for part in parts]
    if clash := sorted({name for name in names if names.count(name) > 1}):
        raise DataError(f"The result needs the column name {listing(clash)}, which the frame already uses. Rename it.")
    return pl.DataFrame(parts).lazy()


def to_strings(frame: FrameT, *, separator: str = "") -> FrameT:
    """A row per id, with its history as a string in `ch` ("." is not surveyed), as RMark and marked take it.

    A covariate that changes over time becomes a column per occasion, such as `mass_2019`. A lazy frame is read now.
    """
    grid = HistoryMatrix(frame)
    return like(frame, _by_animal(grid, [history_strings(grid, separator)]))


def to_wide(frame: FrameT) -> FrameT:
    """A row per id, with a column of states named after each occasion. Otherwise as `to_strings`."""
    grid = HistoryMatrix(frame)
    states = [
        grid.state_labels(events).alias(str(name)) for name, events in zip(grid.occasions, grid.events.T, strict=True)
    ]
    return like(frame, _by_animal(grid, states))


def pool(frame: FrameT) -> FrameT:
    """Merge the ids whose rows are equal in every other column. The smallest id stays, with the sum of `freq`."""
    plan: Plan = Plan(frame)
    rest = [name for name in plan.schema if name not in ("id", "freq")]
    kept = (
        plan.frame.with_columns(columns.freq_of(plan.schema))
        .group_by("id")
        .agg(pl.struct(rest).sort_by("occasion").alias("state"), pl.col("freq").first())
        .sort("id")
        .group_by("state")
        .agg(pl.col("id").first(), pl.col("freq").sum())
        .select("id", "freq")
    )
    pooled = plan.frame.drop("freq", strict=False).join(kept, on="id").sort("id", "occasion")
    return like(frame, plan.guarded(pooled.select(*dict.fromkeys([*plan.schema, "freq"]))))


def expand(frame: FrameT) -> FrameT:
    """Give each animal an id of its own. Ids become text: one that stood for three animals gives "7#1" to "7#3"."""
    plan: Plan = Plan(frame)
    count, name = pl.col("freq").struct.field("count"), pl.col("id").cast(pl.String)
    freq = columns.freq_of(plan.schema)

    def check_size(_: object, found: dict[str, pl.DataFrame]) -> pl.DataFrame:
        if (rows := found["size"].item()) > columns.MAX_ROWS:
            raise DataError(
                f"Expanding gives {rows:,} rows, over the limit of {columns.MAX_ROWS:,}. Keep 'freq' instead."
            )
        return pl.DataFrame({"freq": [True]})

    # The join makes the copies wait for the checks, so that a bad count allocates nothing.
    size = plan.frame.with_columns(freq).select(pl.col("freq").cast(pl.Int128).sum())
    passed = plan.then({"size": size}, check_size, {"freq": pl.Boolean})
    copies = (
        plan.frame.with_columns(freq)
        .group_by("id")
        .agg(count=pl.col("freq").first())
        .join(passed, how="cross")
        .filter("freq")
        .with_columns(copy=pl.int_ranges(1, pl.col("count") + 1))
        .explode("copy")
        .select("id", freq=pl.struct("count", "copy"))
    )
    copy = pl.col("freq").struct.field("copy")
    expanded = (
        plan.frame.drop("freq", strict=False)
        .join(copies, on="id")
        .sort("id", copy, "occasion")
        .with_columns(
            id=pl.when(count > 1).then(pl.format("{}#{}", name, copy)).otherwise(name), freq=pl.lit(1, pl.Int64)
        )
    )
    return like(frame, expanded.select(*dict.fromkeys([*plan.schema, "freq"])))
