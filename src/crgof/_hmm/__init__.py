"""The hidden Markov engine. It works on arrays only, and only `passes` and `kernel` import JAX."""
