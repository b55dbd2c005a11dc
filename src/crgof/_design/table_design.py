"""The design of one table: from its formulas' coefficients, beta, to the chain's coefficients."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats, Ints, Sparse
from crgof._design.design_data import DesignData
from crgof._design.fixed_cells import fixed_cells
from crgof._design.model_frame import ModelFrame
from crgof._design.parameter_design import CovariateValues, ParameterDesign
from crgof._errors import ModelError
from crgof._models.structure import Parameter

# The optimiser keeps a square matrix of this size for each start: 200 MB.
_MOST_COEFFICIENTS = 5_000
# A covariate that varies by less than this share of its mean varies by rounding alone.
_CONSTANT = 1e-13

Fixed = Annotated[Floats, "cell design_row"]


class _Addends(NamedTuple):
    """A formula's value in each design `row` and `cell`, times a `sign`, adds to the predictor of another cell."""

    row: Annotated[Ints, "pair"]
    cell: Annotated[Ints, "pair"]
    of_predictor: Annotated[Ints, "pair"]
    sign: Annotated[Floats, "pair"]


def _stacked(covariates: Sequence[CovariateValues]) -> Annotated[Floats, "animal #occasion covariate"]:
    return np.stack(np.broadcast_arrays(*covariates), axis=2)


class TableDesign:
    """The designs of a table's parameters, side by side.

    Attributes:
        data: The table's design data.
        fixed: Its known values.
        parameters: The design of each parameter that is free somewhere.
        size: The number of columns in all.
        covariates: The continuous covariates, centred and scaled, or None.
        matrix: From beta to the chain's coefficients for those covariates.
    """

    def __init__(self, data: DesignData, model_frame: ModelFrame) -> None:
        self.data = data
        self.link = data.table.link
        self.fixed = fixed_cells(data)
        self._keeps_fixed_reference = model_frame.conventions.keeps_fixed_reference
        self.parameters: list[ParameterDesign] = []
        for parameter in data.table.parameters:
            row, cell, _, _ = self._addends(parameter, self.fixed)
            if len(cell):
                cells = data.crossed(data.rows, row, cell)
                self.parameters.append(ParameterDesign(parameter, data, cells, model_frame))
        self.size = sum(len(design.names) for design in self.parameters)
        if self.size > _MOST_COEFFICIENTS:
            raise ModelError(
                f"{self.link.name} has {self.size:,} coefficients, over the limit of {_MOST_COEFFICIENTS:,}. "
                "Is a number stored as text?"
            )

        raw_covariates = [values for design in self.parameters for values in design.covariates]
        self.n_covariates = len(raw_covariates)
        self.covariates: Annotated[Floats, "animal #occasion covariate"] | None = None
        self.matrix = self.coefficient_map(data.rows, self.fixed)
        if raw_covariates:
            self._standardise(_stacked(raw_covariates))

    @property
    def is_random(self) -> Annotated[Bools, "beta"]:
        """Which columns are the random effects of groups."""
        flags: list[bool] = []
        for design in self.parameters:
            n_random = sum(map(len, design.levels.values()))
            flags += [False] * (len(design.names) - n_random) + [True] * n_random
        return np.array(flags, dtype=bool)

    @property
    def n_intercepts(self) -> int:
        """The number of linear predictors, over all design rows."""
        return self.link.n_predictors * self.data.rows.height

    def free_pairs(self, parameter: Parameter, fixed: Fixed) -> tuple[Annotated[Ints, "pair"], Annotated[Ints, "pair"]]:
        """The design rows and the cells in which a parameter has a linear predictor."""
        own_cells = self.data.table.cells_of(parameter)
        place, row = np.nonzero(self.link.has_predictor(fixed)[own_cells])
        return row, own_cells[place]

    def _addends(self, parameter: Parameter, fixed: Fixed) -> _Addends:
        """Where a parameter's formula enters the linear predictors.

        A logit against a stand-in is the cell's own against the fixed reference, less that of the stand-in.
        """
        row, cell = self.free_pairs(parameter, fixed)
        own = _Addends(row, cell, cell, np.ones(len(cell)))
        stand_ins = self.link.stand_ins(fixed)
        if not (self._keeps_fixed_reference and (stand_ins >= 0).any()):
            return own
        free_cell, row = np.nonzero(self.link.has_predictor(fixed))
        stand_in = stand_ins[free_cell // self.link.columns, row]
        is_own = np.isin(stand_in, self.data.table.cells_of(parameter))
        return _Addends(
            np.append(own.row, row[is_own]),
            np.append(own.cell, stand_in[is_own]),
            np.append(own.of_predictor, free_cell[is_own]),
            np.append(own.sign, -np.ones(is_own.sum())),
        )

    def coefficient_map(
        self, rows: pl.DataFrame, fixed: Fixed
    ) -> Annotated[Sparse, "(1+covariate)*predictor*design_row beta"]:
        """From beta to each predictor's intercept and slopes in any design rows, in the covariates' own units.

        Fitting, prediction and simulation all get their linear predictors through this one map.
        """
        from scipy import sparse

        n_intercepts = self.link.n_predictors * rows.height
        values = [np.zeros(0)]
        coefficients = [np.zeros(0, dtype=np.intp)]
        columns = [np.zeros(0, dtype=np.intp)]
        first_column = 0
        earlier_covariates = 0
        for design in self.parameters:
            row, cell, of_predictor, sign = self._addends(design.parameter, fixed)
            if len(cell):
                block = design.discrete_part(self.data.crossed(rows, row, cell)).tocoo()
                intercept = self.link.predictor_of(of_predictor) * rows.height + row
                covariate = np.where(design.covariate_of > 0, design.covariate_of + earlier_covariates, 0)
                values.append(block.data * sign[block.row])
                coefficients.append(covariate[block.col] * n_intercepts + intercept[block.row])
                columns.append(first_column + block.col)
            first_column += len(design.names)
            earlier_covariates += len(design.covariates)
        places = np.concatenate(coefficients), np.concatenate(columns)
        shape = (1 + self.n_covariates) * n_intercepts, self.size
        return sparse.csr_array((np.concatenate(values), places), shape=shape)

    def predictor_map(self, rows: pl.DataFrame, fixed: Fixed) -> Annotated[Sparse, "predictor*row beta"]:
        """From beta to the linear predictors, in rows that give the continuous variables their values too."""
        from scipy import sparse

        coefficients = self.coefficient_map(rows, fixed)
        if not self.n_covariates:
            return coefficients
        covariates = [values for design in self.parameters for values in design.covariates_at(rows)]
        factors = [np.tile(values, self.link.n_predictors) for values in (np.ones(rows.height), *covariates)]
        return sparse.hstack([sparse.diags_array(each) for each in factors], format="csr") @ coefficients

    def covariates_in(self, data: DesignData) -> Annotated[Floats, "animal #occasion covariate"] | None:
        """The continuous covariates in their own units, for other design data of the same table."""
        covariates = [values for design in self.parameters for values in design.covariates_in(data)]
        return np.nan_to_num(_stacked(covariates)) if covariates else None

    def _standardise(self, raw: Annotated[Floats, "animal #occasion covariate"]) -> None:
        """Centre and scale the covariates, so that a step of 1 in any coefficient means about the same."""
        from scipy import sparse

        mean = np.nanmean(raw, axis=(0, 1))
        deviation = np.nanstd(raw, axis=(0, 1))
        deviation[deviation <= _CONSTANT * np.abs(mean)] = 0
        self.covariates = np.nan_to_num((raw - mean) / np.where(deviation > 0, deviation, np.inf))

        # a + b·x = (a + b·mean) + (b·deviation)·z
        change = np.diag([1, *deviation])
        change[0, 1:] = mean
        self.matrix = sparse.kron(change, sparse.eye_array(self.n_intercepts), format="csr") @ self.matrix
