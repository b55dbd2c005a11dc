"""The NumPy back end against JAX's, and the choice between them."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from helpers import random_histories

import crgof
from crgof._hmm.backends.choice import likelihood_of
from crgof._hmm.backends.jax import JaxLikelihood
from crgof._hmm.backends.numpy import NumpyLikelihood
from crgof._results.fitting import Fitter

LENGTHS = [1, 2, 0.5] * 3 + [1]
MODELS = [
    (crgof.CJS("~time + mass", "~sex * new", intervals=LENGTHS, transients="~sex"), 1),
    (crgof.CJS("~mass + (1 | id)", fixed={"phi": {"time": 2, "value": 0.9}}, intervals=LENGTHS), 1),
    (crgof.TrapAware(p="~C(since) + state", lasts=2), 2),
    (crgof.MoverStayer(strict=True, psi="~mixture:state:to + mass"), 2),
    (crgof.UncertainStates(3, p="~(1 | id)"), 3),
    (crgof.LatentCovariate("weight", bins=4, p="~weight"), 1),
]


def untidy(states):
    frame = random_histories(3, 60, 11, states, losses=0.1)
    is_surveyed = (pl.col("state") > 0) | ((pl.col("id") + pl.col("occasion")) % 4 > 0)
    weight = pl.when(pl.col("state") > 0).then(pl.col("mass") + pl.col("occasion") % 3)
    return frame.with_columns(pl.when(is_surveyed).then("state"), weight=weight)


@pytest.mark.parametrize(("model", "states"), MODELS, ids=lambda value: type(value).__name__)
def test_both_back_ends_agree_to_rounding(model, states):
    problem = Fitter(untidy(states), [model]).problem(model)
    preconditioner = problem.design.preconditioner
    points = preconditioner.for_chain(problem.design.starting_values.random_points(np.random.default_rng(0), 3))
    axes = preconditioner.for_chain(np.eye(preconditioner.size))

    def results(back_end):
        likelihood = back_end(problem.chain, problem.compact_data)
        derivatives = likelihood.hessian_products(points[0], axes), likelihood.scores(points[0], axes)
        return *likelihood.log_likelihood_and_gradient(points), *derivatives

    for own, other in zip(results(NumpyLikelihood), results(JaxLikelihood), strict=True):
        assert np.abs(own - other).max() < 1e-11 * np.abs(other).max()


def test_a_device_forces_jax_and_gives_the_same_fit():
    model = crgof.Mixture("~new", "~mixture")
    frame = crgof.example("simulated-heterogeneity")
    problem = Fitter(frame, [model]).problem(model)
    assert isinstance(likelihood_of(problem.chain, problem.compact_data), NumpyLikelihood)
    assert isinstance(likelihood_of(problem.chain, problem.compact_data, "cpu"), JaxLikelihood)
    by_size, forced = (crgof.fit(frame, model, device=device).estimates() for device in (None, "cpu"))
    assert by_size.select("estimate", "se").to_numpy() == pytest.approx(
        forced.select("estimate", "se").to_numpy(), 1e-4
    )


def test_a_small_fit_never_imports_jax():
    code = (
        "import crgof, sys; print(crgof.fit(crgof.example(), crgof.Mixture('~time'))); sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0
