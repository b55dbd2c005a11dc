"""The hidden Markov chain, on arrays only: its definition, its likelihood, decoding and simulation.

`links`, `steps`, `conditioning` and `chain` are pure functions of arrays, written for either NumPy or `jax.numpy`,
which they get as `xp`. So the likelihood, decoding and simulation share one definition. In those files the last axis
of an array runs over animals, or has length 1 where all animals share the value.
"""
