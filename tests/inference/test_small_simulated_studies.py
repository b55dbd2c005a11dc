"""Small simulated studies whose likelihoods have an odd shape. The right values are those of separate NumPy code."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import row, study
from judge import frame_of, simulated

import crgof
from crgof import CJS, CrgofWarning, Mixture, Multistate

BY_MASS = CJS("~sex + mass", transients="~1", intervals=[1, 2, 1, 0.5, 1])


def test_a_covariate_that_separates_the_animals_is_fitted():
    assert crgof.fit(study("separated"), BY_MASS).deviance == pytest.approx(183.85, abs=0.01)


def test_a_threshold_that_fits_better_than_any_gentle_slope_is_warned_of():
    with pytest.warns(CrgofWarning, match="far steeper slope.* by 0.6"):
        crgof.fit(study("threshold"), BY_MASS)


def test_a_limit_is_not_cut_short_by_a_worse_branch():
    model = Multistate("~sex", "~state", transients="~1", intervals=[1, 2, 0.5, 0.5, 1])
    estimates = crgof.fit(study("two_branches"), model).estimates()
    assert row(estimates, parameter="p", state=1)["lower"] == pytest.approx(0.29047, abs=2e-4)


def test_mean_survival_allows_for_an_sd_that_is_estimated_as_0():
    fit = crgof.fit(study("no_sd"), CJS("~(1 | id)"))
    assert row(fit.estimates(random="mean"), parameter="phi")["lower"] == pytest.approx(0.551, abs=1e-3)


def test_an_sd_with_no_upper_limit_has_no_standard_error():
    with pytest.warns(CrgofWarning, match="has not settled"):
        fit = crgof.fit(study("endless_sd"), CJS("~(1 | id)"))
    assert fit.variances().select("se", "upper").row(0) == (None, np.inf)


def test_the_wald_interval_that_is_judged_is_the_one_that_abundance_would_report():
    fit = crgof.fit(study("entrants"), crgof.JollySeber(entry="~time", intervals=[1, 0.5, 2])).with_c_hat(1.7)
    assert fit.abundance()["upper"][0] == pytest.approx(34.714, abs=0.01)


def test_an_interval_reaches_over_a_valley_to_another_account_of_the_classes():
    """With a survival of 0 in class 2, the deviance is under 1 above the least."""
    estimates = crgof.fit(study("far_class_0"), Mixture("~mixture")).estimates()
    assert row(estimates, parameter="phi", mixture=2)["lower"] == 0


def test_an_interval_does_not_reach_the_same_classes_under_each_others_numbers():
    """The short-lived class has the higher `p`, but the lower one would cost under 1 in deviance."""
    estimates = crgof.fit(study("far_class_1"), Mixture("~mixture")).estimates()
    assert row(estimates, parameter="phi", mixture=2)["upper"] == pytest.approx(0.6763, abs=1e-3)


def test_a_sharp_peak_does_not_hide_a_second_one():
    estimates = crgof.fit(study("two_peaks"), Mixture(p="~mixture * sex")).estimates()
    assert row(estimates, parameter="p", mixture=1, sex="f")["upper"] == pytest.approx(0.84, abs=0.01)
    one, other = (row(estimates, parameter="pi", mixture=each) for each in (1, 2))
    assert one["lower"] == pytest.approx(1 - other["upper"], abs=1e-3)


@pytest.mark.parametrize("unit", [1, 12])
def test_one_long_wald_tail_does_not_lengthen_an_average(unit):
    """The exact profiles give 0.8853. The average interpolates between the points that their walks visited."""
    intervals = np.array([1, 2, 1, 0.5, 1]) * unit
    models = CJS("~sex", transients="~1"), Mixture("~sex"), crgof.TrapAware("~sex")
    ranking = crgof.compare(study("high_survival"), *(replace(each, intervals=intervals) for each in models))
    assert row(ranking.average("phi"), sex="f")["lower"] ** unit == pytest.approx(0.8853, abs=0.005)


@pytest.mark.parametrize("parameter", ["pa", "pi"])
def test_parameters_that_a_pattern_gives_to_swapped_states_are_not_averaged(parameter):
    def fit_with(state):
        model = crgof.Multievent(
            states=["a", "b", "dead"],
            initial="pi * -",
            transitions="phi - *\n- phi *\n- - *",
            events="* pa\n* pb\n* -",
            detection=["pa", "pb"],
            fixed={f"p{state}": 0.8},
        )
        return crgof.fit(study("two_peaks"), model)

    ranking = crgof.Comparison([fit_with("a"), fit_with("b")])
    assert ranking.average("phi")["status"].item() == "ok"
    with pytest.raises(crgof.OptionError, match="cannot be averaged by class"):
        ranking.average(parameter)


def test_the_live_and_the_dead_reach_the_peak_at_which_all_deaths_are_found():
    truth = {"phi": 0.75, "p": 0.5, "r": 0.25, "fidelity": 0.9}
    frame = crgof.simulate(crgof.LiveDead(), truth, releases=10, occasions=5, seed=2)
    assert crgof.fit(frame, crgof.LiveDead("~time")).deviance == pytest.approx(115.218, abs=1e-3)


@pytest.mark.parametrize("unit", [1, 1e4])
def test_a_survival_curve_keeps_no_vacuous_wald_interval(unit):
    fit = crgof.fit(study("vague_class"), Mixture("~mixture", "~1", intervals=np.array([1, 2, 0.5, 1]) * unit))
    assert row(fit.survival_curve(), mixture=2, time=3)["lower"] == pytest.approx(0.8114**3, abs=1e-3)


@pytest.mark.parametrize("unit", [1, 4])
def test_a_wald_interval_is_judged_in_the_unit_that_it_is_read_in(unit):
    model = crgof.TrapAware("~sex", transients="~1", intervals=[unit / 4, unit / 2, unit / 4, unit])
    found = row(crgof.fit(study("quarters"), model).estimates(), parameter="phi", sex="f")
    assert [found["lower"] ** unit, found["upper"] ** unit] == pytest.approx([0.4492, 0.9119], abs=1e-3)


@pytest.mark.slow
def test_transients_cannot_be_told_from_a_class_that_is_never_caught():
    """Where the classes merge, one is free to stand for the transients."""
    n_merged = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        frame = frame_of(simulated(rng, 40, 6, 0.8 * (rng.random(200) > 0.3), 0.5))
        plain = crgof.fit(frame, CJS(transients="~1"))
        fit = crgof.fit(frame, Mixture(transients="~1"))
        if plain.deviance - fit.deviance > 1e-5:
            continue
        n_merged += 1
        estimates = fit.estimates()
        assert row(estimates, parameter="transients")["status"] == "not identifiable"
        assert row(estimates, parameter="phi")["estimate"] == pytest.approx(plain.estimates()["estimate"][0], abs=1e-4)
        assert fit.decode()["p_alive"].has_nulls()
    assert n_merged


def test_a_profile_that_levels_off_just_under_the_limit_has_none():
    """A likelihood written apart from crgof rises by 5.745 from a contrast of 20 to one of 200; the limit is 5.762."""
    fit = crgof.fit(study("plateau_under_the_limit"), crgof.CJS("~sex", transients="~sex"), c_hat=1.5)
    assert row(fit.coefficients(), parameter="transients", term="sex[T.M]")["upper"] == np.inf
