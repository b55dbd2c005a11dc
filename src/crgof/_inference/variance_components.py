"""What the uncertainty in the standard deviations of groups' random effects does to a fit."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._optimize.laplace import Conditional, Expansion, GroupEffects, StandardDeviations
from crgof._optimize.objective import Objective

# Differences in a standard deviation take steps of this share of it.
_STEP = 0.02
# The points on each side of a standard deviation's interval at which the other quantities' limits are sought.
_POINTS_A_SIDE = 10
# A limit has settled if a new expansion moves it by less than this share.
_SETTLED = 1e-3
_MOST_EXPANSIONS = 8
# A step is too long if the log-likelihood falls by this much more than its parabola promised. It is then cut, by a
# factor at a time, until it keeps that promise.
_OVERSHOOT = 3.0
_CUT = 0.8
_MOST_CUTS = 60


class VarianceComponents:
    """The marginal likelihood around its maximum, as a function of the standard deviations."""

    def __init__(self, objective: Objective, effects: GroupEffects, point: Floats, sds: StandardDeviations) -> None:
        self.sds = sds
        self._objective = objective
        self._effects = effects
        self._fits: dict[float, list[tuple[Conditional, float]]] = {}
        self._expansion = Expansion(objective, effects, point, sds)
        self._least = self._expansion.value_at(sds)

    def _at(self, sds: StandardDeviations) -> Conditional:
        conditional = self._expansion.at(sds)
        if conditional is None:
            raise ArithmeticError("The random effects have no mode beside their estimates.")
        return conditional

    @cached_property
    def at_maximum(self) -> Conditional:
        return self._at(self.sds)

    @cached_property
    def _steps(self) -> Annotated[Floats, "positive group"]:
        """One for each standard deviation that is not 0."""
        return np.diag(_STEP * self.sds)[self.sds > 0]

    @cached_property
    def _covariance_in_steps(self) -> Annotated[Floats, "positive positive"]:
        def curvature(one: Floats, other: Floats) -> float:
            same, crossed = (
                [self._expansion.value_at(self.sds + sign * way / 2) for sign in (1, -1)]
                for way in (one + other, one - other)
            )
            return sum(same) - sum(crossed)

        hessian = [[curvature(one, other) for other in self._steps] for one in self._steps]
        return np.linalg.pinv(np.reshape(hessian, (len(self._steps),) * 2), hermitian=True)

    @property
    def standard_errors(self) -> StandardDeviations:
        """NaN for a standard deviation of 0."""
        variances = np.diag(self._steps.T @ self._covariance_in_steps @ self._steps)
        return np.sqrt(np.where(variances > 0, variances, np.nan))

    @cached_property
    def added_covariance(self) -> Annotated[Floats, "coordinate coordinate"]:
        """What the point's covariance gains as the point follows the standard deviations."""
        moves = [(self._at(self.sds + step).point - self._at(self.sds - step).point) / 2 for step in self._steps]
        by_step = np.reshape(moves, (len(moves), len(self.at_maximum.point)))
        return by_step.T @ self._covariance_in_steps @ by_step

    def _with(self, expansion: Expansion, group: int, sd: float) -> StandardDeviations:
        """The best standard deviations, given that of one group."""
        return expansion.best(np.where(np.arange(len(self.sds)) == group, sd, expansion.sds), held=group)

    def _limit_in(self, expansion: Expansion, group: int, upwards: bool, rise: float) -> float:
        """Where one model of the likelihood puts a limit; the end of the range if it never falls so far."""
        from scipy import optimize

        def excess(sd: float) -> float:
            # Where the effects have no mode, the model is far from the truth, and is taken to rule the value out.
            return min(expansion.value_at(self._with(expansion, group, sd)) - self._least - rise, rise)

        estimate = float(self.sds[group])
        end = float(self._effects.most[group]) if upwards else 0.0
        if excess(end) <= 0:
            return end
        if excess(estimate) >= 0:
            return float(expansion.sds[group])
        return float(optimize.brentq(excess, estimate, end, rtol=_SETTLED / 10))

    def limit(self, group: int, upwards: bool, rise: float) -> float:
        """Where the profile of one standard deviation has fallen by `rise`."""
        expansion = self._expansion
        limit = self._limit_in(expansion, group, upwards, rise)
        for _ in range(_MOST_EXPANSIONS):
            if abs(limit - expansion.sds[group]) <= _SETTLED * limit:
                break
            expansion = expansion.moved_to(self._with(expansion, group, limit))
            limit = self._limit_in(expansion, group, upwards, rise)
        return np.inf if limit >= self._effects.most[group] else limit

    def _along_profiles(self, rise: float) -> Iterator[tuple[Conditional, float]]:
        """Fits along the profile of each standard deviation, each with how much of the `rise` is left there."""
        yield self.at_maximum, rise
        # Few levels say little about their spread. Flattened by this much, its profile gives a mean of normal levels
        # the interval of Student's t, to second order.
        flattening = (2 * rise + 3) / (2 * rise)
        for group, estimate in enumerate(self.sds):
            for upwards in (False, True):
                limit = self._limit_in(self._expansion, group, upwards, rise * flattening)
                for sd in np.linspace(limit, estimate, _POINTS_A_SIDE, endpoint=False):
                    conditional = self._expansion.at(self._with(self._expansion, group, sd))
                    left = 0.0 if conditional is None else rise - (conditional.value - self._least) / flattening
                    if conditional is not None and left > 0:
                        yield conditional, left

    def _fits_within(self, rise: float) -> list[tuple[Conditional, float]]:
        if rise not in self._fits:
            self._fits[rise] = list(self._along_profiles(rise))
        return self._fits[rise]

    def _within_reach(
        self, conditional: Conditional, steps: Floats, left: float
    ) -> Annotated[Floats, "step coordinate"]:
        """The steps, cut short where the likelihood is no parabola along them, as beside a boundary."""
        objective = self._objective.plus(conditional.penalty)
        promised = objective.value(conditional.point) + left
        most = promised + _OVERSHOOT
        steps = steps.copy()
        too_long = np.arange(len(steps))
        for _ in range(_MOST_CUTS):
            too_long = too_long[~(objective.evaluate(conditional.point + steps[too_long])[0] <= most)]
            if not len(too_long):
                break
            steps[too_long] *= _CUT
            most = promised
        return steps

    def outer_points(
        self, gradients: Annotated[Floats, "quantity coordinate"], rise: float, *, checked: bool
    ) -> Annotated[Floats, "quantity point coordinate"]:
        """Where linear quantities are least and greatest, at each of several standard deviations.

        If `checked`, none lies where the likelihood itself rules it out.
        """
        points = []
        for conditional, left in self._fits_within(rise):
            directions = gradients @ conditional.covariance
            variances = (directions * gradients).sum(axis=1)
            steps = directions * np.sqrt(2 * left / np.where(variances > 0, variances, np.inf))[:, None]
            for own in (-steps, steps):
                points.append(conditional.point + (self._within_reach(conditional, own, left) if checked else own))
        return np.stack(points, axis=1)
