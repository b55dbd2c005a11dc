"""The hidden Markov engine. It works on arrays only, and only `kernel` imports JAX."""
