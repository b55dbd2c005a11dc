"""Histories that reproduce a published m-array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import DataError
from crgof._histories.building import assemble, frame_row
from crgof._histories.matrix import check_cells


def _counts(name: str, values: Any) -> Any:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a rectangular array of counts; fill the empty cells with 0.") from error
    if (bad := np.argwhere(~(np.isfinite(array) & (array >= 0) & (array == np.floor(array))))).size:
        raise DataError(f"{name}{bad[0].tolist()} is {array[tuple(bad[0])]}, which is not a count of animals.")
    return array.astype(np.int64)


def from_marray(
    releases: Any, recaptures: Any, *, states: Sequence[int | str] | None = None, occasions: Sequence[int] | None = None
) -> pl.DataFrame:
    """Histories with the given m-array, in which each release is an animal of its own that is lost on recapture.

    They give the right 2.CT, 2.CL and Test M, and the right fits of models that vary by time and state. An m-array
    does not say which animals were new, so it holds nothing for test 3, `new`, `age` or mixtures.

    Args:
        releases: The numbers released at occasions 1..K−1; with several states, an array [occasion, state].
        recaptures: The first recaptures, [release 1..K−1, recapture 2..K]; with several states,
            [release, state, recapture, state].
        states, occasions: Their labels; by default they count from 1.
    """
    released, recaptured = _counts("releases", releases), _counts("recaptures", recaptures)
    if released.ndim not in (1, 2) or not released.size or recaptured.shape != released.shape * 2:
        raise DataError(
            f"With releases of shape {released.shape}, recaptures must have shape {released.shape * 2}, not "
            f"{recaptured.shape}."
        )
    released = released.reshape(len(released), -1)
    recaptured = recaptured.reshape(released.shape * 2)
    labels = pl.Series(["0", *map(str, states or range(1, released.shape[1] + 1))])
    if labels.n_unique() != len(labels) or len(labels) != released.shape[1] + 1:
        raise DataError(f"states must be {released.shape[1]} different labels, none of them 0.")
    never = released - recaptured.sum(axis=(2, 3))
    start, state, end, next_state = np.nonzero(recaptured)
    if (end < start).any():
        raise DataError(
            f"Row {start[end < start][0] + 1} of recaptures has a recapture before its release. Column 1 is occasion 2."
        )
    if (never < 0).any():
        raise DataError(f"Row {np.argwhere(never < 0)[0, 0] + 1} has more recaptures than releases.")
    final_start, final_state = np.nonzero(never)
    n = len(start) + len(final_start)
    check_cells(n, len(released) + 1)
    codes = np.zeros((n, len(released) + 1), dtype=np.uint32)
    codes[np.arange(n), np.r_[start, final_start]] = np.r_[state, final_state] + 1
    codes[np.arange(len(start)), end + 1] = next_state + 1
    freq = np.r_[recaptured[recaptured > 0], never[never > 0]]
    animals = pl.DataFrame({"id": np.arange(1, n + 1), "freq": freq, "lost": np.arange(n) < len(start)})
    return assemble(animals, labels, codes, occasions, "states", frame_row)
