"""Scaling a table's coefficients so that the Hessian is near 1, and dropping the columns that others make up."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np

from crgof._arrays import Bools, Floats, Ints, Sparse
from crgof._design.design_data import DesignData
from crgof._design.table_design import TableDesign

# The information that one animal gives on a logit, roughly. It only sets the scale of the search's first step.
_INFORMATION_PER_ANIMAL = 0.12
# The covariates have variance 1 overall, so within a design row a variance under this is rounding.
_NO_VARIANCE = 1e-13
# A column is aliased if this share of its size is all that the earlier columns leave of it.
_ALIASED = 1e-10
# Bounds the memory of the dense blocks in the QR decomposition.
_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class TableScaling:
    """The optimiser's coordinates for one table.

    Attributes:
        kept: The columns that are no combination of earlier ones. The others' coefficients are 0.
        scaling: From the coordinates to beta.
        aliased: The combinations of columns that are 0 in every cell in use.
    """

    kept: Annotated[Bools, "beta"]
    scaling: Annotated[Floats, "beta coordinate"]
    aliased: Annotated[Floats, "beta direction"]

    @classmethod
    def of(cls, design: TableDesign, units: Annotated[Floats, "coefficient"]) -> "TableScaling":
        """`units` are the natural sizes of the table's coefficients in the chain."""
        if not design.size:
            return cls(np.zeros(0, dtype=bool), np.zeros((0, 0)), np.zeros((0, 0)))
        of_coefficients = _root_of_information(design, units)
        root = of_coefficients @ design.matrix
        # Where a covariate is 0, its mean and its deviation from that cancel. What rounding leaves of such a column
        # looks like any other, unless it is measured against its size before the cancellation.
        sizes = np.sqrt((abs(of_coefficients) @ abs(design.matrix)).power(2).sum(axis=0))
        is_random = design.is_random
        fixed = _gram_schmidt(_triangle(root[:, ~is_random] if is_random.any() else root), sizes[~is_random])
        if not is_random.any():
            return fixed

        # Each random effect is a coordinate of its own. Its prior, taken to have a standard deviation of 1, tells it
        # from the intercept.
        scales = 1 / np.sqrt(root[:, is_random].power(2).sum(axis=0) + 1 / units.min() ** 2)
        n_fixed = fixed.scaling.shape[1]
        kept = is_random.copy()
        kept[~is_random] = fixed.kept
        scaling = np.zeros((design.size, n_fixed + len(scales)))
        scaling[~is_random, :n_fixed] = fixed.scaling
        scaling[is_random, n_fixed:] = np.diag(scales)
        aliased = np.zeros((design.size, fixed.aliased.shape[1]))
        aliased[~is_random] = fixed.aliased
        return cls(kept, scaling, aliased)


def _sum_by_design_row(
    data: DesignData,
    covariates: Annotated[Floats, "animal #occasion covariate"],
    of: Callable[[Annotated[Floats, "step covariate"], Annotated[Ints, "step"]], Floats | None],
) -> Annotated[Floats, "design_row"]:
    """The sum of a function of the covariates and the design row, over the steps that are needed; None counts them."""
    row_of = np.broadcast_to(data.row_of, data.needed.shape)
    total = np.zeros(data.rows.height)
    # An occasion at a time, so that a covariate that is fixed for life is never repeated in memory.
    for occasion, needed in enumerate(data.needed.T):
        rows = row_of[needed, occasion]
        values = covariates[needed, occasion % covariates.shape[1]]
        total += np.bincount(rows, of(values, rows), data.rows.height)
    return total


def _root_of_second_moments(
    data: DesignData, covariates: Annotated[Floats, "animal #occasion covariate"]
) -> Annotated[Floats, "design_row 1+covariate 1+covariate"]:
    """In each design row, a matrix whose cross product holds the second moments of 1 and the covariates."""
    n_covariates = covariates.shape[2]
    total = partial(_sum_by_design_row, data, covariates)
    n_steps = total(lambda values, rows: None)

    def value(covariate: int, values: Floats, rows: Ints) -> Floats:
        return values[:, covariate]

    mean = np.stack([total(partial(value, covariate)) / n_steps for covariate in range(n_covariates)], axis=1)

    def deviation(covariate: int, values: Floats, rows: Ints) -> Floats:
        return values[:, covariate] - mean[rows, covariate]

    def product_of_deviations(one: int, other: int, values: Floats, rows: Ints) -> Floats:
        return deviation(one, values, rows) * deviation(other, values, rows)

    # `eigh` reads the lower triangle only.
    covariance = np.zeros((data.rows.height, n_covariates, n_covariates))
    for one, other in np.transpose(np.tril_indices(n_covariates)).tolist():
        covariance[:, one, other] = total(partial(product_of_deviations, one, other)) / n_steps
    # A covariate that is constant in a row may be aliased there, which only its exact mean would show.
    for covariate in np.flatnonzero((np.diagonal(covariance, axis1=1, axis2=2) <= _NO_VARIANCE).any(axis=0)).tolist():
        mean[:, covariate] += total(partial(deviation, covariate)) / n_steps
    variances, axes = np.linalg.eigh(covariance)
    deviations = np.sqrt(np.where(variances > _NO_VARIANCE, variances, 0))

    root = np.zeros((data.rows.height, 1 + n_covariates, 1 + n_covariates))
    root[:, 0, 0] = 1
    root[:, 0, 1:] = mean
    root[:, 1:, 1:] = (axes * deviations[:, None]).swapaxes(1, 2)
    return root


def _root_of_information(design: TableDesign, units: Floats) -> Annotated[Sparse, "row coefficient"]:
    """A matrix whose cross product is a rough guess at the information on the chain's coefficients."""
    from scipy import sparse

    data = design.data
    if design.covariates is None:
        root: Floats = np.ones((data.rows.height, 1, 1))
    else:
        root = _root_of_second_moments(data, design.covariates)
    # The animals of a design row are shared among the rows of the table.
    information = data.exposure * _INFORMATION_PER_ANIMAL / design.link.rows
    root = root * np.sqrt(information)[:, None, None]

    # Each design row's root mixes the intercept and the slopes of each of its predictors.
    n_terms = root.shape[1]
    n_intercepts = design.n_intercepts
    into, source, intercept = np.indices((n_terms, n_terms, n_intercepts)).reshape(3, -1)
    values = root[intercept % data.rows.height, into, source] / units[intercept]
    places = into * n_intercepts + intercept, source * n_intercepts + intercept
    return sparse.csr_array((values, places), shape=(len(units), len(units)))


def _triangle(matrix: Sparse) -> Annotated[Floats, "row beta"]:
    """The R of the matrix's QR decomposition, whose columns have the same lengths and angles as its own."""
    matrix = matrix[np.flatnonzero(np.diff(matrix.indptr))]
    triangle: Any = np.zeros((0, matrix.shape[1]))
    for start in range(0, matrix.shape[0], _ROWS_AT_ONCE):
        block = matrix[start : start + _ROWS_AT_ONCE].toarray()
        triangle = np.linalg.qr(np.vstack([triangle, block]), mode="r")
    return triangle


def _gram_schmidt(matrix: Annotated[Floats, "row beta"], sizes: Annotated[Floats, "beta"]) -> TableScaling:
    """Make the columns orthonormal in their order, so that of two aliased columns the later is dropped, as in R."""
    n_rows, size = matrix.shape
    basis = np.zeros((size, n_rows))
    # Each basis vector as a combination of the columns.
    recipes = np.zeros((size, size))
    kept = np.zeros(size, dtype=bool)
    aliased = []
    for place, column in enumerate(matrix.T):
        rank = kept.sum()
        rest = column
        recipe = np.eye(1, size, place)[0]
        # A second pass removes what rounding left of the first.
        for _ in range(2):
            overlap = basis[:rank] @ rest
            rest = rest - overlap @ basis[:rank]
            recipe = recipe - overlap @ recipes[:rank]
        length = np.linalg.norm(rest)
        if length > _ALIASED * sizes[place]:
            basis[rank] = rest / length
            recipes[rank] = recipe / length
            kept[place] = True
        else:
            aliased.append(recipe / (sizes[place] or 1))
    return TableScaling(kept, recipes[: kept.sum()].T, np.reshape(aliased, (-1, size)).T)
