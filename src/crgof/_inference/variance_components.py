"""What the uncertainty in the standard deviations of groups' random effects does to a fit."""

from functools import cached_property
from itertools import product
from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Floats
from crgof._optimize.laplace import Conditional, Expansion, StandardDeviations
from crgof._optimize.laplace_search import best_from, off_boundaries, other_starts, settled
from crgof._optimize.newton_limit import Bowl
from crgof._optimize.starting_values import StartingValues

# Differences in a standard deviation take steps of this share of it.
_STEP = 0.02
# The points on each side of a standard deviation's interval at which the other quantities' limits are sought.
_STRIDES_A_SIDE = 5
# A limit has settled if a new expansion moves it by less than this share.
_SETTLED = 1e-3
_MOST_EXPANSIONS = 8
# The fixed effects have followed a standard deviation once they would gain less log-likelihood than this.
_FOLLOWED = 0.01
# The search for a limit starts with a step of so many units, and each is so many times as long as the last.
_FIRST_STEP = 0.1
_GROWTH = 1.5
# A log-likelihood this far above the maximum is no rounding.
_FALSE_GAIN = 0.1
# With a standard deviation of more units, many levels lie at 0 or 1, where no effect is near normal given the data.
_LARGE_SD = 3.0
# On a boundary or near a ridge, the fixed effects take the levels there sooner.
_LARGE_SD_IF_WEAK = 2.0


class Rung(NamedTuple):
    """A point on the profile of one group's standard deviation: so many strides above its estimate, or below."""

    group: int
    strides: int

    @property
    def inner(self) -> "Rung":
        """The next towards the estimate."""
        return Rung(self.group, self.strides - int(np.sign(self.strides)))


class Allowance(NamedTuple):
    """The fit for some standard deviations, and how much of an interval's rise is `left` for other quantities there."""

    conditional: Conditional
    left: float


class VarianceComponents:
    """The marginal likelihood around its maximum, as a function of the standard deviations."""

    def __init__(self, at_maximum: Expansion, starting_values: StartingValues) -> None:
        self.sds = at_maximum.sds
        self._objective = at_maximum.objective
        self._effects = at_maximum.effects
        self._starting_values = starting_values
        self._limits: dict[tuple[int, bool, float], float] = {}
        self._rough_limits: dict[tuple[int, bool, float], float] = {}
        self._by_model: dict[float, dict[Rung, Allowance]] = {}
        self._expanded: dict[tuple[Rung, float], tuple[Expansion, Allowance] | None] = {}
        self._bowls: dict[bytes, Bowl] = {}
        self._expansion = at_maximum
        self._least = at_maximum.value_at(self.sds)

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

    def _moved(self, expansion: Expansion, group: int, sd: float) -> Expansion:
        """The model around the best fit, given the standard deviation of one group."""
        moved = settled(expansion.moved_to(self._with(expansion, group, sd)), _FOLLOWED)
        # A boundary may give way as the standard deviation changes.
        inside = off_boundaries(moved.point, self._effects, self._starting_values)
        return moved if inside is None else best_from(moved, [inside], _FOLLOWED)

    @cached_property
    def _other_starts(self) -> list[Floats]:
        return other_starts(self._objective, self._effects, self._starting_values)

    def _limit_in(self, expansion: Expansion, group: int, upwards: bool, rise: float) -> float:
        """Where one model of the likelihood puts a limit; the end of the range if it never falls so far."""
        from scipy import optimize

        def excess(sd: float) -> float:
            # Where the effects have no mode, the model is far from the truth, and is taken to rule the value out.
            return min(expansion.value_at(self._with(expansion, group, sd)) - self._least - rise, rise)

        estimate, own = float(self.sds[group]), float(expansion.sds[group])
        if excess(own) > 0:
            is_bracketed = excess(estimate) < 0
            return float(optimize.brentq(excess, estimate, own, rtol=_SETTLED / 10)) if is_bracketed else own
        # Far from its own point the model may dip again, so the first crossing is sought in growing steps.
        end = float(self._effects.most[group]) if upwards else 0.0
        inside, step = own, _FIRST_STEP * self._effects.units[group]
        while inside != end:
            outside = min(inside + step, end) if upwards else max(inside - step, end)
            if excess(outside) > 0:
                return float(optimize.brentq(excess, inside, outside, rtol=_SETTLED / 10))
            inside, step = outside, _GROWTH * step
        return end

    def _at_limit(self, expansion: Expansion, group: int, upwards: bool, rise: float) -> tuple[float, Expansion]:
        """The limit on the branch of the likelihood that one model is on, and the model there."""
        limit = self._limit_in(expansion, group, upwards, rise)
        for _ in range(_MOST_EXPANSIONS):
            if abs(limit - expansion.sds[group]) <= _SETTLED * limit:
                break
            expansion = self._moved(expansion, group, limit)
            limit = self._limit_in(expansion, group, upwards, rise)
        return limit, expansion

    def limit(self, group: int, upwards: bool, rise: float) -> float:
        """Where the profile of one standard deviation has fallen by `rise`."""
        if (group, upwards, rise) not in self._limits:
            self._limits[group, upwards, rise] = self._over_all_branches(group, upwards, rise)
        return self._limits[group, upwards, rise]

    def _over_all_branches(self, group: int, upwards: bool, rise: float) -> float:
        limit, expansion = self._at_limit(self._expansion, group, upwards, rise)
        if 0 < limit < self._effects.most[group] and (expansion.is_weak or self._expansion.is_weak):
            other = best_from(expansion, self._other_starts, _FOLLOWED)
            if other is not expansion:
                limit, _ = self._at_limit(other, group, upwards, rise)
        return np.inf if limit >= self._effects.most[group] else limit

    def may_be_large(self, group: int, rise: float) -> bool:
        """Whether the data allow a standard deviation at which the Laplace approximation is inexact."""
        unit = self._effects.units[group]
        if self._expansion.is_weak:
            return bool(self.limit(group, True, rise) > _LARGE_SD_IF_WEAK * unit)
        # The model around the maximum is cheap, and is not out by a factor of 4.
        large = _LARGE_SD * unit
        return bool(
            self._limit_in(self._expansion, group, True, rise) > large / 4 and self.limit(group, True, rise) > large
        )

    def rise_at(self, point: Floats) -> float:
        """How far the likelihood has fallen at other fixed effects, with the random ones at their mode."""
        return Expansion(self._objective, self._effects, point, self.sds).own_value - self._least

    def _sd_at(self, rung: Rung, rise: float) -> float | None:
        """None beyond the ends of the range. Strides are even near 0, and grow with a large standard deviation."""
        group, strides = rung
        key = group, strides > 0, rise
        if key not in self._rough_limits:
            self._rough_limits[key] = self._limit_in(self._expansion, group, strides > 0, rise * _flattening(rise))
        unit = self._effects.units[group]
        estimate, limit = np.arcsinh(np.array([self.sds[group], self._rough_limits[key]]) / unit)
        sd = float(unit * np.sinh(estimate + (limit - estimate) * abs(strides) / _STRIDES_A_SIDE))
        return max(sd, 0) if limit != estimate and -_SETTLED * unit < sd < self._effects.most[group] else None

    def _allowance(self, expansion: Expansion, sds: StandardDeviations, rise: float) -> Allowance | None:
        conditional = expansion.at(sds)
        # Where the effects are about to lose their mode, the approximation has a false peak of any height.
        if conditional is None or conditional.value < self._least - _FALSE_GAIN:
            return None
        left = rise - max(conditional.value - self._least, 0) / _flattening(rise)
        return Allowance(conditional, left) if left > 0 else None

    def by_model(self, rise: float) -> dict[Rung, Allowance]:
        """The rungs at which some of a rise is left, by the quadratic model of the likelihood around the maximum."""
        if rise not in self._by_model:
            groups = range(len(self.sds))
            found = {Rung(group, 0): Allowance(self.at_maximum, rise) for group in groups}
            for group, direction, count in product(groups, (-1, 1), range(1, _STRIDES_A_SIDE + 1)):
                rung = Rung(group, direction * count)
                sd = self._sd_at(rung, rise) if rung.inner in found else None
                if sd is None:
                    continue
                if allowance := self._allowance(self._expansion, self._with(self._expansion, group, sd), rise):
                    found[rung] = allowance
            self._by_model[rise] = found
        return self._by_model[rise]

    def _expanded_at(self, rung: Rung, rise: float) -> tuple[Expansion, Allowance] | None:
        """Each rung is reached from the one before it, whose model still holds there."""
        if not rung.strides:
            return self._expansion, Allowance(self.at_maximum, rise)
        if (rung, rise) not in self._expanded:
            self._expanded[rung, rise] = None
            inner = self._expanded_at(rung.inner, rise)
            sd = self._sd_at(rung, rise)
            if inner is not None and sd is not None:
                expansion = self._moved(inner[0], rung.group, sd)
                if allowance := self._allowance(expansion, expansion.sds, rise):
                    self._expanded[rung, rise] = expansion, allowance
        return self._expanded[rung, rise]

    def exactly(self, rung: Rung, rise: float) -> Allowance | None:
        """What is left of a rise at one rung, by the likelihood itself; None if nothing is."""
        found = self._expanded_at(rung, rise)
        return None if found is None else found[1]

    def bowl(self, conditional: Conditional) -> Bowl:
        """The penalised likelihood around the fit for some standard deviations."""
        key = conditional.sds.tobytes()
        if key not in self._bowls:
            penalised = self._objective.plus(conditional.penalty)
            point = conditional.point
            self._bowls[key] = Bowl(penalised, point, penalised.value(point), conditional.covariance)
        return self._bowls[key]

    def error_of_tilt(self, rung: Rung, rise: float, point: Floats) -> float:
        """How much further the marginal likelihood has fallen at a point than the penalised one of a rung says."""
        found = self._expanded_at(rung, rise)
        return 0.0 if found is None else found[0].error_of_tilt(found[1].conditional.penalty, point)

    def error_of_own_tilt(self, point: Floats) -> float:
        """The same at the estimated standard deviations."""
        return self._expansion.error_of_tilt(self.at_maximum.penalty, point)

    def error_of_model(self, point: Floats, conditional: Conditional) -> float:
        """By how much log-likelihood the quadratic model misjudges a limit that it puts at this point."""
        return self._expansion.error_at(point, conditional.covariance)


def _flattening(rise: float) -> float:
    """Few levels say little about their spread.

    Flattened by this much, its profile gives a mean of normal levels the interval of Student's t, to second order.
    """
    return (2 * rise + 3) / (2 * rise)
