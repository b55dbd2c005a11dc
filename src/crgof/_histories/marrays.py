"""Histories that reproduce a published m-array."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import Ints
from crgof._errors import DataError
from crgof._histories.building.assembly import assemble
from crgof._histories.building.cells import Codes
from crgof._histories.building.refusal import frame_row
from crgof._histories.columns import NOT_SEEN_TEXT
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.matrix import check_cells


def as_counts(name: str, values: Any) -> Ints:
    """The argument called `name` as an array of counts."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a rectangular array of counts; fill the empty cells with 0.") from error
    is_count = np.isfinite(array) & (array >= 0) & (array == np.floor(array))
    bad = np.argwhere(~is_count)
    if bad.size:
        raise DataError(f"{name}{bad[0].tolist()} is {array[tuple(bad[0])]}, which is not a count of animals.")
    return array.astype(np.int64)


def _histories(
    released: Annotated[Ints, "release state"], recaptured: Annotated[Ints, "release state recapture next_state"]
) -> tuple[pl.DataFrame, Codes]:
    """A history for each cell of the m-array that holds animals: first the recaptured, then those never seen again."""
    never_seen = released - recaptured.sum(axis=(2, 3))
    release, state, recapture, next_state = np.nonzero(recaptured)
    too_early = recapture < release
    if too_early.any():
        row = release[too_early][0] + 1
        raise DataError(f"Row {row} of recaptures has a recapture before its release. Column 1 is occasion 2.")
    if (never_seen < 0).any():
        row = np.argwhere(never_seen < 0)[0, 0] + 1
        raise DataError(f"Row {row} has more recaptures than releases.")
    last_release, last_state = np.nonzero(never_seen)

    n_recaptured = len(release)
    n_histories = n_recaptured + len(last_release)
    n_occasions = len(released) + 1
    check_cells(n_histories, n_occasions)
    rows = np.arange(n_histories)
    # Code 0 is "not seen", so the states count from 1.
    codes = np.zeros((n_histories, n_occasions), dtype=np.uint32)
    codes[rows[:n_recaptured], release] = state + 1
    codes[rows[:n_recaptured], recapture + 1] = next_state + 1
    codes[rows[n_recaptured:], last_release] = last_state + 1
    freq = np.concatenate([recaptured[recaptured > 0], never_seen[never_seen > 0]])
    return pl.DataFrame({"id": rows + 1, "freq": freq, "lost": rows < n_recaptured}), codes


@takes_pandas
def from_marray(
    releases: Any, recaptures: Any, *, states: Sequence[int | str] | None = None, occasions: Sequence[int] | None = None
) -> pl.DataFrame:
    """Build histories with a given m-array: each release is an animal of its own, which is lost on recapture.

    They give the right 2.CT, 2.CL and Test M, and the right fits of models that vary by time and state. An m-array
    does not say which animals were new, so it holds nothing for test 3, `new`, `age` or mixtures.

    Args:
        releases: The numbers released at occasions 1..K−1; with several states, an array [occasion, state].
        recaptures: The first recaptures, [release 1..K−1, recapture 2..K]; with several states,
            [release, state, recapture, state].
        states: The states' labels; by default they count from 1.
        occasions: The numbers of the K occasions; by default 1..K.

    Returns:
        A row per id and occasion, with `id`, `occasion`, `state`, `freq` and `lost`. Each id is a cell of the
            m-array, and `freq` is its count.

    Raises:
        DataError: The shapes disagree, a value is no count, or there are more recaptures than releases.

    Examples:
        Of 10 animals released at occasion 1, 4 were next caught at occasion 2, and 1 at occasion 3:

        >>> import crgof
        >>> histories = crgof.from_marray([10, 8], [[4, 1], [0, 3]])
        >>> crgof.to_strings(histories).select("ch", "freq").rows()
        [('110', 4), ('101', 1), ('011', 3), ('100', 5), ('010', 5)]
    """
    released = as_counts("releases", releases)
    recaptured = as_counts("recaptures", recaptures)
    if released.ndim not in (1, 2) or not released.size or recaptured.shape != released.shape * 2:
        raise DataError(
            f"With releases of shape {released.shape}, recaptures must have shape {released.shape * 2}, not "
            f"{recaptured.shape}."
        )
    released = released.reshape(len(released), -1)
    recaptured = recaptured.reshape(released.shape * 2)
    n_states = released.shape[1]
    labels = pl.Series([NOT_SEEN_TEXT, *map(str, states or range(1, n_states + 1))])
    if labels.n_unique() != len(labels) or len(labels) != n_states + 1:
        raise DataError(f"states must be {n_states} different labels, none of them 0.")
    animals, codes = _histories(released, recaptured)
    return assemble(animals, labels, codes, occasions, "states", frame_row)
