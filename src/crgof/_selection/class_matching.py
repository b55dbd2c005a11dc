"""Which hidden class of one fit is which of another.

Each fit numbers its classes by its own estimates, so class 1 of one may be class 2 of the next, or no class of it at
all. Classes are the same if the same animals belong to them.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from crgof._arrays import Bools, Floats, Ints, distinct_rows, sums_by
from crgof._estimation.groups import lifelong_groups
from crgof._estimation.solution import Solution
from crgof._hmm.decoding import smoothed

# Over the animals, the chances of belonging to two classes must correlate this well for them to be one class.
_LEAST_CORRELATION = 0.8
# A share that varies by less than this among the animals says nothing of who is in the class.
_CONSTANT = 1e-6


class Shares(NamedTuple):
    """The share of its life that an animal is expected to spend in each class, and the `freq` of each history.

    The histories are in sorted order.
    """

    shares: Annotated[Floats, "class history"]
    freq: Annotated[Floats, "history"]


class Membership:
    """How far the animals with each history belong to each class of one fit.

    Attributes:
        classes: The values of the label.
        overall: The shares among all the animals.
        by_group: Those at each level of the model's lifelong variables, by name and level.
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

        def among(animals: Bools | bool) -> Shares:
            freq = pooled.freq * animals
            by_history = sums_by(history, freq, len(examples))
            totals = np.stack([sums_by(history, own * freq, len(examples)) for own in stays])
            return Shares(totals / np.maximum(by_history, np.finfo(float).tiny), by_history)

        self.overall = among(True)
        self.by_group = {
            (name, level): among(variable.codes[:, 0] == code)
            for name, variable in lifelong_groups(problem).items()
            for code, level in enumerate(variable.levels)
            if (variable.codes == code).any()
        }


def _correlations(own: Shares, reference: Shares) -> Annotated[Floats, "reference_class own_class"]:
    """Over the animals that both describe."""
    n_classes = len(reference.shares)
    covariance = np.cov(reference.shares, own.shares, aweights=np.minimum(own.freq, reference.freq), bias=True)
    deviations = np.sqrt(np.diag(covariance)).clip(_CONSTANT)
    return (covariance / np.outer(deviations, deviations))[:n_classes, n_classes:]


def _is_bettered(pairing: Annotated[Ints, "reference_class"], own: Membership, reference: Membership) -> bool:
    """Whether another pairing of the classes is clearly better, among all the animals or in some group of them."""
    from scipy.optimize import linear_sum_assignment

    # A model that knows nothing of a group has the same shares in it as among all.
    within_groups = [
        (own.by_group.get(group, own.overall), reference.by_group.get(group, reference.overall))
        for group in own.by_group | reference.by_group
    ]
    for ours, theirs in [(own.overall, reference.overall), *within_groups]:
        if not np.minimum(ours.freq, theirs.freq).any():
            continue
        correlations = _correlations(ours, theirs)
        best = correlations[linear_sum_assignment(correlations, maximize=True)].sum()
        if best > np.trace(correlations[:, pairing]) + 1 - _LEAST_CORRELATION:
            return True
    return False


def matched(own: Membership, reference: Membership) -> dict[Any, Any] | None:
    """For each numbered class of the reference, the same class in the other fit; None if their classes differ."""
    from scipy.optimize import linear_sum_assignment

    if len(own.classes) != len(reference.classes):
        return None
    correlations = _correlations(own.overall, reference.overall)
    places, own_places = linear_sum_assignment(correlations, maximize=True)
    if correlations[places, own_places].min() < _LEAST_CORRELATION or _is_bettered(own_places, own, reference):
        return None
    return {reference.classes[place]: own.classes[other] for place, other in zip(places, own_places, strict=True)}


def are_swapped(own: Membership, reference: Membership) -> bool:
    """Whether two fits have states of the same names, but the animals of one state are in another."""
    return own.classes == reference.classes and _is_bettered(np.arange(len(own.classes)), own, reference)
