"""Residuals, score tests, the median ĉ and the likelihood as a JAX function."""

import jax
import numpy as np
import polars as pl
import pytest
from helpers import SEXES, random_histories, real
from judge import Judge, frame_of, simulated
from scipy import optimize, special, stats

import crgof
from crgof import CJS, ModelError, Multistate, OptionError

RESIDUALS = ["residual", "survival_residual", "capture_residual"]
FRAME = random_histories(1, 300, 5)


@pytest.mark.parametrize(
    ("model", "states"), [(CJS("~new", "~time"), 1), (crgof.TrapAware(), 1), (Multistate("~1"), 2)], ids=str
)
def test_residuals_are_standard_normal_under_the_model(model, states):
    frame = random_histories(2, 2500, 6, states, losses=0.1)
    fit = crgof.fit(crgof.simulate(crgof.fit(frame, model), seed=1), model)
    residuals = fit.residuals(seed=1)
    assert residuals.height == frame.unique("id")["freq"].sum()
    for name in RESIDUALS:
        assert stats.kstest(residuals[name].drop_nulls(), "norm").pvalue > 0.01


def test_residuals_show_a_missing_covariate_and_which_parameter_it_acts_on():
    rng = np.random.default_rng(0)
    mass = rng.normal(size=3000)
    frame = frame_of(simulated(rng, 500, 7, special.expit(1.2 + mass), 0.6)).join(
        pl.DataFrame({"id": np.arange(1, 3001), "mass": mass}), on="id"
    )

    def correlations(model):
        joined = crgof.fit(frame, model).residuals().join(frame.unique("id"), on="id")
        return joined.select(pl.corr(name, "mass").alias(name) for name in RESIDUALS).row(0)

    count, survival, capture = correlations(CJS())
    assert min(count, survival) > 0.25 and abs(capture) < 0.08
    assert np.abs(correlations(CJS("~mass"))).max() < 0.08


def test_the_score_statistic_is_that_of_an_independent_likelihood():
    judge = Judge(events := simulated(np.random.default_rng(0), 60, 6, 0.8, 0.6), "time", "1")
    fit = crgof.fit(frame_of(events), CJS(), c_hat=1.5)
    phi, p = fit.coefficients()["estimate"]

    def gradient(logits):
        values = special.expit(logits)
        return judge.with_gradient(values)[1] * values * (1 - values) / 2

    logits = np.append(np.full(5, phi), p)
    expected = (
        gradient(logits) @ np.linalg.solve(optimize.approx_fprime(logits, gradient, 1e-6), gradient(logits)) / 1.5
    )
    found = fit.score_test([CJS("~time"), CJS("~0 + time")])
    assert found["statistic"].to_list() == pytest.approx([expected] * 2, rel=1e-4)
    assert found.select("df", "p_value").row(0) == (4, pytest.approx(stats.chi2.sf(expected, 4), rel=1e-4))


def test_score_tests_count_what_is_identifiable_and_say_where_they_fail():
    fit = crgof.fit(FRAME, CJS("~sex"))
    larger = [CJS("~sex + mass"), CJS("~sex + time", "~time"), crgof.TrapAware("~sex")]
    found = fit.score_test(*larger)
    ratios = pl.concat(crgof.likelihood_ratio(fit, crgof.fit(FRAME, model)) for model in larger[::2])
    assert found[::2]["statistic"].to_numpy() == pytest.approx(ratios["statistic"].to_numpy(), rel=0.15, abs=0.05)
    assert crgof.fit(FRAME, CJS()).score_test(CJS("~time", "~time"))["df"].item() == 5

    untestable = fit.score_test(crgof.Mixture("~sex"), CJS("~sex", transients="~1"), CJS("~sex + (1 | time)"))
    assert untestable["statistic"].null_count() == 3 and untestable["note"].null_count() == 0
    with pytest.raises(ModelError, match="not nested"):
        fit.score_test(CJS("~time"))


@pytest.mark.parametrize("larger", ["~time", "~I(occasion == 2)"])
def test_there_is_no_score_test_of_freeing_a_value_that_is_fixed_at_1(larger):
    fit = crgof.fit(FRAME, CJS(fixed={"phi": {"time": 2, "value": 1}}))
    assert fit.deviance > crgof.fit(FRAME, CJS(larger)).deviance + 4
    found = fit.score_test(CJS(larger)).row(0, named=True)
    assert found["p_value"] is None and "on a boundary of this model" in found["note"]


def test_the_dippers_score_test_of_time():
    fit = crgof.fit(crgof.read(real("ed.inp"), groups=SEXES), CJS())
    assert fit.score_test(CJS("~time")).select("statistic", "df").row(0) == (pytest.approx(7.18, abs=0.005), 5)


@pytest.mark.parametrize("cluster", [1, 3])
def test_the_median_c_hat_finds_the_size_of_clusters(cluster):
    frame = frame_of(simulated(np.random.default_rng(0), 600 // cluster, 7, 0.8, 0.5)).with_columns(freq=cluster)
    # With about a hundred degrees of freedom, any estimate of ĉ has an error of 15%.
    assert crgof.fit(frame, CJS()).median_c_hat(40) == pytest.approx(cluster, rel=0.3)


def test_the_median_c_hat_needs_animals_that_are_alike():
    with pytest.raises(ModelError, match="continuous covariate"):
        crgof.fit(FRAME, CJS("~mass")).median_c_hat()


@pytest.mark.parametrize("model", [CJS("~sex + mass", "~time"), CJS("~new", fixed={"p": 0.6})], ids=str)
def test_the_log_likelihood_is_a_jax_function(model):
    fit = crgof.fit(FRAME, model)
    coefficients = fit.coefficients()
    function = fit.log_likelihood
    assert -2 * function(coefficients["estimate"]) == pytest.approx(fit.deviance, abs=1e-8)
    with pytest.raises(OptionError, match="jax_enable_x64"):
        jax.grad(function)(coefficients["estimate"].to_numpy())
    with jax.enable_x64(True):
        at = coefficients["estimate"].to_numpy()
        assert np.abs(jax.jit(jax.grad(function))(at) * coefficients["se"].to_numpy()).max() < 1e-3
        assert jax.grad(function)(at + 0.01) == pytest.approx(
            optimize.approx_fprime(at + 0.01, function, 1e-8), rel=1e-3
        )
        errors = np.sqrt(np.diag(np.linalg.inv(-jax.hessian(function)(at))))
        assert errors == pytest.approx(coefficients["se"].to_numpy(), rel=1e-6)
        with pytest.raises(OptionError, match="order of coefficients"):
            function(at[:-1])


@pytest.mark.parametrize(("column", "n_means"), [("mass", 10), ("sex", 2), ("cohort", 4)])
def test_the_plot_of_residuals_shows_their_means_by_class(column, n_means):
    fit = crgof.fit(FRAME, CJS())
    means = crgof.plot.residuals(fit, column).axes[0].containers[0].lines[0].get_ydata()
    assert len(means) == n_means
    if column == "sex":
        by_sex = fit.residuals().join(FRAME.unique("id"), on="id").group_by("sex").agg(pl.mean("survival_residual"))
        assert list(means) == pytest.approx(by_sex.sort("sex")["survival_residual"].to_list())


def test_a_count_of_parameters_by_hand_does_not_move_the_median_c_hat():
    fit = crgof.fit(FRAME, CJS())
    assert fit.with_n_params(9).median_c_hat(15) == fit.median_c_hat(15)
