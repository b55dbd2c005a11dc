"""A first fit to a sample of a large study, so that the whole needs few passes."""

import numpy as np

from crgof._arrays import Floats
from crgof._optimize.bfgs import Runs, descend, round_limit
from crgof._optimize.objective import NegativeLogLikelihood, Objective, QuadraticPenalty
from crgof._optimize.starting_values import StartingValues

# A normal prior with a standard deviation of about a logit holds what the sample says little of off the boundaries.
_PRECISION = 1.0
# In the sample's own log-likelihood: it need not be fitted far beyond its sampling error.
_TOLERANCE = 0.01


def pilot_run(sample: NegativeLogLikelihood, factor: float, starting_values: StartingValues, start: Floats) -> Runs:
    """A run at the sample's maximum, with its curvature. The sample's weights have been multiplied by `factor`."""
    preconditioner = sample.preconditioner
    n_predictors = max(int(np.count_nonzero(starting_values.spread)), 1)
    precision = preconditioner.gram * (factor * _PRECISION * preconditioner.size / n_predictors)
    objective = Objective(sample).plus(QuadraticPenalty(start, precision))
    runs = descend(objective, Runs.starting_at(start[None]), factor * _TOLERANCE, round_limit(len(start)))
    curvatures, axes = np.linalg.eigh(sample.differenced_hessian(runs.points[0])[0] + precision / factor)
    return Runs.starting_at(runs.points, axes / np.abs(curvatures) @ axes.T)
