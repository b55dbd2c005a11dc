"""Each model finds the parameters that simulated its data."""

import re
import warnings
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from helpers import random_histories, row
from polars.testing import assert_frame_equal

import crgof
from crgof import CrgofWarning, ModelError, scenarios


def assert_recovers(fit, **truth):
    """Within four standard errors, which a right estimate misses once in 16,000."""
    assert fit.converged
    for parameter, values in truth.items():
        found = fit.estimates().filter(parameter=parameter)
        assert found["se"].max() < 0.15
        assert (np.abs(found["estimate"].to_numpy() - np.ravel(values)) < 4 * found["se"].to_numpy()).all(), found


@pytest.mark.parametrize("name", ["HC1", "HS", "THTR", "M_ps"])
def test_published_scenarios(name):
    scenario = scenarios[name]
    assert_recovers(
        crgof.fit(crgof.simulate(scenario, releases=600, occasions=8), scenario.model), **scenario.parameters
    )


def test_mixture_classes_come_in_order_from_any_seed():
    frame = crgof.simulate("HC2", releases=300, occasions=8)
    results = [crgof.fit(frame, crgof.Mixture(), seed=seed).estimates() for seed in range(4)]
    for other in results:
        assert_frame_equal(other, results[0], abs_tol=1e-4)
        assert other.filter(parameter="p")["estimate"].is_sorted()


def test_temporary_emigration():
    scenario = scenarios.temporary_emigration(0.2, 0.7, releases=2000, occasions=8)
    frame = crgof.simulate(scenario)
    assert_recovers(crgof.fit(frame, scenario.model), **scenario.parameters)
    random = crgof.fit(frame, crgof.TemporaryEmigration(random=True))
    assert random.n_params == 2 and random.estimates()["status"].to_list() == [
        "ok",
        "not identifiable",
        "not identifiable",
    ]


def test_lasting_trap_awareness_in_two_states():
    model, truth = (
        crgof.TrapAware(p="~since", lasts=2),
        {"phi": 0.85, "p": [0.8, 0.6, 0.3], "psi": [[0.7, 0.3], [0.1, 0.9]]},
    )
    assert_recovers(
        crgof.fit(crgof.simulate(model, truth, releases=800, occasions=8, states=["A", "B"]), model), **truth
    )


@pytest.mark.parametrize("name", ["MS1", "Mem1"])
def test_memory_and_movers_are_told_apart(name):
    scenario = scenarios[name]
    frame = crgof.simulate(scenario, releases=500, occasions=6)
    comparison = crgof.compare(frame, scenarios["MS1"].model, scenarios["Mem1"].model, starts=6)
    assert comparison.best.model == scenario.model and comparison.table["delta"][1] > 20
    assert_recovers(comparison.best, **scenario.parameters)


def test_the_strict_model_keeps_its_constraint():
    crossed = [[[0.9, 0.1], [0.6, 0.4]], [[0.3, 0.7], [0.1, 0.9]]]
    general = crgof.MoverStayer(phi="~1", p="~1", pi="~1")
    for psi, binds in ((crossed, True), ([[[0.9, 0.1], [0.1, 0.9]], [[0.3, 0.7], [0.6, 0.4]]], False)):
        frame = crgof.simulate(
            general, {"phi": 0.9, "p": 0.9, "pi": 0.5, "psi": psi}, releases=400, occasions=6, states=2
        )
        free, strict = (crgof.fit(frame, replace(general, strict=each), starts=8) for each in (False, True))
        stays = strict.estimates().filter(pl.col("state") == pl.col("to"))["estimate"].to_numpy().reshape(2, 2)
        assert (stays[0] >= stays[1]).all()
        assert (
            strict.deviance > free.deviance + 10 if binds else strict.deviance == pytest.approx(free.deviance, abs=1e-4)
        )


def test_ten_states_with_impossible_transitions():
    psi = 0.6 * np.eye(10) + 0.3 * np.roll(np.eye(10), 1, axis=1) + 0.1 * np.roll(np.eye(10), -1, axis=1)
    model = crgof.Multistate(
        "~1", "~1", fixed={"psi": [{"state": i + 1, "to": j + 1, "value": 0} for i, j in np.argwhere(psi == 0)]}
    )
    frame = crgof.simulate(
        replace(model, fixed=None), {"phi": 0.85, "p": 0.7, "psi": psi}, releases=600, occasions=6, states=10
    )
    fit = crgof.fit(frame, model)
    moves = fit.estimates().filter(parameter="psi")
    assert fit.n_params == 22 and moves["status"].to_list() == ["ok" if each else "fixed" for each in psi.ravel()]
    assert np.abs(moves["estimate"].to_numpy() - psi.ravel()).max() < 4 * moves["se"].max()
    assert crgof.gof(frame)["p_value"][-1] > 0.001


def test_uncertain_states_as_either_model():
    frame = crgof.example("simulated-uncertain")
    fit = crgof.fit(frame, crgof.UncertainStates("U"))
    assert_recovers(fit, phi=[0.8, 0.8], p=[0.7, 0.5], psi=[0.8, 0.2, 0.4, 0.6], delta=[0.8, 0.5], pi=[0.6, 0.4])
    written = crgof.Multievent(
        states=["B", "N", "dead"],
        initial=[["pi", "*"]],
        transitions=["phi - *; - phi *; - - *", "* psi -; psi * -; - - *"],
        events=["* p -; * - p; * - -", "* - - -; - delta - *; - - delta *"],
        formulas=dict.fromkeys(("phi", "psi", "p", "delta"), "~state"),
    )
    other = crgof.fit(frame, written)
    assert crgof.Comparison([fit, other]).table["delta"].to_list() == pytest.approx([0, 0], abs=1e-5)
    assert_frame_equal(
        *(each.estimates().filter(parameter="delta").select("state", "estimate") for each in (fit, other)), abs_tol=1e-4
    )
    assert other.decode()["p_state_B"].to_list() == pytest.approx(fit.decode()["p_state_B"].to_list(), abs=1e-4)
    assert sorted(crgof.simulate(other)["state"].unique()) == ["0", "B", "N", "U"]
    with pytest.raises(ModelError, match="cannot be compared"):
        crgof.compare(frame, fit.model, crgof.Multistate())


PATTERNS = {
    "states": ["a", "b", "dead"],
    "initial": "* pi",
    "transitions": "phi - *; - phi *; - - *",
    "events": "* p -; * - p; * - -",
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transitions": "phi - *; - 0.5 *; - - *"}, "transitions, step 1, row 2, column 2"),
        ({"transitions": "phi - *; phi *; - - *"}, "row 2 has 2 cells"),
        ({"events": "* p -; - - p; * - -"}, r"events, step 1, row 2 has 0 cells with \*"),
        ({"events": ["* p -; * - p; * - -", "* -; - *"]}, "step 2 has 2 rows"),
        ({"transitions": "phi *; - *"}, "must lead from 3 to 3"),
        ({"initial": "* phi"}, "in both"),
        ({"formulas": {"psi": "~1"}}, "formulas names 'psi'"),
        ({"codes": [0, 1, 7]}, "do not match"),
        ({"initial": "* pi x"}, "starts animals in 'dead'"),
        ({"transitions": "s - *; - s *; - - *", "intervals": [1, 2]}, "survival="),
        ({"transitions": "phi - *; - s2 *; - - *", "intervals": [1, 2]}, "'s2' may be survival"),
        ({"events": "* p -; * - pb; * - -"}, "detection="),
        ({}, r"id 2 \(1 0 2\) is impossible.*occasion 3"),
    ],
)
def test_malformed_patterns_and_impossible_histories(change, message):
    frame = crgof.from_strings(pl.DataFrame({"ch": ["110", "102", "02."]}))
    with pytest.raises(ModelError, match=message):
        crgof.fit(frame, crgof.Multievent(**PATTERNS | change))


def test_a_latent_covariate_recovers_its_slope_and_settles_with_finer_bins():
    """The masses are simulated here as continuous values, without crgof's grid."""
    rng, n, k = np.random.default_rng(1), 1200, 6
    mass, alive = np.empty((n, k)), np.ones((n, k), dtype=bool)
    mass[:, 0] = rng.normal(20, 2.5, n)
    for t in range(1, k):
        mass[:, t] = 20 + 0.6 * (mass[:, t - 1] - 20) + rng.normal(0, 2, n)
        alive[:, t] = alive[:, t - 1] & (rng.random(n) < 1 / (1 + np.exp(-1.2 - 0.4 * (mass[:, t - 1] - 20))))
    caught = alive & ((rng.random((n, k)) < 0.6) | (np.arange(k) == 0))
    weighed = np.where(caught & (rng.random((n, k)) < 0.95), mass, np.nan)
    frame = pl.DataFrame(
        {
            "id": np.repeat(np.arange(n), k),
            "occasion": np.tile(np.arange(k), n),
            "state": caught.ravel(),
            "mass": weighed.ravel(),
        }
    )
    with pytest.warns(CrgofWarning, match="too coarse"):
        fits = [crgof.fit(frame, crgof.LatentCovariate("mass", bins=bins)) for bins in (8, 50, 100)]
    assert abs(fits[2].deviance - fits[1].deviance) < abs(fits[1].deviance - fits[0].deviance) / 5
    slope = fits[1].coefficients().filter(term="mass").row(0, named=True)
    assert abs(slope["estimate"] - 0.4) < 4 * slope["se"] < 0.15
    assert_recovers(fits[1], p=0.6, rho=0.6, sd=2)
    decoded = fits[1].decode().join(frame, on=["id", "occasion"]).filter(pl.col("mass").is_not_nan())
    assert (decoded["mean_mass"] - decoded["mass"]).abs().max() < 0.3
    assert fits[1].estimates({"mass": 20})["estimate"][0] == pytest.approx(1 / (1 + np.exp(-1.2)), abs=0.04)
    assert fits[1].expected_marray().select(pl.col("residual").abs().max()).item() < 4
    assert crgof.simulate(fits[1])["mass"].mean() == pytest.approx(np.nanmean(weighed), abs=0.3)


def test_a_lone_best_start_is_warned_of(monkeypatch):
    monkeypatch.setattr("crgof.Fit.starts_at_optimum", 1)
    with pytest.warns(CrgofWarning, match="Only one of 2 starts"):
        crgof.fit(crgof.example(), crgof.CJS(), starts=2)


def test_bins_too_coarse_for_the_changes_are_warned_of():
    rng = np.random.default_rng(1)
    mass = 100 + 10 * rng.normal(size=(300, 1)) + np.cumsum(0.7 * rng.normal(size=(300, 3)), axis=1)
    frame = pl.DataFrame(
        {"id": np.repeat(np.arange(300), 3), "occasion": np.tile([1, 2, 3], 300), "state": 1, "mass": mass.ravel()}
    )
    model = crgof.LatentCovariate("mass", process="random-walk", fixed={"phi": 1, "p": 1})
    with pytest.warns(CrgofWarning, match=r"too coarse.*bins=(\d+)") as caught:
        crgof.fit(frame, model)
    bins = int(re.search(r"bins=(\d+)", str(caught[0].message))[1])
    with warnings.catch_warnings(action="error", category=CrgofWarning):
        fine = crgof.fit(frame, replace(model, bins=bins))
    # Bins nearly as wide as the sd still inflate it by 6%.
    with pytest.warns(CrgofWarning, match="too coarse"):
        crgof.fit(frame, replace(model, bins=int(1.4 * np.ptp(mass) / 0.6)))
    assert row(fine.estimates(), parameter="sd")["estimate"] == pytest.approx(np.diff(mass).std(), abs=0.03)


@pytest.mark.parametrize("lasts", [1, 2])
def test_trap_awareness_lasts_through_an_occasion_that_nobody_surveyed(lasts):
    frame = random_histories(1, 300, 7)
    frame = frame.filter(((pl.col("state") > 0) & (pl.col("occasion") != 4)).any().over("id"))
    as_nulls = frame.with_columns(state=pl.when(pl.col("occasion") != 4).then("state"))
    fits = [crgof.fit(each, crgof.TrapAware(lasts=lasts)) for each in (as_nulls, frame.filter(pl.col("occasion") != 4))]
    assert fits[0].deviance == pytest.approx(fits[1].deviance, abs=1e-6)
