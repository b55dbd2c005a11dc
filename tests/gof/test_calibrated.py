"""What `calibrate=True` promises for every test, and when the classical results warn."""

import warnings
from functools import partial

import numpy as np
import polars as pl
import pytest
from helpers import histories, random_histories, row, sound_studies
from polars.testing import assert_frame_equal
from scipy import stats

import crgof
from crgof import CrgofWarning, OptionError

ONE_STATE = [
    crgof.gof,
    partial(crgof.gof, detail=True, statistic="g"),
    crgof.c_hat,
    crgof.corrected_gof,
    crgof.positive_association,
    partial(crgof.positive_association, detail=True, informative=1, adjust="holm"),
    partial(crgof.leslie, detail=True),
    crgof.carothers,
]
SEVERAL_STATES = [
    crgof.gof,
    crgof.kappa,
    partial(crgof.movement_association, informative=1),
    partial(crgof.partial_observations, unknown=2),
    crgof.hidden_states,
]
CASES = [(test, 1) for test in ONE_STATE] + [(test, 2) for test in SEVERAL_STATES]


@pytest.mark.filterwarnings("ignore:The classical approximation")
@pytest.mark.parametrize(("test", "states"), CASES)
def test_only_the_data_of_the_group_and_the_seed_matter(test, states):
    frame = random_histories(1, 500 // states, 9 - states, states, losses=0.05).drop("mass")
    expected = test(frame, by="sex", calibrate=True)
    reshaped = crgof.expand(frame).filter(pl.col("state") != 0).sample(fraction=1, shuffle=True, seed=1).lazy()
    assert_frame_equal(test(reshaped, by="sex", calibrate=True).collect(), expected, rel_tol=1e-9)
    alone = test(crgof.pool(frame.filter(sex="m")), calibrate=True)
    assert_frame_equal(alone, expected.filter(sex="m").drop("sex"), rel_tol=1e-9)

    classical = test(frame, by="sex")
    if "p_value" in expected.columns:
        assert expected.columns == [*classical.columns, "null_mean", "calibration"]
        assert expected["p_value"].count() == expected["calibration"].count() >= classical["p_value"].count() > 0
    if "p_value" in expected.columns and test is not crgof.hidden_states:
        assert_frame_equal(expected.select("statistic", "df"), classical.select("statistic", "df"))


def test_the_other_tests_do_not_matter_and_the_seed_does():
    frame = random_histories(2, 200, 9)
    suite = crgof.gof(frame, calibrate=True)
    assert_frame_equal(crgof.gof(frame, "2.CT", calibrate=True).head(1), suite.filter(test="2.CT"))
    assert_frame_equal(crgof.gof(frame, "2.CL", "2.CT", "3.Sm", "3.SR", calibrate=True).tail(1), suite.tail(1))
    assert crgof.gof(frame, calibrate=True, seed=1)["p_value"].to_list() != suite["p_value"].to_list()
    total = row(suite, test="total")
    assert crgof.c_hat(frame, calibrate=True).item() == pytest.approx(total["statistic"] / total["null_mean"])


@pytest.mark.parametrize(
    "frame", [histories("1"), histories("101", "121"), histories("1000001"), histories("11").clear()]
)
def test_tiny_studies_have_no_calibrated_test(frame):
    for test in [*ONE_STATE, crgof.kappa, crgof.movement_association, crgof.hidden_states]:
        result = test(frame, calibrate=True)
        assert result["c_hat" if "c_hat" in result.columns else "p_value"].count() == 0


@pytest.mark.parametrize(("test", "states"), CASES)
def test_huge_counts_get_a_p_value_above_zero(test, states):
    frame = random_histories(4, 300, 7 - states, states).with_columns(pl.col("freq") * 10**10)
    result = test(frame, calibrate=True)
    values = result["c_hat" if "c_hat" in result.columns else "p_value"].drop_nulls()
    assert len(values) and values.is_finite().all() and values.min() > 0


def test_full_tables_keep_their_classical_p_values():
    frame = sound_studies(1, 1, 60_000, 6, 0.85, 0.4)
    result = crgof.gof(frame, calibrate=True)
    assert set(result["calibration"]) == {"chi-square"}
    assert result["p_value"].to_list() == pytest.approx(crgof.gof(frame)["p_value"].to_list())


def test_a_perfect_association_has_a_calibrated_test():
    frame = histories("111111", "100001", freq=[20, 20])
    assert crgof.positive_association(frame)["p_value"].item() is None
    found = row(crgof.positive_association(frame, detail=True, calibrate=True), occasion=3)
    assert (found["p_value"], found["note"]) == (pytest.approx(stats.hypergeom.sf(19, 40, 20, 20)), None)


def test_sparse_tables_hold_their_level():
    found = crgof.gof(sound_studies(2, 150, 120, 30, 0.95, 0.15), "3.SR", "2.CT", by="study", calibrate=True)
    for test in ("3.SR", "2.CT"):
        own = found.filter(test=test)
        assert stats.kstest(own["p_value"], "uniform").pvalue > 0.001
        assert stats.kstest(own["z"], "norm").pvalue > 0.001


def test_test_m_among_many_states_is_centred():
    found = crgof.gof(sound_studies(3, 30, 2000, 5, 0.8, 0.5, states=8), "M.LTEC", by="study", calibrate=True)
    found = found.filter(test="M.LTEC").drop_nulls("p_value")
    assert found["statistic"].sum() > 2 * found["df"].sum()
    assert stats.kstest(found["p_value"], "uniform").pvalue > 0.001


def test_with_one_state_the_signed_test_m_is_that_of_2_ct():
    result = crgof.gof(sound_studies(4, 1, 20_000, 5, 0.85, 0.5), "2.CT", "M.ITEC", calibrate=True)
    assert result["z"][1] == pytest.approx(result["z"][0], abs=1e-4)


@pytest.mark.parametrize("name", ["calibration", "null_mean", "method", "terms"])
def test_a_group_column_keeps_its_name(name):
    frame = crgof.example().rename({"sex": name})
    for result in (crgof.gof(frame, by=name, calibrate=True), crgof.diagnose(frame, by=name).tests):
        assert set(result[name]) == {"female", "male"}
        assert result["calibration_" if name == "calibration" else "calibration"].count()


def test_options_that_contradict_calibration():
    frame = histories("11")
    with pytest.raises(OptionError, match="two ways"):
        crgof.positive_association(frame, permutations=9, calibrate=True)
    with pytest.raises(OptionError, match="classical numbers"):
        crgof.gof(frame, convention="r2ucare", calibrate=True)
    with pytest.raises(OptionError, match="calibrate='yes'"):
        crgof.leslie(frame, calibrate="yes")
    with pytest.raises(OptionError, match="seed must"):
        crgof.diagnose(frame, seed=-1)


@pytest.mark.parametrize(
    ("test", "design", "words"),
    [
        (crgof.gof, (150, 60, 0.97, 0.1), "tables are sparse"),
        (crgof.c_hat, (150, 60, 0.97, 0.1), "tables are sparse"),
        (crgof.corrected_gof, (150, 60, 0.97, 0.1), "tables are sparse"),
        (crgof.gof, (2000, 5, 0.8, 0.5, 8), "M.LTEC rejects too often"),
        (crgof.carothers, (600, 20, 0.85, 0.2), "Carothers' test rejects too often"),
        (crgof.positive_association, (2000, 10, 0.9, [0.82] * 6 + [0.35] * 4), "association rejects too often"),
    ],
)
def test_misleading_classical_results_warn_once(test, design, words):
    frame = sound_studies(1, 2, *design)
    with pytest.warns(CrgofWarning, match=f"{words}.*calibrate=True") as caught:
        test(frame.lazy(), by="study").collect()
    assert len(caught) == 1


def test_the_warning_points_at_the_call():
    with pytest.warns(CrgofWarning, match="tables are sparse") as caught:
        crgof.gof(sound_studies(1, 1, 150, 60, 0.97, 0.1))
    assert [each.filename for each in caught] == [__file__]


def test_no_warning_on_sound_approximations_or_from_within_other_functions():
    full = sound_studies(1, 1, 3000, 8, 0.85, 0.6)
    sparse = sound_studies(1, 1, 150, 60, 0.97, 0.1)
    many_states = sound_studies(1, 1, 2000, 5, 0.8, 0.5, 8)
    scenario = crgof.Scenario(crgof.CJS(), {"phi": 0.97, "p": 0.1}, releases=3, occasions=60)
    with warnings.catch_warnings(action="error", category=CrgofWarning):
        for test in (crgof.gof, crgof.c_hat, crgof.carothers, crgof.positive_association, crgof.leslie):
            test(full)
        crgof.gof(sparse, calibrate=True)
        crgof.diagnose(sparse)
        crgof.plot.components(many_states, "M.LTEC")
        crgof.power(scenario, "2.CT", crgof.gof, replicates=2)


def test_the_signed_test_m_is_the_same_with_sparse_algebra(monkeypatch):
    frame = sound_studies(4, 1, 4000, 5, 0.85, 0.5, states=4)
    dense = crgof.gof(frame, "M.ITEC", calibrate=True)["z"][0]
    monkeypatch.setattr("crgof._gof.calibration.mixtures._MOST_BASES_DENSE", 0)
    assert crgof.gof(frame, "M.ITEC", calibrate=True)["z"][0] == pytest.approx(dense, abs=1e-4)


def test_refits_converge_in_a_large_table():
    """With so many animals the weights are mostly clear of 0, so the statistic's mean is little above its df."""
    found = row(crgof.gof(sound_studies(1, 1, 200_000, 5, 0.85, 0.4, 3), "M.LTEC", calibrate=True), test="M.LTEC")
    assert found["calibration"] == "bootstrap"
    assert found["null_mean"] == pytest.approx(found["df"], abs=4 * np.sqrt(2 * found["df"] / 100) + 1)
