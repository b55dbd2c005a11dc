"""Real parameters, such as survival in a given year, as functions of a point."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats, Ints
from crgof._design.design import Design
from crgof._design.design_data import DesignData, distinct, variables_of
from crgof._design.fixed_cells import fixed_cells
from crgof._design.table_design import TableDesign
from crgof._errors import ModelError, OptionError, listing
from crgof._hmm.scales import LOGIT, Scales, logit_of_power
from crgof._inference.prediction_points import asked_for, prediction_rows
from crgof._inference.quantities import Evaluation
from crgof._inference.table_cells import TableCells
from crgof._inference.underflow import FAR_OUT, round_to_an_end
from crgof._models.fixed_values import is_among
from crgof._models.structure import Parameter
from crgof._optimize.profiler import Quantity

RESULT_COLUMNS = ("parameter", "estimate", "se", "lower", "upper", "status", "weight")


def result_name(variable: str) -> str:
    """A variable's name in a result, where it must not take that of one of the result's own columns."""
    return f"{variable}_" if variable in RESULT_COLUMNS else variable


def _check_names_stay_apart(design: Design) -> None:
    names = {name for table in design.tables for name in table.data.variables}
    for name in names.intersection(RESULT_COLUMNS):
        if result_name(name) in names:
            raise ModelError(
                f"Results call the column {name!r} {result_name(name)!r}, which is another column's name. Rename one."
            )


def check_levels(labels: pl.DataFrame, at: pl.DataFrame) -> None:
    """Refuse a level in `at` that no row of some estimates has. If there is no row at all, every level is absent."""
    for given in at:
        reported = labels.get_column(result_name(given.name), default=None)
        if reported is None and labels.height:
            continue
        levels = pl.Series() if reported is None else reported.drop_nulls().unique()
        absent = [value for value in given.unique() if not is_among(levels, [value]).any()]
        if absent:
            raise OptionError(
                f"The model has no estimate at {given.name} = {listing(absent)}. See estimates() for the values it "
                "knows."
            )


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
    parts: tuple[TableCells, ...]

    @classmethod
    def of(
        cls,
        design: Design,
        freq: Annotated[Ints, "animal"],
        at: pl.DataFrame,
        parameter: str | None = None,
        *,
        with_groups: bool = True,
    ) -> "RealParameters":
        """Those of one parameter or of all, at some points. A table passes over variables that it does not use.

        They are those of the median animal; and without `with_groups`, of the median level of each random group.
        """
        names = [each.name for table in design.tables for each in table.data.table.parameters]
        if parameter is not None and parameter not in names:
            raise OptionError(f"The model has no parameter {parameter!r}; it has {listing(names)}.")
        _check_names_stay_apart(design)
        frames = []
        parts = []
        variables: set[str] = set()
        for table in design.tables:
            wanted = [each for each in table.data.table.parameters if parameter in (None, each.name)]
            if not wanted:
                continue
            variables.update(
                name for each in wanted for name in variables_of(each, table.data.known, with_groups=with_groups)
            )
            rows = prediction_rows(table.data, at, freq)
            if rows.height:
                own_frames, part = _table_part(design, table, wanted, rows, at, with_groups)
                frames += own_frames
                parts.append(part)
        frame = pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame(schema={"parameter": pl.String})
        scales = Scales(part.link.scale for part in parts for _ in part.cell)
        return cls(design, frame, scales, frozenset(variables), tuple(parts))

    def check_covers(self, at: pl.DataFrame) -> None:
        """Refuse a level with no estimate. It may be unknown to one parameter, as the first occasion is to p."""
        for given in at:
            if given.name in self.variables:
                reported = self.frame.get_column(result_name(given.name), default=pl.Series())
                check_levels(reported.to_frame(), given.to_frame())

    def only(self, places: Annotated[Ints, "chosen"]) -> "RealParameters":
        """Those at some places, in rising order."""
        parts = []
        start = 0
        for part in self.parts:
            own = places[(start <= places) & (places < start + len(part.cell))] - start
            parts.append(replace(part, cell=part.cell[own], row=part.row[own]))
            start += len(part.cell)
        scales = Scales(self.scales[place] for place in places.tolist())
        return replace(self, frame=self.frame[places], scales=scales, parts=tuple(parts))

    @property
    def intervals(self) -> Annotated[Floats, "real"]:
        return np.concatenate([part.powers(self.design.typical_interval) for part in self.parts])

    def are_far_out(self, evaluation: Evaluation) -> Annotated[Bools, "real"]:
        """Which probabilities are next to 0 or 1; for a survival, over a typical interval."""
        with np.errstate(all="ignore"):
            logits = logit_of_power(evaluation.linked, self.intervals)
        return self.scales.are(LOGIT) & (np.abs(logits) > FAR_OUT)

    def cannot_be_held(self, evaluation: Evaluation) -> Annotated[Bools, "real"]:
        """Which values per unit of time round to the end of their range, though they are ordinary over an interval."""
        is_free = np.isfinite(evaluation.linked)
        return round_to_an_end(evaluation.values, self.intervals) & is_free & ~self.are_far_out(evaluation)

    def evaluate(self, point: Annotated[Floats, "coordinate"]) -> Evaluation:
        by_table = [part.evaluate(point) for part in self.parts]
        return Evaluation(*map(np.concatenate, zip(*by_table, strict=True)))

    def one(self, place: int) -> Quantity:
        for part in self.parts:
            if place < len(part.cell):
                break
            place -= len(part.cell)
        return part.one(place)


def _table_part(
    design: Design, table: TableDesign, wanted: list[Parameter], rows: pl.DataFrame, at: pl.DataFrame, with_groups: bool
) -> tuple[list[pl.DataFrame], TableCells]:
    """The labels of each wanted parameter's values, and the part that computes them."""
    link = table.link
    fixed = fixed_cells(table.data, rows)
    frames, chosen_rows, chosen_cells = zip(
        *(_reported(table.data, each, rows, at, with_groups) for each in wanted), strict=True
    )
    predictor_map = table.predictor_map(rows, fixed)
    columns = design.columns_of(table)
    scaling = design.preconditioner.scaling[columns] * (with_groups | ~table.is_random)[:, None]
    part = TableCells(
        link=link,
        predictor_map=predictor_map @ scaling,
        aliased_map=predictor_map @ design.aliased[columns],
        fixed=fixed.reshape(link.rows, link.columns, -1),
        cell=np.concatenate(chosen_cells),
        row=np.concatenate(chosen_rows),
    )
    return list(frames), part


def _reported_by(data: DesignData, parameter: Parameter, rows: pl.DataFrame, with_groups: bool) -> list[str]:
    """The variables that tell a parameter's values apart."""
    # In a choice among more than two, each cell depends on the formulas of all.
    sharing_a_row = data.table.parameters if data.table.link.columns > 2 else ()
    theirs = [
        name
        for other in sharing_a_row
        for name in variables_of(other, data.known, with_groups=with_groups)
        if name in rows.columns
    ]
    return list(dict.fromkeys([*variables_of(parameter, data.known, with_groups=with_groups), *theirs]))


def _reported(
    data: DesignData, parameter: Parameter, rows: pl.DataFrame, at: pl.DataFrame, with_groups: bool
) -> tuple[pl.DataFrame, Annotated[Ints, "real"], Annotated[Ints, "real"]]:
    """A parameter's distinct values: their labels, and a prediction row and a cell that hold each."""
    variables = _reported_by(data, parameter, rows, with_groups)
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
