"""The history matrix for a fit: remembered for a small frame, and from the captures alone for a large lazy one."""

import weakref

import polars as pl

from crgof._histories.columns import RESERVED, Frame, captured, check_columns
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.plan import Plan

# Up to this many rows, checking a frame again would take as long as fitting another formula, and comparing it is quick.
_MOST_ROWS = 100_000
# From here on, the rows of "not seen" would take a gigabyte.
_FEWEST_ROWS_THINNED = 30_000_000

# By the id of the user's frame. An entry goes when its frame does.
_matrices: dict[int, HistoryMatrix] = {}


def _thinned(frame: pl.LazyFrame, names: list[str]) -> pl.LazyFrame:
    """A large frame without its rows of "not seen", if it then means the same."""
    schema = check_columns(frame)
    if frame.select(pl.len()).collect().item() < _FEWEST_ROWS_THINNED:
        return frame
    occasions = Plan(frame).study().occasions
    frame = frame.select(pl.nth(place) for place, name in enumerate(schema) if name in (*RESERVED, *names))
    is_kept = captured(schema) | pl.col("state").is_null()
    if frame.filter(is_kept).select(pl.col("occasion").n_unique()).collect().item() < len(occasions):
        return frame
    # An animal's rows are nearly always together. Its covariates are then fixed for life if no two neighbours differ.
    is_same_animal = pl.col("id") == pl.col("id").shift()
    changes = [(is_same_animal & pl.col(name).ne_missing(pl.col(name).shift())).any() for name in names]
    obstacles = pl.any_horizontal(*changes, (pl.col("id") < pl.col("id").shift()).any())
    return frame if frame.select(obstacles).collect().item() else frame.filter(is_kept)


def history_matrix(frame: Frame, names: list[str]) -> HistoryMatrix:
    """The frame's history matrix, with at least the covariates `names`."""
    if isinstance(frame, pl.LazyFrame):
        return HistoryMatrix(_thinned(frame, names), names)
    if frame.height > _MOST_ROWS or pl.Object in frame.dtypes:
        return HistoryMatrix(frame, names)
    known = _matrices.get(id(frame))
    # A frame can be changed in place.
    if known is not None and known.frame.schema == frame.schema and known.frame.equals(frame):
        return known
    matrix = _matrices[id(frame)] = HistoryMatrix(frame.clone())
    if known is None:
        weakref.finalize(frame, _matrices.pop, id(frame), None)
    return matrix
