"""Real parameters, such as survival in a given year, as functions of a point."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints, Sparse
from crgof._design.design import Design
from crgof._design.design_data import DesignData, distinct, variables_of
from crgof._design.fixed_cells import fixed_cells
from crgof._design.table_design import TableDesign
from crgof._errors import OptionError, listing
from crgof._hmm.links import Link
from crgof._hmm.scales import Scales
from crgof._inference.prediction_points import asked_for, prediction_rows
from crgof._models.fixed_values import is_among
from crgof._models.structure import Parameter

RESULT_COLUMNS = ("parameter", "estimate", "se", "lower", "upper", "status", "weight")

# The complex step takes no difference, so it can be far under the rounding error, and is then exact.
_COMPLEX_STEP = 1e-30


def result_name(variable: str) -> str:
    """A variable's name in a result, where it must not take that of one of the result's own columns."""
    return f"{variable}_" if variable in RESULT_COLUMNS else variable


class Evaluation(NamedTuple):
    """Some quantities at a point: their `values`, their `gradients`, and their change along the `aliased` columns."""

    values: Annotated[Floats, "quantity"]
    gradients: Annotated[Floats, "quantity coordinate"]
    aliased: Annotated[Floats, "quantity direction"]


@dataclass(frozen=True)
class _TablePart:
    """The real parameters that come from one table.

    Attributes:
        link: The table's link.
        columns: Its part of beta.
        predictor_map: From that part to the linear predictors in each prediction row.
        fixed: The known values in those rows.
        cell: The cell of each real parameter.
        row: Its prediction row.
    """

    link: Link
    columns: slice
    predictor_map: Annotated[Sparse, "predictor*prediction_row beta"]
    fixed: Annotated[Floats, "row column prediction_row"]
    cell: Annotated[Ints, "real"]
    row: Annotated[Ints, "real"]

    def evaluate(self, beta: Floats) -> tuple[Annotated[Floats, "real"], Annotated[Sparse, "real beta"]]:
        """The values, and their derivatives in the table's part of beta."""
        from scipy import sparse

        link = self.link
        n_rows = self.fixed.shape[-1]
        predictors = (self.predictor_map @ beta[self.columns]).reshape(-1, n_rows).astype(complex)
        # The rows of a table are independent unless it is constrained, so one step can move a column in all of them.
        if link.constraint is None:
            n_steps = link.predictors_per_row
            first_predictor = self.cell // link.columns * n_steps
        else:
            n_steps = link.n_predictors
            first_predictor = np.zeros_like(self.cell)

        derivatives = []
        places = []
        for step in range(n_steps):
            moved = predictors.copy()
            moved[step::n_steps] += _COMPLEX_STEP * 1j
            values = link.values(moved, self.fixed, np).reshape(-1, n_rows)[self.cell, self.row]
            derivatives.append(values.imag / _COMPLEX_STEP)
            places.append((first_predictor + step) * n_rows + self.row)
        reals = np.tile(np.arange(len(self.cell)), n_steps)
        by_predictor = sparse.csr_array(
            (np.concatenate(derivatives), (reals, np.concatenate(places))), shape=(len(self.cell), predictors.size)
        )
        return values.real, by_predictor @ self.predictor_map

    def only(self, real: int) -> "_TablePart":
        row = int(self.row[real])
        own_map = self.predictor_map[row :: self.fixed.shape[-1]]
        return _TablePart(self.link, self.columns, own_map, self.fixed[..., [row]], self.cell[[real]], np.array([0]))


@dataclass(frozen=True)
class RealParameters:
    """Some real parameters of a design.

    Attributes:
        design: The design.
        frame: What each is: its `parameter`, and the variables that this depends on.
        scales: The scale of each.
        variables: All that the parameters which were asked for depend on.
        parts: Their tables' parts, in their order.
    """

    design: Design
    frame: pl.DataFrame
    scales: Scales
    variables: frozenset[str]
    parts: tuple[_TablePart, ...]

    @classmethod
    def of(
        cls, design: Design, freq: Annotated[Ints, "animal"], at: pl.DataFrame, parameter: str | None = None
    ) -> "RealParameters":
        """Those of one parameter or of all, at some points. A table passes over variables that it does not use."""
        names = [each.name for table in design.tables for each in table.data.table.parameters]
        if parameter is not None and parameter not in names:
            raise OptionError(f"The model has no parameter {parameter!r}; it has {listing(names)}.")
        frames = []
        parts = []
        variables: set[str] = set()
        for table in design.tables:
            wanted = [each for each in table.data.table.parameters if parameter in (None, each.name)]
            if not wanted:
                continue
            variables.update(name for each in wanted for name in variables_of(each, table.data.known))
            rows = prediction_rows(table.data, at, freq)
            if rows.height:
                own_frames, part = _table_part(design, table, wanted, rows, at)
                frames += own_frames
                parts.append(part)
        frame = pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame(schema={"parameter": pl.String})
        scales = Scales(part.link.scale for part in parts for _ in part.cell)
        return cls(design, frame, scales, frozenset(variables), tuple(parts))

    def check_covers(self, at: pl.DataFrame) -> None:
        """Refuse a level with no estimate. It may be unknown to one parameter, as the first occasion is to p."""
        for given in at:
            if given.name not in self.variables:
                continue
            reported = self.frame.get_column(result_name(given.name), default=None)
            levels = pl.Series() if reported is None else reported.drop_nulls().unique()
            absent = [value for value in given.unique() if not is_among(levels, [value]).any()]
            if absent:
                raise OptionError(
                    f"The model has no estimate at {given.name} = {listing(absent)}. See estimates() for the values "
                    "it knows."
                )

    def only(self, real: int) -> "RealParameters":
        """One of them alone, which is much quicker to evaluate."""
        place = real
        for part in self.parts:
            if place < len(part.cell):
                break
            place -= len(part.cell)
        scales = Scales([self.scales[real]])
        return RealParameters(self.design, self.frame[real], scales, self.variables, (part.only(place),))

    def evaluate(self, point: Annotated[Floats, "coordinate"]) -> Evaluation:
        scaling = self.design.preconditioner.scaling
        beta = scaling @ point
        values = []
        gradients = []
        aliased = []
        for part in self.parts:
            own_values, by_beta = part.evaluate(beta)
            values.append(own_values)
            gradients.append(by_beta @ scaling[part.columns])
            aliased.append(by_beta @ self.design.aliased[part.columns])
        return Evaluation(np.concatenate(values), np.concatenate(gradients), np.concatenate(aliased))


def _table_part(
    design: Design, table: TableDesign, wanted: list[Parameter], rows: pl.DataFrame, at: pl.DataFrame
) -> tuple[list[pl.DataFrame], _TablePart]:
    """The labels of each wanted parameter's values, and the part that computes them."""
    link = table.link
    fixed = fixed_cells(table.data, rows)
    frames, chosen_rows, chosen_cells = zip(*(_reported(table.data, each, rows, at) for each in wanted), strict=True)
    part = _TablePart(
        link=link,
        columns=design.columns_of(table),
        predictor_map=table.predictor_map(rows, fixed),
        fixed=fixed.reshape(link.rows, link.columns, -1),
        cell=np.concatenate(chosen_cells),
        row=np.concatenate(chosen_rows),
    )
    return list(frames), part


def _reported_by(data: DesignData, parameter: Parameter, rows: pl.DataFrame) -> list[str]:
    """The variables that tell a parameter's values apart."""
    # In a choice among more than two, each cell depends on the formulas of all.
    sharing_a_row = data.table.parameters if data.table.link.columns > 2 else ()
    theirs = [name for other in sharing_a_row for name in variables_of(other, data.known) if name in rows.columns]
    return list(dict.fromkeys([*variables_of(parameter, data.known), *theirs]))


def _reported(
    data: DesignData, parameter: Parameter, rows: pl.DataFrame, at: pl.DataFrame
) -> tuple[pl.DataFrame, Annotated[Ints, "real"], Annotated[Ints, "real"]]:
    """A parameter's distinct values: their labels, and a prediction row and a cell that hold each."""
    variables = _reported_by(data, parameter, rows)
    row, cell = data.every_pair(parameter, rows.height)
    pairs = data.crossed(rows, row, cell)
    given = [name for name in at.columns if name in variables]
    # The rows were built from `at`, so only the cells' labels can fail to match it.
    if not set(given) <= set(rows.columns):
        keep = asked_for(pairs, at, given)
        pairs = pairs.filter(keep)
        row = row[keep]
        cell = cell[keep]
    labels, real_of_pair = distinct(pairs, variables)
    _, examples = np.unique(real_of_pair, return_index=True)
    name = pl.Series("parameter", [parameter.name] * labels.height, dtype=pl.String)
    frame = pl.DataFrame([name, *(column.alias(result_name(column.name)) for column in labels)])
    return frame, row[examples], cell[examples]
