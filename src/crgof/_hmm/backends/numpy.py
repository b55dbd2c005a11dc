"""The NumPy back end: the likelihood and its exact derivatives, for problems that would not repay a compilation."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Array, Floats
from crgof._hmm.backends.distinct_steps import DistinctSteps
from crgof._hmm.backends.suffixes import Suffixes, Tally
from crgof._hmm.backends.tape import Tape, add_gradient, value_of
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData

# The complex step takes no difference, so it can be far under the rounding error, and is then exact.
_COMPLEX_STEP = 1e-30
# Points are worked out together while their matrices hold no more values than this, and so stay in the cache.
_VALUES_AT_ONCE = 100_000
# So many steps cannot underflow unless each has a probability under 1e-35, which no fit worth having gives it.
_STEPS_BETWEEN_RESCALINGS = 8
# About this many moves share a suffix: where all animals are alike, and where they are in groups or age classes.
_MOVES_PER_SUFFIX = 4
_MOVES_PER_SUFFIX_IN_GROUPS = 2


class _Backward(NamedTuple):
    """The backward pass.

    Attributes:
        matrices: That of the first move of each suffix but the empty one.
        following: The probability of the rest of such a suffix, from each hidden state, rescaled.
        rescalings: By the place of their level, what the probabilities of its suffixes were multiplied by.
        entries: The vector of each history's entry.
        futures: The probability of all its moves, from each hidden state, rescaled.
        total: The product of those two.
        log_probability: The log of that, in full.
    """

    matrices: Annotated[Array, "to from suffix copy*point"]
    following: Annotated[Array, "to suffix copy*point"]
    rescalings: dict[int, Annotated[Floats, "suffix copy*point"]]
    entries: Annotated[Array, "state history copy*point"]
    futures: Annotated[Array, "state history copy*point"]
    total: Annotated[Array, "history point"]
    log_probability: Annotated[Array, "history point"]


def values_per_point(chain: Chain, data: ChainData) -> int:
    """About how many values the matrices of all the suffixes hold, which sets both the time and the memory."""
    n_moves = int((data.stop - data.first).sum())
    has_groups = any(inputs.varies_by_animal for inputs in data.inputs.values())
    sharing = 1 if data.has_continuous_covariates else _MOVES_PER_SUFFIX_IN_GROUPS if has_groups else _MOVES_PER_SUFFIX
    return n_moves * chain.n_hidden**2 // chain.copies // sharing


@cache
def _keep_freed_memory() -> None:
    """The GNU C library gives arrays of over 128 kB back to the system, and pays page faults for the next one, until
    it has seen a larger one freed. That would take more than half of the time here.
    """
    np.empty(30_000_000, dtype=np.uint8)


def _fitting_at_once(n_values: int) -> int:
    """How many points are worked out together, if each has so many values."""
    return max(_VALUES_AT_ONCE // max(n_values, 1), 1)


def _points_apart(array: Annotated[Array, "... copy*point"], copies: int) -> Annotated[Array, "... copy point"]:
    return array.reshape(*array.shape[:-1], copies, array.shape[-1] // copies)


def _in_lanes(array: Annotated[Array, "... copy point"]) -> Annotated[Array, "... copy*point"]:
    return array.reshape(*array.shape[:-2], array.shape[-2] * array.shape[-1])


def _without_the_empty(suffixes: slice) -> slice:
    return slice(suffixes.start - 1, suffixes.stop - 1)


class NumpyLikelihood:
    """A `Likelihood` by the forward–backward algorithm, on the histories' distinct suffixes."""

    def __init__(self, chain: Chain, data: ChainData) -> None:
        self._copies = chain.copies
        self._weight = data.weight.astype(float)
        occasions = np.arange(data.n_occasions)[:, None]
        occasion, history = np.nonzero((data.first < occasions) & (occasions <= data.stop))
        self._steps = DistinctSteps(chain, data, history, occasion)
        self._suffixes = Suffixes(data.n_histories, history, occasion, self._steps.move_of)
        self._by_move = Tally(self._suffixes.move)
        self._by_entry = Tally(self._steps.entry_of)
        self._by_suffix = Tally(self._suffixes.of_history)
        # The distinct steps are often far fewer than the suffixes, and their many small operations cost more.
        of_steps = self._steps.n_moves * chain.n_hidden**2 // chain.copies
        self._points_in_a_pass = _fitting_at_once(values_per_point(chain, data))
        self._points_at_once = max(_fitting_at_once(of_steps), self._points_in_a_pass)
        _keep_freed_memory()

    def _backward(self, moves: Array, entries: Array) -> _Backward:
        suffixes = self._suffixes
        matrices = moves.take(suffixes.move, axis=2)
        n_states, _, n_suffixes, n_lanes = matrices.shape
        by_copy = (self._copies, n_lanes // self._copies)
        dtype = np.result_type(moves, entries)
        futures = np.ones((n_states, 1 + n_suffixes, n_lanes), dtype)
        following = np.empty((n_states, n_suffixes, n_lanes), dtype)
        log_scales = np.zeros((1 + n_suffixes, by_copy[1]))
        rescalings: dict[int, Floats] = {}
        for place, level in enumerate(suffixes.levels):
            own = _without_the_empty(level.suffixes)
            future = futures[:, level.suffixes]
            following[:, own] = futures.take(suffixes.rest[own], axis=1)
            np.einsum("jinl,jnl->inl", matrices[:, :, own], following[:, own], out=future)
            if rescalings:
                log_scales[level.suffixes] = log_scales[suffixes.rest[own]]
            if (place + 1) % _STEPS_BETWEEN_RESCALINGS == 0:
                # Any constant would do, so it needs no derivative.
                size = future.real.sum(axis=0).reshape(-1, *by_copy).sum(axis=1)
                rescalings[place] = np.tile(1 / size, self._copies)
                future *= rescalings[place]
                log_scales[level.suffixes] += np.log(size)
        entries = entries.take(self._steps.entry_of, axis=1)
        futures = futures.take(suffixes.of_history, axis=1)
        total = np.einsum("inl,inl->nl", entries, futures).reshape(-1, *by_copy).sum(axis=1)
        log_probability = np.log(total) + log_scales[suffixes.of_history]
        return _Backward(matrices, following, rescalings, entries, futures, total, log_probability)

    def _forward(self, backward: _Backward) -> tuple[Array, Array]:
        """The log-likelihood's gradient in the matrices of the moves, and in the vectors of the entries."""
        n_states, n_suffixes, n_lanes = backward.following.shape
        shares = np.tile(self._weight[:, None] / backward.total, self._copies)
        pasts = np.zeros((n_states, 1 + n_suffixes, n_lanes), backward.following.dtype)
        pasts[:, self._by_suffix.kinds] = self._by_suffix.sums(self._by_suffix.in_order(backward.entries * shares))
        for place, level in reversed(list(enumerate(self._suffixes.levels))):
            past = pasts[:, level.suffixes]
            if place in backward.rescalings:
                past *= backward.rescalings[place]
            onward = np.einsum("jinl,inl->jnl", backward.matrices[:, :, _without_the_empty(level.suffixes)], past)
            pasts[:, level.rests] += level.tally.sums(onward)
        in_order = self._by_move.in_order
        by_suffix = in_order(backward.following)[:, None] * in_order(pasts[:, 1:])
        return self._by_move.sums(by_suffix), self._by_entry.sums(self._by_entry.in_order(backward.futures * shares))

    def _backward_passes(self, moves: Array, entries: Array) -> Iterator[_Backward]:
        """Those of a few points at a time."""
        by_point = [_points_apart(each, self._copies) for each in (moves, entries)]
        for start in range(0, by_point[0].shape[-1], self._points_in_a_pass):
            some = [each[..., start : start + self._points_in_a_pass] for each in by_point]
            yield self._backward(*map(_in_lanes, some))

    def _joined(self, of_passes: Sequence[Annotated[Array, "... copy*point"]]) -> Annotated[Array, "... copy*point"]:
        if len(of_passes) == 1:
            return of_passes[0]
        by_point = [_points_apart(each, self._copies) for each in of_passes]
        return _in_lanes(np.concatenate(by_point, axis=-1))

    def _log_probabilities(self, points: Array) -> Annotated[Array, "point history"]:
        moves, entries = self._steps.probabilities(self._steps.predictors(points, Tape()), len(points))
        passes = self._backward_passes(value_of(moves), value_of(entries))
        return np.concatenate([backward.log_probability.T for backward in passes])

    def _value_and_gradient(self, points: Array) -> Annotated[Array, "point 1+coefficient"]:
        tape = Tape()
        predictors = self._steps.predictors(points, tape)
        moves, entries = self._steps.probabilities(predictors, len(points))
        passes = self._backward_passes(value_of(moves), value_of(entries))
        results = [(self._weight @ backward.log_probability, *self._forward(backward)) for backward in passes]
        values, in_moves, in_entries = zip(*results, strict=True)
        add_gradient(moves, self._joined(in_moves))
        add_gradient(entries, self._joined(in_entries))
        tape.run_backwards()
        return np.column_stack([np.concatenate(values), self._steps.pull_back(predictors, points)])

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
