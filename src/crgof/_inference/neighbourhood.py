"""The shape of the likelihood around a fit's maximum, which all its estimates share."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Bools, Floats
from crgof._errors import listing, warn, warnings_held
from crgof._estimation.hidden_classes import keeping_classes_in_order
from crgof._estimation.problem import Problem
from crgof._estimation.quadrature import INEXACT_AT_A_LIMIT, error_at, with_more_nodes
from crgof._estimation.solution import Solution, kept_with_solution
from crgof._estimation.solving import solve_as_it_is
from crgof._inference.quantities import Evaluation
from crgof._inference.saturation import is_sharp, saturated_fits
from crgof._inference.variance_components import VarianceComponents
from crgof._optimize.information import FLAT, PrincipalAxes
from crgof._optimize.laplace import Conditional, Expansion
from crgof._optimize.objective import Objective
from crgof._optimize.profiler import Profiler
from crgof._optimize.tether import FORCE

# Where the Hessian should be near 1, an eigenvalue under this is a ridge, bent only by the optimiser's tolerance.
_RIDGE_EIGENVALUE = 1e-4
# The share of a quantity's gradient that may lie along the null space, or along aliased columns, by rounding alone.
_ROUNDING_ALONG_NULL_SPACE = 1e-5
_ROUNDING_ALONG_ALIASED = 1e-6
# A direction with less curvature, a standard error over 0.4 logits, is weak: the likelihood may be far from a parabola.
_WEAK = 6.0
# A quantity may inherit that shape if such directions make up this share of its variance.
_NOTICEABLE_SHARE = 0.2
# A direction with less curvature is a boundary or a ridge, where the profiler's tether provides it.
_HELD = 20 * FORCE
# A boundary that could shift a quantity by this many standard errors would widen its interval by 5%.
_NOTICEABLE_SHIFT = 1.5


class Leaning(NamedTuple):
    """Which quantities depend noticeably on a boundary or a ridge, and which on what the data hardly inform."""

    on_boundaries: Annotated[Bools, "quantity"]
    on_weak_directions: Annotated[Bools, "quantity"]


class Neighbourhood:
    """The curvature at a maximum, and the means to profile around it. Each part is worked out when first needed."""

    def __init__(self, solution: Solution) -> None:
        # Not the solution itself, which keeps this alive.
        self._problem = solution.problem
        self._maximum = solution.maximum
        self._marginal = solution.marginal
        self._device = solution.device
        self._starts = solution.starts
        self._starting_values = solution.problem.design.starting_values
        self._profilers: dict[bytes, Profiler] = {}
        self._large_groups: dict[float, list[str]] = {}
        self._rises_when_saturated: dict[str, float] = {}

    @cached_property
    def _of_data(self) -> Objective:
        # With as many starts as the fit had, its kernels serve again.
        return self._problem.objective(self._device, self._starts)

    @cached_property
    def components(self) -> VarianceComponents | None:
        """Those of the groups' random effects, if there are any."""
        effects = self._problem.design.effects
        if effects is None or self._marginal is None:
            return None
        expansion = Expansion(self._of_data, effects, self._maximum.point, self._marginal.sds)
        return VarianceComponents(expansion, self._starting_values)

    @cached_property
    def objective(self) -> Objective:
        """That which the maximum minimises."""
        return self._of_data if self.components is None else self._of_data.plus(self.components.at_maximum.penalty)

    @cached_property
    def hessian(self) -> Annotated[Floats, "coordinate coordinate"]:
        if self._maximum.hessian is not None:
            return self._maximum.hessian
        information = self._maximum.information
        if self._maximum.null_space.size or information.flat.size:
            return self.objective.hessian(self._maximum.point)
        return np.linalg.inv(information.covariance)

    @cached_property
    def _axes(self) -> PrincipalAxes:
        return PrincipalAxes.of(self.hessian, self._starting_values, self._maximum.point)

    @cached_property
    def is_regular(self) -> bool:
        """Whether the maximum is on no boundary, and on no ridges but those that the model has at every point.

        What holds at a generic point then holds here. Otherwise a boundary may open a ridge, or pin one down.
        """
        if self._starting_values.just_inside(self._maximum.point) is not None:
            return False
        n_ridges = self._maximum.null_space.shape[1]
        are_ridges = self._axes.eigenvalues[:n_ridges] < _RIDGE_EIGENVALUE
        return bool(are_ridges.all() and (self._axes.curvature[n_ridges:] > FLAT).all())

    @cached_property
    def _informed(self) -> Annotated[Bools, "axis"]:
        informed = self._axes.curvature > FLAT
        if self.is_regular:
            informed[: self._maximum.null_space.shape[1]] = False
        return informed

    @cached_property
    def covariance(self) -> Annotated[Floats, "coordinate coordinate"]:
        """The inverse Hessian over the directions that the data inform, which takes any boundary as known."""
        directions = self._axes.directions[:, self._informed]
        covariance = (directions / self._axes.curvature[self._informed]) @ directions.T
        return covariance if self.components is None else covariance + self.components.added_covariance

    @property
    def has_weak_direction(self) -> bool:
        """Whether the data inform some direction so little that the likelihood may be far from a parabola."""
        return bool((self._axes.curvature[self._informed] < _WEAK).any())

    @cached_property
    def profiler(self) -> Profiler:
        objective = keeping_classes_in_order(self._problem, self.objective, self._maximum, self.hessian)
        point = self._maximum.point
        return Profiler(objective, self._starting_values, point, self.hessian, is_interior=self.is_regular)

    def gain_found(self) -> float:
        """How far above the maximum the profiles have come, in log-likelihood."""
        gain = self._maximum.value - self.profiler.lowest
        if self.components is None or gain <= 0:
            return gain
        return gain - self.components.error_of_own_tilt(self.profiler.lowest_point)

    def profiler_given(self, conditional: Conditional) -> Profiler:
        """That of the fit for other standard deviations of the groups' random effects."""
        key = conditional.sds.tobytes()
        if key not in self._profilers:
            penalised = self._of_data.plus(conditional.penalty)
            objective = keeping_classes_in_order(self._problem, penalised, self._maximum, self.hessian)
            hessian = penalised.hessian(conditional.point)
            self._profilers[key] = Profiler(
                objective, self._starting_values, conditional.point, hessian, is_interior=False
            )
        return self._profilers[key]

    @cached_property
    def levelled(self) -> Solution | None:
        """Where ridges are tilted and may have driven the maximum to a boundary: the maximum if they are level."""
        problem = self._problem
        if not problem.has_tilted_ridges or self.is_regular:
            return None
        beta = problem.design.preconditioner.scaling @ self.centre
        with warnings_held():
            return solve_as_it_is(problem.levelled(), self._device, dict(zip(problem.design.names, beta, strict=True)))

    @cached_property
    def _with_more_nodes(self) -> Problem | None:
        return with_more_nodes(self._problem)

    def warn_if_inexact(self, points: Sequence[Floats], c_hat: float) -> None:
        """The nodes of an individual effect suit the usual intervals, and may be too few for an unusually wide one."""
        problem = self._problem
        finer = self._with_more_nodes if points else None
        betas = [problem.design.preconditioner.scaling @ point for point in points]
        if finer and any(error_at(problem, finer, beta) > INEXACT_AT_A_LIMIT * c_hat for beta in betas):
            warn(
                f"An interval of {problem.model} reaches so large an sd of the animals that the integral over them "
                "is inexact. Take the limit on that side as rough."
            )

    def _rise_when_saturated(self, parameter: str) -> float:
        design, components = self._problem.design, self.components
        if self.is_regular and is_sharp(design, parameter, self.covariance):
            return np.inf
        points = saturated_fits(design, parameter, self.objective, self._maximum.point)
        if components is None:
            return min((self.objective.value(point) - self._maximum.value for point in points), default=np.inf)
        return min(map(components.rise_at, points), default=np.inf)

    def allows_any_sd(self, parameter: str, rise: float) -> bool:
        """Whether a parameter may be 0 or 1 throughout, so that the data cannot bound its random effects."""
        if parameter not in self._rises_when_saturated:
            self._rises_when_saturated[parameter] = self._rise_when_saturated(parameter)
        return self._rises_when_saturated[parameter] < rise

    def warn_if_sds_may_be_large(self, rise: float) -> None:
        """Limits under random effects of groups are no better than the Laplace approximation there."""
        if rise not in self._large_groups:
            components, groups = self.components, self._problem.design.groups
            found = [
                name
                for place, (parameter, name) in enumerate(groups)
                if self.allows_any_sd(parameter, rise) or (components and components.may_be_large(place, rise))
            ]
            self._large_groups[rise] = list(dict.fromkeys(found))
        if names := self._large_groups[rise]:
            warn(
                f"In {self._problem.model}, the data allow so large an sd by {listing(names)} that the Laplace "
                "approximation is inexact. Take the intervals as rough, or fit a fixed effect in its place."
            )

    @property
    def centre(self) -> Annotated[Floats, "coordinate"]:
        """A maximum that is just inside the boundaries, and in the middle of any ridge that runs into them."""
        return self._maximum.point if self.is_regular else self.profiler.centre.point

    def varies_along_null_space(self, generic: Evaluation) -> Annotated[Bools, "quantity"]:
        """Which quantities no data of this design could identify, unless they put a parameter on a boundary."""
        along = np.linalg.norm(generic.gradients @ self._maximum.null_space, axis=1)
        return along > _ROUNDING_ALONG_NULL_SPACE * np.linalg.norm(generic.gradients, axis=1)

    def is_aliased(self, generic: Evaluation) -> Annotated[Bools, "quantity"]:
        """Which quantities lie at combinations of covariates that the formulas cannot tell from the data."""
        along = np.linalg.norm(generic.aliased, axis=1)
        return along > _ROUNDING_ALONG_ALIASED * np.linalg.norm(generic.gradients, axis=1)

    def leaning(self, gradients: Annotated[Floats, "quantity coordinate"], c_hat: float, rise: float) -> Leaning:
        """Which quantities, given their gradients at the centre, may have another profile than their Hessian says.

        On a boundary the log-likelihood falls in proportion to the probability, and not to its logit. Along a
        direction of curvature c, the probability can so grow by the factor `rise` / c before the fit is rejected, and
        carries with it whatever depends on it.
        """
        axes = self._axes if self.is_regular else self.profiler.axes
        counted = self._informed if self.is_regular else np.ones(len(axes.curvature), dtype=bool)
        slopes = gradients @ axes.directions[:, counted]
        curvature = np.maximum(axes.curvature[counted], FLAT)
        is_held = curvature < _HELD
        variances = slopes**2 / curvature * ~is_held
        variance = variances.sum(axis=1)
        possible_shift = np.linalg.norm(slopes[:, is_held] * rise / curvature[is_held], axis=1)
        return Leaning(
            on_boundaries=~(possible_shift <= _NOTICEABLE_SHIFT * np.sqrt(c_hat * variance)),
            on_weak_directions=variances[:, curvature < _WEAK * c_hat].sum(axis=1) > _NOTICEABLE_SHARE * variance,
        )

    def units(self, gradients: Annotated[Floats, "quantity coordinate"]) -> Annotated[Floats, "quantity"]:
        """How much one logit changes each quantity at the generic point."""
        return self._starting_values.units_of(gradients, self._maximum.generic)


@kept_with_solution
def neighbourhood_of(solution: Solution) -> Neighbourhood:
    """That of a solution."""
    return Neighbourhood(solution)
