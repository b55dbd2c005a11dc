"""Maximum likelihood for one problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from crgof._arrays import Floats
from crgof._errors import ModelError
from crgof._estimation.hidden_classes import with_classes_in_order
from crgof._estimation.problem import Problem
from crgof._hmm.backends.choice import Placement
from crgof._optimize.convergence import Maximum, check_convergence
from crgof._optimize.multistart import Multistart

# While the best optimum has been reached only once, the default starts are tried up to this many times over.
_MOST_BATCHES = 3

# Beta by the names of its parameter and column.
NamedBeta = Mapping[tuple[str, str], float]


@dataclass(frozen=True, eq=False)
class Solution:
    """A problem with its maximum, how many of the `starts` reached it, and where it was computed."""

    problem: Problem
    maximum: Maximum
    starts: int
    starts_at_optimum: int
    placement: Placement = field(default_factory=Placement)

    @property
    def device(self) -> Any:
        return self.placement.device

    @property
    def deviance(self) -> float:
        return 2 * (self.maximum.value - self.problem.structure.offset)

    @property
    def n_params(self) -> int:
        return len(self.maximum.point) - self.maximum.null_space.shape[1]

    @property
    def beta(self) -> Annotated[Floats, "beta"]:
        """The formulas' coefficients."""
        return self.problem.design.preconditioner.scaling @ self.maximum.point

    def named_beta(self) -> NamedBeta:
        return dict(zip(self.problem.design.names, self.beta.tolist(), strict=True))


def solve(
    problem: Problem,
    *,
    starts: int | None = None,
    seed: int = 0,
    device: Any = None,
    tick: Callable[[], object] = lambda: None,
    near: NamedBeta | None = None,
) -> Solution:
    """Search for the maximum, and confirm it.

    Args:
        problem: The model and the histories.
        starts: How many starts to try; by default as many as the model asks for, and more if need be.
        seed: That of the random starts.
        device: As in `crgof.fit`.
        tick: Called before each round of evaluations, to show progress or to stop the search by raising.
        near: If given, the search is one descent from these coefficients.
    """
    design = problem.design
    n_starts = 1 if near else starts or problem.model._starts(len(problem.histories.states))
    placement = Placement.of(device)
    objective = problem.objective(placement.device, n_starts, tick)
    search = Multistart(objective, design.starting_values, seed)

    value = objective.value(search.centre)
    if not np.isfinite(value):
        problem.refuse_impossible_histories(search.centre)
        raise ModelError(
            f"The likelihood of {problem.model} cannot be evaluated. Check the intervals and the covariates' values."
        )
    if not design.preconditioner.size:
        return Solution(problem, Maximum.without_parameters(value), starts=1, starts_at_optimum=1, placement=placement)

    first = None
    if near is not None:
        first = design.preconditioner.from_beta(np.array([[near.get(name, 0.0) for name in design.names]]))[0]
    batches = 1 if starts or n_starts == 1 else _MOST_BATCHES
    optimum = search.run(n_starts, batches, first, is_sparse=n_starts > 1 and problem.is_sparse)
    point = with_classes_in_order(problem, objective, optimum.point, optimum.value)
    unobserved = problem.unobserved_likelihoods(placement.device)
    maximum = check_convergence(objective, design.starting_values, point, optimum.value, unobserved)
    return Solution(problem, maximum, optimum.starts, optimum.starts_at_optimum, placement)
