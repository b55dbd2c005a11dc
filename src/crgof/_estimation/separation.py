"""Optima at which a covariate acts as a threshold, which no search from a slope of 0 reaches.

In a small study, the few heaviest animals may all have survived. A step between them and the rest can then fit better
than any gentle slope.
"""

from itertools import cycle, islice
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._design.table_design import TableDesign
from crgof._estimation.solution import Solution, kept_with_solution
from crgof._optimize.bfgs import Runs, descend

_STARTS = 32
# The spread of a start's coefficients, in logits for each standard deviation of the covariate.
_STEEP = 12.0
# A rough descent shows whether a start is heading above the maximum.
_TOLERANCE = 1e-3
_ROUNDS = 100
# With more releases for each coefficient, a step costs far more than chance can give it.
_FEW_RELEASES = 60


def _scores_in_rows(table: TableDesign) -> Annotated[Floats, "variable design_row"]:
    """The covariates with so few values that they are part of the design rows, centred and scaled."""
    data = table.data
    columns = [each for each in data.rows if each.name not in data.factors and each.n_unique() > 2]
    scores = [(each - each.mean()) / each.std() for each in columns]
    return np.reshape([each.to_numpy() for each in scores], (len(scores), data.rows.height))


def _steep_start(solution: Solution, table: TableDesign, rng: np.random.Generator) -> Annotated[Floats, "coefficient"]:
    """The maximum, but with random steps for the predictors of one table."""
    problem = solution.problem
    preconditioner = problem.design.preconditioner
    start = preconditioner.to_coefficients(solution.maximum.point)
    own, units = (
        problem.design.data.split(problem.chain, each)[table.link.name] for each in (start, preconditioner.units)
    )
    scores = _scores_in_rows(table)
    own[:] = rng.normal(size=(len(own), 1, 1))
    own[0] += rng.normal(size=len(scores)) @ scores
    own *= _STEEP * units
    return start


@kept_with_solution
def gain_by_a_threshold(solution: Solution) -> float:
    """By how much steep slopes would lower the deviance of a small study; 0 if none is found that does."""
    problem = solution.problem
    design = problem.design
    if design.groups or problem.pooled.releases >= _FEW_RELEASES * design.preconditioner.size:
        return 0.0
    tables = [table for table in design.tables if table.size and (table.n_covariates or len(_scores_in_rows(table)))]
    if not tables:
        return 0.0
    rng = np.random.default_rng(0)
    starts = np.array([_steep_start(solution, table, rng) for table in islice(cycle(tables), _STARTS)])
    runs = Runs.starting_at(design.preconditioner.nearest(starts))
    lowest = descend(problem.objective(solution.device), runs, _TOLERANCE, _ROUNDS).values.min()
    return max(2 * float(solution.maximum.value - lowest), 0.0)
