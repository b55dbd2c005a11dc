"""The search, and the survival that it ends on, against simulated truth and fits by hand."""

import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from helpers import ROOT, real, row
from judge import frame_of, simulated
from polars.testing import assert_frame_equal
from scipy.special import expit

import crgof
from crgof import CJS, CrgofWarning, OptionError

sys.path.insert(0, str(ROOT / "examples"))
from untidy_studies import untidy_study

CASES = Path(__file__).parent / "cases"
FIRST = np.repeat(np.arange(9), 150)
AGE = np.clip(np.arange(10) - FIRST[:, None], 1, 4) - 1


def kept(analysis):
    return set(analysis.effects.filter("kept").select("parameter", "term").rows())


def covers(analysis, truth):
    survival = analysis.survival().row(0, named=True)
    return survival["lower"] < truth < survival["upper"] and survival["upper"] - survival["lower"] < 0.15


def with_columns(events, **columns):
    return frame_of(events).with_columns(
        pl.Series(name, np.broadcast_to(values, events.shape).ravel()) for name, values in columns.items()
    )


def refitted(analysis, frame):
    # Printing a fit works out all its intervals, which can take far longer than the fit.
    exec(analysis.script, names := {"frame": frame, "print": id})
    return names["fit"]


def test_chicks_that_return_late():
    phi, p = np.array([0.5, 0.85, 0.85, 0.85]), np.array([0.05, 0.2, 0.45, 0.6])
    analysis = crgof.analyse(frame_of(simulated(np.random.default_rng(0), 150, 10, phi[AGE], p[AGE])))
    assert covers(analysis, 0.85) and ("p", "age") in kept(analysis) and analysis.comparison.c_hat == 1


def test_two_years_of_low_survival():
    phi = np.array([0.5, 0.65, 0.9, 0.9])
    analysis = crgof.analyse(frame_of(simulated(np.random.default_rng(0), 150, 10, phi[AGE], 0.6)))
    assert covers(analysis, 0.9) and row(analysis.effects, parameter="phi", kept=True)["form"] == "3 classes"
    assert "which is too low" in analysis.conclusion


@pytest.mark.parametrize(
    ("scenario", "seed", "mimic"),
    [
        ("TH", 23, "emigration"),
        ("TH", 32, "transience as well"),
        ("TS", 41, "age in capture"),
        ("THTR", 40, "a class that is never caught"),
        ("THTR", 52, "two classes, which beat each true term alone"),
    ],
)
def test_what_only_mimics_a_trap_response_is_not_kept(scenario, seed, mimic):
    effects = crgof.analyse(crgof.simulate(scenario, seed=seed)).effects
    expected = {"trap", "transience"} if scenario == "THTR" else {"trap"}
    assert set(effects.filter("kept", kind="structure")["term"]) == expected, mimic


def test_markovian_emigration():
    truth = {"phi": 0.85, "p": 0.5, "emigration": 0.2, "immigration": 0.2}
    analysis = crgof.analyse(crgof.simulate(crgof.TemporaryEmigration(), truth, releases=600, occasions=10))
    assert covers(analysis, 0.85) and kept(analysis) == {("p", "emigration")}
    assert "signs of trap-happiness" in analysis.conclusion and "only symptoms" in analysis.conclusion


def test_only_those_marked_as_chicks_have_age_classes_whatever_they_are_called():
    label = "ch`i'ck\") + (1 | id"
    is_chick = (np.arange(len(FIRST)) % 2 == 0)[:, None]
    phi = np.where(is_chick, np.array([0.35, 0.6, 0.85, 0.85])[AGE], 0.85)
    frame = with_columns(simulated(np.random.default_rng(0), 150, 10, phi, 0.6), age=np.where(is_chick, label, "adult"))
    analysis = crgof.analyse(frame)
    assert row(analysis.effects, kept=True)["form"].endswith(f"where age is {label}") and covers(analysis, 0.85)
    assert refitted(analysis, frame).deviance == pytest.approx(analysis.comparison.best.deviance)
    assert "Estimates from" in repr(analysis)
    assert analysis.survival(by="age")["age"].to_list() == ["adult", label]


def test_a_files_groups_are_used():
    analysis = crgof.read(CASES / "groups_ignored.inp").crgof.analyse()
    assert analysis.comparison.best.aicc == pytest.approx(552.54, abs=0.01)
    best = analysis.comparison.best.estimates().filter(parameter="phi")["estimate"]
    assert best.to_list() == pytest.approx([0.828, 0.520], abs=1e-3)
    assert analysis.survival(by="group")["estimate"].to_list() == pytest.approx(best.to_list(), abs=0.02)
    assert "group" in analysis.diagnosis.tests.columns


def test_survival_is_the_mean_over_animals_and_intervals_at_the_mean_mass():
    rng = np.random.default_rng(1)
    is_male, mass = rng.random((len(FIRST), 1)) < 0.3, rng.normal(size=(len(FIRST), 1))
    phi = expit(1 + is_male + 0.6 * mass + rng.normal(size=10))
    frame = with_columns(simulated(rng, 150, 10, phi, 0.7), male=is_male, mass=50 + mass)
    analysis = crgof.analyse(frame)
    assert kept(analysis) == {("phi", "male"), ("phi", "mass"), ("phi", "time")}
    shares = np.array([1 - is_male.mean(), is_male.mean()])
    by_hand = analysis.comparison.best.derive(lambda phi: shares @ phi.reshape(2, -1).mean(axis=1), link="logit")
    best = row(analysis.survival_by_model, role="best")
    assert (best["estimate"], best["se"]) == pytest.approx(by_hand.select("estimate", "se").row(0), rel=1e-4)
    models = analysis.survival_by_model
    assert analysis.survival()["estimate"].item() == pytest.approx(models["weight"] @ models["estimate"])
    assert analysis.survival(by="time")["estimate"].mean() == pytest.approx(analysis.survival()["estimate"].item())
    assert "rises with mass" in analysis.conclusion


def test_survival_in_hidden_classes_counts_them_by_their_shares():
    truth = {"phi": [0.9, 0.6], "p": [0.3, 0.9], "pi": [0.4, 0.6]}
    analysis = crgof.analyse(crgof.simulate(crgof.Mixture("~mixture"), truth, releases=1500, occasions=10))
    by_hand = analysis.comparison.best.derive(lambda phi, pi: phi @ pi, link="logit").select("estimate", "se").row(0)
    best = row(analysis.survival_by_model, role="best")
    assert (best["estimate"], best["se"]) == pytest.approx(by_hand, rel=1e-4) and covers(analysis, 0.72)


def test_a_covariate_of_the_years_is_tested_against_their_other_variation():
    rng = np.random.default_rng(2)
    rain, others = rng.normal(size=(2, 20))
    events = simulated(rng, 300, 20, expit(1 + 0.5 * rain + 0.3 * others)[None], 0.7)
    noise = {f"index_{number}": rng.normal(size=20) for number in range(3)}
    analysis = crgof.analyse(with_columns(events, rain=np.roll(rain, -1), **noise))
    assert {term for parameter, term in kept(analysis) if parameter == "phi"} == {"rain", "time"}
    assert row(analysis.effects, parameter="phi", term="rain")["test"] == "ANODEV"


def test_animals_that_share_their_fates_give_no_model_that_fits():
    frame = frame_of(simulated(np.random.default_rng(0), 60, 10, 0.8, 0.5))
    analysis = crgof.analyse(frame.with_columns(freq=2))
    assert "No model fits" in analysis.conclusion and 1.4 < analysis.comparison.c_hat < 2.8
    short = frame_of(simulated(np.random.default_rng(0), 60, 6, 0.8, 0.5))
    assert "do not report" in crgof.analyse(short.with_columns(freq=8)).conclusion


def test_an_unsurveyed_year_is_no_occasion():
    with_gaps = crgof.analyse(frame := crgof.read(CASES / "gap_years.inp"))
    closed_up = crgof.analyse(crgof.read(CASES / "gap_years_closed_up.inp", occasions=[1, 3, 5, 7, 9, 11]))
    assert_frame_equal(with_gaps.survival(), closed_up.survival())
    assert row(with_gaps.survival_by_model, role="best")["estimate"] == pytest.approx(0.902, abs=1e-3)
    assert refitted(with_gaps, frame).deviance == pytest.approx(with_gaps.comparison.best.deviance)


@pytest.mark.parametrize("name", ["long_sparse", "tiny_multistate"])
def test_no_model_is_tried_that_the_data_cannot_bear(name):
    analysis = crgof.analyse(crgof.read(CASES / f"{name}.inp"))
    assert max(fit.n_params for fit in analysis.comparison.fits) <= 4
    assert "too few" in row(analysis.effects, parameter="phi", term="time")["note"]


def test_histories_from_an_m_array_have_no_age():
    analysis = crgof.analyse(crgof.example("dolphins"))
    assert "no animal was released again" in row(analysis.effects, term="transience")["note"]


@pytest.mark.parametrize(
    ("example", "unknown", "terms", "truth"),
    [
        ("memory", None, {"memory"}, 0.85),
        ("uncertain", "U", set(), 0.8),
        ("heterogeneity", None, {"heterogeneity"}, 0.85),
    ],
)
def test_the_examples(example, unknown, terms, truth):
    frame = crgof.example(f"simulated-{example}")
    analysis = crgof.analyse(frame, unknown=unknown)
    assert set(analysis.effects.filter("kept", kind="structure")["term"]) == terms and covers(analysis, truth)
    assert analysis.survival(by="state").height == frame["state"].n_unique() - 1 - (unknown is not None)
    assert refitted(analysis, frame).deviance == pytest.approx(analysis.comparison.best.deviance, abs=0.01)


def test_results_repeat_and_the_best_model_has_the_kept_terms():
    frame = untidy_study(4).frame
    first, again = crgof.analyse(frame), crgof.analyse(frame.reverse().lazy())
    assert first.conclusion == again.conclusion
    assert str(first.comparison.best.model) == row(first.survival_by_model, role="best")["model"]


@pytest.mark.slow
def test_most_untidy_studies_are_covered():
    studies = [untidy_study(seed) for seed in range(5000, 5014)]
    limits = [crgof.analyse(study.frame, "sex").survival().select("lower", "upper").row(0) for study in studies]
    # At the measured rate, fewer than 10 of 14 has a chance of about 1%.
    assert sum(lower < study.truth < upper for study, (lower, upper) in zip(studies, limits, strict=True)) >= 10


def test_a_state_that_ends_every_history_is_the_first_thing_said():
    with pytest.warns(CrgofWarning, match="ends every history"):
        analysis = crgof.analyse(crgof.read(ROOT / "tests" / "inference" / "studies" / "dead_code.inp"))
    assert analysis.conclusion.startswith("State 2 ends every history")


def test_an_effect_that_was_not_kept_still_tells_its_levels_apart():
    analysis = crgof.analyse(crgof.example())
    by_hand = crgof.fit(crgof.example(), CJS("~new + sex")).estimates({"new": False}).filter(parameter="phi")
    assert 0 < analysis.survival(by="sex")["estimate"].diff()[1] / by_hand["estimate"].diff()[1] < 1
    with pytest.raises(OptionError, match="not by 'colour'"):
        analysis.survival(by="colour")


def test_the_wolves_findings_of_transience_are_a_symptom():
    analysis = crgof.analyse(crgof.read(real("wolf.inp")))
    assert ("p", "heterogeneity") in kept(analysis) and "signs of transience" in analysis.conclusion
    assert 0.93 < analysis.survival()["estimate"].item() < 0.99


def test_many_groups_do_not_make_the_true_model_misfit():
    colony = np.arange(600) % 15
    statistics = []
    for seed in range(3):
        events = simulated(np.random.default_rng(seed), 100, 7, np.linspace(0.35, 0.95, 15)[colony], 0.6)
        analysis = crgof.analyse(with_columns(events, colony=np.char.add("c", colony.astype(str))[:, None]))
        statistics.append((("phi", "colony") in kept(analysis), analysis.comparison.c_hat))
    assert statistics == [(True, 1)] * 3


@pytest.mark.filterwarnings("error:.*comes out the same")
def test_survival_by_a_measurement_is_smooth_and_the_unreleased_do_not_count():
    rng = np.random.default_rng(0)
    site = rng.choice(["A", "B"], 600)
    events = simulated(rng, 100, 7, np.where(site == "A", 0.85, 0.55), 0.6)
    frame = with_columns(events, site=site[:, None], mass=rng.normal(20, 2, (600, 1)).round(1))
    analysis = crgof.analyse(frame)
    steps = analysis.survival(by="mass")["estimate"].diff().drop_nulls()
    assert steps.abs().max() < 0.03

    latecomers = pl.DataFrame({"id": range(1000, 1100), "occasion": 7, "state": 1, "site": "C", "mass": 20.0})
    with_late = crgof.analyse(pl.concat([frame.drop("freq", "lost"), latecomers], how="diagonal_relaxed"))
    assert with_late.survival()["estimate"][0] == pytest.approx(analysis.survival()["estimate"][0], abs=0.005)


def test_survival_in_days_is_also_given_over_an_interval():
    conclusion = crgof.analyse(crgof.example(), intervals=[365] * 7).conclusion
    assert "is 0.999" in conclusion and "Over a typical interval, of 365 units, that is 0.8" in conclusion


@pytest.mark.parametrize("unit", [1 / 52, 365])
def test_averaged_survival_is_the_same_in_any_unit(unit):
    frame = crgof.simulate("TR", seed=2)
    plain, scaled = (crgof.analyse(frame, intervals=[each] * 9) for each in (1, unit))
    assert plain.survival_by_model.height > 1
    found, expected = (each.survival()["estimate", "lower", "upper"].to_numpy() for each in (scaled, plain))
    assert found**unit == pytest.approx(expected, abs=2e-3)
