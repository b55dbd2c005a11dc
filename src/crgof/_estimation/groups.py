"""The groups into which a model's variables part the animals for life, and what each has to itself."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Ints, distinct_rows
from crgof._estimation.problem import Problem
from crgof._histories.encoded import Variable

# By table, the design rows of some animals.
Rows = Mapping[str, Annotated[Bools, "design_row"]]


def rows_used(
    problem: Problem, group_of_animal: Annotated[Ints, "animal"]
) -> dict[str, Annotated[Bools, "group design_row"]]:
    """By table, the rows that the animals of each group use."""
    used = {}
    for table in problem.design.tables:
        data = table.data
        groups, rows = (
            np.broadcast_to(each, data.needed.shape)[data.needed] for each in (group_of_animal[:, None], data.row_of)
        )
        used[table.link.name] = np.zeros((group_of_animal.max() + 1, data.rows.height), dtype=bool)
        used[table.link.name][groups, rows] = True
    return used


def rows_of_their_own(problem: Problem, variables: list[Variable]) -> list[Rows]:
    """For each combination of some lifelong variables, the rows that no other animals use."""
    _, group_of_animal = distinct_rows((each.codes[:, 0] for each in variables), len(variables[0].codes))
    used = rows_used(problem, group_of_animal)
    return [
        {name: own[group] & (own.sum(axis=0) == 1) for name, own in used.items()}
        for group in range(group_of_animal.max() + 1)
    ]


def lifelong_groups(problem: Problem) -> dict[str, Variable]:
    """The discrete variables of a model that part the animals for life."""
    return {
        name: variable
        for table in problem.design.tables
        for name, variable in table.data.variables.items()
        if name in table.data.rows.columns and variable.varies_by_animal and not variable.varies_by_occasion
    }


def coefficients_by_group(problem: Problem) -> Annotated[Bools, "group coefficient"]:
    """Which of the chain's coefficients each level of a variable has to itself, and each combination of them all."""
    variables = list(lifelong_groups(problem).values())
    partitions = [[variable] for variable in variables]
    if len(variables) > 1:
        partitions.append(variables)
    groups = [rows for partition in partitions for rows in rows_of_their_own(problem, partition)]
    is_own = np.zeros((len(groups), len(problem.design.preconditioner.units)), dtype=bool)
    for flat, rows in zip(is_own, groups, strict=True):
        tables = problem.design.data.split(problem.chain, flat)
        for name, own in rows.items():
            tables[name][..., own] = True
    return is_own
