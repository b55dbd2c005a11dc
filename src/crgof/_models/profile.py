"""Profile-likelihood intervals."""

from statistics import NormalDist

import numpy as np

from crgof._errors import warn
from crgof._hmm.chain import Array
from crgof._hmm.descent import Runs, descend
from crgof._hmm.guess import Guess
from crgof._hmm.search import pulled_back
from crgof._hmm.summit import Summit
from crgof._hmm.surface import Surface
from crgof._models.reals import Reals
from crgof._models.wald import from_link, to_link

# On the logit scale, a limit beyond this is the boundary itself.
_EDGE = 16.0


class _Profile:
    """The best fit with one real parameter tied, by a stiff spring, to a target on its link scale.

    Wherever the spring settles, the point lies exactly on the profile, so its slack costs no accuracy.
    """

    def __init__(self, surface: Surface, guess: Guess, summit: Summit, real: Reals, step: float) -> None:
        self.surface, self.guess, self.summit, self.real, self.stiffness = surface, guess, summit, real, 50 / step**2
        self.visited: dict[float, tuple[float, float, Array]] = {}

    def _linked(self, point: Array) -> tuple[float, Array]:
        values, slopes, _ = self.real.evaluate(point)
        if self.real.kinds[0] == "multinomial":
            values = values.clip(1e-300, 1 - 1e-16)
        linked, stretch = to_link(values, self.real.kinds)
        return float(linked[0]), slopes[0] * stretch[0]

    def at(self, target: float) -> tuple[float, float]:
        """The parameter's value, and the rise in minus the log-likelihood."""
        if target not in self.visited:
            coordinates = self.surface.coordinates

            def tied(points: Array) -> tuple[Array, Array]:
                values, gradients = self.surface.evaluate(points)
                for place, point in enumerate(points):
                    linked, slope = self._linked(point)
                    values[place] += self.stiffness * (linked - target) ** 2 / 2
                    gradients[place] += self.stiffness * (linked - target) * slope
                return values, gradients

            nearest = min(self.visited, key=lambda other: abs(other - target), default=None)
            start = (self.summit.point if nearest is None else self.visited[nearest][2])[None]
            # Other parameters may have to leave a boundary as this one moves, which they cannot do from far out.
            starts = np.vstack([start, pulled_back(coordinates, self.guess, start[0])])
            runs = Runs.starting_at(starts)
            for inverse, point in zip(runs.inverses, starts, strict=True):
                slope = self._linked(point)[1]
                inverse -= np.outer(slope, slope) / (1 / self.stiffness + slope @ slope)
            runs = descend(tied, coordinates.reach, runs, 1e-8, 300 + 20 * coordinates.size)
            point = runs.points[runs.values.argmin()]
            self.visited[target] = (
                self._linked(point)[0],
                float(self.surface.evaluate(point[None])[0][0] - self.summit.value),
                point,
            )
        return self.visited[target][:2]


def profile_interval(
    surface: Surface, guess: Guess, summit: Summit, real: Reals, se: float, rise: float
) -> list[float]:
    """The limits at which minus the log-likelihood has risen by `rise`; NaN for a side on which it never does."""
    from scipy.optimize import brentq

    kind = real.kinds
    linked, stretch = to_link(real.evaluate(summit.point)[0], kind)
    edge = _EDGE if kind[0] == "multinomial" else np.inf
    centre, error = float(np.clip(linked[0], -edge, edge)), se * stretch[0]
    step = float(min(error, 1.0 if kind[0] != "identity" else np.inf)) if error > 0 else 1.0
    limits = []
    for side in (-1, 1):
        profile, inner, limit = _Profile(surface, guess, summit, real, step), centre, np.nan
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
        limits.append(float(from_link(np.array([limit]), kind)[0]))
    return limits


def rise_for(level: float, c_hat: float) -> float:
    return c_hat * NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
