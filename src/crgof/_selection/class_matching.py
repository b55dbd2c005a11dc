"""Which hidden class of one fit is which of another.

Each fit numbers its classes by its own estimates, so class 1 of one may be class 2 of the next, or no class of it at
all. Classes are the same if the same animals belong to them.
"""

from typing import Annotated, Any

import numpy as np

from crgof._arrays import Floats, distinct_rows, sums_by
from crgof._estimation.solution import Solution
from crgof._hmm.decoding import smoothed

# Over the animals, the chances of belonging to two classes must correlate this well for them to be one class.
_LEAST_CORRELATION = 0.8
# A share that varies by less than this among the animals says nothing of who is in the class.
_CONSTANT = 1e-6


class Membership:
    """How far the animals with each history belong to each class of one fit.

    Attributes:
        classes: The values of the label.
        shares: The share of its life that an animal is expected to spend in each. The histories are in sorted order.
        freq: The number of animals.
    """

    def __init__(self, solution: Solution, label: str) -> None:
        problem = solution.problem
        hidden = [(labels or {}).get(label) for labels in problem.structure.hidden]
        self.classes = [value for value in dict.fromkeys(hidden) if value is not None]
        is_in_class = np.array([[value == own for own in hidden] for value in self.classes], dtype=float)

        data = problem.design.data
        occasions = np.arange(data.n_occasions)
        in_study = (data.first[:, None] <= occasions) & (occasions <= data.stop[:, None])
        stays = np.empty((len(self.classes), data.n_histories))
        for block in data.blocks(problem.chain, problem.coefficients(solution.maximum.point)):
            states = np.nan_to_num(smoothed(problem.chain, block))
            stays[:, block.rows] = np.einsum("ch,tha,at->ca", is_in_class, states, in_study[block.rows])
        stays /= np.maximum(stays.sum(axis=0), np.finfo(float).tiny)

        # Fits pool their animals by different covariates, but have the same bare histories.
        pooled = problem.pooled
        examples, history = distinct_rows([*pooled.events.T, pooled.lost], len(pooled.freq))
        self.freq: Annotated[Floats, "history"] = sums_by(history, pooled.freq, len(examples))
        totals = np.stack([sums_by(history, own * pooled.freq, len(examples)) for own in stays])
        self.shares: Annotated[Floats, "class history"] = totals / self.freq


def _correlations(own: Membership, reference: Membership) -> Annotated[Floats, "reference_class own_class"]:
    n_classes = len(reference.classes)
    covariance = np.cov(reference.shares, own.shares, aweights=reference.freq, bias=True)
    deviations = np.sqrt(np.diag(covariance)).clip(_CONSTANT)
    return (covariance / np.outer(deviations, deviations))[:n_classes, n_classes:]


def matched(own: Membership, reference: Membership) -> dict[Any, Any] | None:
    """For each numbered class of the reference, the same class in the other fit; None if their classes differ."""
    from scipy.optimize import linear_sum_assignment

    if len(own.classes) != len(reference.classes):
        return None
    correlations = _correlations(own, reference)
    places, own_places = linear_sum_assignment(correlations, maximize=True)
    if correlations[places, own_places].min() < _LEAST_CORRELATION:
        return None
    return {reference.classes[place]: own.classes[other] for place, other in zip(places, own_places, strict=True)}


def are_swapped(own: Membership, reference: Membership) -> bool:
    """Whether two fits have states of the same names, but the animals of one state are in another."""
    from scipy.optimize import linear_sum_assignment

    if own.classes != reference.classes:
        return False
    correlations = _correlations(own, reference)
    best = correlations[linear_sum_assignment(correlations, maximize=True)].sum()
    return bool(best > np.trace(correlations) + 1 - _LEAST_CORRELATION)
