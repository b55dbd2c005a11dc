"""Histories from a log of dated sightings.

A cell is an animal at an occasion. Cells are numbered as the rows of the long frame are: animal by animal.
"""

from typing import Annotated, Literal

import numpy as np
import polars as pl

from crgof._arrays import Ints
from crgof._errors import DataError, check_choice, listing, warn
from crgof._histories import columns
from crgof._histories.building.animals import check_ids
from crgof._histories.building.dates import parse_dates
from crgof._histories.building.periods import Occasions, occasions_of
from crgof._histories.building.refusal import Where, frame_row, refuse
from crgof._histories.columns import FrameT, like
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import NO_VALUE, check_cells, long_frame, take
from crgof._histories.recoding import Conflict, one_state_per_occasion
from crgof._histories.validation import validate

Blank = Literal["not seen", "not surveyed"]


def _covariate_names(log: pl.DataFrame, named: list[str]) -> list[str]:
    """The columns other than the `named` ones and `lost`, once the log's names and types have been checked."""
    columns.require(log.schema, named, "Name the columns with id=, date= and state=.")
    covariates = [name for name in log.columns if name not in (*named, "lost")]
    taken = [name for name in covariates if name in (*columns.RESERVED, "sightings")]
    if taken:
        raise DataError(
            f"The long frame needs the column name {listing(taken)} for itself. Rename or drop that column."
        )
    if log.schema.get("lost", pl.Boolean) != pl.Boolean:
        raise DataError("Column 'lost' must hold true or false. Cast it to Boolean.")
    return covariates


def _states(log: pl.DataFrame, state: str | None, where: Where) -> pl.Series:
    """The state of each sighting; 1 if the log has none."""
    states = pl.ones(log.height, pl.Int64, eager=True) if state is None else log[state]
    if columns.is_text(states.dtype):
        states = states.cast(pl.String)
    unseen = ~pl.select(columns.is_capture(pl.lit(states))).to_series()
    refuse(unseen, states, where, f"in {state!r} is not a state. Each row is a sighting: give unknown states a code.")
    return states


def _times(dates: pl.Series, date_format: str | None, invalid: Literal["error", "drop"], where: Where) -> pl.Series:
    """The time of each sighting; null for those that are dropped."""
    times = parse_dates(dates, date_format)
    if invalid == "error":
        remedy = "Correct it, give date_format= ('excel' for serial numbers), or pass invalid='drop'."
        refuse(times.is_null(), dates, where, f"is not a date. {remedy} For years alone, use occasion=.")
    elif times.has_nulls():
        first = where(times.is_null().arg_true()[0])
        warn(f"{times.null_count():,} sightings without a valid date were left out, from {first} on.")
    return times


def _check_within_occasions(occasion: pl.Series, times: pl.Series) -> None:
    if occasion.null_count() == len(occasion):
        raise DataError("No sighting falls within an occasion. Check occasions= and season= against the dates.")
    outside = occasion.null_count() - times.null_count()
    if outside:
        warn(f"{outside:,} of {len(occasion):,} sightings fell outside every occasion and were left out.")


def _with_cells(sightings: pl.DataFrame, occasions: list[int]) -> pl.DataFrame:
    """Add each sighting's `animal`, numbered from 0 in the order of the ids, and its `cell`."""
    animal = pl.col("id").rank("dense").cast(pl.Int64) - 1
    position = pl.Series(np.searchsorted(occasions, sightings["occasion"].to_numpy()))
    return sightings.with_columns(animal=animal).with_columns(cell=pl.col("animal") * len(occasions) + position)


def _cell_states(
    sightings: pl.DataFrame,
    repeats: Annotated[Ints, "animal occasion"],
    occasions: list[int],
    conflict: Conflict,
    empty: Blank | None,
) -> pl.Series:
    """The state in every cell, given the number of sightings in each."""
    cells = sightings.select("id", "occasion", "cell").unique()
    chosen = one_state_per_occasion(sightings, conflict).join(cells, on=["id", "occasion"])
    # A cell points at its chosen state, or else at the "not seen" that follows them all.
    labels = chosen.select(columns.state_of(chosen.schema).append(columns.not_seen(chosen.schema))).to_series()
    places = np.full(repeats.shape, chosen.height)
    places.flat[chosen["cell"].to_numpy()] = np.arange(chosen.height)

    idle = ~repeats.any(axis=0)
    if idle.any() and empty is None:
        idle_occasions = np.array(occasions)[idle].tolist()
        warn(
            f"No animal was sighted at occasion {listing(idle_occasions)}, which counts as not seen. "
            "Pass empty='not surveyed' if nobody looked, or empty='not seen' to confirm."
        )
    if empty == "not surveyed":
        places[:, idle] = NO_VALUE
    return take(labels, places)


def _cell_losses(lost: pl.Series, sightings: pl.DataFrame, n_cells: int) -> pl.Series:
    """Whether any sighting in each cell is a loss."""
    is_loss = lost.gather(sightings["row"]).fill_null(False)
    losses = np.zeros(n_cells, dtype=bool)
    losses[sightings["cell"].filter(is_loss).to_numpy()] = True
    return pl.Series(losses)


def _is_constant_within(known: pl.DataFrame, owner: str) -> bool:
    return known.n_unique([owner, "value"]) == known[owner].n_unique()


def _first_values(known: pl.DataFrame, owner: str, n_owners: int) -> pl.Series:
    """The first `value` of each animal or cell; null for those without one."""
    first = known.unique(owner, keep="first", maintain_order=True)
    places = np.full(n_owners, NO_VALUE)
    places[first[owner].to_numpy()] = np.arange(first.height)
    return take(first["value"], places)


def _cell_covariates(
    covariates: list[pl.Series], sightings: pl.DataFrame, n_animals: int, n_occasions: int
) -> list[pl.Series]:
    """What is constant for an animal holds for all its rows; the rest is taken from each occasion's first record."""
    spread = []
    thinned = []
    for covariate in covariates:
        values = covariate.gather(sightings["row"])
        known = pl.DataFrame({"animal": sightings["animal"], "cell": sightings["cell"], "value": values}).drop_nulls()
        if _is_constant_within(known, "animal"):
            animal_of_cell = np.repeat(np.arange(n_animals), n_occasions)
            by_cell = _first_values(known, "animal", n_animals).gather(animal_of_cell)
        else:
            by_cell = _first_values(known, "cell", n_animals * n_occasions)
            if not _is_constant_within(known, "cell"):
                thinned.append(covariate.name)
        spread.append(by_cell.alias(covariate.name))
    if thinned:
        warn(f"{listing(thinned)} can differ between the sightings of one occasion; the first value is kept.")
    return spread


def log_to_long(
    log: pl.DataFrame,
    where: Where,
    *,
    id: str,
    date: str,
    state: str | None,
    occasions: Occasions,
    season: tuple[str, str] | None,
    conflict: Conflict,
    date_format: str | None,
    invalid: Literal["error", "drop"],
    empty: Blank | None,
) -> pl.DataFrame:
    """As `from_events`, with `where` to name the log's rows in messages."""
    check_choice("invalid", invalid, ("error", "drop"))
    check_choice("empty", empty, (None, "not seen", "not surveyed"))
    if not state:
        state = "state" if "state" in log.columns else None
    covariates = _covariate_names(log, [name for name in (id, date, state) if name is not None])
    check_ids(log[id], where)
    states = _states(log, state, where)
    times = _times(log[date], date_format, invalid, where)
    occasion, numbers = occasions_of(times.dt.date(), occasions, season)
    _check_within_occasions(occasion, times)

    sightings = pl.DataFrame({"id": log[id], "occasion": occasion, "state": states, "time": times})
    sightings = sightings.with_row_index("row").drop_nulls("occasion").sort("time", "row")
    ids = sightings["id"].unique().sort()
    n_animals = len(ids)
    n_occasions = len(numbers)
    check_cells(n_animals, n_occasions)
    sightings = _with_cells(sightings, numbers)

    repeats = np.bincount(sightings["cell"].to_numpy(), minlength=n_animals * n_occasions)
    cell_states = _cell_states(sightings, repeats.reshape(n_animals, n_occasions), numbers, conflict, empty)
    animals = ids.to_frame().with_columns(freq=pl.lit(1, pl.Int64), lost=False)
    frame = long_frame(animals, numbers, cell_states).with_columns(sightings=pl.Series(repeats))
    if "lost" in log.columns:
        frame = frame.with_columns(lost=_cell_losses(log["lost"], sightings, frame.height))
    spread = _cell_covariates([log[name] for name in covariates], sightings, n_animals, n_occasions)
    return validate(frame.with_columns(spread))


@takes_pandas
def from_events(
    frame: FrameT,
    *,
    id: str = "id",
    date: str = "date",
    state: str | None = None,
    occasions: Occasions = "year",
    season: tuple[str, str] | None = None,
    conflict: Conflict = "error",
    date_format: str | None = None,
    invalid: Literal["error", "drop"] = "error",
    empty: Blank | None = None,
) -> FrameT:
    """Build the long frame from a log with a row per sighting.

    A warning counts the sightings that fall outside every occasion.

    Args:
        frame: The log. A Boolean column `lost` marks the sightings after which the animal was not released. Other
            columns become covariates: one that is constant for each animal holds for all its rows, and any other
            takes the first value of each occasion. A lazy frame is read now.
        id: The column that names the animal.
        date: The column of dates, as dates, times or text.
        state: The column of states; by default the one named "state", if any. Without one, the state is 1.
        occasions: "year" (numbered by the year in which the season opens), "month" or "day" (numbered from 1), or a
            list of dates or of (first day, last day).
        season: The first and last day of the field season as month-day, such as `("11-15", "03-31")`.
        conflict: Which state an animal gets when it has several in one occasion: the "first", the "last" or the
            "most" frequent. By default that is an "error".
        date_format: A `strptime` format, or "excel" for serial numbers; needed only where the spelling is ambiguous.
        invalid: Whether a date that does not exist is an "error", or is left out with a warning ("drop").
        empty: Whether an occasion without any sighting is "not seen" or "not surveyed"; by default "not seen", with
            a warning.

    Returns:
        A row per id and occasion, with `id`, `occasion`, `state`, `freq`, `lost`, `sightings` (the number within
            the occasion) and the covariates; lazy if `frame` is.

    Raises:
        DataError: An id, a date or a state is unusable, the dates can be read in two ways, or states conflict.
        OptionError: `occasions` or `season` is malformed.

    Examples:
        A winter is one occasion, numbered by the year in which it opens:

        >>> import crgof
        >>> import polars as pl
        >>> log = pl.DataFrame(
        ...     {"ring": ["A", "A", "A", "B"], "date": ["2019-12-01", "2020-01-15", "2020-11-20", "2021-02-03"]}
        ... )
        >>> histories = crgof.from_events(log, id="ring", season=("11-15", "03-31"))
        >>> histories.select("id", "occasion", "state", "sightings").rows()
        [('A', 2019, 1, 2), ('A', 2020, 1, 1), ('B', 2019, 0, 0), ('B', 2020, 1, 1)]
    """
    columns.schema_of(frame)
    long = log_to_long(
        frame.lazy().collect(),
        frame_row,
        id=id,
        date=date,
        state=state,
        occasions=occasions,
        season=season,
        conflict=conflict,
        date_format=date_format,
        invalid=invalid,
        empty=empty,
    )
    return like(frame, long.lazy())
