"""What each column of a frame is: a group, a covariate of the animals or of the occasions, or nothing for a model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl

from crgof._analysis.search.outcome_columns import means_unknown, why_it_follows_captures
from crgof._arrays import Floats, Ints
from crgof._errors import OptionError, listing, warn
from crgof._histories.columns import RESERVED, is_text, other_columns, require
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._histories.matrix import HistoryMatrix
from crgof._io.sniffing.names import ID_NAMES

GROUP = "group"
INDIVIDUAL = "individual covariate"
OCCASION = "occasion covariate"
CHANGING = "changing covariate"
LEFT_OUT = "left out"

# A column of text with more labels than this, or with fewer animals than this for each, holds names or notes.
_MOST_LEVELS = 30
_FEWEST_ANIMALS_PER_LEVEL = 10
_LONGEST_LABEL = 40
# A column that changes in so few of the animals was meant to be fixed for life.
_SHARE_OF_SLIPS = 0.03
# Fewer animals than this say nothing about an effect.
_FEWEST_THAT_DIFFER = 3
# Measurements in whole numbers repeat well before this many animals, and serial numbers never do.
_MOST_DISTINCT_MEASUREMENTS = 200
# Serial numbers leave few gaps. With fewer animals than this, measurements may do the same.
_SPAN_OF_SERIAL_NUMBERS = 2
_FEWEST_SERIAL_NUMBERS = 20
# Two columns with this correlation are one but for their units and rounding.
_SAME = 0.999
_ID_WORDS = {"id", "no", "nr", "number", "code", "row", "record", "index", *ID_NAMES}
_NOTE_WORDS = {"note", "notes", "comment", "comments", "remark", "remarks"}


@dataclass(frozen=True)
class Column:
    """A column of the frame, and what is done with it.

    Attributes:
        name: Its name in the user's frame.
        kind: One of the kinds above.
        note: Why it is left out, or how it is completed.
        values: Its value for each marked animal, each occasion or each cell, by its kind; null where that is unknown.
        is_patchy: Whether some of its rows have no value, or another than the one that counts.
        at_marking: Whether only its value at an animal's first capture counts.
    """

    name: str
    kind: str
    note: str | None = None
    values: pl.Series | None = None
    is_patchy: bool = False
    at_marking: bool = False


def words_of(name: str) -> set[str]:
    """Those in a name such as `ring_no` or `RingNo`, in small letters."""
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+", name)}


def _values_at(variable: Variable, codes: Ints) -> pl.Series:
    return variable.levels.extend_constant(None, 1).gather(np.where(codes < 0, len(variable.levels), codes))


def _one_code_each(codes: Ints, axis: int) -> Ints | None:
    """The one known code of each animal (axis 1) or each occasion (axis 0); None if any has several."""
    highest = codes.max(axis=axis, keepdims=True)
    return highest.ravel() if ((codes == highest) | (codes < 0)).all() else None


def _as_numbers(values: pl.Series) -> Annotated[Floats, "value"]:
    """Numbers as they are, and labels in the order in which they first occur; NaN for what is missing."""
    if values.dtype.is_numeric() and values.n_unique() > 2:
        return values.cast(pl.Float64).to_numpy()
    labels = values.cast(pl.String)
    known = labels.drop_nulls().unique(maintain_order=True)
    return labels.replace_strict(known, range(len(known)), default=None, return_dtype=pl.Float64).to_numpy()


def _are_the_same(one: Floats, other: Floats) -> bool:
    known = ~np.isnan(one) & ~np.isnan(other)
    if known.sum() < 3 or not np.ptp(one[known]) or not np.ptp(other[known]):
        return False
    return bool(abs(np.corrcoef(one[known], other[known])[0, 1]) > _SAME)


def _is_serial_number(name: str, known: pl.Series) -> bool:
    numbers = known.to_numpy()
    if known.n_unique() < len(known) or (numbers % 1 != 0).any():
        return False
    leaves_few_gaps = len(known) >= _FEWEST_SERIAL_NUMBERS and np.ptp(numbers) < _SPAN_OF_SERIAL_NUMBERS * len(known)
    return leaves_few_gaps or len(known) > _MOST_DISTINCT_MEASUREMENTS or bool(words_of(name) & _ID_WORDS)


def _why_not_of_animals(name: str, values: pl.Series, histories: EncodedHistories) -> str | None:
    known = values.drop_nulls()
    freq = histories.freq[values.is_not_null().to_numpy()]
    n_levels = known.n_unique()
    if words_of(name) & _NOTE_WORDS:
        return "it holds notes"
    if 2 * freq.sum() < histories.freq.sum():
        return "it is missing for most animals"
    if known.dtype.is_numeric():
        if _is_serial_number(name, known):
            return "it numbers the animals"
    elif n_levels > max(min(_MOST_LEVELS, freq.sum() // _FEWEST_ANIMALS_PER_LEVEL), 2):
        return f"its {n_levels:,} labels look like names or notes"
    elif known.cast(pl.String).str.len_chars().to_numpy().mean() > _LONGEST_LABEL:
        return "it holds notes"
    if freq.sum() - np.bincount(known.rank("dense").to_numpy(), freq).max() < _FEWEST_THAT_DIFFER:
        return "it is the same for nearly all animals"
    if n_levels > 2 and _are_the_same(_as_numbers(values), np.array(histories.occasions, float)[histories.first]):
        return "it is the occasion of marking, which time and age allow for"
    return why_it_follows_captures(words_of(name), values, histories)


def _why_not_of_occasions(values: pl.Series, histories: EncodedHistories) -> str | None:
    known = values.drop_nulls()
    if 2 * len(known) < len(values):
        return "it is missing for most occasions"
    is_a_label = not known.dtype.is_numeric() and known.n_unique() == len(known)
    if is_a_label or _are_the_same(_as_numbers(values), np.array(histories.occasions, float)):
        return "it names the occasions, which time and trend allow for"
    return None


def _completed(name: str, kind: str, values: pl.Series, weights: Ints, *, is_patchy: bool, at_marking: bool) -> Column:
    notes = ["its value at marking is used"] if at_marking else []
    if n_missing := int(weights[values.is_null().to_numpy()].sum()):
        owners = "occasion" if kind == OCCASION else "animal"
        filling = "taken to be the mean" if values.dtype.is_numeric() and kind != GROUP else "a level of its own"
        notes.append(f"missing for {n_missing:,} {owners}{'s' * (n_missing > 1)}, which is {filling}")
    return Column(name, kind, "; ".join(notes) or None, values, is_patchy or at_marking or n_missing > 0, at_marking)


def _column(matrix: HistoryMatrix, histories: EncodedHistories, name: str, *, is_asked: bool, is_group: bool) -> Column:
    """`is_asked` says that the user named the column, and `is_group` that they named it as a group."""
    dtype = matrix.frame.schema[name]
    if not (dtype.is_numeric() or is_text(dtype) or dtype == pl.Boolean):
        return Column(
            name, LEFT_OUT, "it holds dates" if dtype.is_temporal() else "it holds neither numbers nor labels"
        )
    variable = EncodedHistories.of(matrix, [name]).variables[name]
    if len(variable.levels) < 2:
        return Column(name, LEFT_OUT, "it has only one value" if len(variable.levels) else "it is empty")
    if variable.levels.dtype.is_float() and not variable.levels.is_finite().all():
        return Column(name, LEFT_OUT, "it has infinite values")
    codes = np.broadcast_to(variable.codes, histories.events.shape)
    is_patchy = bool((codes < 0).any())

    of_animals = _one_code_each(codes, axis=1)
    of_occasions = _one_code_each(codes, axis=0)
    at_marking = False
    if of_animals is None and of_occasions is not None:
        values = _values_at(variable, of_occasions)
        if not is_asked and (reason := _why_not_of_occasions(values, histories)):
            return Column(name, LEFT_OUT, reason)
        return _completed(name, OCCASION, values, np.ones(len(values), int), is_patchy=is_patchy, at_marking=False)
    if of_animals is None:
        is_known = ~np.append(means_unknown(words_of(name), variable.levels), True)[codes]
        highest = np.where(is_known, codes, -1).max(axis=1, keepdims=True)
        changes = ((codes != highest) & is_known).any(axis=1)
        has_only_slips = changes.sum() <= _SHARE_OF_SLIPS * (is_known.sum(axis=1) > 1).sum()
        occasions = np.arange(len(histories.occasions))
        in_study = (histories.first[:, None] <= occasions) & (occasions <= histories.stop[:, None])
        is_complete = bool((codes[in_study] >= 0).all() and changes.any())
        if not is_asked and not (has_only_slips and not is_complete):
            reason = "it changes in an animal's life, and may depend on its captures"
            return Column(name, LEFT_OUT, reason if is_complete else "it is measured only at capture")
        if is_complete and not is_group:
            return Column(name, CHANGING, None, _values_at(variable, codes[in_study]))
        of_animals = codes[np.arange(len(codes)), histories.first]
        at_marking = True

    values = _values_at(variable, of_animals)
    if values.drop_nulls().n_unique() < 2:
        return Column(name, LEFT_OUT, "it has only one value among the marked animals")
    if not is_asked and (reason := _why_not_of_animals(name, values, histories)):
        return Column(name, LEFT_OUT, reason)
    if is_asked and (reason := why_it_follows_captures(words_of(name), values, histories)):
        warn(f"The column {name!r} may bias survival, as {reason}. Use only what was known at marking.")
    is_measured = values.dtype.is_numeric() and values.drop_nulls().n_unique() > 2 and not is_group
    kind = INDIVIDUAL if is_measured else GROUP
    return _completed(name, kind, values, histories.freq, is_patchy=is_patchy, at_marking=at_marking)


def _repeated(column: Column, earlier: Sequence[Column]) -> str | None:
    """The name of an earlier column that says the same."""
    for other in earlier:
        if other.kind == column.kind and other.values is not None and column.values is not None:
            one, two = _as_numbers(column.values), _as_numbers(other.values)
            if np.array_equal(one, two, equal_nan=True) or (column.kind != GROUP and _are_the_same(one, two)):
                return other.name
    return None


def survey(matrix: HistoryMatrix, covariates: Sequence[str] | None, by: Sequence[str]) -> list[Column]:
    """Every column of the frame beside those of the histories. With `covariates`, only those and `by` are used."""
    schema = matrix.frame.schema
    require(schema, covariates or [], "covariates takes the names of columns.")
    if taken := [name for name in covariates or [] if name in RESERVED]:
        raise OptionError(f"covariates={listing(taken)} is part of the history itself. Name a column such as mass.")
    histories = EncodedHistories.of(matrix, [])
    asked = [*by, *(covariates or [])]
    found: dict[str, Column] = {}
    for name in dict.fromkeys([*asked, *other_columns(schema)]):
        if covariates is not None and name not in asked:
            found[name] = Column(name, LEFT_OUT, "it was not asked for")
            continue
        column = _column(matrix, histories, name, is_asked=name in asked, is_group=name in by)
        if column.kind == LEFT_OUT and name in asked and name not in by:
            raise OptionError(f"The column {name!r} cannot be a covariate, as {column.note}. Leave it out.")
        if name not in asked and (original := _repeated(column, list(found.values()))):
            column = Column(name, LEFT_OUT, f"it repeats {original}")
        found[name] = column
    return [found[name] for name in other_columns(schema)]
