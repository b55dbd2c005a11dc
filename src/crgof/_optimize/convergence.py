"""The convergence check: confirming an optimum with the Hessian, and finding what the data identify there."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._hmm.backends.interface import Likelihood
from crgof._optimize.bfgs import Runs, descend
from crgof._optimize.information import Information, null_space
from crgof._optimize.multistart import EXACT
from crgof._optimize.objective import Objective
from crgof._optimize.starting_values import StartingValues

# The gain in log-likelihood that may be left at a maximum: far under the two decimals to which deviances are compared.
_CONVERGED = 1e-4
# A gain under this is not worth another Hessian.
_NOTHING_LEFT = 100 * EXACT
# Rounding adds to both, in proportion to the log-likelihood.
_ROUNDING_OF_CONVERGED = 1e-13
_ROUNDING_OF_NOTHING_LEFT = 1e-14
# In coordinates where the Hessian is near 1, a smallest eigenvalue above this rules out a ridge.
_CLEARLY_REGULAR = 1e-2
# Newton's step along a direction with no curvature at all would be infinite.
_LEAST_CURVATURE = 1e-9
# Each attempt costs a Hessian, and nearly every fit needs one or two.
_BOUNDARY_ATTEMPTS = 4
_NEWTON_ATTEMPTS = 4
# Starting from the exact Hessian, BFGS needs few rounds beyond one for each coordinate.
_SPARE_ROUNDS = 100
# How far to step off a saddle, in logits: far enough for the gradient to show the way.
_STEP_OFF_SADDLE = 0.5


@dataclass(frozen=True)
class Maximum:
    """A maximum of the likelihood.

    Attributes:
        point: Where it is.
        value: The objective there, which is minus the log-likelihood.
        converged: Whether the exact Hessian confirms it.
        information: That Hessian, split into informed and flat directions.
        generic: A point with no symmetry and no boundary.
        null_space: The directions that change the probability of no history at the generic point.
        hessian: The whole Hessian; None for a fit that was stored without it.
    """

    point: Annotated[Floats, "coordinate"]
    value: float
    converged: bool
    information: Information
    generic: Annotated[Floats, "coordinate"]
    null_space: Annotated[Floats, "coordinate direction"]
    hessian: Annotated[Floats, "coordinate coordinate"] | None

    @classmethod
    def without_parameters(cls, value: float) -> "Maximum":
        """That of a model whose values are all fixed."""
        no_point = np.zeros(0)
        no_matrix = np.zeros((0, 0))
        return cls(no_point, value, True, Information(no_matrix, no_matrix), no_point, no_matrix, no_matrix)


def _newton_descent(objective: Objective, start: Floats, information: Information) -> Runs:
    """BFGS that starts from the exact Hessian."""
    flat = information.flat
    inverse = information.covariance + (flat / information.flat_curvature.clip(_LEAST_CURVATURE)) @ flat.T
    return descend(objective, Runs.starting_at(start[None], inverse), EXACT, _SPARE_ROUNDS + len(start))


def _past_false_boundaries(
    objective: Objective, starting_values: StartingValues, point: Floats, value: float, null: Floats
) -> Floats:
    """Far out on the logit scale the gradient vanishes, whether or not the maximum is really on the boundary.

    Just inside the boundary it does not, and a Newton step, whose length is free of scale, goes the right way.
    """
    for _ in range(_BOUNDARY_ATTEMPTS):
        inside = starting_values.just_inside(point)
        if inside is None:
            break
        hessian = objective.hessian(inside)
        # Beside a slope so steep that it separates the animals, a new intercept may make some history impossible.
        if not np.isfinite(hessian).all():
            break
        information = Information.of(hessian, null, objective.preconditioner)
        runs = _newton_descent(objective, inside, information)
        gain = value - runs.values[0]
        if gain > 0:
            point = runs.points[0]
            value = runs.values[0]
        if gain < 10 * _CONVERGED:
            break
    return point


def _gain_left(gradient: Floats, information: Information) -> float:
    """What Newton's step would gain, plus what a tenth of a logit along the steepest flat direction would."""
    along_flat = np.abs(gradient @ information.flat).max(initial=0)
    return float(gradient @ information.covariance @ gradient / 2 + along_flat / 10)


def check_convergence(
    objective: Objective,
    starting_values: StartingValues,
    point: Floats,
    value: float,
    unobserved: Iterable[Likelihood] = (),
    sample: Callable[[], Likelihood] | None = None,
    *,
    may_move: bool = True,
) -> Maximum:
    """Finish the search from `point` by Newton's method, and say whether it ends at a maximum.

    `unobserved` and `sample` are as in `null_space`. Unless it `may_move`, the point is only judged.
    """
    generic = starting_values.generic_point()
    if starting_values.just_inside(point) is None:
        hessian = objective.hessian(point)
        # A redundant model has a ridge, so a Hessian that is far from singular settles the rank.
        is_regular = np.linalg.eigvalsh(hessian)[0] > _CLEARLY_REGULAR
        null = np.zeros((len(point), 0)) if is_regular else null_space(objective, generic, unobserved, sample)
    else:
        null = null_space(objective, generic, unobserved, sample)
        if may_move:
            point = _past_false_boundaries(objective, starting_values, point, value, null)
        hessian = objective.hessian(point)

    for attempts_left in range(_NEWTON_ATTEMPTS if may_move else 0, -1, -1):
        (value,), (gradient,) = objective.evaluate(point[None])
        information = Information.of(hessian, null, objective.preconditioner)
        gain_left = _gain_left(gradient, information)
        downhill = information.downhill
        is_finished = downhill is None and gain_left < _NOTHING_LEFT + _ROUNDING_OF_NOTHING_LEFT * value
        if is_finished or not attempts_left:
            break
        start = point if downhill is None else point - np.copysign(_STEP_OFF_SADDLE, gradient @ downhill) * downhill
        runs = _newton_descent(objective, start, information)
        if runs.values[0] > value - EXACT:
            break
        point = runs.points[0]
        hessian = objective.hessian(point)

    converged = downhill is None and gain_left < _CONVERGED + _ROUNDING_OF_CONVERGED * value
    return Maximum(point, float(value), bool(converged), information, generic, null, hessian)
