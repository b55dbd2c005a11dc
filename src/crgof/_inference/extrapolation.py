"""A fit carried to the steps that its likelihood never read, which simulation and expected counts do read.

An animal that was lost on a recapture might have lived on, and one that was missed might have been seen.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._design.fixed_cells import fixed_cells
from crgof._design.model_frame import ModelFrame
from crgof._estimation.solution import Solution
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._histories.matrix import last_captures
from crgof._hmm.data import ChainData, Coefficients
from crgof._models.structure import Timing


def loss_rates(histories: EncodedHistories) -> Annotated[Floats, "occasion"]:
    """The share of recaptures after which the animal was not released."""
    n_occasions = len(histories.occasions)
    captures = histories.freq @ histories.roles.is_live(histories.events)
    marked = np.bincount(histories.first, histories.freq, n_occasions)
    last = last_captures(histories.events)
    lost_on_recapture = histories.lost & (last > histories.first)
    losses = np.bincount(last, histories.freq * lost_on_recapture, n_occasions)
    return losses / np.maximum(captures - marked, 1)


def _carried_forward(variable: Variable) -> Variable:
    occasions = np.arange(variable.codes.shape[1])
    last_known = np.maximum.accumulate(np.where(variable.codes >= 0, occasions, 0), axis=1)
    return Variable(variable.levels, np.take_along_axis(variable.codes, last_known, axis=1))


def living_on(histories: EncodedHistories, measured: tuple[str, ...]) -> EncodedHistories:
    """The animals, lost only if they were never released, and with each missing covariate at its last value.

    The covariates that are `measured` as part of an event stay as they are.
    """
    variables = {
        name: variable if name in measured else _carried_forward(variable)
        for name, variable in histories.variables.items()
    }
    never_released = histories.lost & (histories.stop == histories.first)
    return replace(histories, lost=never_released, variables=variables)


def extrapolated(solution: Solution) -> tuple[ChainData, Callable[[Floats], Coefficients]]:
    """The pooled data, with inputs for every occasion after a release; and their coefficients at any point."""
    problem = solution.problem
    design = problem.design
    reads_only_captures = any(table.timing is Timing.CAPTURES for table in problem.structure.tables)
    if not problem.pooled.lost.any() and not reads_only_captures:
        return design.data, problem.coefficients

    model = problem.model_with_intervals
    histories = living_on(problem.pooled, model._columns())
    model_frame = ModelFrame.of(model, histories, model.fixed or {}, problem.model_frame.conventions, to_simulate=True)
    fixed = {}
    covariates = {}
    maps = {}
    for table, data in zip(design.tables, model_frame.design_data, strict=True):
        name = table.link.name
        fixed[name] = fixed_cells(data)
        covariates[name] = table.covariates_in(data)
        maps[name] = table.coefficient_map(data.rows, fixed[name])

    def coefficients(point: Floats) -> Coefficients:
        beta = design.preconditioner.scaling @ point
        # The tables that have no parameter keep their empty coefficients.
        found = dict(problem.coefficients(point))
        for table in design.tables:
            flat = maps[table.link.name] @ beta[design.columns_of(table)]
            found[table.link.name] = flat.reshape(*found[table.link.name].shape[:2], len(fixed[table.link.name].T))
        return found

    return replace(model_frame.chain_data(fixed, covariates), stop=problem.pooled.stop), coefficients
