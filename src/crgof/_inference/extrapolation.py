"""A fit carried to the steps that its likelihood never read, which simulation and expected counts do read.

An animal that was lost on a recapture or found dead might have lived on, and one that was missed might have been seen.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats, distinct_rows
from crgof._design.fixed_cells import fixed_cells
from crgof._design.model_frame import ModelFrame
from crgof._estimation.problem import Problem
from crgof._histories.encoded import EncodedHistories
from crgof._hmm.data import ChainData, Coefficients
from crgof._inference.continued_covariates import continued
from crgof._models.structure import Timing


def _living_on(histories: EncodedHistories, measured: tuple[str, ...]) -> EncodedHistories:
    """The animals, lost only if they were never released, with their covariates to the end of the study.

    The covariates that are `measured` as part of an event stay as they are.
    """
    variables = {
        name: variable if name in measured else continued(name, variable, histories)
        for name, variable in histories.variables.items()
    }
    never_released = histories.lost & (histories.stop == histories.first) & (histories.sessions is None)
    return replace(histories, lost=never_released, variables=variables)


def _inputs_of(problem: Problem, animals: EncodedHistories) -> tuple[ChainData, Callable[[Floats], Coefficients]]:
    """The chain's data for other animals than were fitted, and their coefficients at any point."""
    design = problem.design
    model = problem.model_with_intervals
    model_frame = ModelFrame.of(model, animals, model.fixed or {}, problem.model_frame.conventions, to_simulate=True)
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

    return model_frame.chain_data(fixed, covariates), coefficients


class Extrapolation:
    """A fit's data, with inputs for every occasion after a release.

    Attributes:
        histories: Those that were fitted, as the model reads them, with a null in each gap that has no recovery.
        gaps: Where each would not have been looked for.
        row: Each one's row in the rest, in which equal histories are pooled.
        living_on: The animals as if none had been lost after its release.
        data: The chain's data. Each gap is a null here, though the animal was found dead in it.
        events: The chain's events as they happened.
        coefficients_at: Gives the coefficients at any point.
    """

    def __init__(self, problem: Problem, gaps: Annotated[Bools, "animal occasion"]) -> None:
        as_read = problem.histories_as_read
        events = np.where(as_read.events > 0, as_read.events, -gaps.astype(as_read.events.dtype))
        self.histories = replace(as_read, events=events)
        self.gaps = gaps
        examples, self.row = distinct_rows([problem.pooled_row, *gaps.T], len(gaps))
        pooled = replace(self.histories.subset(examples), freq=np.bincount(self.row, as_read.freq).astype(np.int64))
        self.living_on = _living_on(pooled, problem.model._columns())

        reads_only_captures = any(table.timing is Timing.CAPTURES for table in problem.structure.tables)
        if pooled.lost.any() or pooled.roles.dead or reads_only_captures:
            data, self.coefficients_at = _inputs_of(problem, self.living_on)
        else:
            data, self.coefficients_at = problem.design.data, problem.coefficients
        self.events = data.events
        hides_a_gap = gaps[examples] & pooled.roles.is_dead(pooled.events)
        self.data = replace(data, events=np.where(hides_a_gap, -1, data.events), stop=pooled.stop)
