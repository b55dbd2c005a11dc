"""A model and a data set, brought together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._design.calendar import CALENDAR, interval_lengths
from crgof._design.design_data import DesignData, variables_of
from crgof._design.formulas import parse
from crgof._design.individual_effects import over_nodes
from crgof._design.transients import with_transients
from crgof._errors import ModelError, listing
from crgof._histories.columns import RESERVED, require
from crgof._histories.encoded import EncodedHistories
from crgof._hmm.data import ChainData, TableInputs
from crgof._hmm.scales import LOGIT
from crgof._models.base import Model
from crgof._models.conventions import CURRENT, Conventions
from crgof._models.fixed_values import KnownValues, rules_for
from crgof._models.structure import ModelStructure, ParameterTable, Timing


def columns_used(model: Model, schema: pl.Schema) -> list[str]:
    """The covariates of the frame that the model reads."""
    require(schema, model._columns(), f"{type(model).__name__} needs it.")
    fixed = model.fixed or {}
    in_formulas = [name for formula in model._every_formula().values() for name in parse(formula).variables]
    in_rules = [name for parameter in fixed for rule in rules_for(parameter, fixed) for name in rule.variables]
    names = dict.fromkeys([*in_formulas, *in_rules, *model._columns()])
    return [name for name in names if name in schema and name not in RESERVED]


@dataclass(frozen=True)
class ModelFrame:
    """A model's structure on some histories, with the design data of each of its tables.

    Attributes:
        histories: The histories.
        structure: The model's matrices for them.
        intervals: The length of the interval before each occasion; the first is a placeholder.
        design_data: That of each table, in the structure's order.
        conventions: How the formulas and the histories are read.
    """

    histories: EncodedHistories
    structure: ModelStructure
    intervals: Annotated[Floats, "occasion"]
    design_data: list[DesignData]
    conventions: Conventions

    @classmethod
    def of(
        cls,
        model: Model,
        histories: EncodedHistories,
        known: KnownValues,
        conventions: Conventions = CURRENT,
        *,
        to_simulate: bool = False,
    ) -> "ModelFrame":
        """`known` gives values of parameters, as in `Model.fixed`. With `to_simulate`, the captures are yet to come."""
        formulas = [parse(each, conventions.caret_is_power) for each in model._every_formula().values()]
        histories = model._prepared(histories.with_labels({name for each in formulas for name in each.labels}))
        intervals = interval_lengths(model, histories)
        structure = with_transients(model._structure_under(conventions, histories), model.transients)
        for table in structure.tables:
            _check_random_effects(table)
        structure = over_nodes(structure, conventions.nodes)
        unknown = [name for name in known if name not in structure.parameter_names]
        if unknown:
            raise ModelError(
                f"The model has no parameter {listing(unknown)}; it has {listing(structure.parameter_names)}."
            )
        columns = set(histories.variables) - set(model._columns())
        for table in structure.tables:
            _check_names_are_clear(table, known, columns)

        design_data = []
        for table in structure.tables:
            if to_simulate and table.timing is Timing.CAPTURES:
                table = replace(table, timing=Timing.EVERY_OCCASION)
            design_data.append(
                DesignData.of(
                    table, histories, intervals, known, structure.chain.conditioning, conventions, structure.unwatched
                )
            )
        return cls(histories, structure, intervals, design_data, conventions)

    @property
    def lengths(self) -> Annotated[Floats, "interval"]:
        """Those of the intervals that take time, which those within a session do not."""
        return self.intervals[1:][self.intervals[1:] > 0]

    @property
    def typical_interval(self) -> float:
        return float(np.median(self.lengths)) if len(self.lengths) else 1.0

    def design_data_of(self, parameter: str) -> DesignData:
        """That of the table which holds a parameter."""
        return next(data for data in self.design_data if any(each.name == parameter for each in data.table.parameters))

    def variables(self) -> list[str]:
        """All that any parameter depends on."""
        names = [
            name
            for data in self.design_data
            for parameter in data.table.parameters
            for name in variables_of(parameter, data.known)
        ]
        return list(dict.fromkeys(names))

    def chain_data(self, fixed: Mapping[str, Floats], covariates: Mapping[str, Floats | None]) -> ChainData:
        """The arrays that the chain reads, given each table's `fixed_cells` and continuous covariates."""
        inputs = {}
        for data in self.design_data:
            link = data.table.link
            own_fixed = fixed[link.name].reshape(link.rows, link.columns, -1)
            inputs[link.name] = TableInputs(
                n_design_rows=data.rows.height,
                # A step that is not needed takes any design row, which keeps the arithmetic finite.
                design_row=data.row_of.clip(0),
                covariates=covariates.get(link.name),
                fixed=None if np.isnan(own_fixed).all() else own_fixed,
            )
        every_occasion = np.arange(len(self.intervals))[None]
        for name, values in self.structure.by_occasion.items():
            inputs[name] = TableInputs(len(self.intervals), every_occasion, fixed=values[None])
        return ChainData(
            events=self.structure.events,
            first=self.histories.first,
            stop=self.histories.stop,
            weight=self.histories.freq,
            intervals=self.intervals,
            inputs=inputs,
            constants=self.structure.constants,
            session_ends=None if self.histories.sessions is None else self.histories.end_of_session(every_occasion[0]),
        )


def _check_random_effects(table: ParameterTable) -> None:
    link = table.link
    for parameter in table.parameters:
        formula = parse(parameter.formula)
        if not (formula.groups or formula.has_individual_effect):
            continue
        rows = {place // link.columns for place in table.cells_of(parameter)}
        n_cells = sum(not cell.empty for place, cell in enumerate(table.cells) if place // link.columns in rows)
        is_yes_or_no = link.scale is LOGIT and link.constraint is None and n_cells == 2 * len(rows)
        if not is_yes_or_no or parameter.apart or table.timing is Timing.MARKING:
            raise ModelError(
                f"{parameter.name} cannot have a random effect. Put it on a probability with two outcomes after "
                "marking, such as phi or p."
            )


def _check_names_are_clear(table: ParameterTable, known: KnownValues, columns: set[str]) -> None:
    used = {name for parameter in table.parameters for name in variables_of(parameter, known)}
    built_in = {*CALENDAR, *(() if table.spans_occasions else table.labels.columns)}
    ambiguous = sorted(used & built_in & columns)
    if ambiguous:
        raise ModelError(
            f"{listing(ambiguous)} is both a column of the frame and a variable of the model. "
            "Rename or drop the column."
        )
