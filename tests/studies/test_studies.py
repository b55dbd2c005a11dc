"""Simulation, power, bias and growth."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
import pytest
from helpers import random_histories, row
from polars.testing import assert_frame_equal
from scipy import stats

import crgof
from crgof import CJS, ModelError, OptionError, scenarios


def test_every_scenario_draws_valid_seeded_histories():
    assert len(scenarios) == 18 + 27 and "HC9" not in scenarios
    for name in scenarios:
        frame = crgof.simulate(name, releases=6, replicates=2, seed=1)
        assert crgof.summary(frame, by="replicate")["animals"].to_list() == [60, 60]
        assert frame.equals(crgof.simulate(name, releases=6, replicates=2, seed=1))
    assert not crgof.simulate("C1", seed=1).equals(crgof.simulate("C1", seed=2))


def test_covariates_of_animals_and_of_occasions():
    releases = pl.DataFrame({"occasion": 2000, "sex": ["f", "m"], "freq": 20_000})
    years = pl.DataFrame({"occasion": [2000, 2002, 2003], "effort": [0.0, 1.0, 0.5]})
    values = {"phi": [{"sex": "f", "value": 0.9}, {"value": 0.5}], "p": pl.col("effort")}
    seen = (
        crgof.simulate(CJS(), values, releases=releases, occasions=years)
        .group_by("sex", "occasion")
        .agg(pl.col("state").mean())
    )
    assert seen.sort("sex", "occasion")["state"].to_list() == pytest.approx(
        [1, 0.81, 0.9**3 / 2, 1, 0.25, 0.5**3 / 2], abs=0.015
    )


def test_a_fit_keeps_its_releases_gaps_and_loss_rate():
    frame = random_histories(1, 400, 5, losses=0.2).with_columns(
        pl.when((pl.col("occasion") != 3) | (pl.col("state") > 0)).then("state")
    )
    drawn = crgof.simulate(crgof.fit(frame, CJS("~sex")), replicates=20)

    def marking(frame):
        animals = frame.group_by("id").agg(
            pl.col("state").crgof.first_capture(), pl.col("sex", "freq").first(), gaps=pl.col("state").null_count()
        )
        return animals.group_by("first_capture", "sex", "gaps").agg(pl.col("freq").sum())

    assert_frame_equal(marking(drawn.filter(replicate=7)), marking(frame), check_row_order=False)
    assert crgof.summary(drawn)["losses"].item() / 20 == pytest.approx(crgof.summary(frame)["losses"].item(), rel=0.1)


@pytest.mark.parametrize(
    ("model", "parameters", "options", "message"),
    [
        (CJS(), {"phi": 0.9}, {}, "no value for p"),
        (CJS(p="~time"), {"phi": 0.9, "p": [0.5, 0.5]}, {}, r"time \(9\)"),
        (crgof.Mixture(), {"phi": 0.9, "p": 0.5, "pi": 0.3}, {}, "sum to 0.6"),
        (crgof.Multistate(), {"phi": 0.9}, {}, "needs 2 to"),
        (CJS(), {"phi": 0.9, "p": 0.5}, {"releases": [1, 2]}, "releases has shape"),
    ],
)
def test_incomplete_scenarios(model, parameters, options, message):
    with pytest.raises((ModelError, OptionError), match=message):
        crgof.simulate(model, parameters, **options)


@pytest.mark.parametrize(
    ("name", "test", "published"),
    [
        ("C1", "positive association", 4.8),
        ("HCc3", "positive association", 91.6),
        ("HC1t", "Carothers", 99.2),
        ("HC1", "3.SR", 58.8),
        ("TR", "3.SR.corrected", 93.6),
        ("A2G", "WBWA.adapted", 72.0),
        ("MS1_pL", "movement association", 100),
    ],
)
def test_published_power(name, test, published):
    found = crgof.power(name, test, replicates=80).row(0, named=True)
    ours, theirs = round(80 * found["power"]), round(2.5 * published)
    assert found["applicable"] == 1 and stats.fisher_exact([[ours, 80 - ours], [theirs, 250 - theirs]]).pvalue > 0.001
    assert (found["lower"], found["upper"]) == pytest.approx(stats.binomtest(ours, 80).proportion_ci(method="wilson"))


def test_the_tests_for_unseen_states_hold_their_level():
    values = {"phi": 0.85, "p": [0.7, 0.5], "psi": [[0.7, 0.3], [0.2, 0.8]], "delta": 0.6, "pi": 0.5}
    scenario = crgof.Scenario(crgof.UncertainStates(3), values, releases=500, occasions=5, states=2)
    result = crgof.power(
        scenario, partial(crgof.partial_observations, unknown=3), partial(crgof.gof, unknown=3), replicates=60
    )
    assert result.height == 7 and (result["power"] <= stats.binom.isf(0.001, 60, 0.05) / 60).all()


def test_hidden_states_combines_its_occasions_by_simes_rule():
    frame = crgof.simulate("C1", occasions=7)
    parts = crgof.hidden_states(frame, detail=True).filter(hidden=0)["p_value"].drop_nulls()
    assert crgof.hidden_states(frame)["p_value"][0] == pytest.approx(stats.false_discovery_control(parts).min())


def test_a_test_that_never_applies_has_no_power():
    assert crgof.power(replace(scenarios["C1"], releases=2), "Leslie", replicates=5).select("power", "applicable").row(
        0
    ) == (None, 0)


def test_a_test_of_ones_own_sees_the_whole_frame():
    def lucky(frame, by):
        return frame.group_by(by).agg(test=pl.lit("lucky"), p_value=pl.col("catchability").mean())

    assert crgof.power(["HCc2", "HCc3"], lucky, replicates=3, alpha=0.5)["power"].to_list() == [1, 0]


def test_fletchers_undetected_bias():
    result = crgof.bias(
        {
            "hidden": scenarios.two_groups(0.1, 0.3, releases=50),
            "found": scenarios.trap_response(0.2, 0.6),
            "none": scenarios.two_groups(0.5, 0.5),
        },
        replicates=40,
    )
    assert result["undetected"].to_list() == [True, False, False]
    hidden = row(result, scenario="hidden")
    assert hidden["bias"] == pytest.approx(-0.033, abs=2 * (hidden["upper"] - hidden["bias"]))


def test_intervals_cover_the_truth_of_a_fit():
    fit = crgof.fit(crgof.example(), CJS("~new"))
    result = crgof.bias(fit, fit.model, tests=(), replicates=60)
    assert result["truth"].to_list() == fit.estimates()["estimate"][:2].to_list()
    assert (result["coverage"] >= stats.binom.ppf(0.001, 60, 0.95) / 60).all() and result[
        "undetected"
    ].null_count() == 2


def study(executor, names=("HC1t", "TS")):
    sources = {name: replace(scenarios[name], releases=20, occasions=6) for name in names}
    return crgof.power(sources, "2.CT", replicates=260, seed=3, executor=executor)


def test_results_depend_on_the_seed_alone():
    expected = study(None)
    assert_frame_equal(study(None, ["TS"]), expected.tail(1), check_exact=True)
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))):
        with executor:
            assert_frame_equal(study(executor), expected, check_exact=True)


def fits_on(executor):
    frame = crgof.example()
    ranking = crgof.compare(frame, CJS("~new"), crgof.Mixture(), CJS("~new + (1 | time)"), executor=executor)
    analysis = crgof.analyse(frame, executor=executor)
    return ranking.table, ranking.best.bootstrap(12, executor=executor), analysis.survival_by_model


def test_a_dask_cluster_gives_the_same_results():
    distributed = pytest.importorskip("distributed")
    fit = crgof.fit(crgof.example(), CJS("~new + sex"))
    cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        assert_frame_equal(study(client.get_executor()), study(None), check_exact=True)
        assert_frame_equal(
            crgof.bias(fit, replicates=3, executor=client.get_executor()),
            crgof.bias(fit, replicates=3),
            check_exact=True,
        )
        for there, here in zip(fits_on(client.get_executor()), fits_on(None), strict=True):
            assert_frame_equal(there, here, check_exact=True)
        with pytest.raises(OptionError, match="get_executor"):
            fit.bootstrap(executor=client)


def test_fits_in_other_processes_give_the_same_results():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for there, here in zip(fits_on(executor), fits_on(None), strict=True):
            assert_frame_equal(there, here, check_exact=True)


def test_dolphin_sensitivities():
    result = crgof.growth(0.907, 0.863, first_breeding=8, growth_rate=[1.05, 0.95])
    assert result["sensitivity"].round(3).to_list() == [0.512, 0.759]
    assert result["change"].round(3).to_list() == [0.023, 0.033]


@pytest.mark.parametrize("age", [1, 2, 8])
def test_growth_rate_solves_the_life_cycle_and_sensitivity_is_its_slope(age):
    result = crgof.growth(0.9, 0.9 - 1e-6, first_breeding=age, juvenile_survival=0.8, fecundity=0.4).row(0, named=True)
    rate = result["growth_rate"]
    assert rate**age - 0.9 * rate ** (age - 1) == pytest.approx(0.4 * 0.8**age)
    assert result["change"] == pytest.approx(result["exact_change"], rel=1e-4)


def test_growth_from_fits():
    transient, plain = (crgof.fit(crgof.example(), CJS(phi)) for phi in ("~new", "~1"))
    result = crgof.growth(transient, plain, first_breeding=2, growth_rate=1, at={"new": False}, intervals_per_year=2)
    assert result.select("phi", "compared_to").row(0) == pytest.approx(
        np.square([transient.estimates()["estimate"][0], plain.estimates()["estimate"][0]])
    )
    with pytest.raises(OptionError, match="Choose one with at="):
        crgof.growth(transient, first_breeding=2, growth_rate=1)


def test_growth_warns_of_fits_in_different_units_of_time():
    yearly, monthly = (crgof.fit(random_histories(1), CJS(intervals=[length] * 5)) for length in (1, 12))
    with pytest.warns(crgof.CrgofWarning, match="different units of time"):
        crgof.growth(yearly, monthly, first_breeding=2, growth_rate=1.1)


def test_a_misspelt_level_is_refused_though_only_another_parameter_has_it():
    fit = crgof.fit(random_histories(1), crgof.CJS(p="~sex"))
    for use in (fit.profile, crgof.Comparison([fit]).average):
        assert use("phi", {"sex": "f"}).height == 1
        with pytest.raises(crgof.OptionError, match="mael"):
            use("phi", {"sex": "mael"})


@pytest.mark.parametrize("at", [{"mas": 50}, {"sex": "mael"}, {"mass": float("nan")}], ids=str)
def test_a_misspelt_at_is_refused_everywhere(at):
    fit = crgof.fit(random_histories(1), crgof.CJS("~mass + sex"))
    for use in (
        lambda: fit.estimates(at),
        lambda: fit.profile("phi", at),
        lambda: fit.derive(lambda phi: phi, at),
        lambda: crgof.Comparison([fit]).average("phi", at),
        lambda: crgof.growth(fit, first_breeding=2, growth_rate=1.0, at={"sex": "f"} | at),
        lambda: crgof.bias(fit, fit.model, at=at, replicates=2),
        lambda: crgof.bias(fit, fit.model, at=at, truth=0.85, replicates=2),
        lambda: crgof.plot.estimates(fit, at=at),
    ):
        with pytest.raises(crgof.OptionError, match=next(iter(at))):
            use()


def test_the_default_model_of_bias_has_the_intervals_of_the_source():
    fit = crgof.fit(random_histories(1, 400), crgof.CJS(intervals=[12] * 5))
    assert abs(crgof.bias(fit, replicates=5, tests=())["bias"].item()) < 0.005
    with pytest.warns(crgof.CrgofWarning, match="bias of its own"):
        crgof.bias(fit, crgof.CJS(), replicates=2, tests=())
