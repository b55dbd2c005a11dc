"""The design of a whole model."""

from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats, block_diagonal
from crgof._design.model_frame import ModelFrame
from crgof._design.parameter_design import INDIVIDUAL_SD
from crgof._design.scaling import TableScaling
from crgof._design.starts import TableStarts
from crgof._design.table_design import TableDesign
from crgof._errors import ModelError
from crgof._optimize.laplace import GroupEffects
from crgof._optimize.preconditioning import Preconditioner
from crgof._optimize.starting_values import StartingValues


class Design:
    """The designs of all the tables, one after the other.

    Attributes:
        tables: Each table's design.
        names: The parameter and the column of each of beta's entries.
        kept: The columns that are no combination of earlier ones.
        aliased: The combinations of columns that no cell in use can tell from 0.
        is_random: The columns that are random effects of groups.
        groups: The parameter and the group of each set of those.
        effects: Where they are in a point, if there are any.
        typical_interval: The median length of the intervals.
        preconditioner: The optimiser's coordinates.
        starting_values: Where it may start.
        data: The histories, as the chain reads them.
    """

    def __init__(self, model_frame: ModelFrame) -> None:
        from scipy import sparse

        for data in model_frame.design_data:
            if not data.rows.height:
                raise ModelError(
                    f"The data say nothing about {data.table.name}: no animal was released before a surveyed occasion."
                )
        self.tables = [TableDesign(data, model_frame) for data in model_frame.design_data]
        self.names = [
            (design.parameter.name, name)
            for table in self.tables
            for design in table.parameters
            for name in design.names
        ]

        self.typical_interval = typical_interval = model_frame.typical_interval
        starts = [TableStarts.of(table, typical_interval) for table in self.tables]
        scalings = [TableScaling.of(table, own.units) for table, own in zip(self.tables, starts, strict=True)]
        self.kept: Annotated[Bools, "beta"] = np.concatenate([each.kept for each in scalings])
        self.aliased: Annotated[Floats, "beta direction"] = block_diagonal([each.aliased for each in scalings])
        self.is_random: Annotated[Bools, "beta"] = np.concatenate([table.is_random for table in self.tables])
        scaling = block_diagonal([each.scaling for each in scalings])
        matrix = sparse.block_diag([table.matrix for table in self.tables], format="csr")

        groups = [
            (design.parameter.name, group, len(levels), own.units.min())
            for table, own in zip(self.tables, starts, strict=True)
            for design in table.parameters
            for group, levels in design.levels.items()
        ]
        self.groups = [(parameter, group) for parameter, group, _, _ in groups]
        self.effects: GroupEffects | None = None
        if groups:
            _, _, sizes, units = map(np.array, zip(*groups, strict=True))
            coordinates = scaling[self.is_random].argmax(axis=1)
            group_of_effect = np.repeat(np.arange(len(groups)), sizes)
            self.effects = GroupEffects(coordinates, scaling[self.is_random].max(axis=1), group_of_effect, units)
            # As further coefficients, the effects make a point follow from its coefficients, as they do without them.
            matrix = sparse.vstack([matrix, sparse.eye_array(len(self.names), format="csr")[self.is_random]], "csr")
            starts.append(TableStarts.of_random_effects(units[group_of_effect]))
        self.preconditioner = Preconditioner(
            matrix, scaling, np.concatenate([each.units for each in starts]), n_unread=int(self.is_random.sum())
        )
        self.starting_values = _joined(starts, self.preconditioner)
        self.data = model_frame.chain_data(
            fixed={table.link.name: table.fixed for table in self.tables},
            covariates={table.link.name: table.covariates for table in self.tables},
        )

    @property
    def is_reported(self) -> Annotated[Bools, "beta"]:
        """The columns whose coefficients are estimated, and shown as such."""
        return self.kept & ~self.is_random

    @property
    def individual_sds(self) -> dict[str, int]:
        """By parameter, the column whose coefficient is the standard deviation of its individual effect."""
        return {parameter: place for place, (parameter, name) in enumerate(self.names) if name == INDIVIDUAL_SD}

    def columns_of(self, table: TableDesign) -> slice:
        """A table's part of beta."""
        start = sum(earlier.size for earlier in self.tables[: self.tables.index(table)])
        return slice(start, start + table.size)


def _joined(starts: list[TableStarts], preconditioner: Preconditioner) -> StartingValues:
    """The tables' starts in one, renumbered so that no two tables share a predictor or a choice."""
    predictors = []
    choices = []
    n_predictors = 0
    n_coefficients = 0
    for own in starts:
        predictors.append(own.predictor + n_predictors)
        choices.append(np.where(own.choice < 0, -1, own.choice + n_coefficients))
        n_predictors += own.predictor.max() + 1
        n_coefficients += len(own.choice)
    return StartingValues(
        preconditioner,
        centre=np.concatenate([own.centre for own in starts]),
        spread=np.concatenate([own.spread for own in starts]),
        predictor=np.concatenate(predictors),
        choice=np.concatenate(choices),
        interval=np.concatenate([own.interval for own in starts]),
    )
