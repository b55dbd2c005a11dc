"""A better point than any of several, made of the parts in which each is best."""

from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats
from crgof._optimize.objective import Objective, Points

# In logits. Points that differ by less in every coefficient of a group lie on the same peak for it.
_SAME_PEAK = 0.1


def spliced(
    objective: Objective, point: Floats, others: Points, groups: Annotated[Bools, "group coefficient"]
) -> tuple[Floats, float]:
    """The point and its value, after each group in turn has taken its coefficients from whichever other does best."""
    preconditioner = objective.preconditioner
    offered = preconditioner.to_coefficients(others)
    value = objective.value(point)
    for is_own in groups:
        current = preconditioner.to_coefficients(point)
        changes = (offered - current) * is_own
        changes = changes[np.abs(changes / preconditioner.units).max(axis=1, initial=0) > _SAME_PEAK]
        if not len(changes):
            continue
        trials = preconditioner.nearest(current + changes)
        values, _ = objective.evaluate(trials)
        if values.min() < value:
            point, value = trials[values.argmin()], float(values.min())
    return point, value
