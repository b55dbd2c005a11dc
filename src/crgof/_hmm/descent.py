"""BFGS from many starts in step, so that each round is one batch of evaluations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crgof._hmm.chain import Array

Objective = Callable[[Array], tuple[Array, Array]]

# A longer step in a linear predictor can land on the plateau beyond a boundary, where the gradient vanishes.
_LONGEST_STEP = 3.0


@dataclass
class Runs:
    """A row per start: where it is, its value there, and its estimate of the inverse Hessian."""

    points: Array
    values: Array
    inverses: Array

    @classmethod
    def starting_at(cls, points: Array) -> "Runs":
        count, size = points.shape
        return cls(points.copy(), np.full(count, np.inf), np.tile(np.eye(size), (count, 1, 1)))

    def __getitem__(self, rows: Array) -> "Runs":
        return Runs(self.points[rows], self.values[rows], self.inverses[rows])


def _update(inverse: Array, step: Array, change: Array) -> None:
    curvature = step @ change
    if curvature <= 1e-10 * np.linalg.norm(step) * np.linalg.norm(change):
        # The surface bends the wrong way here, so there is nothing to learn but to stride further.
        inverse += np.outer(step, step) * (np.trace(inverse) / len(step) / max(step @ step, 1e-300))
        return
    mapped = inverse @ change
    half = np.outer(step, step * ((1 + change @ mapped / curvature) / (2 * curvature)) - mapped / curvature)
    inverse += half
    inverse += half.T


def descend(
    objective: Objective,
    reach: Callable[[Array], Array],
    runs: Runs,
    tolerance: float,
    rounds: int,
) -> Runs:
    """Improve `runs` in place, until both the last gain and the predicted one are under `tolerance`."""
    points, inverses = runs.points, runs.inverses
    runs.values, gradients = objective(points)
    values, active = runs.values, np.flatnonzero(np.isfinite(runs.values))
    shrink, calm = np.ones(len(points)), np.zeros(len(points), dtype=int)
    for _ in range(rounds):
        if not len(active):
            break
        full = np.stack([-inverses[run] @ gradients[run] for run in active])
        predicted = -(full * gradients[active]).sum(axis=1)
        fraction = shrink[active] * _LONGEST_STEP / np.maximum(reach(full), _LONGEST_STEP)
        trial_values, trial_gradients = objective(points[active] + fraction[:, None] * full)
        for place, run in enumerate(active):
            gain, hoped = values[run] - trial_values[place], fraction[place] * predicted[place]
            noise = 4e-15 * abs(values[run])
            if predicted[place] < 0:
                inverses[run] = np.eye(points.shape[1])
            elif gain >= 1e-4 * hoped - noise:
                step = fraction[place] * full[place]
                _update(inverses[run], step, trial_gradients[place] - gradients[run])
                points[run] += step
                values[run], gradients[run], shrink[run] = trial_values[place], trial_gradients[place], 1
                calm[run] = calm[run] + 1 if max(gain, predicted[place]) < tolerance + noise else 0
            else:
                shrink[run] *= np.clip(hoped / (2 * (hoped - gain)), 0.1, 0.5)
        active = active[(calm[active] < 2) & (shrink[active] > 1e-9)]
    return runs
