"""A fit inside a Bayesian model: an integrated population model of simulated data. It needs `pip install numpyro`.

The capture histories inform adult survival. Counts of the population inform its growth, and so the two together give
recruitment, which neither has on its own.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

import crgof

jax.config.update("jax_enable_x64", True)

histories = crgof.simulate(crgof.CJS(), {"phi": 0.8, "p": 0.5}, releases=60, occasions=10, seed=1)
years = np.arange(10)
counts = np.random.default_rng(1).poisson(400 * (0.8 + 0.23) ** years)
log_likelihood = crgof.fit(histories, crgof.CJS()).log_likelihood


def population():
    # The coefficients are the logits of survival and capture, in the order of `Fit.coefficients`.
    logits = numpyro.sample("logits", distributions.Normal(0, 2).expand([2]))
    numpyro.factor("histories", log_likelihood(logits))
    survival = numpyro.deterministic("survival", jax.nn.sigmoid(logits[0]))
    recruitment = numpyro.sample("recruitment", distributions.Uniform(0, 1))
    log_first_size = numpyro.sample("log_first_size", distributions.Normal(6, 2))
    numpyro.sample(
        "counts", distributions.Poisson(jnp.exp(log_first_size) * (survival + recruitment) ** years), obs=counts
    )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--draws", type=int, default=1000)
draws = parser.parse_args().draws
sampler = MCMC(NUTS(population), num_warmup=draws, num_samples=draws, progress_bar=False)
sampler.run(jax.random.key(0))
for name, truth in (("survival", 0.8), ("recruitment", 0.23)):
    lower, median, upper = np.quantile(sampler.get_samples()[name], [0.025, 0.5, 0.975])
    print(f"{name}: {median:.3f} ({lower:.3f} to {upper:.3f}); the truth is {truth}")
