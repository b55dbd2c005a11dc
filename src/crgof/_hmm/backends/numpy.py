"""The NumPy back end: the likelihood and its exact derivatives, for problems that would not repay a compilation."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Array, Floats, Ints
from crgof._hmm.backends.distinct_steps import DistinctSteps
from crgof._hmm.backends.tape import Tape, add_gradient, value_of
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData

# The complex step takes no difference, so it can be far under the rounding error, and is then exact.
_COMPLEX_STEP = 1e-30
# Points are worked out together while their matrices hold no more values than this, and so stay in the cache.
_VALUES_AT_ONCE = 100_000
# So many steps cannot underflow unless each has a probability under 1e-35, which no fit worth having gives it.
_STEPS_BETWEEN_RESCALINGS = 8


class _Forward(NamedTuple):
    """The forward pass. The *cells* are the moves that the histories make, occasion by occasion.

    Attributes:
        matrices: The matrix of each cell.
        before: The joint probability of the history so far and of each hidden state, rescaled, before each cell.
        rescalings: By the place of their occasion, what the probabilities were divided by after it.
        total: What is left of each history's probability.
        log_probability: Its log, in full.
    """

    matrices: Annotated[Array, "to copy from cell point"]
    before: Annotated[Array, "from copy cell point"]
    rescalings: dict[int, Annotated[Floats, "history point"]]
    total: Annotated[Array, "history point"]
    log_probability: Annotated[Array, "history point"]


def values_per_point(chain: Chain, data: ChainData) -> int:
    """How many values the matrices of all the histories hold, which sets both the time and the memory."""
    n_cells = int((data.n_occasions - 1 - data.first).sum())
    return n_cells * chain.n_hidden**2 // chain.copies


class _Kinds:
    """Items that are each of some kind. Every kind has an item."""

    def __init__(self, kind_of_item: Ints) -> None:
        self._order = np.argsort(kind_of_item, kind="stable")
        self._starts = np.flatnonzero(np.diff(kind_of_item[self._order], prepend=-1))

    def in_order(self, values: Annotated[Array, "... item point"]) -> Annotated[Array, "... item point"]:
        return values.take(self._order, axis=-2)

    def sums(self, in_order: Annotated[Array, "... item point"]) -> Annotated[Array, "... kind point"]:
        return np.add.reduceat(in_order, self._starts, axis=-2) if len(self._starts) else in_order


@cache
def _keep_freed_memory() -> None:
    """The GNU C library gives arrays of over 128 kB back to the system, and pays page faults for the next one, until
    it has seen a larger one freed. That would take more than half of the time here.
    """
    np.empty(30_000_000, dtype=np.uint8)


class NumpyLikelihood:
    """A `Likelihood` by the forward–backward algorithm. A history is a product of matrices that are looked up."""

    def __init__(self, chain: Chain, data: ChainData) -> None:
        # In order of marking, the histories that have started by any occasion are the first so many.
        order = np.argsort(data.first, kind="stable")
        self._place_of_history = np.argsort(order)
        data = data.subset(order)
        self._weight = data.weight.astype(float)
        occasion, history = np.nonzero(data.first < np.arange(data.n_occasions)[:, None])
        ends = np.cumsum(np.bincount(occasion)).tolist()
        self._occasions = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False) if start < end]

        is_move = occasion <= data.stop[history]
        self._steps = DistinctSteps(chain, data, history[is_move], occasion[is_move])
        # After its end a history stands still, by a further matrix that is the identity.
        self._move_of_cell = np.full(len(history), self._steps.n_moves)
        self._move_of_cell[is_move] = self._steps.move_of
        self._moves = _Kinds(self._move_of_cell)
        self._entries = _Kinds(self._steps.entry_of)
        self._points_at_once = max(_VALUES_AT_ONCE // max(values_per_point(chain, data), 1), 1)
        _keep_freed_memory()

    def _forward(self, moves: Array, entries: Array) -> _Forward:
        n_states, copies, _, _, n_points = moves.shape
        standing_still = np.eye(n_states)[:, None, :, None, None] * np.ones((copies, 1, 1, n_points))
        matrices = np.concatenate([moves, standing_still], axis=3).take(self._move_of_cell, axis=3)
        joint = entries.take(self._steps.entry_of, axis=2).astype(matrices.dtype, copy=False)
        before = np.empty((n_states, copies, len(self._move_of_cell), n_points), matrices.dtype)
        rescalings = {}
        log_probability = np.zeros(joint.shape[2:], matrices.dtype)
        for place, cells in enumerate(self._occasions):
            started = joint[:, :, : cells.stop - cells.start]
            before[:, :, cells] = started
            np.einsum("jcinp,icnp->jcnp", matrices[:, :, :, cells], before[:, :, cells], out=started)
            if (place + 1) % _STEPS_BETWEEN_RESCALINGS == 0:
                # Any constant would do, so it needs no derivative.
                rescalings[place] = rescaling = started.real.sum(axis=(0, 1))
                started *= 1 / rescaling
                log_probability[: len(rescaling)] += np.log(rescaling)
        total = joint.sum(axis=(0, 1))
        return _Forward(matrices, before, rescalings, total, log_probability + np.log(total))

    def _backward(self, forward: _Forward) -> tuple[Array, Array]:
        """The log-likelihood's gradient in the matrices of the moves, and in the vectors of the entries."""
        after = np.empty_like(forward.before)
        future = np.empty((*after.shape[:2], *forward.total.shape), after.dtype)
        future[:] = self._weight[:, None] / forward.total
        for place, cells in reversed(list(enumerate(self._occasions))):
            started = future[:, :, : cells.stop - cells.start]
            if place in forward.rescalings:
                started *= 1 / forward.rescalings[place]
            after[:, :, cells] = started
            np.einsum("jcinp,jcnp->icnp", forward.matrices[:, :, :, cells], after[:, :, cells], out=started)
        by_cell = self._moves.in_order(after)[:, :, None] * self._moves.in_order(forward.before).swapaxes(0, 1)
        of_moves = self._moves.sums(by_cell)[..., : self._steps.n_moves, :]
        return of_moves, self._entries.sums(self._entries.in_order(future))

    def _log_probabilities(self, points: Array) -> Annotated[Array, "point history"]:
        moves, entries = self._steps.probabilities(self._steps.predictors(points, Tape()), len(points))
        return self._forward(value_of(moves), value_of(entries)).log_probability[self._place_of_history].T

    def _value_and_gradient(self, points: Array) -> Annotated[Array, "point 1+coefficient"]:
        tape = Tape()
        predictors = self._steps.predictors(points, tape)
        moves, entries = self._steps.probabilities(predictors, len(points))
        forward = self._forward(value_of(moves), value_of(entries))
        for array, gradient in zip((moves, entries), self._backward(forward), strict=True):
            add_gradient(array, gradient)
        tape.run_backwards()
        return np.column_stack([self._weight @ forward.log_probability, self._steps.pull_back(predictors, points)])

    def _in_turns(self, function: Callable[[Array], Array], points: Array) -> Array:
        size = self._points_at_once
        # An impossible history divides by 0, which the caller looks for.
        with np.errstate(all="ignore"):
            return np.concatenate([function(points[start : start + size]) for start in range(0, len(points), size)])

    def log_likelihood_and_gradient(self, coefficients: Floats) -> tuple[Floats, Floats]:
        results = self._in_turns(self._value_and_gradient, coefficients)
        return results[:, 0], results[:, 1:]

    def hessian_products(self, coefficients: Floats, directions: Floats) -> Floats:
        stepped = self._in_turns(self._value_and_gradient, coefficients + 1j * _COMPLEX_STEP * directions)
        return stepped[:, 1:].imag / _COMPLEX_STEP

    def scores(self, coefficients: Floats, directions: Floats) -> Floats:
        stepped = self._in_turns(self._log_probabilities, coefficients + 1j * _COMPLEX_STEP * directions)
        return stepped.imag / _COMPLEX_STEP
