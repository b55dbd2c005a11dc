"""A fit carried to the cells that its likelihood never read, which simulation and expected counts do read.

An animal that was lost on a recapture might have lived on, and one that was missed might have been seen.
"""

from dataclasses import replace

import numpy as np

from crgof._hmm.chain import Tables
from crgof._hmm.sample import Sample
from crgof._models.animals import Animals, Variable
from crgof._models.contexts import predictor_cells
from crgof._models.encoding import Encoding
from crgof._models.solution import Solution


def _carried_forward(variable: Variable) -> Variable:
    places = np.maximum.accumulate(np.where(variable.codes >= 0, np.arange(variable.codes.shape[1]), 0), axis=1)
    return Variable(variable.levels, np.take_along_axis(variable.codes, places, axis=1))


def living_on(animals: Animals, observed: tuple[str, ...]) -> Animals:
    """Lost only if never released, and with each missing covariate at its last value, unless it is `observed`."""
    variables = {name: each if name in observed else _carried_forward(each) for name, each in animals.variables.items()}
    return replace(animals, lost=animals.lost & (animals.stop == animals.first), variables=variables)


def extended(solution: Solution) -> tuple[Sample, Tables]:
    """The pooled sample, with inputs for every occasion after a release, and its coefficients."""
    problem, point = solution.problem, solution.summit.point
    pooled, design = problem.encoding.animals, problem.design
    if not pooled.lost.any() and all(table.timing != "capture" for table in problem.encoding.layout.tables):
        return design.sample, problem.coefficients(point)
    model = replace(problem.model, intervals=problem.encoding.intervals[1:])
    encoding = Encoding.of(model, living_on(pooled, model._columns()), model.fixed or {}, to_draw=True)
    beta, held, covariates, coefficients = design.coordinates.scaling @ point, {}, {}, {}
    for table, contexts in zip(design.tables, encoding.contexts, strict=True):
        link, count = contexts.table.link, contexts.frame.height
        held[link.name] = contexts.held(contexts.frame)
        channels = [values for each in table.parameters for values in each.channels_in(contexts)]
        covariates[link.name] = np.nan_to_num(np.stack(np.broadcast_arrays(*channels), axis=2)) if channels else None
        coefficients[link.name] = own = np.zeros((1 + len(channels), link.rows * link.free_columns, count))
        for each in table.parameters:
            cell, context = table.free_pairs(each.parameter, predictor_cells(contexts.table, held[link.name]))
            block = each.discrete(contexts.crossed(contexts.frame, context, cell)).tocoo()
            places = each.channel[block.col], table.predictor_of(cell)[block.row], context[block.row]
            np.add.at(own, places, block.data * beta[block.col])
            beta = beta[len(each.names) :]
    return replace(encoding.sample(held, covariates), stop=pooled.stop), coefficients
