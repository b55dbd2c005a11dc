"""A problem with its maximum."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import wraps
from typing import Annotated, Any, TypeVar
from weakref import WeakKeyDictionary

from crgof._arrays import Floats
from crgof._estimation.problem import Problem
from crgof._hmm.backends.choice import Placement
from crgof._optimize.convergence import Maximum

# Beta by the names of its parameter and column.
NamedBeta = Mapping[tuple[str, str], float]
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Marginal:
    """The standard deviations `sds` of the groups' random effects, and minus the marginal log-likelihood there."""

    sds: Annotated[Floats, "group"]
    value: float


@dataclass(frozen=True, eq=False)
class Solution:
    """A problem with its maximum, how many of the `starts` reached it, and where it was computed.

    With random effects of groups, `maximum` is that of the penalised likelihood, and `marginal` has the rest.
    `given_n_params` is a user's own count of the parameters.
    """

    problem: Problem
    maximum: Maximum
    starts: int
    starts_at_optimum: int
    placement: Placement = field(default_factory=Placement)
    marginal: Marginal | None = None
    given_n_params: int | None = None

    @property
    def device(self) -> Any:
        return self.placement.device

    @property
    def deviance(self) -> float:
        value = self.maximum.value if self.marginal is None else self.marginal.value
        return 2 * (value - self.problem.structure.offset)

    @property
    def n_params(self) -> int:
        if self.given_n_params is not None:
            return self.given_n_params
        design = self.problem.design
        n_fixed = len(self.maximum.point) - int(design.is_random.sum())
        return n_fixed - self.maximum.null_space.shape[1] + len(design.groups)

    @property
    def beta(self) -> Annotated[Floats, "beta"]:
        """The formulas' coefficients."""
        return self.problem.design.preconditioner.scaling @ self.maximum.point

    def named_beta(self) -> NamedBeta:
        return dict(zip(self.problem.design.names, self.beta.tolist(), strict=True))


def kept_with_solution(work_out: Callable[[Solution], _Result]) -> Callable[[Solution], _Result]:
    """Keep a function's result for as long as the solution is. The result must not refer to the solution itself."""
    results: WeakKeyDictionary[Solution, _Result] = WeakKeyDictionary()

    @wraps(work_out)
    def kept(solution: Solution) -> _Result:
        if solution not in results:
            results[solution] = work_out(solution)
        return results[solution]

    return kept
