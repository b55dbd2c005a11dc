"""From a row per sighting to the long frame. A *cell* is an animal at an occasion."""

from typing import Literal

import polars as pl

from crgof._errors import DataError, listing, warn
from crgof._histories import columns
from crgof._histories.building.animals import check_ids
from crgof._histories.building.log_occasions import Placing
from crgof._histories.building.refusal import Where, frame_row, refuse
from crgof._histories.recoding import Conflict, one_state_per_occasion
from crgof._histories.reshape import is_worth_completing
from crgof._histories.validation import validate

Blank = Literal["not seen", "not surveyed"]

_CELL = ["id", "occasion"]
# A column is fixed for life if it changes in no more than one animal, or than this share of those seen repeatedly.
_SHARE_OF_SLIPS = 0.05


def _states(log: pl.DataFrame, where: Where) -> pl.Series:
    """The state of each sighting; 1 if the log has none."""
    states = log.get_column("state", default=pl.ones(log.height, pl.Int64, eager=True)).alias("state")
    if columns.is_text(states.dtype):
        states = states.cast(pl.String)
    unseen = ~pl.select(columns.is_capture(pl.lit(states))).to_series()
    remedy = "" if where is frame_row else " If that column holds no states, pass state=False."
    refuse(unseen, states, where, f"is not a state. Each row is a sighting: give unknown states a code.{remedy}")
    return states.to_frame().select(columns.state_of(pl.Schema({"state": states.dtype}))).to_series()


def _cells(sightings: pl.DataFrame, numbers: list[int], empty: Blank | None) -> pl.DataFrame:
    """Every cell, and whether it was surveyed. Of a large and thin study, only those that a sparse frame needs."""
    idle = sorted(set(numbers) - set(sightings["occasion"].unique()))
    if idle and empty is None:
        warn(
            f"No animal was sighted at occasion {listing(idle)}, which counts as not seen. "
            "Pass empty='not surveyed' if nobody looked, or empty='not seen' to confirm."
        )
    unsurveyed = idle if empty == "not surveyed" else []
    ids = sightings.select("id").unique()

    def crossed(ids: pl.DataFrame, occasions: list[int]) -> pl.DataFrame:
        return ids.join(pl.Series("occasion", occasions, pl.Int64).to_frame(), how="cross")

    if is_worth_completing(ids.height, len(numbers), sightings.height):
        cells = crossed(ids, numbers)
    else:
        cells = pl.concat([sightings.select(_CELL), crossed(ids.min(), idle), crossed(ids, unsurveyed)]).unique()
    return cells.sort(_CELL).with_columns(surveyed=~pl.col("occasion").is_in(unsurveyed))


def _spread(known: pl.DataFrame, cells: pl.DataFrame, name: str) -> tuple[pl.Series, bool]:
    """A covariate's `known` values in each cell, and whether any had to be set aside.

    What is constant for an animal holds for all its rows; the rest is taken from each occasion's first record.
    """
    by_animal = known.group_by("id").agg(
        pl.col("value").first(), records=pl.len(), changes=pl.col("value").n_unique() > 1
    )
    odd = by_animal.filter("changes")["id"].sort()
    n_repeated = int((by_animal["records"] > 1).sum())
    are_slips = len(odd) <= max(_SHARE_OF_SLIPS * n_repeated, 1) and 2 * len(odd) < n_repeated
    for_life = by_animal.filter(~pl.col("changes") & (are_slips or odd.is_empty())).select("id", "value")
    if are_slips and len(odd):
        warn(
            f"{name!r} is fixed for life in all the animals but {listing(odd, 6)}, "
            "which keep what was recorded at each capture. Correct that if it is a slip."
        )
    by_cell = known.unique(_CELL, keep="first", maintain_order=True)
    joined = cells.select(_CELL).join(for_life, on="id", how="left", maintain_order="left")
    joined = joined.join(by_cell, on=_CELL, how="left", maintain_order="left")
    return joined.select(pl.coalesce("value", "value_right").alias(name)).to_series(), known.n_unique() > by_cell.height


def log_to_long(
    log: pl.DataFrame, placing: Placing, where: Where, conflict: Conflict, empty: Blank | None
) -> pl.DataFrame:
    """`log` has `id`, perhaps `state` and `lost`, and the covariates. `where` names its rows in messages."""
    covariates = [name for name in log.columns if name not in ("id", "state", "lost")]
    if taken := [name for name in covariates if name in (*columns.RESERVED, "sightings")]:
        raise DataError(
            f"The long frame needs the column name {listing(taken)} for itself. Rename or drop that column."
        )
    if log.schema.get("lost", pl.Boolean) != pl.Boolean:
        raise DataError("Column 'lost' must hold true or false. Cast it to Boolean.")
    check_ids(log["id"], where)
    sightings = log.select(
        "id",
        placing.occasion.alias("occasion"),
        _states(log, where),
        columns.lost_of(log.schema),
        placing.time.alias("time"),
    )
    sightings = sightings.with_row_index("row").drop_nulls("occasion").sort("time", "row")

    cells = _cells(sightings, placing.numbers, empty)
    totals = sightings.group_by(_CELL).agg(pl.col("lost").any(), sightings=pl.len().cast(pl.Int64))
    chosen = one_state_per_occasion(sightings, conflict).join(totals, on=_CELL)
    frame = cells.join(chosen, on=_CELL, how="left", maintain_order="left").select(
        *_CELL,
        pl.when("surveyed").then(pl.col("state").fill_null(columns.not_seen(chosen.schema))),
        pl.lit(1, pl.Int64).alias("freq"),
        pl.col("lost").fill_null(False),
        pl.col("sightings").fill_null(0),
    )
    thinned = []
    for name in covariates:
        known = sightings.select(_CELL).with_columns(value=log[name].gather(sightings["row"])).drop_nulls()
        values, is_thinned = _spread(known, cells, name)
        frame = frame.with_columns(values)
        thinned += [name] * is_thinned
    if thinned:
        warn(f"{listing(thinned)} can differ between the sightings of one occasion; the first value is kept.")
    return validate(frame)
