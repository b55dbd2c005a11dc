"""Array types, and the array routines that every package needs.

An array's axes are named in its annotation, in order: `Annotated[Floats, "animal occasion"]`. An axis written
`#animal` has length 1 where all animals share the value, and broadcasts.
"""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

# An array of whichever library the caller computes with, and that library: NumPy or `jax.numpy`.
Array: TypeAlias = Any
ArrayLibrary: TypeAlias = Any

# A SciPy sparse matrix. SciPy is slow to import, so it is not named here.
Sparse: TypeAlias = Any

# Keys are 64-bit integers, and this leaves a bit to spare.
_LARGEST_KEY = 2**62
# A table with a slot for each possible key is quicker than a sort, while it is not much longer than the data.
_SLOTS_PER_ROW = 4
_SLOTS_ALWAYS_AFFORDABLE = 1024


def sums_by(
    groups: Annotated[Ints, "item"], values: Annotated[NDArray[Any], "item"], n_groups: int = 0
) -> Annotated[Floats, "group"]:
    """The sum of the values in each group."""
    return np.bincount(groups, values, n_groups).astype(float, copy=False)


def block_diagonal(blocks: Sequence[Floats]) -> Floats:
    """As SciPy's `block_diag`, whose import takes longer than a small fit."""
    ends = np.cumsum([block.shape for block in blocks], axis=0)
    matrix = np.zeros(ends[-1])
    for block, (row, column) in zip(blocks, ends, strict=True):
        matrix[row - block.shape[0] : row, column - block.shape[1] : column] = block
    return matrix


def distinct_rows(
    columns: Iterable[Annotated[NDArray[Any], "row"]], length: int
) -> tuple[Annotated[Ints, "distinct"], Annotated[Ints, "row"]]:
    """Find the distinct rows of some columns of integers, none of them under −1.

    Returns:
        The first row of each distinct kind, in the sorted order of the kinds; and each row's place among those.
    """
    key = np.zeros(length, dtype=np.int64)
    n_keys = 1
    for column in columns:
        n_values = int(column.max(initial=0)) + 2
        if n_keys * n_values >= _LARGEST_KEY:
            key = np.unique(key, return_inverse=True)[1]
            n_keys = length
        key = key * n_values + column + 1
        n_keys *= n_values

    if n_keys > max(_SLOTS_PER_ROW * length, _SLOTS_ALWAYS_AFFORDABLE):
        _, examples, places = np.unique(key, return_index=True, return_inverse=True)
        return examples, places

    first_row = np.full(n_keys, -1)
    # The last write wins, so writing backwards leaves the first row of each kind.
    first_row[key[::-1]] = np.arange(length)[::-1]
    occurs = first_row >= 0
    place_of_key = occurs.cumsum() - 1
    return first_row[occurs], place_of_key[key]
