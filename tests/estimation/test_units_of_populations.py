"""The unit of time changes nothing in the models of abundance, of growth and of the dead."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest

import crgof
from crgof import CrgofWarning, JollySeber, LiveDead, Pradel, RobustDesign

UNITS = [1e-4, 1 / 365, 1 / 52, 365, 1e4]
UNEVEN = np.array([1, 2, 1, 0.5])
SESSIONS = pl.DataFrame({"occasion": range(1, 16), "session": np.repeat(range(1, 6), 3)})
OPEN = JollySeber(), {"phi": 0.8, "p": 0.5, "entry": [0.3, 0.15, 0.25, 0.2, 0.1]}, 600, 5
ROBUST = RobustDesign(), {"phi": 0.85, "p": 0.45, "emigration": 0.25, "immigration": 0.5}, 100, SESSIONS
JOINT = LiveDead(), {"phi": 0.8, "p": 0.5, "r": 0.3, "fidelity": 0.85}, 150, 5
STUDIES = {
    "Jolly-Seber": (OPEN, JollySeber()),
    "recruitment": (OPEN, Pradel()),
    "growth": (OPEN, Pradel(growth="~1")),
    "seniority": (OPEN, Pradel(seniority="~1")),
    "Markovian": (ROBUST, RobustDesign()),
    "random": (ROBUST, RobustDesign(random=True)),
    "live and dead": (JOINT, LiveDead()),
}
NUMBERS = ["estimate", "se", "lower", "upper"]


@cache
def frame_of(study):
    (source, truth, releases, occasions), _ = STUDIES[study]
    return crgof.simulate(replace(source, intervals=UNEVEN.tolist()), truth, releases=releases, occasions=occasions)


@cache
def fitted(study, unit):
    return crgof.fit(frame_of(study), replace(STUDIES[study][1], intervals=(UNEVEN * unit).tolist()))


def assert_same(found, expected):
    assert found["status"].equals(expected["status"])
    assert found.select(NUMBERS).to_numpy() == pytest.approx(expected.select(NUMBERS).to_numpy(), rel=2e-3, nan_ok=True)


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("study", STUDIES)
def test_the_fit_is_the_same(study, unit):
    plain, scaled = fitted(study, 1), fitted(study, unit)
    assert scaled.deviance == pytest.approx(plain.deviance, abs=1e-4)
    assert (scaled.n_params, scaled.converged) == (plain.n_params, True)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "An estimate per unit of time")
        found = scaled.estimates()
    assert found["status"].equals(plain.estimates()["status"])
    assert_same(found.filter(parameter="p"), plain.estimates().filter(parameter="p"))


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("study", ["Jolly-Seber", "Markovian", "random"])
def test_numbers_of_animals_are_the_same(study, unit):
    plain, scaled = fitted(study, 1), fitted(study, unit)
    assert_same(scaled.abundance(), plain.abundance())
    if study == "Jolly-Seber":
        assert_same(scaled.births(gross=True), plain.births(gross=True))


@pytest.mark.parametrize("unit", UNITS[1:])
@pytest.mark.parametrize("study", ["recruitment", "growth", "seniority"])
def test_realised_growth_is_the_same(study, unit):
    assert_same(fitted(study, unit).realised_growth(), fitted(study, 1).realised_growth())


@pytest.mark.parametrize("unit", [1 / 12, 365, 1e4])
def test_markovian_emigration_compounds_over_the_interval(unit):
    plain, scaled = fitted("Markovian", 1), fitted("Markovian", unit)
    for parameter in ("emigration", "immigration"):
        found, expected = (each.profile(parameter)["estimate", "lower", "upper"].to_numpy() for each in (scaled, plain))
        assert 1 - (1 - found) ** unit == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("study", "parameter"), [("Markovian", "immigration"), ("growth", "phi")])
def test_what_no_number_can_hold_is_said(study, parameter):
    fit = fitted(study, 1e-4)
    with pytest.warns(CrgofWarning, match="shorter unit"):
        fit.profile(parameter)
    with pytest.raises(crgof.OptionError, match="shorter unit"):
        fit.realised_growth() if study == "growth" else fit.survival_curve()


def test_a_group_with_no_capture_in_a_session_has_no_number_there():
    source, truth, releases, occasions = ROBUST
    frame = crgof.simulate(source, truth, releases=releases, occasions=occasions)
    is_early = (pl.col("state") * (pl.col("session") == 1)).max().over("id") > 0
    frame = frame.with_columns(
        site=pl.when(is_early | (pl.col("id") % 2 == 0)).then(pl.lit("A")).otherwise(pl.lit("B"))
    )
    numbers = crgof.fit(frame, RobustDesign(by="site")).abundance()
    assert numbers.filter(pl.col("estimate").is_null())["site", "session", "status"].rows() == [
        ("B", 1, "not identifiable")
    ]


def test_uneven_dates_of_sessions_are_not_taken_for_even_in_silence():
    source, truth, releases, occasions = ROBUST
    frame = crgof.simulate(source, truth, releases=releases, occasions=occasions)
    year = 2000 + pl.col("session")
    crgof.fit(frame.with_columns(session=pl.date(year, 5, 1)), RobustDesign(emigration=None))
    with pytest.warns(CrgofWarning, match="unevenly spaced"):
        crgof.fit(frame.with_columns(session=pl.date(year + (year > 2002), 5, 1)), RobustDesign(emigration=None))


@pytest.mark.parametrize("unit", [1 / 365, 1 / 52, 1 / 12, 365])
@pytest.mark.parametrize("phi", ["~1", "~time"])
@pytest.mark.parametrize("seed", range(3))
def test_recruitment_by_time_does_not_stop_on_its_plateau(seed, phi, unit):
    frame = crgof.simulate(Pradel(), {"phi": 0.8, "p": 0.5, "recruitment": 0.25}, releases=600, occasions=6, seed=seed)
    plain, scaled = (crgof.fit(frame, Pradel(phi, recruitment="~time", intervals=[each] * 5)) for each in (1, unit))
    assert (scaled.deviance, scaled.n_params) == (pytest.approx(plain.deviance, abs=1e-3), plain.n_params)
    assert_same(scaled.realised_growth(), plain.realised_growth())


def without_recruits_at_times():
    truth = {"phi": 0.8, "p": 0.5, "entry": [0.5, 0.25, 0, 0, 0.25]}
    return crgof.simulate(JollySeber(), truth, releases=600, occasions=5, seed=1)


@pytest.mark.parametrize("unit", [1 / 5, 1, 52])
def test_an_interval_without_recruits_is_a_boundary(unit):
    fit = crgof.fit(without_recruits_at_times(), Pradel(recruitment="~time", intervals=[unit] * 4))
    by_seniority = crgof.fit(without_recruits_at_times(), Pradel(seniority="~time"))
    assert fit.deviance == pytest.approx(by_seniority.deviance, abs=1e-3)
    assert "boundary" in fit.estimates()["status"]
    assert fit.estimates()["status"].equals(by_seniority.estimates()["status"])
    found, expected = (each.realised_growth()["estimate", "lower", "upper"].to_numpy() for each in (fit, by_seniority))
    assert found == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("unit", [1 / 52, 1 / 12])
def test_that_boundary_is_warned_of_where_lives_are_far_shorter_than_the_unit(unit):
    with pytest.warns(CrgofWarning, match="lost beside survival"):
        crgof.fit(without_recruits_at_times(), Pradel(recruitment="~time", intervals=[unit] * 4))


def test_weekly_recruitment_of_long_lived_animals_is_the_same_by_the_year():
    truth = {"phi": 0.98, "p": 0.3, "recruitment": 0.02}
    frame = crgof.simulate(Pradel(), truth, releases=800, occasions=12)
    weekly, yearly = (crgof.fit(frame, Pradel(intervals=[each] * 11)) for each in (1, 1 / 52))
    assert_same(yearly.realised_growth(), weekly.realised_growth())
    assert set(yearly.estimates()["status"]) == {"ok"}


@pytest.mark.parametrize("unit", [1 / 12, 1, 365])
@pytest.mark.parametrize(
    ("study", "parameter"),
    [("Markovian", "emigration"), ("Markovian", "immigration"), ("live and dead", "fidelity")]
    + [(name, name) for name in ("recruitment", "growth", "seniority")],
)
def test_a_value_fixed_at_the_limit_of_its_profile_costs_what_the_profile_says(study, parameter, unit):
    fit = fitted(study, unit)
    lower = fit.profile(parameter)["lower"].item()
    pinned = crgof.fit(frame_of(study), replace(fit.model, fixed={parameter: lower}))
    assert pinned.deviance - fit.deviance == pytest.approx(3.841, abs=0.01)


@pytest.mark.parametrize("unit", [1, 12])
def test_markovian_emigration_fixed_at_0_is_none(unit):
    model = RobustDesign(intervals=(UNEVEN * unit).tolist())
    none, pinned = (
        crgof.fit(frame_of("Markovian"), replace(model, **changes))
        for changes in ({"emigration": None}, {"fixed": {"emigration": 0, "immigration": 1}})
    )
    assert pinned.deviance == pytest.approx(none.deviance, abs=1e-5)
