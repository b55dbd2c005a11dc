"""Telling another fit from a mere image of the maximum, where the hidden states have names and no order.

If two states of a pattern look alike to the observer, every fit may have a twin in which they have changed places. An
interval that reached to that twin would be of both states at once.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats, Ints, distinct_rows
from crgof._estimation.groups import lifelong_groups
from crgof._estimation.problem import Problem
from crgof._hmm.decoding import smoothed
from crgof._hmm.steps import reachable

# Overlaps that differ by less than this share are equal but for rounding, as those of two states that have merged are.
_ROUNDING = 1e-9


def states_that_look_alike(problem: Problem) -> Annotated[Bools, "hidden hidden"] | None:
    """Which named states can give the same events. None if no two can, or if the model keeps its classes in order."""
    if problem.model._ambiguous_label is None or problem.structure.classes is not None:
        return None
    chain = problem.chain
    looks = np.column_stack([reachable(chain.events), chain.absorbing])
    are_alike = (looks[:, None] == looks).all(axis=2) & ~chain.absorbing
    # The copies of one state, for an individual effect, cannot change places.
    copy = np.arange(chain.n_hidden) % chain.copies
    are_alike = (are_alike & (copy[:, None] == copy)) | np.eye(chain.n_hidden, dtype=bool)
    return are_alike if are_alike.sum() > chain.n_hidden else None


class MirrorImages:
    """Knows a fit's states by the animals in them."""

    def __init__(
        self, problem: Problem, are_alike: Annotated[Bools, "hidden hidden"], maximum: Floats, twins: Sequence[Floats]
    ) -> None:
        """The `twins` fit as well as the `maximum`, and show in which groups the states can be swapped alone."""
        self._problem = problem
        self._are_alike = are_alike
        self._at_maximum = self._states_at(maximum)
        self._twins = twins

    def _states_at(self, point: Floats) -> Annotated[Floats, "occasion hidden history"]:
        problem = self._problem
        data = problem.design.data
        blocks = data.blocks(problem.chain, problem.coefficients(point))
        with np.errstate(all="ignore"):
            states = np.concatenate([smoothed(problem.chain, block) for block in blocks], axis=2)
        occasions = np.arange(data.n_occasions)[:, None, None]
        return np.nan_to_num(states) * ((data.first <= occasions) & (occasions <= data.stop))

    def _swapped_in(self, point: Floats, group_of_history: Ints) -> Annotated[Bools, "group"]:
        """In which groups the states at a point would be more like those at the maximum under other names."""
        from scipy.optimize import linear_sum_assignment

        states = self._states_at(point) * self._problem.design.data.weight
        found = []
        for group in np.unique(group_of_history):
            own = group_of_history == group
            overlaps = np.tensordot(self._at_maximum[..., own], states[..., own], ((0, 2), (0, 2)))
            pairing = linear_sum_assignment(np.where(self._are_alike, overlaps, -np.inf), maximize=True)
            found.append(overlaps[pairing].sum() > (1 + _ROUNDING) * np.trace(overlaps))
        return np.array(found)

    @cached_property
    def _group_of_history(self) -> Annotated[Ints, "history"]:
        """The groups that have states of their own. Elsewhere, a swap in one group alone is truly another fit."""
        codes = [variable.codes[:, 0] for variable in lifelong_groups(self._problem).values()]
        parting = [own for own in codes if any(len(set(self._swapped_in(twin, own))) > 1 for twin in self._twins)]
        return distinct_rows(parting, self._problem.design.data.n_histories)[1]

    def keeps_names(self, point: Floats) -> bool:
        """Whether the states mean at a point what they mean at the maximum."""
        return not self._swapped_in(point, self._group_of_history).any()
