"""Fits in which a parameter is 0 or 1 throughout.

There a random effect of any size changes nothing. If the data allow such a fit, they put no upper limit on the effect's
standard deviation, even where its profile dips below the limit on the way.
"""

from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats
from crgof._design.design import Design
from crgof._optimize.bfgs import Runs, descend, round_limit
from crgof._optimize.objective import Objective

# So many logits out, no gradient leads back. A descent has stayed there if it is still half as far.
_FAR = 40.0
# With a smaller standard error in logits, a probability is ten standard errors or more from both ends.
_SHARP = 0.1
_ROUGH = 1e-3


def _intercepts_of(design: Design, parameter: str) -> Annotated[Bools, "coefficient"]:
    """The chain's coefficients that hold a parameter's intercept in each of its design rows."""
    columns = np.array([name == parameter for name, _ in design.names]) & ~design.is_random
    return (abs(design.preconditioner.design) @ columns > 0) & (design.starting_values.spread > 0)


def is_sharp(design: Design, parameter: str, covariance: Floats) -> bool:
    """Whether a covariance leaves the parameter's general level little room."""
    rows, preconditioner = _intercepts_of(design, parameter), design.preconditioner
    gradient = preconditioner.pull_back(rows / preconditioner.units) / max(rows.sum(), 1)
    return bool(gradient @ covariance @ gradient < _SHARP**2)


def saturated_fits(design: Design, parameter: str, objective: Objective, point: Floats) -> list[Floats]:
    """The best points near a maximum with the parameter at either end of its range, where the formula allows that."""
    rows, preconditioner = _intercepts_of(design, parameter), design.preconditioner
    shift = _FAR * preconditioner.nearest((rows * preconditioner.units)[None])[0]
    runs = descend(objective, Runs.starting_at(point + np.array([shift, -shift])), _ROUGH, round_limit(len(point)))
    logits = (preconditioner.to_coefficients(runs.points) / preconditioner.units)[:, rows]
    has_stayed = (np.abs(logits) > _FAR / 2).all(axis=1) & rows.any()
    return list(runs.points[has_stayed & np.isfinite(runs.values)])
