"""Remembering that a small frame has been checked, for as long as the user keeps it."""

import weakref

import polars as pl

from crgof._histories.columns import Frame
from crgof._histories.matrix import HistoryMatrix

# Up to this many rows, checking a frame again would take as long as fitting another formula, and comparing it is quick.
_MOST_ROWS = 100_000

# By the id of the user's frame. An entry goes when its frame does.
_matrices: dict[int, HistoryMatrix] = {}


def history_matrix(frame: Frame, names: list[str]) -> HistoryMatrix:
    """The frame's history matrix, with at least the covariates `names`."""
    if isinstance(frame, pl.LazyFrame) or frame.height > _MOST_ROWS or pl.Object in frame.dtypes:
        return HistoryMatrix(frame, names)
    known = _matrices.get(id(frame))
    # A frame can be changed in place.
    if known is not None and known.frame.schema == frame.schema and known.frame.equals(frame):
        return known
    matrix = _matrices[id(frame)] = HistoryMatrix(frame.clone())
    if known is None:
        weakref.finalize(frame, _matrices.pop, id(frame), None)
    return matrix
