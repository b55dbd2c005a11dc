"""The tests, the diagnosis and the analysis of studies with the dead, with sessions, and of abundance."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import crgof
from crgof import CrgofWarning, DataError, JollySeber, KnownFate, LiveDead, Recoveries, RobustDesign
from crgof._cli import main

CASES = Path(__file__).parent / "cases"
YOUNG = [{"new": True, "value": 0.4}, {"value": 0.75}]
JOINT = {"phi": 0.75, "p": 0.5, "r": 0.3, "fidelity": 0.8}


def covers(analysis, truth):
    found = analysis.survival(level=0.99).row(0, named=True)
    return found["lower"] < truth < found["upper"] and found["upper"] - found["lower"] < 0.2


@pytest.mark.parametrize(
    ("model", "truth", "tests"),
    [(Recoveries(), {"phi": 0.6, "r": 0.1}, ["Brownie", "R.cohort"]), (LiveDead(), JOINT, ["3D.SR", "3D.Sm"])],
)
def test_the_calibrated_tests_are_uniform_under_their_model(model, truth, tests):
    frame = crgof.simulate(model, truth, releases=200, occasions=6, replicates=60)
    found = crgof.gof(frame.lazy(), *tests, by="replicate", calibrate=True).collect()
    for test in tests:
        assert stats.kstest(found.filter(test=test)["p_value"], "uniform").pvalue > 0.01


def test_the_live_tests_leave_out_the_dead_and_the_suite_adds_them():
    frame = crgof.simulate(LiveDead("~new"), JOINT | {"phi": YOUNG}, releases=2000, occasions=6)
    living = crgof.recode(frame, states={"dead": 0})
    found = crgof.gof(frame)
    assert_frame_equal(found.head(4), crgof.gof(living).head(4))
    assert found["test"].to_list()[4:] == ["3D.SR", "3D.Sm", "total"] and found["p_value"][5] < 0.01
    assert_frame_equal(crgof.gof(crgof.recode(frame, states={"dead": 2}), dead=2), found)
    assert crgof.gof(frame, "3D.Sm", detail=True)["statistic"].sum() == pytest.approx(found["statistic"][5])
    cells = crgof.tables(frame, "Brownie")
    assert (cells["residual"] ** 2).sum() == pytest.approx(crgof.gof(frame, "Brownie")["statistic"][0])
    with pytest.warns(CrgofWarning, match="leaves out the recoveries"):
        assert_frame_equal(crgof.carothers(frame), crgof.carothers(living))
    with pytest.raises(DataError, match="die twice"):
        crgof.gof(frame.with_columns(state=pl.col("state").replace("0", "dead")))


def test_young_and_adults_that_are_found_dead():
    releases = pl.DataFrame({"occasion": np.repeat(np.arange(1, 8), 2), "marked": ["chick", "adult"] * 7, "freq": 700})
    phi = [{"new": True, "marked": "chick", "value": 0.4}, {"value": 0.75}]
    frame = crgof.simulate(Recoveries("~new * marked"), {"phi": phi, "r": 0.2}, releases=releases, occasions=8)
    diagnosis = crgof.diagnose(frame)
    assert "age" in diagnosis.findings["finding"] and "new" in diagnosis.fit().best.model.phi
    analysis = crgof.analyse(frame)
    assert covers(analysis, 0.75) and "True survival" in analysis.conclusion and "chick" in analysis.conclusion
    assert "equal reporting" in crgof.analyse(frame.filter(marked="chick")).conclusion


def test_survival_is_told_from_fidelity(tmp_path):
    frame = crgof.simulate(LiveDead(), JOINT, releases=200, occasions=7)
    analysis = crgof.analyse(crgof.recode(frame, states={"dead": 9}), dead=9)
    assert covers(analysis, 0.75) and "with a fidelity of 0." in analysis.conclusion
    exec(analysis.script, names := {"frame": crgof.recode(frame, states={"dead": 9})})
    assert names["fit"].deviance == pytest.approx(analysis.comparison.best.deviance)
    analysis.report(tmp_path / "a.html")


def test_the_dead_in_states_and_known_fates():
    truth = {"phi": 0.75, "p": 0.5, "r": 0.3, "psi": [[0.8, 0.2], [0.3, 0.7]]}
    frame = crgof.simulate(LiveDead(psi="~state:to"), truth, releases=200, occasions=5, states=["A", "B"])
    assert covers(crgof.analyse(frame), 0.75)
    analysis = crgof.analyse(crgof.simulate(KnownFate(), {"phi": 0.85}, releases=40, occasions=6))
    assert covers(analysis, 0.85) and isinstance(analysis.comparison.best.model, KnownFate) and str(analysis)


def test_a_code_that_means_dead_on_the_command_line(capsys):
    assert main(["gof", str(CASES / "dead_code.inp")]) == 0 and "pass --dead 2" in capsys.readouterr().err
    assert main(["analyse", str(CASES / "dead_code.inp"), "--dead", "2"]) == 0
    survival = float(capsys.readouterr().out.partition("True survival is ")[2].split()[0])
    assert survival == pytest.approx(0.70, abs=0.03)


def test_abundance_carries_over_the_groups_and_warns_of_transients(tmp_path, capsys):
    animals = pl.DataFrame({"sex": ["f", "m"], "freq": [500, 800]})
    truth = {"phi": [0.85, 0.6], "p": 0.5, "entry": [0.4, 0.15, 0.15, 0.15, 0.15]}
    frame = crgof.simulate(JollySeber("~sex"), truth, releases=animals, occasions=5)
    analysis = crgof.analyse(frame, abundance=True)
    sizes = analysis.abundance(total=True, level=0.99)
    assert (sizes["lower"] < animals["freq"]).all() and (animals["freq"] < sizes["upper"]).all()
    assert "ever present is" in analysis.conclusion
    assert (
        main(["analyse", "--example", "--abundance", "--csv", str(tmp_path), "--report", str(tmp_path / "a.html")]) == 0
    )
    assert "cannot allow for transients" in " ".join(capsys.readouterr().out.split())
    assert pl.read_csv(tmp_path / "abundance.csv").height >= 8
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "<h2>Abundance</h2>" in page and "Schwarz" in page


def test_sessions_are_analysed_as_a_robust_design(tmp_path, capsys):
    occasions = pl.DataFrame({"occasion": range(1, 16), "session": np.repeat(np.arange(1, 6), 3)})
    truth = {"phi": 0.85, "p": [0.3, 0.55], "emigration": 0.3}
    frame = crgof.simulate(RobustDesign(p="~recapture", random=True), truth, releases=50, occasions=occasions)
    crgof.write(frame.drop("session"), tmp_path / "a.inp")
    assert crgof.read(tmp_path / "a.inp", sessions=[3] * 5)["session"].equals(frame["session"])
    analysis = crgof.analyse(frame)
    best = analysis.comparison.best.model
    assert covers(analysis, 0.85) and best.p == "~recapture" and best.emigration
    assert analysis.abundance()["session"].to_list() == [1, 2, 3, 4, 5]
    assert "in the robust design" in analysis.conclusion and "trap-happiness" in analysis.conclusion
    assert analysis.survival(by="time")["time"].to_list() == [1, 2, 3, 4]
    exec(analysis.script, names := {"frame": frame})
    assert names["fit"].deviance == pytest.approx(analysis.comparison.best.deviance)
    assert "session was not used" in crgof.diagnose(frame).notes[0]
    analysis.report(tmp_path / "a.html")
    assert main(["gof", str(tmp_path / "a.inp"), "--sessions", "3,3,3,3,3"]) == 0
    assert f"{crgof.gof(crgof.pool_sessions(frame))['statistic'][-1]:.2f}" in capsys.readouterr().out

    log = frame.filter(state=1).select("id", "session", day=(pl.col("occasion") - 1) % 3)
    from_log = crgof.from_events(log, occasion=["session", "day"])
    assert crgof.fit(from_log, best).deviance == pytest.approx(crgof.fit(frame, best).deviance)


def test_the_summary_and_the_m_array_do_not_release_the_dead():
    frame = crgof.simulate(LiveDead(), JOINT, releases=100, occasions=5)
    living = crgof.recode(frame, states={"dead": 0})
    totals = crgof.summary(frame)
    assert totals["found_dead"].item() == (frame["state"] == "dead").sum() > 0
    assert_frame_equal(totals.drop("found_dead"), crgof.summary(living).drop("found_dead", strict=False))
    cells = crgof.marray(frame)
    assert "dead" not in cells["state"] and cells.filter(next_state="dead")["n"].sum() == totals["found_dead"].item()


def test_a_closed_population(tmp_path, capsys):
    frame = crgof.simulate(crgof.Closed("~recapture"), {"p": [0.25, 0.5]}, releases=300, occasions=6)
    analysis = crgof.analyse(frame, closed=True)
    size = analysis.abundance().row(0, named=True)
    assert analysis.comparison.best.model.p == "~recapture" and size["lower"] < 300 < size["upper"]
    crgof.write(frame, tmp_path / "a.inp")
    assert main(["analyse", str(tmp_path / "a.inp"), "--closed", "--report", str(tmp_path / "a.html")]) == 0
    assert f"Conclusion\nThe number of animals is {size['estimate']:.0f} (" in capsys.readouterr().out


def test_animals_that_vanish_may_be_censored_or_dead(tmp_path, capsys):
    frame = crgof.simulate(KnownFate(), {"phi": 0.93}, releases=[300, *[0] * 7], occasions=8)
    is_censored = pl.col("occasion") > 2 + pl.col("id") % 7
    is_late_death = (pl.col("state") == "dead") & (pl.col("occasion") == 3 + pl.col("id") % 7)
    frame = frame.with_columns(state=pl.when(is_censored & ~is_late_death).then(pl.lit("0")).otherwise("state"))
    with pytest.warns(CrgofWarning, match="pass known_fate="):
        crgof.analyse(frame)
    assert covers(crgof.analyse(frame, known_fate=True), 0.93)
    assert isinstance(crgof.analyse(frame, known_fate=False).comparison.best.model, LiveDead)
    crgof.write(frame, tmp_path / "a.inp")
    for encounters, model in (("known-fate", "KnownFate("), ("live-dead", "LiveDead(")):
        assert main(["analyse", str(tmp_path / "a.inp"), "--encounters", encounters]) == 0
        assert model in capsys.readouterr().out
