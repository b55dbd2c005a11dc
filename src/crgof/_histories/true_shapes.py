"""Covariates that belong to the animals or to the occasions, though nulls or padding in unread rows hide it."""

from collections.abc import Collection
from dataclasses import replace
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Ints
from crgof._histories.encoded import EncodedHistories, Variable


def _along_one_axis(codes: Annotated[Ints, "animal occasion"], counts: Bools) -> Ints | None:
    """The one code of each animal, or else of each occasion, in the rows that count; None if there are several."""
    known = np.where(counts, codes, -1)
    for axis in (1, 0):
        highest = known.max(axis=axis, keepdims=True)
        if ((known == highest) | (known < 0)).all():
            return np.where(highest < 0, codes.max(axis=axis, keepdims=True), highest)
    return None


def varying_both_ways(histories: EncodedHistories, measured: Collection[str]) -> list[str]:
    """The covariates with a value for each animal at each occasion, those `measured` at captures aside."""
    variables = histories.variables.items()
    return [
        name for name, each in variables if each.varies_by_animal and each.varies_by_occasion and name not in measured
    ]


def in_true_shapes(histories: EncodedHistories, as_read: EncodedHistories, names: list[str]) -> dict[str, Variable]:
    """Those of some covariates that need only a value for each animal or for each occasion, in that form."""
    counts = as_read.is_in_study
    found = {name: _along_one_axis(histories.variables[name].codes, counts) for name in names}
    return {name: _with_codes(histories.variables[name], codes) for name, codes in found.items() if codes is not None}


def _with_codes(variable: Variable, codes: Ints) -> Variable:
    """Without the levels that were only padding."""
    in_use = np.unique(codes[codes >= 0])
    places = np.where(codes < 0, -1, np.searchsorted(in_use, codes)).astype(codes.dtype)
    return replace(variable, levels=variable.levels.gather(in_use), codes=places)
