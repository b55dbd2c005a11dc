"""Back ends: the ways of computing a chain's likelihood. Only `jax` and `forward_backward` import JAX."""
