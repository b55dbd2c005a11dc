"""The long frame as an animals × occasions array, with the rows that were left out filled in."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Bools, Ints
from crgof._errors import DataError
from crgof._histories import columns
from crgof._histories.columns import Frame
from crgof._histories.plan import Plan
from crgof._memory import check_memory

NOT_SURVEYED = -1
# The place that `take` turns into null.
NO_VALUE = -1
_BYTES_PER_COLUMN = 8
# A cell's event, and the masks and codes of its size that are made from it at once.
_BYTES_PER_CELL = 24


def check_cells(animals: int, occasions: int) -> None:
    """Refuse a matrix that is over the limits, before any memory is taken for it."""
    if occasions > columns.MAX_OCCASIONS or animals * occasions > columns.MAX_ROWS:
        raise DataError(
            f"{animals:,} histories of {occasions:,} occasions are over the limits of {columns.MAX_OCCASIONS:,} "
            f"occasions and {columns.MAX_ROWS:,} rows. Look for a mistyped occasion or date, or use longer occasions."
        )


def take(values: pl.Series, places: Ints) -> pl.Series:
    """`values` at `places`, which may have any shape, and null where the place is −1."""
    places = places.ravel()
    then_null = values.extend_constant(None, 1)
    return then_null.gather(np.where(places < 0, len(values), places))


@dataclass(frozen=True)
class Covariate:
    """A column of the frame. `rows` points into `values`, with −1 for a missing value."""

    values: pl.Series
    rows: Annotated[Ints, "#animal #occasion"]

    @property
    def by_animal(self) -> bool:
        """Whether it is fixed for life."""
        return self.rows.shape[1] == 1


class HistoryMatrix:
    """Checked histories as arrays. Animals are in the order of their ids, so nothing depends on row order.

    Args:
        frame: The long frame.
        keep: The covariates to hold on to; by default all.

    Attributes:
        frame: The rows as they were given, with the columns that were kept.
        ids: Each animal's id.
        occasions: The occasions' numbers, in order.
        states: The states' labels in order, without "not seen".
        state_type: The type in which results report states.
        events: 0 for not seen, −1 for not surveyed, or 1 + the state's place in `states`.
        lost: Whether the animal was not released after its last capture.
        freq: How many animals the id stands for.
    """

    def __init__(self, frame: Frame, keep: list[str] | None = None) -> None:
        schema = columns.check_columns(frame)
        wanted = [name for name in schema if keep is None or name in keep or name in columns.RESERVED]
        if isinstance(frame, pl.LazyFrame):
            frame = frame.select(wanted).collect()
        self.frame = pl.DataFrame([frame[name] for name in wanted])
        study = Plan(self.frame).study()
        self.occasions = study.occasions
        self.states = study.states
        self.state_type = columns.state_type(schema)

        # An animal's rows are usually together, so ranking runs of ids is much quicker than ranking rows.
        runs = self.frame["id"].rle().struct.unnest()
        self.ids = runs["value"].unique().sort().alias("id")
        n_animals = len(self.ids)
        n_occasions = len(self.occasions)
        check_cells(n_animals, n_occasions)
        work = f"The matrix of {n_animals:,} histories over {n_occasions:,} occasions"
        check_memory(
            n_animals * n_occasions * _BYTES_PER_CELL, work, "Use longer occasions; the tests need no such matrix."
        )
        animal_of_run = runs["value"].rank("dense").to_numpy().astype(np.int32) - 1
        self._animal: Annotated[Ints, "row"] = np.repeat(animal_of_run, runs["len"].to_numpy())
        position = np.searchsorted(self.occasions, self.frame["occasion"].cast(pl.Int64).to_numpy())
        self._position: Annotated[Ints, "row"] = position.astype(np.int16)

        coded = self.frame.select(self._event(schema), columns.lost_of(schema))
        self.events: Annotated[Ints, "animal occasion"] = np.zeros((n_animals, n_occasions), dtype=np.int8)
        self.events[self._animal, self._position] = coded["state"].to_numpy()
        self.lost: Annotated[Bools, "animal"] = np.zeros(n_animals, dtype=bool)
        self.lost[self._animal[coded["lost"].to_numpy()]] = True
        self.freq: Annotated[Ints, "animal"] = np.ones(n_animals, dtype=np.int64)
        if "freq" in schema:
            self.freq[self._animal] = self.frame["freq"].cast(pl.Int64).to_numpy()

    @property
    def labels(self) -> list[int | str]:
        """The value of `state` for each event from 0: "not seen", then the states."""
        return [columns.not_seen_label(self.state_type), *self.states]

    def _event(self, schema: pl.Schema) -> pl.Expr:
        event = columns.state_of(schema)
        if not self.frame.is_empty():
            event = event.replace_strict(self.labels, range(len(self.labels)), return_dtype=pl.Int8)
        return event.cast(pl.Int8).fill_null(NOT_SURVEYED)

    def covariate(self, name: str) -> Covariate:
        """A column that is constant within animals, or else within occasions, also holds for the absent rows."""
        values = columns.nan_as_null(self.frame[name])
        rows = np.arange(len(values), dtype=np.int32)
        known = values.is_not_null().to_numpy() if values.has_nulls() else slice(None)
        by_animal = (self._animal, (len(self.ids), 1))
        by_occasion = (self._position, (1, len(self.occasions)))

        for_absent_rows = np.full((1, 1), NO_VALUE, dtype=np.int32)
        for owner, shape in (by_animal, by_occasion):
            example_row = np.full(shape[0] * shape[1], NO_VALUE, dtype=np.int32)
            example_row[owner[known]] = rows[known]
            owners_value = take(values, example_row).gather(owner)
            if owners_value.eq_missing(values).all():
                return Covariate(values, example_row.reshape(shape))
            # Constant but for nulls: those rows stay null, and only the absent ones are filled in.
            if for_absent_rows.size == 1 and (owners_value == values).all():
                for_absent_rows = example_row.reshape(shape)

        every_cell = np.broadcast_to(for_absent_rows, self.events.shape).copy()
        every_cell[self._animal, self._position] = rows
        return Covariate(values, every_cell)

    def state_labels(self, events: Ints) -> pl.Series:
        """Events of any shape as a column of states."""
        return take(pl.Series("state", self.labels, dtype=self.state_type), events)


def first_captures(events: Annotated[Ints | Bools, "animal occasion"]) -> Annotated[Ints, "animal"]:
    """The position of each animal's first capture; 0 for an animal without any."""
    positions: Ints = (events > 0).argmax(axis=1)
    return positions


def last_captures(events: Annotated[Ints | Bools, "animal occasion"]) -> Annotated[Ints, "animal"]:
    """The position of each animal's last capture; the last occasion for an animal without any."""
    from_the_end = (events[:, ::-1] > 0).argmax(axis=1)
    return events.shape[1] - 1 - from_the_end


def _losses(lost: pl.Series, states: pl.Series, n_occasions: int) -> Annotated[Bools, "animal occasion"]:
    """True on the last capture of each animal that was `lost`."""
    n_animals = len(lost)
    losses = np.zeros((n_animals, n_occasions), dtype=bool)
    if lost.any():
        cells = states.to_frame("state")
        seen = cells.select(columns.captured(cells.schema)).to_numpy().reshape(n_animals, n_occasions)
        losses[np.arange(n_animals), last_captures(seen)] = lost.to_numpy() & seen.any(axis=1)
    return losses


def long_frame(animals: pl.DataFrame, occasions: list[int], states: pl.Series) -> pl.DataFrame:
    """Every row of the histories. `animals` has id, freq, lost and covariates; `states` runs animal by animal."""
    n_animals = animals.height
    n_occasions = len(occasions)
    row_bytes = _BYTES_PER_COLUMN * (animals.width + 2)
    work = f"A row for each of {n_animals:,} histories at each of {n_occasions:,} occasions"
    check_memory(n_animals * n_occasions * row_bytes, work, "Use longer occasions, or a part of the animals.")
    spread = animals[np.repeat(np.arange(n_animals, dtype=np.uint32), n_occasions)] if n_animals else animals
    reserved = [
        spread["id"],
        pl.Series("occasion", np.tile(np.array(occasions, dtype=np.int64), n_animals)),
        states.alias("state"),
        spread["freq"],
        pl.Series("lost", _losses(animals["lost"], states, n_occasions).ravel()),
    ]
    covariates = [spread[name] for name in columns.other_columns(animals.schema)]
    return pl.DataFrame([*reserved, *covariates])
