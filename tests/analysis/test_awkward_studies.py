"""The words of a diagnosis follow from its table, also where the tests are mixed, sparse or impossible."""

from pathlib import Path

import polars as pl
import pytest
from helpers import real, row, sound_studies
from polars.testing import assert_frame_equal

import crgof
from crgof._analysis import findings, notes
from crgof._analysis.evidence import Evidence
from crgof._analysis.reading import Reading
from crgof._cli import main

CASES = Path(__file__).parent / "cases"


def case(name, **options):
    return crgof.read(CASES / f"{name}.inp", **options)


def found(diagnosis):
    return set(diagnosis.findings["finding"])


def words(diagnosis):
    return " ".join(repr(diagnosis).split())


def test_years_without_a_survey_are_analysed_as_if_closed_up(capsys, tmp_path):
    outputs = []
    for arguments in (["gap_years.inp"], ["gap_years_closed_up.inp", "--occasions", "1,3,5,7,9,11"]):
        assert main(["analyse", str(CASES / arguments[0]), *arguments[1:]]) == 0
        outputs.append(capsys.readouterr().out.partition("\nTests\n")[2])
    note = "Notes\nNobody was surveyed at occasion 2, 4, 6, 8, 10, so the intervals around it are joined.\n\n"
    assert note in outputs[0] and outputs[0].replace(note, "") == outputs[1]
    assert "trap-happiness (2.CT: 36.26 on 3 df" in outputs[0] and "overdispersion" not in outputs[0]


def test_given_intervals_are_joined_around_a_gap(tmp_path):
    lengths = [0.5, 1, 1, 1, 2, 1, 1, 1, 1, 0.25]
    frame = case("gap_years")
    diagnosis = crgof.diagnose(frame, intervals=lengths, alpha=1e-12)
    comparison = diagnosis.fit(crgof.CJS("~new", intervals=lengths))
    joined = [1.5, 2, 3, 2, 1.25]
    closed_up = crgof.diagnose(frame.drop_nulls("state"), intervals=joined, alpha=1e-12)
    assert_frame_equal(comparison.table, closed_up.fit(crgof.CJS("~new", intervals=joined)).table)
    # The candidates themselves still suit the frame as it was given.
    assert crgof.fit(frame, diagnosis.models[0]).converged
    crgof.report(diagnosis, tmp_path / "gaps.html", comparison=comparison)


def test_no_direction_is_named_that_the_signed_test_does_not_support():
    diagnosis = crgof.diagnose(case("mixed_sign_trap"))
    assert found(diagnosis) == {"trap-response"} and diagnosis.c_hat == 1
    assert "varies by occasion" in words(diagnosis)
    assert crgof.TrapAware(p="~aware * time") in diagnosis.models


def test_a_modelled_component_is_not_in_c_hat():
    diagnosis = crgof.diagnose(case("new_return_more"))
    assert found(diagnosis) == set() and diagnosis.c_hat == 1
    assert crgof.CJS("~new") in diagnosis.models
    assert "not transience" in words(diagnosis) and "No test found" not in words(diagnosis)


def test_nothing_tested_is_not_nothing_found(capsys):
    assert main(["analyse", str(CASES / "tiny_multistate.inp")]) == 0
    output = capsys.readouterr().out
    assert "Nothing could be tested" in output and "No test found" not in output and "Estimates from" in output


def test_a_note_gives_the_true_reason():
    diagnosis = crgof.diagnose(case("single_cohort"))
    assert "no occasion has both new and old animals" in row(diagnosis.tests, test="3.SR")["note"]
    assert "No test found" in words(diagnosis) and "enough animals" not in words(diagnosis)


def test_the_words_on_the_dippers_agree_with_the_table():
    diagnosis = crgof.diagnose(crgof.read(real("ed.inp")))
    significant = diagnosis.tests.filter(pl.col("p_value") < 0.05)["test"]
    assert "Carothers" in significant and "No test found" not in words(diagnosis)
    assert all(test in " ".join([*diagnosis.findings["evidence"], *diagnosis.notes]) for test in significant)


def test_a_large_c_hat_is_called_a_wrong_structure(capsys, tmp_path):
    frame = sound_studies(1, 1, 1500, 8, 0.8, 0.5).drop("study").with_columns(freq=12)
    diagnosis = crgof.diagnose(frame)
    assert (
        diagnosis.c_hat > 3 and "should not be reported" in row(diagnosis.findings, finding="overdispersion")["advice"]
    )
    crgof.report(diagnosis, tmp_path / "wrong.html", comparison=crgof.compare(frame, crgof.CJS()))
    assert "do not report their estimates" in (tmp_path / "wrong.html").read_text("utf-8")


def read(**changes):
    """The reading of a table in which every test is unremarkable, but for the `changes`."""
    plain = {"statistic": 20.0, "df": 20, "null_mean": 20.0, "p_value": 0.5, "z": 0.0}
    tests = ["3.SR", "3.Sm", "2.CT", "2.CL", "total", "positive association", "Carothers"]
    overall = {test: plain | changes.get(test, {}) for test in tests}
    smallest_p = {test: each["p_value"] for test, each in overall.items()}
    reading = Reading(Evidence(pl.DataFrame(), overall, smallest_p, 1, 1000), 0.05)
    findings.read_single_state(reading)
    return reading


def test_overdispersion_never_has_a_c_hat_of_one():
    reading = read(
        **{"3.Sm": {"statistic": 12.0, "df": 2, "null_mean": 2.0, "p_value": 0.002}, "2.CL": {"statistic": 10.1}}
    )
    assert not reading.findings and reading.c_hat == 1 and "c-hat stays at 1" in reading.notes[0]


@pytest.mark.parametrize("test", ["3.SR", "3.Sm", "2.CL", "total", "positive association", "Carothers"])
def test_a_significant_test_that_is_set_aside_is_explained(test):
    reading = read(**{test: {"p_value": 0.04}})
    assert not reading.findings and f"{test}: " in reading.notes[0]
    assert "No test found" not in notes.in_place_of_findings(reading)


def test_advice_on_transience_mentions_young_animals():
    assert "marked young" in read(**{"3.SR": {"p_value": 0.01, "z": 3.0}}).findings[0]["advice"]


def test_heterogeneity_explains_only_a_departure_in_its_own_direction():
    heterogeneous = {"Carothers": {"p_value": 1e-4}}
    for z, expected in ((4.5, 1), (2.2, 110 / 80), (-4.5, 110 / 80)):
        assert read(**heterogeneous, **{"3.Sm": {"statistic": 50.0, "p_value": 2e-4, "z": z}}).c_hat == expected


def test_a_gap_stays_for_a_model_that_reads_a_covariate_there():
    frame = case("gap_years").with_columns(rain=pl.col("occasion") % 3)
    model = crgof.CJS("~rain")
    with pytest.warns(crgof.CrgofWarning, match="stays in every model"):
        comparison = crgof.diagnose(frame, alpha=1e-12).fit(model)
    own = next(fit for fit in comparison.fits if fit.model == model)
    assert own.deviance == pytest.approx(crgof.fit(frame, model).deviance)
