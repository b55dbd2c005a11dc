"""Kernels: their reuse, their devices, and what they leave alone."""

import os
import re
import subprocess
import sys
import textwrap

import jax
import numpy as np
import pytest
from helpers import random_histories

import crgof
from crgof import CJS
from crgof._estimation import problem as estimation
from crgof._hmm.backends import jax as kernel
from crgof._results.fitting import Fitter


def problem_of(model, states=1):
    return Fitter(random_histories(1, states=states), [model]).problem(model)


def test_new_formulas_and_similar_data_reuse_a_kernel(monkeypatch):
    crgof.fit(random_histories(1), CJS(), device="cpu")
    monkeypatch.setattr(kernel, "_finish_compiling", lambda *_: pytest.fail("compiled again"))
    for seed, model in enumerate([CJS("~time"), CJS("~sex + new", "~time"), CJS("~age")]):
        assert crgof.fit(random_histories(seed, 100 + 30 * seed, 5 + seed), model, device="cpu").converged


def test_the_users_jax_settings_are_left_alone():
    before = dict(jax.config.values)
    crgof.fit(random_histories(1), CJS(), device="cpu")
    assert dict(jax.config.values) == before and jax.numpy.ones(1).dtype == np.float32
    with pytest.raises(crgof.OptionError, match="no 'abacus' device"):
        crgof.fit(random_histories(1), CJS(), device="abacus")


def test_later_work_runs_on_the_device_of_the_fit(monkeypatch):
    device = jax.devices()[0]
    fit = crgof.fit(random_histories(1, 30), CJS("~time", "~time"), device=device)
    devices = []
    original = estimation.likelihood_of

    def recording(chain, data, device=None, **options):
        devices.append(device)
        return original(chain, data, device, **options)

    monkeypatch.setattr(estimation, "likelihood_of", recording)
    for work in (fit.profile, lambda: fit.bootstrap(2), lambda: crgof.bias(fit, replicates=2, tests=())):
        devices.clear()
        work()
        assert devices and all(each in (device, [device]) for each in devices)


def test_batched_starts_give_the_same_gradients():
    problem = problem_of(crgof.Mixture())
    points = problem.design.preconditioner.to_coefficients(np.random.default_rng(0).normal(size=(7, 4)))
    single, batched = (
        kernel.JaxLikelihood(problem.chain, problem.design.data, starts=7, batch=batch) for batch in (1, 4)
    )
    for one, other in zip(
        single.log_likelihood_and_gradient(points), batched.log_likelihood_and_gradient(points), strict=True
    ):
        assert other == pytest.approx(one, rel=1e-12)


@pytest.mark.parametrize(
    ("model", "states"), [(CJS("~time"), 1), (crgof.Memory(phi="~mass"), 2)], ids=["tabulated", "by animal"]
)
def test_kernels_lower_for_cuda_without_a_host_callback(model, states):
    problem = problem_of(model, states)
    likelihood = kernel.JaxLikelihood(problem.chain, problem.design.data)
    with jax.enable_x64(True):
        data = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), likelihood.data)
        for build, rows in ((kernel.gradient_kernel, 16), (kernel.curvature_kernel, 2)):
            points = jax.ShapeDtypeStruct((rows, likelihood.shape.size), np.float64)
            module = jax.export.export(jax.jit(build(likelihood.mesh, likelihood.shape)), platforms=["cuda"])(
                points, *data
            ).mlir_module()
            assert "f64" in module and not re.search("custom_call|infeed|outfeed", module)


def test_sharding_over_three_devices_changes_nothing():
    code = """
        import jax, crgof
        from helpers import random_histories
        from polars.testing import assert_frame_equal

        assert len(jax.devices()) == 3
        frame = random_histories(1, 900, 8, 2)
        for model in (crgof.CJS("~time + mass", "~time"), crgof.Multistate("~sex:time", "~sex:time")):
            one, all = (crgof.fit(frame, model, device=each, starts=1) for each in (jax.devices()[1], jax.devices()))
            assert abs(one.deviance - all.deviance) < 1e-7 and one.n_params == all.n_params
            assert_frame_equal(one.estimates(), all.estimates(), abs_tol=1e-5)
    """
    environment = os.environ | {
        "JAX_NUM_CPU_DEVICES": "3",
        "JAX_PLATFORMS": "cpu",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    result = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)], env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
