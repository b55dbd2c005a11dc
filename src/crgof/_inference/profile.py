"""Profile-likelihood intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from crgof._arrays import Array
from crgof._errors import warn
from crgof._hmm.scales import IDENTITY, LOGIT
from crgof._inference.real_parameters import RealParameters
from crgof._optimize.bfgs import Runs, descend, round_limit
from crgof._optimize.convergence import Maximum
from crgof._optimize.objective import Objective
from crgof._optimize.starting_values import StartingValues

# On the logit scale, a limit beyond this is the boundary itself.
_EDGE = 16.0


@dataclass(frozen=True)
class _Spring:
    """The term that ties a quantity to a target."""

    quantity: Callable[[Array], tuple[float, Array]]
    target: float
    stiffness: float

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        values, slopes = map(np.array, zip(*map(self.quantity, points), strict=True))
        stretch = values - self.target
        return self.stiffness * stretch**2 / 2, self.stiffness * stretch[:, None] * slopes

    def hessian(self, point: Array) -> Array:
        _, slope = self.quantity(point)
        return self.stiffness * np.outer(slope, slope)


class _Profile:
    """The best fit with one real parameter tied, by a stiff spring, to a target on its link scale.

    Wherever the spring settles, the point lies exactly on the profile, so its slack costs no accuracy.
    """

    def __init__(
        self, objective: Objective, starting_values: StartingValues, maximum: Maximum, real: RealParameters, step: float
    ) -> None:
        self.objective, self.starting_values, self.maximum, self.real, self.stiffness = (
            objective,
            starting_values,
            maximum,
            real,
            50 / step**2,
        )
        self.visited: dict[float, tuple[float, float, Array]] = {}

    def _linked(self, point: Array) -> tuple[float, Array]:
        values, slopes, _ = self.real.evaluate(point)
        if self.real.scales[0] is LOGIT:
            values = values.clip(1e-300, 1 - 1e-16)
        linked, stretch = self.real.scales.link(values), self.real.scales.derivative(values)
        return float(linked[0]), slopes[0] * stretch[0]

    def at(self, target: float) -> tuple[float, float]:
        """The parameter's value, and the rise in minus the log-likelihood."""
        if target not in self.visited:
            preconditioner = self.objective.preconditioner

            tied = self.objective.plus(_Spring(self._linked, target, self.stiffness))

            nearest = min(self.visited, key=lambda other: abs(other - target), default=None)
            start = (self.maximum.point if nearest is None else self.visited[nearest][2])[None]
            # Other parameters may have to leave a boundary as this one moves, which they cannot do from far out.
            inside = self.starting_values.well_inside(start[0])
            starts = start if inside is None else np.vstack([start, inside])
            runs = Runs.starting_at(starts)
            for inverse, point in zip(runs.inverses, starts, strict=True):
                slope = self._linked(point)[1]
                inverse -= np.outer(slope, slope) / (1 / self.stiffness + slope @ slope)
            runs = descend(tied, runs, 1e-8, round_limit(preconditioner.size))
            point = runs.points[runs.values.argmin()]
            self.visited[target] = (
                self._linked(point)[0],
                float(self.objective.evaluate(point[None])[0][0] - self.maximum.value),
                point,
            )
        return self.visited[target][:2]


def profile_interval(
    objective: Objective,
    starting_values: StartingValues,
    maximum: Maximum,
    real: RealParameters,
    se: float,
    rise: float,
) -> list[float]:
    """The limits at which minus the log-likelihood has risen by `rise`; NaN for a side on which it never does."""
    from scipy.optimize import brentq

    kind = real.scales
    values = real.evaluate(maximum.point)[0]
    linked, stretch = kind.link(values), kind.derivative(values)
    edge = _EDGE if kind[0] is LOGIT else np.inf
    centre, error = float(np.clip(linked[0], -edge, edge)), se * stretch[0]
    step = float(min(error, 1.0 if kind[0] is not IDENTITY else np.inf)) if error > 0 else 1.0
    limits = []
    for side in (-1, 1):
        profile, inner, limit = _Profile(objective, starting_values, maximum, real, step), centre, np.nan
        for attempt in range(40):
            outer = float(np.clip(inner + side * step * 1.3**attempt, -edge, edge))
            if outer == inner:
                reached = profile.at(outer)[0]
                limit = side * np.inf if abs(reached) > edge - 1 else reached
                break
            if profile.at(outer)[1] > rise:
                if profile.at(inner)[1] < rise:
                    inner = brentq(lambda target, own=profile: own.at(target)[1] - rise, inner, outer, xtol=1e-5 * step)
                limit = profile.at(inner)[0]
                break
            inner = outer
        if (gain := -min((found[1] for found in profile.visited.values()), default=0)) > 0.01:
            warn(
                f"Profiling found a deviance lower by {2 * gain:.2f}, so the fit is a local optimum. Fit again with "
                "more starts."
            )
        limits.append(float(kind.inverse(np.array([limit]))[0]))
    return limits


def rise_for(level: float, c_hat: float) -> float:
    return c_hat * NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
