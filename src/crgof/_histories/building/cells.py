"""The cells of a table of histories, and the states that they stand for.

Cells are held as `labels`, their distinct texts, and `codes`, each cell's place among the labels. A rule about
spellings then costs the same for ten animals as for a million.
"""

from collections.abc import Sequence
from typing import Annotated, Literal, TypeAlias

import numpy as np
import polars as pl

from crgof._arrays import Ints
from crgof._errors import DataError
from crgof._histories.columns import NOT_SEEN_TEXT

Cells = Literal["states", "counts"]
Codes: TypeAlias = Annotated[Ints, "animal occasion"]

_NO_AND_YES = (
    ("false", "true"),
    ("no", "yes"),
    ("n", "y"),
    ("f", "t"),
    ("falsch", "wahr"),
    ("faux", "vrai"),
    ("non", "oui"),
    ("nein", "ja"),
)
# Up to 18 digits always fit a 64-bit integer.
_WHOLE_NUMBER = r"^[0-9]{1,18}$"


def coded(cells: Sequence[pl.Series]) -> tuple[pl.Series, Codes]:
    """The distinct texts in the columns, and each cell's place among them. A null is spelled "."."""
    texts = [column.cast(pl.String).fill_null(".") for column in cells]
    labels = pl.concat([text.unique().alias("state") for text in texts]).unique().sort()
    code_type = pl.UInt32 if len(labels) > np.iinfo(np.uint8).max else pl.UInt8
    places = pl.int_range(len(labels), dtype=code_type, eager=True)
    codes = [text.replace_strict(labels, places).to_numpy() for text in texts]
    return labels, np.stack(codes, axis=1)


def _answers_as_digits(spelled: pl.Series) -> pl.Series:
    """Turn no and yes into 0 and 1, where the cells hold nothing else."""
    answers = set(spelled.drop_nulls().str.to_lowercase()) - {NOT_SEEN_TEXT}
    for no, yes in _NO_AND_YES:
        if not answers <= {no, yes}:
            continue
        are_words = len(no) > 1
        # Next to zeros, or alone, N may well be a state.
        if are_words or (answers == {no, yes} and NOT_SEEN_TEXT not in spelled):
            spelled = spelled.str.to_lowercase().replace({no: NOT_SEEN_TEXT, yes: "1"})
    return spelled


def standard_states(labels: pl.Series) -> pl.Series:
    """Cell texts as states: integers if they all are, and null for "." and "NA"."""
    spelled = labels.str.strip_chars().replace({".": None, "NA": None, "✓": "1", "✔": "1"})
    # Spreadsheets may show 1 as 1.00.
    spelled = spelled.str.replace(r"^(\d+)[.,]0+$", "${1}")
    spelled = _answers_as_digits(spelled)
    return spelled.cast(pl.Int64) if spelled.str.contains(_WHOLE_NUMBER).all() else spelled


def check_countable(states: pl.Series, other_columns: Sequence[str]) -> None:
    """Check that the cells can be read as numbers of sightings, and kept in a column of that name."""
    if not states.dtype.is_integer() or "sightings" in other_columns:
        raise DataError("cells='counts' needs whole numbers in every cell, and no other column named 'sightings'.")
