"""What the uncertainty in the standard deviations of groups' random effects does to a fit."""

from functools import cached_property
from itertools import product
from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Floats
from crgof._optimize.laplace import Conditional, Expansion, GroupEffects, StandardDeviations
from crgof._optimize.objective import Objective

# Differences in a standard deviation take steps of this share of it.
_STEP = 0.02
# The points on each side of a standard deviation's interval at which the other quantities' limits are sought.
_STRIDES_A_SIDE = 10
# A limit has settled if a new expansion moves it by less than this share.
_SETTLED = 1e-3
_MOST_EXPANSIONS = 8


class Rung(NamedTuple):
    """A point on the profile of one group's standard deviation: so many strides above its estimate, or below."""

    group: int
    strides: int


class Allowance(NamedTuple):
    """The fit for some standard deviations, and how much of an interval's rise is `left` for other quantities there."""

    conditional: Conditional
    left: float


class VarianceComponents:
    """The marginal likelihood around its maximum, as a function of the standard deviations."""

    def __init__(self, objective: Objective, effects: GroupEffects, point: Floats, sds: StandardDeviations) -> None:
        self.sds = sds
        self._objective = objective
        self._effects = effects
        self._rough_limits: dict[tuple[int, bool, float], float] = {}
        self._by_model: dict[float, dict[Rung, Allowance]] = {}
        self._exact: dict[tuple[Rung, float], Conditional | None] = {}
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

    def _sds_at(self, rung: Rung, rise: float) -> StandardDeviations | None:
        """None beyond the ends of the range. Strides are even near 0, and grow with a large standard deviation."""
        group, strides = rung
        key = group, strides > 0, rise
        if key not in self._rough_limits:
            self._rough_limits[key] = self._limit_in(self._expansion, group, strides > 0, rise * _flattening(rise))
        unit = self._effects.units[group]
        estimate, limit = np.arcsinh(np.array([self.sds[group], self._rough_limits[key]]) / unit)
        sd = unit * np.sinh(estimate + (limit - estimate) * abs(strides) / _STRIDES_A_SIDE)
        if limit == estimate or not -_SETTLED * unit < sd < self._effects.most[group]:
            return None
        return self._with(self._expansion, group, max(sd, 0))

    def _allowance(self, conditional: Conditional | None, rise: float) -> Allowance | None:
        if conditional is None:
            return None
        left = rise - max(conditional.value - self._least, 0) / _flattening(rise)
        return Allowance(conditional, left) if left > 0 else None

    def by_model(self, rise: float) -> dict[Rung, Allowance]:
        """The rungs at which some of a rise is left, by the quadratic model of the likelihood around the maximum."""
        if rise not in self._by_model:
            found = {}
            for group, strides in product(range(len(self.sds)), range(-_STRIDES_A_SIDE, _STRIDES_A_SIDE)):
                rung = Rung(group, strides)
                sds = self._sds_at(rung, rise) if strides else self.sds
                if sds is not None and (allowance := self._allowance(self._expansion.at(sds), rise)):
                    found[rung] = allowance
            self._by_model[rise] = found
        return self._by_model[rise]

    def exactly(self, rung: Rung, rise: float) -> Allowance | None:
        """What is left of a rise at one rung, by the likelihood itself; None if nothing is."""
        if (rung, rise) not in self._exact:
            sds = self._sds_at(rung, rise)
            self._exact[rung, rise] = None if sds is None else self._expansion.moved_to(sds).at(sds)
        return self._allowance(self._exact[rung, rise], rise)

    def error_of_model(self, point: Floats, conditional: Conditional) -> float:
        """By how much log-likelihood the quadratic model misjudges a limit that it puts at this point."""
        return self._expansion.error_at(point, conditional.covariance)


def _flattening(rise: float) -> float:
    """Few levels say little about their spread.

    Flattened by this much, its profile gives a mean of normal levels the interval of Student's t, to second order.
    """
    return (2 * rise + 3) / (2 * rise)
