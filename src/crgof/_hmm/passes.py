"""The log-likelihood and its gradient in JAX.

Both passes take the step of `chain.step_forward`. Their backward halves are written out, because reverse mode cannot
run through a loop whose bounds are data; so a chunk pays only for its own occasions, and stores only the beliefs.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from crgof._hmm.chain import Array, Moment, Tables, advance, make_tables, step_forward
from crgof._hmm.packing import Shape
from crgof._hmm.sample import predictors

Data = dict[str, Any]


def _rows(array: Array, places: Array) -> Array:
    return array.at[places].get(mode="promise_in_bounds")


def _tables(
    shape: Shape,
    shared: Data,
    blocks: list[Array],
    contexts: list[Array],
    covariates: Data,
    interval: Array,
    event: Array,
) -> Tables:
    values = {}
    for link, block, context in zip(shape.chain.links, blocks, contexts, strict=True):
        held = shared["held"].get(link.name)
        eta = predictors(jnp.moveaxis(block, 0, -1), covariates.get(link.name))
        values[link.name] = link.values(eta, None if held is None else held[..., context], jnp)
    return make_tables(shape.chain, values, shared["constants"], interval, event >= 0 if shape.has_gaps else None, jnp)


def _store(buffer: Array, t: Array, value: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(buffer, value, t, 0, allow_negative_indices=False)


def _at(array: Array, t: Array) -> Array:
    return jax.lax.dynamic_index_in_dim(array, t, 0, keepdims=False, allow_negative_indices=False)


def _by_animal(shape: Shape, coefficients: list[Array], chunks: Data, shared: Data) -> tuple[list[Array], Array]:
    """Work out each animal's tables at each step, as continuous covariates and large chains need."""
    chain, (occasions, width) = shape.chain, chunks["events"].shape[1:]
    nothing = np.zeros((chain.n_hidden, width))

    def add_chunk(carry: tuple[list[Array], Array], chunk: Data) -> tuple[tuple[list[Array], Array], Array]:
        start, end = chunk["span"]

        def look_up(t: Array) -> tuple[list[Array], list[Array]]:
            contexts = [_at((shared["context"] | chunk["context"])[link.name], t) for link in chain.links]
            return contexts, list(map(_rows, coefficients, contexts))

        def step(t: Array, contexts: list[Array], blocks: list[Array], belief: Array) -> tuple[Array, Array]:
            covariates = {
                name: _at(each, t) if len(each) > 1 else each[0] for name, each in chunk["covariates"].items()
            }
            event, first = _at(chunk["events"], t), chunk["first"]
            interval = _at(shared["intervals"], t) if "intervals" in shared else None
            now = Moment(event, first == t, (first <= t) & (t <= chunk["stop"]), t < chunk["last_seen"])
            return advance(
                chain, belief, _tables(shape, shared, blocks, contexts, covariates, interval, event), now, jnp
            )

        def forward(t: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            belief, beliefs, log_probability = carry
            after, probability = step(t, *look_up(t), belief)
            return after, _store(beliefs, t, belief), log_probability + jnp.log(probability)

        def backward(back: Array, carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            t = end - 1 - back
            contexts, blocks = look_up(t)
            (_, probability), pull = jax.vjp(partial(step, t, contexts), blocks, _at(beliefs, t))
            parts, pulled = pull((carry[0], chunk["weight"] / probability))
            sums = zip(carry[1], contexts, parts, strict=True)
            return pulled, [total.at[context].add(part, mode="promise_in_bounds") for total, context, part in sums]

        _, beliefs, log_probability = jax.lax.fori_loop(start, end, forward, (nothing, carry[1], nothing[0]))
        return (jax.lax.fori_loop(np.int32(0), end - start, backward, (nothing, carry[0]))[1], beliefs), log_probability

    empty = [jnp.zeros_like(each) for each in coefficients], jnp.zeros((occasions, *nothing.shape))
    (gradients, _), log_probabilities = jax.lax.scan(add_chunk, empty, chunks)
    return gradients, log_probabilities


def _tabulated(shape: Shape, coefficients: list[Array], chunks: Data, shared: Data) -> tuple[list[Array], Array]:
    """Work out the matrix of each distinct step once; a history is then a product of matrices that are looked up."""
    chain, (occasions, width) = shape.chain, chunks["step"].shape[1:]
    size, contexts = chain.n_hidden, [shared["context"][link.name] for link in chain.links]
    count = len(shared["event"]) // size

    def step_matrices(coefficients: list[Array]) -> Array:
        blocks = list(map(_rows, coefficients, contexts))
        tables = _tables(shape, shared, blocks, contexts, {}, shared.get("intervals"), shared["event"])
        certain = (np.arange(size)[:, None] == jnp.arange(count * size) % size) * 1.0
        now = Moment(shared["event"], shared["enters"], jnp.arange(count * size) >= size, shared["seen_later"])
        return jnp.where(now.active, step_forward(chain, certain, tables, now, jnp), certain).T.reshape(
            count, size * size
        )

    matrices, pull = jax.vjp(step_matrices, coefficients)

    def add_chunk(carry: tuple[Array, Array], chunk: Data) -> tuple[tuple[Array, Array], Array]:
        start, end = chunk["span"]

        def looked_up(t: Array) -> Array:
            """[from, to, animal]: with the animals last, the arithmetic runs on whole rows."""
            return _rows(matrices, _at(chunk["step"], t)).T.reshape(size, size, width)

        def forward(t: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            belief, stored, log_probability = carry
            joint: Array = sum(belief[:, None] * looked_up(t))
            probability = sum(joint)
            return (
                joint / probability,
                _store(stored, t, jnp.vstack([belief, probability])),
                log_probability + jnp.log(probability),
            )

        def backward(back: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            t = end - 1 - back
            before = _at(stored, t)
            future = carry[0] / before[size]
            pairs = (before[:size, None] * future).reshape(size * size, width).T
            gradient = carry[1].at[_at(chunk["step"], t)].add(pairs, mode="promise_in_bounds")
            return sum((looked_up(t) * future).swapaxes(0, 1)), gradient

        anywhere = jnp.full((size, width), 1 / size)
        _, stored, log_probability = jax.lax.fori_loop(start, end, forward, (anywhere, carry[1], jnp.zeros(width)))
        future = jnp.broadcast_to(chunk["weight"], anywhere.shape)
        return (jax.lax.fori_loop(np.int32(0), end - start, backward, (future, carry[0]))[1], stored), log_probability

    empty = jnp.zeros_like(matrices), jnp.zeros((occasions, size + 1, width))
    (gradient, _), log_probabilities = jax.lax.scan(add_chunk, empty, chunks)
    return pull(gradient)[0], log_probabilities


def score(shape: Shape, flat: Array, chunks: Data, shared: Data) -> tuple[Array, Array]:
    """The log-likelihood followed by its gradient, and each history's log-probability."""
    parts = jax.lax.split(flat, [int(np.prod(each)) for each in shape.coefficients])
    coefficients = [part.reshape(each) for part, each in zip(parts, shape.coefficients, strict=True)]
    gradients, log_probabilities = (_tabulated if shape.tabulated else _by_animal)(shape, coefficients, chunks, shared)
    total = (log_probabilities * chunks["weight"]).sum()
    return jnp.concatenate([total[None], *(each.ravel() for each in gradients)]), log_probabilities
