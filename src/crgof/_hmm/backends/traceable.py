"""The log-likelihood as a function that JAX can trace, for users to build on."""

from collections.abc import Callable
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from crgof._arrays import Array, Floats
from crgof._errors import OptionError
from crgof._hmm.backends.forward_backward import log_likelihood_and_gradient
from crgof._hmm.backends.packing import PackedData
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData


def traceable_log_likelihood(
    chain: Chain, data: ChainData, to_coefficients: Annotated[Floats, "coefficient argument"], constant: float
) -> Callable[[Any], Any]:
    """The log-likelihood plus a `constant`, as a function of a vector from which the coefficients follow."""
    packed = PackedData(chain, data)
    n_arguments = to_coefficients.shape[1]
    to_padded = np.zeros((packed.shape.size, n_arguments))
    to_padded[packed.coefficient_places] = to_coefficients

    @jax.jit
    def value_and_gradient(vector: Array) -> tuple[Array, Array]:
        chunks, shared = jax.tree.map(jnp.asarray, (packed.chunks, packed.shared))
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            result, _ = log_likelihood_and_gradient(packed.shape, to_padded @ vector, chunks, shared)
        return result[0] + constant, result[1:] @ to_padded

    # Reverse mode cannot pass the kernel's loops, so it is given the kernel's own gradient.
    @jax.custom_jvp
    def value(vector: Array) -> Array:
        return value_and_gradient(vector)[0]

    @value.defjvp
    def value_and_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        result, gradient = value_and_gradient(primals[0])
        return result, gradient @ tangents[0]

    def log_likelihood(coefficients: Any) -> Any:
        has_float64 = jax.enable_x64.value
        if isinstance(coefficients, jax.core.Tracer) and not has_float64:
            raise OptionError(
                'log_likelihood needs float64. Call jax.config.update("jax_enable_x64", True) first, or work inside '
                "`with jax.enable_x64(True):`."
            )
        with jax.enable_x64(True):
            vector = jnp.asarray(
                coefficients if isinstance(coefficients, jax.Array | list | tuple) else np.asarray(coefficients),
                dtype=jnp.float64,
            )
            if vector.shape != (n_arguments,):
                raise OptionError(
                    f"log_likelihood takes {n_arguments} numbers, in the order of coefficients(), not an array of "
                    f"shape {vector.shape}."
                )
            result = value(vector)
            # Outside this block, JAX would round any arithmetic on the result to float32.
            return result if has_float64 else np.float64(result)

    return log_likelihood
