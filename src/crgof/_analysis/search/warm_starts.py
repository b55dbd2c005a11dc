"""Carrying one model's estimates over to another, as a start."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._design.design import Design
from crgof._estimation.problem import Problem
from crgof._estimation.solution import NamedBeta

# The likelihood is level in the standard deviation of an individual effect at 0, so a search must start well above.
_LEAST_SD = 0.3


def _to_levels(design: Design) -> dict[str, Annotated[Floats, "beta"]]:
    """For survival and capture, the map to the mean linear predictor over the animals."""
    maps: dict[str, Floats] = {}
    for table in design.tables:
        for parameter in (each.parameter for each in table.parameters if each.parameter.name in ("phi", "p")):
            row, cell = table.free_pairs(parameter, table.fixed)
            weights = np.zeros(table.matrix.shape[0])
            weights[table.link.predictor_of(cell) * table.data.rows.height + row] = table.data.exposure[row]
            maps[parameter.name] = np.zeros(len(design.names))
            maps[parameter.name][design.columns_of(table)] = table.matrix.T @ weights / weights.sum()
    return maps


@dataclass(frozen=True)
class Estimate:
    """A model's coefficients by name, and the mean `levels` of its survival and its capture."""

    beta: NamedBeta
    levels: dict[str, float]

    @classmethod
    def of(cls, problem: Problem, point: Floats) -> "Estimate":
        design = problem.design
        beta = design.preconditioner.scaling @ point
        levels = {name: float(to_level @ beta) for name, to_level in _to_levels(design).items()}
        return cls(dict(zip(design.names, beta.tolist(), strict=True)), levels)

    def point_of(self, problem: Problem) -> Floats:
        """These coefficients in the same model or a larger one, whose others are 0."""
        design = problem.design
        return design.preconditioner.from_beta(np.array([[self.beta.get(name, 0.0) for name in design.names]]))[0]

    @staticmethod
    def start_of(problem: Problem, donors: Sequence["Estimate"]) -> Floats:
        """Each coefficient from the first of the donors that has it, and the rest as they would start alone.

        An intercept means something else once a term comes or goes, so it is set to keep the first donor's level.
        """
        design = problem.design
        starting_values = design.starting_values
        beta = design.preconditioner.scaling @ starting_values.central_point()
        for place, name in enumerate(design.names):
            beta[place] = next((donor.beta[name] for donor in donors if name in donor.beta), beta[place])
        for place in design.individual_sds.values():
            beta[place] = max(abs(beta[place]), _LEAST_SD)
        for parameter, to_level in _to_levels(design).items():
            if donors and (parameter, "Intercept") in design.names:
                beta[design.names.index((parameter, "Intercept"))] += donors[0].levels[parameter] - to_level @ beta
        point = design.preconditioner.from_beta(beta[None])[0]
        inside = starting_values.well_inside(point)
        return point if inside is None else inside
