"""The distinct steps that histories take, so that the NumPy back end works out the matrix of each only once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Array, Floats, Ints, Sparse, distinct_rows
from crgof._hmm.backends.tape import Tape, Traced
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData
from crgof._hmm.links import Link
from crgof._hmm.steps import TableValues, through


@dataclass(frozen=True)
class _LinkInputs:
    """What a table depends on at each step.

    Attributes:
        link: The table's link.
        places: Those of its coefficients in the flat vector.
        shape: Theirs, as in `ChainData.coefficient_shape`.
        to_predictors: From a linear predictor's intercepts and slopes to its value at each step.
        fixed: The known values at each step, if any.
    """

    link: Link
    places: slice
    shape: tuple[int, int, int]
    to_predictors: Annotated[Sparse, "step (1+covariate)*design_row"]
    fixed: Annotated[Floats, "row column step"] | None

    @cached_property
    def _to_coefficients(self) -> Sparse:
        return self.to_predictors.T

    def predictors(self, points: Annotated[Array, "point coefficient"]) -> Annotated[Array, "predictor step*point"]:
        n_terms, n_predictors, n_rows = self.shape
        own = points[:, self.places].reshape(len(points), *self.shape).transpose(1, 3, 2, 0)
        by_step = self.to_predictors @ own.reshape(n_terms * n_rows, n_predictors * len(points))
        n_steps = len(by_step)
        return by_step.reshape(n_steps, n_predictors, len(points)).swapaxes(0, 1).reshape(-1, n_steps * len(points))

    def pull_back(self, gradient: Annotated[Array, "predictor step*point"]) -> Annotated[Array, "point coefficient"]:
        n_terms, n_predictors, n_rows = self.shape
        n_steps = self.to_predictors.shape[0]
        by_step = gradient.reshape(n_predictors, n_steps, -1).swapaxes(0, 1).reshape(n_steps, -1)
        own = (self._to_coefficients @ by_step).reshape(n_terms, n_rows, n_predictors, -1)
        return own.transpose(3, 0, 2, 1).reshape(own.shape[3], -1)


def _link_inputs(chain: Chain, data: ChainData, history: Ints, occasion: Ints) -> list[_LinkInputs]:
    from scipy import sparse

    found = []
    start = 0
    for link in chain.links:
        inputs = data.inputs[link.name]
        n_terms, _, n_rows = shape = data.coefficient_shape(link)
        design_row = inputs.design_row[history if inputs.varies_by_animal else 0, occasion]
        factors = np.ones((len(history), n_terms))
        if inputs.covariates is not None:
            factors[:, 1:] = inputs.covariates[history, occasion % inputs.covariates.shape[1]]
        columns = design_row[:, None] + n_rows * np.arange(n_terms)
        row_starts = n_terms * np.arange(len(history) + 1)
        matrix = sparse.csr_array((factors.ravel(), columns.ravel(), row_starts), (len(history), n_terms * n_rows))
        places = slice(start, start + int(np.prod(shape)))
        fixed = None if inputs.fixed is None else inputs.fixed[..., design_row]
        found.append(_LinkInputs(link, places, shape, matrix, fixed))
        start = places.stop
    return found


def _distinct(data: ChainData, history: Ints, occasion: Ints) -> tuple[Ints, Ints]:
    """An example of each kind among the steps of these histories into these occasions, and each one's kind."""
    _, length = np.unique(data.intervals, return_inverse=True)
    keys = [data.events[history, occasion], length[occasion]]
    for inputs in data.inputs.values():
        keys.append(inputs.design_row[history if inputs.varies_by_animal else 0, occasion])
        if inputs.covariates is not None:
            keys += [history, occasion % inputs.covariates.shape[1]]
    return distinct_rows(keys, len(history))


class DistinctSteps:
    """The *moves* from one occasion to the next and the *entries* into a history, each kind once.

    Arrays have a *lane* for each step at each of several points, so that those are worked out together.

    Attributes:
        move_of: The kind of each of the moves that were asked for.
        entry_of: That of each history's entry.
    """

    def __init__(self, chain: Chain, data: ChainData, history: Ints, occasion: Ints) -> None:
        """The moves are those of each `history` into the `occasion` beside it."""
        self._chain = chain
        self._constants = data.constants
        moves, self.move_of = _distinct(data, history, occasion)
        everyone = np.arange(data.n_histories)
        entries, self.entry_of = _distinct(data, everyone, data.first)
        self.n_moves = len(moves)
        self.n_entries = len(entries)

        history = np.concatenate([history[moves], entries])
        occasion = np.concatenate([occasion[moves], data.first[entries]])
        self._inputs = _link_inputs(chain, data, history, occasion)
        self._event = data.events[history, occasion]
        self._interval = data.intervals[occasion] if (data.intervals != 1).any() else None
        self._surveyed = self._event >= 0 if (self._event < 0).any() else None

    def predictors(self, points: Annotated[Array, "point coefficient"], tape: Tape) -> list[Array]:
        """Each table's linear predictors in each lane, as variables on the tape."""
        found = [inputs.predictors(points) for inputs in self._inputs]
        return [tape.variable(each) if each.size else each for each in found]

    def pull_back(self, predictors: list[Array], points: Array) -> Annotated[Array, "point coefficient"]:
        """The gradient at each point, once the tape of its predictors has run backwards."""
        gradient = np.zeros_like(points)
        for inputs, own in zip(self._inputs, predictors, strict=True):
            if isinstance(own, Traced) and own.gradient is not None:
                gradient[:, inputs.places] = inputs.pull_back(own.gradient)
        return gradient

    def probabilities(
        self, predictors: list[Array], n_points: int
    ) -> tuple[Annotated[Array, "to from move copy*point"], Annotated[Array, "to entry copy*point"]]:
        """The matrix of each move and the vector of each entry, both with the probability of their event."""
        chain = self._chain

        def in_lanes(by_step: Array) -> Array:
            return by_step if by_step is None or n_points == 1 else np.repeat(by_step, n_points, axis=-1)

        interval = in_lanes(self._interval)
        surveyed = in_lanes(self._surveyed)
        of_links = {
            inputs.link.name: inputs.link.for_step(own, in_lanes(inputs.fixed), interval, surveyed, np)
            for inputs, own in zip(self._inputs, predictors, strict=True)
        }
        tables = chain.all_tables(of_links, self._constants, np)
        event = in_lanes(self._event)
        n_lanes = self.n_moves * n_points

        def part(lanes: slice) -> TableValues:
            return {name: table if name in self._constants else table[:, lanes] for name, table in tables.items()}

        n_states = chain.n_hidden // chain.copies
        entries = chain.enter(event[n_lanes:], part(slice(n_lanes, None)), np)
        of_moves = part(slice(n_lanes))
        emitted = chain.emit(event[:n_lanes], of_moves, np)
        moves = self._transitions(of_moves, n_lanes) * emitted[:, None]
        # No animal changes its copy, so the copies are gone through side by side, as the points are.
        moves = moves.reshape(n_states, chain.copies, n_states * self.n_moves, n_points).swapaxes(1, 2)
        entries = entries.reshape(n_states, chain.copies, self.n_entries, n_points).swapaxes(1, 2)
        width = chain.copies * n_points
        return moves.reshape(n_states, n_states, self.n_moves, width), entries.reshape(n_states, self.n_entries, width)

    def _transitions(self, tables: TableValues, n_lanes: int) -> Annotated[Array, "to*copy from lane"]:
        """Each row of a matrix is the fate of an animal that is certainly in that row's state, in every copy."""
        chain = self._chain
        n_states = chain.n_hidden // chain.copies
        certain = np.repeat(np.repeat(np.eye(n_states), chain.copies, axis=0), n_lanes, axis=1)
        repeated = {
            name: np.concatenate([tables[name]] * n_states, axis=1) if name not in self._constants else tables[name]
            for name in dict.fromkeys(step.table for step in chain.transitions)
            if name is not None
        }
        return through(chain.transitions, certain, repeated, np).reshape(chain.n_hidden, n_states, n_lanes)
