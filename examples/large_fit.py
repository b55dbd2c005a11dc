"""A large fit with a continuous covariate, on simulated data: python large_fit.py [ANIMALS]."""

import sys

import numpy as np
import polars as pl

import crgof

n = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
rng = np.random.default_rng(1)
releases = pl.DataFrame({"occasion": rng.integers(1, 10, n), "weight": rng.normal(50, 5, n)})
survival = 1 / (1 + (-1.4 - 0.05 * (pl.col("weight") - 50)).exp())
animals = crgof.simulate(crgof.CJS(), {"phi": survival, "p": 0.5}, releases=releases, occasions=10, seed=1)

fit = crgof.fit(animals, crgof.CJS(phi="~time + weight", p="~time"))
print("The true slope is 0.05:", fit.coefficients().filter(term="weight"))
print(fit.estimates(at={"weight": [40, 50, 60], "time": 5}))
