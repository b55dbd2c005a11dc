"""Comparison, averaging, profiles, derived quantities, goodness of fit, decoding and saved fits."""

import json
import math
import warnings
import zipfile
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, histories, random_histories, row
from polars.testing import assert_frame_equal
from scipy import stats

import crgof
from crgof import CJS, CrgofWarning, ModelError, OptionError, ReadError

FRAME = random_histories(1, 300, 5)
CRITICAL = stats.chi2.isf(0.05, 1)


@pytest.fixture(scope="module")
def comparison():
    return crgof.compare(FRAME, CJS(), CJS("~sex"), CJS("~time"), CJS("~time", "~time"))


def test_the_table(comparison):
    table, n = comparison.table, crgof.summary(FRAME)["releases"].item()
    k, deviance = table["n_params"].to_numpy(), table["deviance"].to_numpy()
    aicc = deviance + 2 * k + 2 * k * (k + 1) / (n - k - 1)
    assert table["aicc"].to_list() == pytest.approx(sorted(aicc))
    assert table["weight"].to_list() == pytest.approx(
        np.exp(-(aicc - aicc[0]) / 2) / np.exp(-(aicc - aicc[0]) / 2).sum()
    )
    quasi = crgof.Comparison(comparison.fits, c_hat=3).table
    assert quasi["qaicc"].to_list() == pytest.approx(sorted(aicc - deviance * 2 / 3))


def test_fits_of_other_data_are_not_compared(comparison):
    with pytest.raises(ModelError, match="different histories"):
        crgof.Comparison([comparison.best, crgof.fit(FRAME.filter(pl.col("id") > 1), CJS())])
    with pytest.raises(ModelError, match="cannot be compared"):
        crgof.compare(random_histories(1, states=2), CJS(), crgof.Multistate())


def test_averaging_by_hand(comparison):
    found = row(comparison.average("phi"), sex="m", time=2)
    where = {"sex": "m", "time": 2}
    parts = [
        fit.estimates({name: value for name, value in where.items() if name in fit.model.phi}).row(0, named=True)
        for fit in comparison.fits
    ]
    values, errors, weights = (
        np.array([each["estimate"] for each in parts]),
        np.array([each["se"] for each in parts]),
        comparison.table["weight"].to_numpy(),
    )
    mean = weights @ values
    assert (found["estimate"], found["se"]) == pytest.approx(
        (mean, math.sqrt(weights @ (errors**2 + (values - mean) ** 2)))
    )
    assert 0 < found["lower"] < mean < found["upper"] < 1
    alone = crgof.Comparison([fit for fit in comparison.fits if fit.n_params == 7]).average("phi")
    assert alone.tail(1).select("estimate", "status").row(0) == (None, "not identifiable")


def test_likelihood_ratio(comparison):
    fits = {fit.model.phi + fit.model.p: fit for fit in comparison.fits}
    simple, general = fits["~1~1"], fits["~time~1"]
    result = crgof.likelihood_ratio(general, simple).row(0, named=True)
    assert (result["df"], result["p_value"], result["note"]) == (
        3,
        pytest.approx(stats.chi2.sf(simple.deviance - general.deviance, 3)),
        None,
    )
    with pytest.warns(CrgofWarning, match="do not look nested"):
        crgof.likelihood_ratio(fits["~sex~1"], fits["~time~time"])
    frame = crgof.example("simulated-heterogeneity")
    with pytest.warns(CrgofWarning, match="does not hold"):
        crgof.likelihood_ratio(crgof.fit(frame, CJS()), crgof.fit(frame, crgof.Mixture()))


@pytest.mark.parametrize(
    ("frame", "model", "parameter", "at"),
    [
        (FRAME, CJS("~time", "~time"), "phi", {"time": 2}),
        (histories("111", "110", "100", freq=[20, 10, 15]), CJS(), "p", {}),
        (random_histories(1, 80, 5, 3), crgof.Multistate("~1", "~1"), "psi", {"state": 1, "to": 1}),
    ],
    ids=["ridge", "boundary", "staying"],
)
def test_a_profile_limit_raises_the_deviance_by_the_critical_value(frame, model, parameter, at):
    fit = crgof.fit(frame, model, c_hat=1.5)
    found = fit.profile(parameter, at).row(0, named=True)
    assert found["lower"] < found["estimate"] <= found["upper"] <= 1
    for limit in {found["lower"], found["upper"]} - {1.0}:
        pinned = crgof.fit(frame, replace(model, fixed={parameter: at | {"value": limit}}))
        assert pinned.deviance - fit.deviance == pytest.approx(1.5 * CRITICAL, abs=2e-3)


def test_derived_quantities():
    fit = crgof.fit(FRAME, CJS("~sex"))
    phi, annual = fit.estimates().filter(parameter="phi"), fit.derive(lambda phi: phi**4, link="logit")
    assert annual["sex"].to_list() == ["f", "m"]
    assert annual["se"].to_list() == pytest.approx((4 * phi["estimate"] ** 3 * phi["se"]).to_list(), rel=1e-7)
    difference = fit.derive(lambda phi: np.diff(np.log(phi / (1 - phi))))
    assert difference.select("estimate", "se").row(0) == pytest.approx(
        fit.coefficients().select("estimate", "se").row(1), rel=1e-6
    )
    with pytest.raises(OptionError, match="named after parameters"):
        fit.derive(lambda x: x)


def test_the_statsmodels_bridge():
    fit = crgof.fit(FRAME, CJS("~sex + mass"))
    result, ours = fit.to_statsmodels(), fit.coefficients()
    assert result.conf_int().to_numpy() == pytest.approx(ours.select("lower", "upper").to_numpy())
    z = ours["estimate"][2] / ours["se"][2]
    assert result.t_test("phi.mass = 0").tvalue.item() == pytest.approx(z)
    assert result.wald_test("phi.mass = 0", scalar=True).statistic == pytest.approx(z**2)
    assert result.wald_test("phi.mass = 0, phi.sex[T.m] = 0", scalar=True).df_denom == 2
    assert "phi.sex[T.m]" in str(result.summary()) and result.llf == -fit.deviance / 2
    with pytest.warns(CrgofWarning, match="left out"):
        assert len(crgof.fit(FRAME, CJS("~time", "~time")).to_statsmodels().params) == 6


def test_expected_counts_by_hand():
    fit = crgof.fit(histories("101", "110", "100", "011", freq=[2, 3, 5, 4]), CJS(fixed={"phi": 0.8, "p": 0.5}))
    cells = fit.expected_marray()
    assert cells["observed"].to_list() == [3, 2, 5, 4, 3]
    assert cells["expected"].to_list() == pytest.approx([4, 1.6, 4.4, 2.8, 4.2])
    assert dict(fit.expected_histories().select("history", "expected").rows()) == pytest.approx(
        {"100": 4.4, "101": 1.6, "110": 2.4, "011": 1.6}
    )
    # 4 + 2 possible histories in two cohorts, and no parameter, so the df cancel.
    pearson = 25 / 4.4 + 4 / 1.6 + 9 / 2.4 + 16 / 1.6 - 14
    assert fit.fletcher_c_hat() == pytest.approx(pearson / (5 / 4.4 + 2 / 1.6 + 3 / 2.4 + 4 / 1.6 - 2))


@pytest.mark.parametrize(
    ("model", "states"), [(CJS("~mass"), 1), (crgof.Mixture(), 1), (crgof.Multistate("~1"), 2)], ids=str
)
def test_expected_counts_add_up_with_covariates_and_losses(model, states):
    frame = random_histories(2, 8000, 3, states, losses=0.2)
    fit = crgof.fit(frame, model, starts=2)
    cells, counts = fit.expected_marray(), fit.expected_histories(by="sex")
    assert cells["observed"].to_list() == crgof.marray(frame)["n"].to_list()
    assert cells["expected"].sum() == pytest.approx(fit.n_releases)
    assert counts["expected"].sum() == pytest.approx(counts["observed"].sum())


def test_the_bootstrap_sees_doubled_animals_and_a_wrong_model():
    frames = [crgof.simulate(CJS(), {"phi": 0.8, "p": 0.5}, releases=300, occasions=5, seed=seed) for seed in range(6)]
    right, doubled = (
        pl.concat([crgof.fit(frame.with_columns(freq=freq), CJS()).bootstrap(9, seed=freq) for frame in frames])
        for freq in (1, 2)
    )
    # The mean of six uniform p-values lies within 0.3 of a half, 99 times in 100.
    assert right["p_value"].mean() == pytest.approx(0.55, abs=0.3)
    assert (doubled["c_hat"] / right["c_hat"]).mean() == pytest.approx(2, rel=0.2)
    wrong = crgof.fit(crgof.simulate("TH", occasions=5), CJS())
    assert wrong.bootstrap(19)["p_value"].to_list() == [0.05, 0.05]
    assert_frame_equal(wrong.bootstrap(3, seed=4), wrong.bootstrap(3, seed=4))


def test_class_membership_joins_back():
    frame = crgof.example("simulated-heterogeneity")
    fit = crgof.fit(frame, crgof.Mixture())
    joined = frame.join(fit.decode(), on=["id", "occasion"])
    assert joined.filter(state=1)["p_alive"].min() == pytest.approx(1)
    animals = joined.unique("id")
    # At the maximum, the mean membership is the estimate of pi.
    assert np.average(animals["p_mixture_2"], weights=animals["freq"]) == pytest.approx(
        fit.estimates()["estimate"][-1], abs=1e-5
    )
    timed = crgof.fit(frame, crgof.Mixture(pi="~time"), starts=2).decode()
    assert timed.filter(pl.col("p_mixture_1").is_null()).select("occasion", "p_alive").rows() == [(10, 1.0)]


@pytest.mark.parametrize(
    "model",
    [
        CJS("~time + bs(mass, df=3)", "~time", intervals=[1, 2, 1, 1]),
        crgof.Mixture(fixed={"phi": 0.85}),
        CJS(fixed={"phi": 0.8, "p": 0.5}),
    ],
    ids=str,
)
def test_a_saved_fit_loads_whole(tmp_path, model):
    fit = crgof.fit(FRAME, model, c_hat=1.3, seed=2, starts=2)
    fit.save(tmp_path / "a.crgof")
    loaded = crgof.load(tmp_path / "a.crgof")
    facts = ("model", "deviance", "n_params", "qaicc", "converged", "seed", "starts_at_optimum")
    assert [getattr(loaded, name) for name in facts] == [getattr(fit, name) for name in facts]
    for method in ("estimates", "coefficients", "decode", "expected_marray"):
        assert_frame_equal(getattr(loaded, method)(), getattr(fit, method)(), rel_tol=1e-6)


def test_a_fit_of_format_1_still_loads():
    """This file stands for what users have stored. Never write it again."""
    fit = crgof.load(ROOT / "tests" / "stored" / "fit-1.crgof")
    again = crgof.fit(crgof.example("simulated-transience"), CJS("~new + sex", "~time"), c_hat=1.2)
    assert fit.model == again.model and fit.deviance == pytest.approx(again.deviance, abs=1e-6)
    assert_frame_equal(fit.estimates(), again.estimates(), abs_tol=1e-5)


def tampered(path, change):
    with zipfile.ZipFile(ROOT / "tests" / "stored" / "fit-1.crgof") as source, zipfile.ZipFile(path, "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            copy.writestr(name, json.dumps(json.loads(content) | change) if name == "fit.json" else content)
    return path


@pytest.mark.parametrize("shape", ["~I({})", "~{{{}}}", "~I('`' + str({}) + '`')", "~C(sex, {})", "~log(x={})"])
def test_a_formula_in_a_file_runs_no_code(tmp_path, shape):
    marker = tmp_path / "ran"
    formula = shape.format(f"open({str(marker)!r}, 'w')")
    with pytest.raises(ReadError):
        crgof.load(tampered(tmp_path / "a.crgof", {"arguments": {"phi": formula}}))
    assert not marker.exists()


def test_damaged_and_newer_files(tmp_path):
    with pytest.raises(ReadError, match="Upgrade"):
        crgof.load(tampered(tmp_path / "a", {"version": 99}))
    with pytest.raises(ReadError, match="not a whole saved fit"):
        crgof.load(tampered(tmp_path / "a", {"model": "eval"}))
    with pytest.raises(ReadError, match="not a whole saved fit"):
        crgof.load(ROOT / "README.md")


def test_averages_are_for_combinations_that_occur():
    frame = FRAME.with_columns(flood=pl.col("occasion") == 2)
    comparison = crgof.compare(frame, CJS("~time"), CJS("~occasion"), CJS("~flood"))
    assert sorted(comparison.average("phi").select("time", "occasion", "flood").rows()) == [
        (t, t, t == 2) for t in range(1, 5)
    ]
    assert comparison.average("phi", {"time": 2}).height == 1
    with warnings.catch_warnings(action="ignore", category=CrgofWarning):
        mixtures = crgof.compare(FRAME, crgof.Mixture(), crgof.Mixture(classes=3), starts=2)
    with pytest.raises(OptionError, match="different values of 'mixture'"):
        mixtures.average("p")


@pytest.mark.parametrize("kind", ["lost", "unseen"])
def test_simulation_uses_covariates_where_the_likelihood_did_not(kind):
    def draw(rng, animals, occasions):
        return {"x": rng.normal(size=(animals, occasions))}

    effect = 1 / (1 + (-2 * pl.col("x")).exp())
    if kind == "lost":
        model, values, states = CJS(p="~x"), {"phi": 0.9, "p": effect}, None
    else:
        model = crgof.UncertainStates(3, phi="~1", p="~1", psi="~1", delta="~x")
        values, states = {"phi": 0.9, "p": 0.4, "psi": [[0.8, 0.2], [0.2, 0.8]], "pi": 0.5, "delta": effect}, 2
    frame = crgof.simulate(
        crgof.Scenario(model, values, releases=[3000, 0, 0, 0, 0], occasions=5, states=states, covariates=draw)
    )
    if kind == "lost":
        loss = (
            pl.when(pl.col("state") > 0, pl.col("occasion") > 1, pl.col("id") % 2 == 0)
            .then("occasion")
            .min()
            .over("id")
        )
        frame = frame.with_columns(lost=pl.col("occasion") == loss).filter(
            (pl.col("occasion") <= loss).fill_null(True) | (pl.col("state") == 0)
        )
    fit = crgof.fit(frame, model, starts=1)
    slopes = [row(each.coefficients(), term="x") for each in (fit, crgof.fit(crgof.simulate(fit), model, starts=1))]
    assert slopes[1]["estimate"] == pytest.approx(slopes[0]["estimate"], abs=4 * slopes[1]["se"])
