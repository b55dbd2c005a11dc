"""The long frame as an animals × occasions array, with the rows that were left out filled in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crgof._errors import DataError
from crgof._histories import columns
from crgof._histories.columns import Frame
from crgof._histories.plan import Plan

NOT_SURVEYED = -1


def check_cells(animals: int, occasions: int) -> None:
    if occasions > columns.MAX_OCCASIONS or animals * occasions > columns.MAX_ROWS:
        raise DataError(
            f"{animals:,} histories of {occasions:,} occasions are over the limits of {columns.MAX_OCCASIONS:,} "
            f"occasions and {columns.MAX_ROWS:,} rows. Look for a mistyped occasion or date, or use longer occasions."
        )


def take(values: pl.Series, places: NDArray[Any]) -> pl.Series:
    """`values` at `places`, and null where the place is −1."""
    places = places.ravel()
    return values.extend_constant(None, 1).gather(np.where(places < 0, len(values), places))


@dataclass(frozen=True)
class Covariate:
    """`rows` points into `values` (−1: missing) and has shape [animals, 1], [1, occasions] or both in full."""

    values: pl.Series
    rows: NDArray[np.int32]

    @property
    def by_animal(self) -> bool:
        return self.rows.shape[1] == 1


class HistoryMatrix:
    """`events[animal, occasion]` is 0 for not seen, −1 for not surveyed, or 1 + the state's place in `states`.

    Animals are in the order of their ids, so nothing built on a grid depends on row order.
    """

    def __init__(self, frame: Frame, keep: list[str] | None = None) -> None:
        schema = columns.check_columns(frame)
        wanted = [name for name in schema if keep is None or name in keep or name in columns.RESERVED]
        if isinstance(frame, pl.LazyFrame):
            frame = frame.select(wanted).collect()
        self.frame = pl.DataFrame([frame[name] for name in wanted])
        study = Plan(self.frame).study()
        self.occasions, self.states = study.occasions, study.states
        self.state_type = columns.state_type(schema)

        runs = self.frame["id"].rle().struct.unnest()
        self.ids = runs["value"].unique().sort().alias("id")
        check_cells(len(self.ids), len(self.occasions))
        animal = runs["value"].rank("dense").to_numpy().astype(np.int32) - 1
        self._animal = np.repeat(animal, runs["len"].to_numpy())
        event: Any = columns.state_of(schema)
        if not self.frame.is_empty():
            blank = columns.not_seen_label(self.state_type)
            event = event.replace_strict([blank, *self.states], range(len(self.states) + 1), return_dtype=pl.Int8)
        coded = self.frame.select(event.cast(pl.Int8).fill_null(NOT_SURVEYED), columns.lost_of(schema))
        self._position = np.searchsorted(self.occasions, self.frame["occasion"].to_numpy()).astype(np.int16)
        self.events = np.zeros((len(self.ids), len(self.occasions)), dtype=np.int8)
        self.events[self._animal, self._position] = coded["state"].to_numpy()
        self.lost = np.zeros(len(self.ids), dtype=bool)
        self.lost[self._animal[coded["lost"].to_numpy()]] = True
        self.freq = np.ones(len(self.ids), dtype=np.int64)
        if "freq" in schema:
            self.freq[self._animal] = self.frame["freq"].cast(pl.Int64).to_numpy()

    def covariate(self, name: str) -> Covariate:
        """A column that is constant within animals, or else within occasions, also holds for the absent rows."""
        values = self.frame[name]
        values = values.fill_nan(None) if values.dtype.is_float() else values
        rows = np.arange(len(values), dtype=np.int32)
        known = values.is_not_null().to_numpy() if values.has_nulls() else slice(None)
        spread = np.full((1, 1), -1, dtype=np.int32)
        for owner, shape in ((self._animal, (len(self.ids), 1)), (self._position, (1, len(self.occasions)))):
            example = np.full(shape[0] * shape[1], -1, dtype=np.int32)
            example[owner[known]] = rows[known]
            typical = take(values, example).gather(owner)
            if typical.eq_missing(values).all():
                return Covariate(values, example.reshape(shape))
            if spread.size == 1 and (typical == values).all():
                spread = example.reshape(shape)
        full = np.broadcast_to(spread, self.events.shape).copy()
        full[self._animal, self._position] = rows
        return Covariate(values, full)

    def state_labels(self, events: NDArray[Any]) -> pl.Series:
        blank = columns.not_seen_label(self.state_type)
        return take(pl.Series("state", [blank, *self.states], dtype=self.state_type), events)


def last_captures(events: NDArray[Any]) -> NDArray[np.intp]:
    return events.shape[1] - 1 - (events[:, ::-1] > 0).argmax(axis=1)


def long_frame(animals: pl.DataFrame, occasions: list[int], states: pl.Series) -> pl.DataFrame:
    """Every row of the histories. `animals` has id, freq, lost and covariates; `states` runs animal by animal."""
    n, k = animals.height, len(occasions)
    spread = animals[np.repeat(np.arange(n, dtype=np.uint32), k)] if n else animals
    lost = np.zeros((n, k), dtype=bool)
    if animals["lost"].any():
        seen = (
            states.to_frame("state")
            .select(columns.captured(pl.Schema({"state": states.dtype})))
            .to_numpy()
            .reshape(n, k)
        )
        lost[np.arange(n), last_captures(seen)] = animals["lost"].to_numpy() & seen.any(axis=1)
    core = [
        spread["id"],
        pl.Series("occasion", np.tile(np.array(occasions, dtype=np.int64), n)),
        states.alias("state"),
        spread["freq"],
        pl.Series("lost", lost.ravel()),
    ]
    return pl.DataFrame([*core, *(spread[name] for name in columns.other_columns(animals.schema))])
