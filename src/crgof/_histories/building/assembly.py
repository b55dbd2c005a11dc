"""The last step of every source with a row per history: from animals and their cells to the long frame."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from crgof._errors import DataError, OptionError, check_choice, check_count, listing
from crgof._histories.building.cells import Cells, Codes, check_countable, standard_states
from crgof._histories.building.refusal import Where
from crgof._histories.columns import MAX_OCCASION_NUMBER
from crgof._histories.matrix import long_frame
from crgof._histories.spread_covariates import with_joined_covariates

_NOT_A_STATE = "|".join(
    [
        r"^$",
        r"^-",  # negative
        r"^\d*[.,]\d+$",  # fractional
        r"^[^\p{L}\p{N}]+$",  # punctuation alone
        r"^0+0$",  # zeros that would be a state apart from 0
    ]
)


def _occasion_numbers(occasions: Sequence[int] | None, n_occasions: int) -> list[int]:
    """The numbers that the user gave, checked; by default they count from 1."""
    if occasions is None:
        numbers = list(range(1, n_occasions + 1))
    else:
        numbers = [check_count("An occasion", each, -MAX_OCCASION_NUMBER) for each in occasions]
    increasing = numbers == sorted(set(numbers))
    in_range = max(numbers, default=0) <= MAX_OCCASION_NUMBER
    if len(numbers) != n_occasions or not increasing or not in_range:
        raise OptionError(
            f"occasions must be {n_occasions} increasing numbers under a million, not {listing(numbers)}."
        )
    return numbers


def _refuse_non_states(states: pl.Series, labels: pl.Series, codes: Codes, occasions: list[int], where: Where) -> None:
    """Raise on the first cell that is no state, spelled as in `labels`."""
    unusable = states.cast(pl.String).str.contains(_NOT_A_STATE).fill_null(False).to_numpy()
    if unusable.any():
        row, place = np.argwhere(unusable[codes])[0]
        label = labels[int(codes[row, place])]
        raise DataError(
            f"{where(row)}, occasion {occasions[place]}: {label!r} is not a state. "
            "Use 0 for not seen, a dot for not surveyed, and whole numbers or letters for states."
        )


def assemble(
    animals: pl.DataFrame,
    labels: pl.Series,
    codes: Codes,
    occasions: Sequence[int] | None,
    cells: Cells | None,
    where: Where,
) -> pl.DataFrame:
    """The long frame in which animal i has the state `labels[codes[i, t]]` at occasion t.

    `animals` is as `animal_columns` returns it.
    """
    check_choice("cells", cells, (None, "states", "counts"))
    numbers = _occasion_numbers(occasions, codes.shape[1])
    states = standard_states(labels)
    _refuse_non_states(states, labels, codes, numbers, where)
    if (animals["freq"] == 0).any():
        # A count of 0 stands for no animal, so nothing is lost with its row.
        counted = animals["freq"] > 0
        animals = animals.filter(counted)
        codes = codes[counted.to_numpy()]

    cell_states = states.gather(codes.ravel())
    if cells == "counts":
        check_countable(states, animals.columns)
        frame = long_frame(animals, numbers, cell_states.clip(upper_bound=1))
        return with_joined_covariates(frame.with_columns(cell_states.alias("sightings")), numbers)
    return with_joined_covariates(long_frame(animals, numbers, cell_states), numbers)
