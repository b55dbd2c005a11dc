"""The log-likelihood and its gradient in JAX, by the forward–backward algorithm.

The backward halves are written out, because reverse mode cannot run through a loop whose bounds are data. So a chunk
pays only for its own occasions, and stores only the filtered states.
"""

from functools import partial
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np

from crgof._arrays import Array
from crgof._hmm.backends.packing import Arrays, KernelShape
from crgof._hmm.chain import Observation
from crgof._hmm.data import linear_predictors
from crgof._hmm.steps import TableValues

# An array for each link, in the chain's order.
ByLink = list[Array]


def _rows(array: Array, places: Array) -> Array:
    return array.at[places].get(mode="promise_in_bounds")


def _add_to_rows(array: Array, places: Array, values: Array) -> Array:
    return array.at[places].add(values, mode="promise_in_bounds")


def _at(array: Array, occasion: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(array, occasion, 0, keepdims=False, allow_negative_indices=False)


def _store(buffer: Array, occasion: Array, value: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(buffer, value, occasion, 0, allow_negative_indices=False)


def _tables(
    shape: KernelShape,
    shared: Arrays,
    coefficients: Annotated[ByLink, "#animal 1+covariate predictor"],
    design_rows: Annotated[ByLink, "#animal"],
    covariates: Arrays,
    interval: Array | None,
    event: Annotated[Array, "animal"],
) -> TableValues:
    """The tables for one step, from the coefficients of each animal's design row."""
    surveyed = event >= 0 if shape.has_gaps else None
    tables = {}
    for link, own, design_row in zip(shape.chain.links, coefficients, design_rows, strict=True):
        fixed = shared["fixed"][link.name][..., design_row] if link.name in shared["fixed"] else None
        predictors = linear_predictors(jnp.moveaxis(own, 0, -1), covariates.get(link.name))
        tables[link.name] = link.for_step(predictors, fixed, interval, surveyed, jnp)
    return shape.chain.all_tables(tables, shared["constants"], jnp)


def _by_animal(shape: KernelShape, coefficients: ByLink, chunks: Arrays, shared: Arrays) -> tuple[ByLink, Array]:
    """Work out each animal's tables at each step, as continuous covariates and large chains need."""
    chain = shape.chain
    _, n_occasions, width = chunks["events"].shape
    no_states = np.zeros((chain.n_hidden, width))

    def add_chunk(carry: tuple[ByLink, Array], chunk: Arrays) -> tuple[tuple[ByLink, Array], Array]:
        gradients, buffer = carry
        start, end = chunk["span"]

        def look_up(occasion: Array) -> tuple[ByLink, ByLink]:
            every = shared["design_row"] | chunk["design_row"]
            design_rows = [_at(every[link.name], occasion) for link in chain.links]
            return design_rows, list(map(_rows, coefficients, design_rows))

        def step(occasion: Array, design_rows: ByLink, own: ByLink, filtered: Array) -> tuple[Array, Array]:
            covariates = {
                name: _at(values, occasion) if len(values) > 1 else values[0]
                for name, values in chunk["covariates"].items()
            }
            event = _at(chunk["events"], occasion)
            interval = _at(shared["intervals"], occasion) if "intervals" in shared else None
            now = Observation(
                event,
                enters=chunk["first"] == occasion,
                active=(chunk["first"] <= occasion) & (occasion <= chunk["stop"]),
                seen_later=occasion < chunk["last_seen"],
            )
            tables = _tables(shape, shared, own, design_rows, covariates, interval, event)
            return chain.advance(filtered, tables, now, jnp)

        def forward(occasion: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            filtered, stored, log_probability = carry
            after, factor = step(occasion, *look_up(occasion), filtered)
            return after, _store(stored, occasion, filtered), log_probability + jnp.log(factor)

        def backward(steps_back: Array, carry: tuple[Array, ByLink]) -> tuple[Array, ByLink]:
            future, totals = carry
            occasion = end - 1 - steps_back
            design_rows, own = look_up(occasion)
            (_, factor), pull_back = jax.vjp(partial(step, occasion, design_rows), own, _at(stored, occasion))
            by_animal, earlier = pull_back((future, chunk["weight"] / factor))
            return earlier, list(map(_add_to_rows, totals, design_rows, by_animal))

        _, stored, log_probability = jax.lax.fori_loop(start, end, forward, (no_states, buffer, no_states[0]))
        _, gradients = jax.lax.fori_loop(np.int32(0), end - start, backward, (no_states, gradients))
        return (gradients, stored), log_probability

    # The buffer is carried from chunk to chunk, so that it is allocated once.
    empty = [jnp.zeros_like(each) for each in coefficients], jnp.zeros((n_occasions, *no_states.shape))
    (gradients, _), log_probabilities = jax.lax.scan(add_chunk, empty, chunks)
    return gradients, log_probabilities


def _step_matrices(shape: KernelShape, shared: Arrays, coefficients: ByLink) -> Annotated[Array, "step from*to"]:
    """The matrix of each distinct step, with its event's probability. That of step 0 is the identity."""
    chain = shape.chain
    design_rows = [shared["design_row"][link.name] for link in chain.links]
    own = list(map(_rows, coefficients, design_rows))
    tables = _tables(shape, shared, own, design_rows, {}, shared.get("intervals"), shared["event"])
    # Each row of each matrix is one "animal" that is certainly in that row's state.
    matrix_row = jnp.arange(len(shared["event"]))
    certain = (np.arange(chain.n_hidden)[:, None] == matrix_row % chain.n_hidden) * 1.0
    now = Observation(shared["event"], shared["enters"], matrix_row >= chain.n_hidden, shared["seen_later"])
    rows = jnp.where(now.active, chain.joint(certain, tables, now, jnp), certain)
    return rows.T.reshape(-1, chain.n_hidden**2)


def _tabulated(shape: KernelShape, coefficients: ByLink, chunks: Arrays, shared: Arrays) -> tuple[ByLink, Array]:
    """Work out the matrix of each distinct step once; a history is then a product of matrices that are looked up."""
    n_hidden = shape.chain.n_hidden
    _, n_occasions, width = chunks["step"].shape
    matrices, pull_back = jax.vjp(partial(_step_matrices, shape, shared), coefficients)

    def add_chunk(carry: tuple[Array, Array], chunk: Arrays) -> tuple[tuple[Array, Array], Array]:
        gradient, buffer = carry
        start, end = chunk["span"]

        def matrix_at(occasion: Array) -> Annotated[Array, "from to animal"]:
            # With the animals last, the arithmetic runs on whole rows.
            return _rows(matrices, _at(chunk["step"], occasion)).T.reshape(n_hidden, n_hidden, width)

        def forward(occasion: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            filtered, stored, log_probability = carry
            joint: Array = sum(filtered[:, None] * matrix_at(occasion))
            factor = sum(joint)
            stored = _store(stored, occasion, jnp.vstack([filtered, factor]))
            return joint / factor, stored, log_probability + jnp.log(factor)

        def backward(steps_back: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            future, total = carry
            occasion = end - 1 - steps_back
            filtered_and_factor = _at(stored, occasion)
            future = future / filtered_and_factor[n_hidden]
            by_entry = (filtered_and_factor[:n_hidden, None] * future).reshape(n_hidden**2, width).T
            total = _add_to_rows(total, _at(chunk["step"], occasion), by_entry)
            return sum((matrix_at(occasion) * future).swapaxes(0, 1)), total

        # Every row of an entering step's matrix is the same, so any distribution will do before it.
        anywhere = jnp.full((n_hidden, width), 1 / n_hidden)
        _, stored, log_probability = jax.lax.fori_loop(start, end, forward, (anywhere, buffer, jnp.zeros(width)))
        future = jnp.broadcast_to(chunk["weight"], anywhere.shape)
        _, gradient = jax.lax.fori_loop(np.int32(0), end - start, backward, (future, gradient))
        return (gradient, stored), log_probability

    empty = jnp.zeros_like(matrices), jnp.zeros((n_occasions, n_hidden + 1, width))
    (gradient, _), log_probabilities = jax.lax.scan(add_chunk, empty, chunks)
    return pull_back(gradient)[0], log_probabilities


def log_likelihood_and_gradient(
    shape: KernelShape, flat: Annotated[Array, "coefficient"], chunks: Arrays, shared: Arrays
) -> tuple[Annotated[Array, "1+coefficient"], Annotated[Array, "chunk lane"]]:
    """The log-likelihood followed by its gradient, and each history's log-probability."""
    parts = jax.lax.split(flat, [int(np.prod(each)) for each in shape.coefficients])
    coefficients = [part.reshape(each) for part, each in zip(parts, shape.coefficients, strict=True)]
    passes = _tabulated if shape.tabulated else _by_animal
    gradients, log_probabilities = passes(shape, coefficients, chunks, shared)
    total = (log_probabilities * chunks["weight"]).sum()
    return jnp.concatenate([total[None], *(each.ravel() for each in gradients)]), log_probabilities
