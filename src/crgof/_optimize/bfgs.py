"""BFGS from many starts in step, so that each round is one batch of evaluations."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._optimize.objective import Objective, Points

# A longer step in a linear predictor can land on the plateau beyond a boundary, where the gradient vanishes.
_LONGEST_STEP = 3.0
# Armijo's rule, with the usual constant: a step must gain this share of what its slope promises.
_SUFFICIENT_GAIN = 1e-4
# The relative rounding error of a log-likelihood: about twenty times that of one float64.
_RELATIVE_NOISE = 4e-15
# After a failed step, the next one is this share of its length at least, and at most.
_BACKTRACKING = (0.1, 0.5)
# A run that must shorten its step this much is stuck.
_SHORTEST_STEP = 1e-9
# One small step can be chance; two running are not.
_SMALL_STEPS_TO_STOP = 2
# Below this cosine between the step and the change in gradient, the update would not stay positive definite.
_LEAST_CURVATURE = 1e-10


def round_limit(size: int) -> int:
    """The rounds to allow for this many coordinates: BFGS learns each in a few, and then crawls to any boundary."""
    return 300 + 20 * size


@dataclass
class Runs:
    """A row per start: where it is, its value there, and its estimate of the inverse Hessian."""

    points: Points
    values: Annotated[Floats, "point"]
    inverses: Annotated[Floats, "point coordinate coordinate"]
    # The rows that were still moving when the last descent had used up its rounds.
    unfinished: tuple[int, ...] = ()

    @classmethod
    def starting_at(cls, points: Points, inverse: Floats | None = None) -> "Runs":
        """Runs that have yet to move, with an inverse Hessian for all or each. The preconditioner aims at 1."""
        n_points, size = points.shape
        inverse = np.eye(size) if inverse is None else inverse
        return cls(points.copy(), np.full(n_points, np.inf), np.broadcast_to(inverse, (n_points, size, size)).copy())

    def __getitem__(self, rows: Ints | list[int]) -> "Runs":
        return Runs(self.points[rows], self.values[rows], self.inverses[rows])


def _update(inverse: Floats, step: Floats, gradient_change: Floats) -> None:
    """The BFGS update of an inverse Hessian, in place."""
    curvature = step @ gradient_change
    if curvature <= _LEAST_CURVATURE * np.linalg.norm(step) * np.linalg.norm(gradient_change):
        # The objective bends the wrong way here, so there is nothing to learn but to stride further.
        typical = np.trace(inverse) / len(step)
        inverse += typical * (np.outer(step, step) / np.maximum(step @ step, np.finfo(float).tiny))
        return
    mapped = inverse @ gradient_change
    along_step = (1 + gradient_change @ mapped / curvature) / (2 * curvature)
    half = np.outer(step, step * along_step - mapped / curvature)
    inverse += half
    inverse += half.T


def descend(objective: Objective, runs: Runs, tolerance: float, rounds: int) -> Runs:
    """Improve `runs` in place, until both the last gain and the predicted one are under `tolerance`."""
    runs.values, gradients = objective.evaluate(runs.points)
    n_runs, size = runs.points.shape
    active = np.flatnonzero(np.isfinite(runs.values))
    step_share = np.ones(n_runs)
    small_steps = np.zeros(n_runs, dtype=int)
    for _ in range(rounds):
        if not len(active):
            break
        newton_steps = np.stack([-runs.inverses[run] @ gradients[run] for run in active])
        predicted = -(newton_steps * gradients[active]).sum(axis=1)
        lengths = objective.preconditioner.largest_change(newton_steps)
        shares = step_share[active] * _LONGEST_STEP / np.maximum(lengths, _LONGEST_STEP)
        steps = shares[:, None] * newton_steps
        trial_values, trial_gradients = objective.evaluate(runs.points[active] + steps)

        for place, run in enumerate(active):
            gain = runs.values[run] - trial_values[place]
            promised = shares[place] * predicted[place]
            noise = _RELATIVE_NOISE * abs(runs.values[run])
            if predicted[place] < 0:
                # Rounding has spoilt the inverse Hessian.
                runs.inverses[run] = np.eye(size)
            elif gain >= _SUFFICIENT_GAIN * promised - noise:
                _update(runs.inverses[run], steps[place], trial_gradients[place] - gradients[run])
                runs.points[run] += steps[place]
                runs.values[run] = trial_values[place]
                gradients[run] = trial_gradients[place]
                step_share[run] = 1
                is_small = max(gain, predicted[place]) < tolerance + noise
                small_steps[run] = small_steps[run] + 1 if is_small else 0
            else:
                parabola_minimum = promised / (2 * (promised - gain))
                step_share[run] *= np.clip(parabola_minimum, *_BACKTRACKING)
        active = active[(small_steps[active] < _SMALL_STEPS_TO_STOP) & (step_share[active] > _SHORTEST_STEP)]
    runs.unfinished = tuple(active.tolist())
    return runs
