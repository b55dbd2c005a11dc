"""Plausible values and natural sizes for a table's coefficients in the chain."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._design.formulas import INDIVIDUAL
from crgof._design.table_design import TableDesign
from crgof._hmm.scales import LOGIT

# Over intervals shorter than this, the logit of survival per unit of time is near minus the hazard, which is then
# over 1. It moves in steps of that size, and is far from linear in the logit of survival over an interval.
_SHORT_INTERVAL = 0.25
# The likelihood is symmetric in the standard deviation of an individual effect, so a search from 0 would stay there.
_START_OF_SD = 0.7


@dataclass(frozen=True)
class TableStarts:
    """One table's part of `StartingValues`, and of the preconditioner's `units`. Its numbering starts at 0."""

    centre: Annotated[Floats, "coefficient"]
    spread: Annotated[Floats, "coefficient"]
    units: Annotated[Floats, "coefficient"]
    predictor: Annotated[Ints, "coefficient"]
    choice: Annotated[Ints, "coefficient"]
    interval: Annotated[Floats, "coefficient"]

    @classmethod
    def of(cls, design: TableDesign, typical_interval: float) -> "TableStarts":
        """The slopes of continuous covariates start at 0."""
        link = design.link
        n_rows = design.data.rows.height
        shape = (1 + design.n_covariates, link.n_predictors, n_rows)
        centre = np.zeros(shape)
        spread = np.zeros(shape)
        units = np.ones(shape)
        choice = np.full(shape, -1)
        interval = np.ones(shape)
        for parameter in (each.parameter for each in design.parameters):
            row, cell = design.free_pairs(parameter, design.fixed)
            if not len(cell):
                continue
            table_row = cell // link.columns
            predictor = link.predictor_of(cell)
            power = float(link.powers(typical_interval)[table_row[0], 0])
            start = float(link.scale.of_power(np.array(parameter.start), 1 / power))
            unit = parameter.unit if link.scale is LOGIT else parameter.unit / power
            if link.scale is LOGIT and abs(power) < _SHORT_INTERVAL:
                interval[0, predictor, row] = power
                unit = float(np.logaddexp(0, -np.sign(power) * start))
            centre[0, predictor, row] = start
            spread[0, predictor, row] = parameter.spread
            units[:, predictor, row] = unit
            if link.scale is LOGIT:
                choice[0, predictor, row] = table_row * n_rows + row
            if INDIVIDUAL in design.data.table.labels.columns:
                deviate = design.data.table.labels[INDIVIDUAL].to_numpy()[cell]
                centre[0, predictor, row] += _START_OF_SD * unit * deviate
                # The rare animals of the outer nodes lie far out without that being a boundary.
                units[:, predictor, row] *= np.maximum(np.abs(deviate), 1)
                choice[0, predictor, row] = np.where(np.abs(deviate) < 1, choice[0, predictor, row], -1)
        same_but_for_row = np.repeat(np.arange(shape[0] * shape[1]), n_rows)
        return cls(centre.ravel(), spread.ravel(), units.ravel(), same_but_for_row, choice.ravel(), interval.ravel())

    @classmethod
    def of_random_effects(cls, units: Annotated[Floats, "effect"]) -> "TableStarts":
        """They start at 0."""
        size = len(units)
        return cls(np.zeros(size), np.zeros(size), units, np.arange(size), np.full(size, -1), np.ones(size))
