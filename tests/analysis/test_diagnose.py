"""From tests to findings to models."""

import numpy as np
import polars as pl
import pytest
from helpers import histories, real, row

import crgof
from crgof import CJS, scenarios


def found(diagnosis):
    return set(diagnosis.findings["finding"])


def kinds(diagnosis):
    return {type(model).__name__ for model in diagnosis.models}


@pytest.mark.parametrize(
    ("name", "finding", "kind"),
    [
        ("TR", "transience", "CJS"),
        ("TH", "trap-happiness", "TrapAware"),
        ("TS", "trap-shyness", "TrapAware"),
        ("HC1", "heterogeneity", "Mixture"),
        ("Mem1", "memory", "Memory"),
        ("MS2", "mover-stayer", "MoverStayer"),
        ("HM", "movement-heterogeneity", "MoverStayer"),
    ],
)
def test_each_phenomenon_is_named(name, finding, kind):
    diagnoses = [crgof.diagnose(crgof.simulate(name, seed=seed), alpha=0.01) for seed in range(3)]
    assert all(finding in found(each) and kind in kinds(each) for each in diagnoses)


def test_sound_data_give_no_finding_and_the_plain_models():
    diagnosis = crgof.diagnose(crgof.simulate("C2"), alpha=0.001)
    assert (found(diagnosis), diagnosis.c_hat) == (set(), 1)
    assert set(diagnosis.models) == {CJS(), CJS("~time"), CJS(p="~time"), CJS("~time", "~time")}
    assert "No test found" in repr(diagnosis)


@pytest.mark.parametrize(("p", "finding"), [([0.3, 0.6], "trap-happiness"), ([0.6, 0.3], "trap-shyness")])
def test_the_direction_of_a_multistate_trap_response(p, finding):
    frame = crgof.simulate(
        crgof.TrapAware(), {"phi": 0.9, "p": p, "psi": [[0.8, 0.2], [0.3, 0.7]]}, releases=1000, occasions=6, states=2
    )
    assert finding in found(crgof.diagnose(frame))


def test_a_component_counts_even_if_the_total_does_not():
    dolphins = crgof.example("dolphins")
    diagnosis = crgof.diagnose(dolphins, alpha=0.01)
    assert row(diagnosis.tests, test="total")["p_value"] > 0.01 and found(diagnosis) == {"trap-happiness"}
    assert any("3.SR could not be tested" in note for note in diagnosis.notes)


def test_overdispersion_takes_c_hat_from_the_unmodelled_components():
    frame = crgof.simulate("THTR").with_columns(freq=3)
    diagnosis = crgof.diagnose(frame)
    assert "overdispersion" in found(diagnosis)
    assert diagnosis.c_hat == pytest.approx(crgof.c_hat(frame, "3.Sm", "2.CL", calibrate=True).item())


def test_time_variation_in_capture_is_not_taken_for_heterogeneity():
    """The extreme case of Jeyam et al. (2018), in samples large enough to fool the global test most times."""
    fooled = misled = 0
    for seed in range(12):
        frame = crgof.simulate(CJS(p="~time"), {"phi": 0.9, "p": [0.82] * 5 + [0.35] * 4}, releases=1500, seed=seed)
        diagnosis = crgof.diagnose(frame)
        fooled += row(diagnosis.tests, test="positive association")["statistic"] > 1.645
        misled += "heterogeneity" in found(diagnosis)
    assert fooled >= 6 and misled <= 2


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (crgof.recode(crgof.simulate("Mem1"), states={3: 2}), "three or more states"),
        (crgof.simulate("Mem1", occasions=4, releases=800), "5 or more captures"),
    ],
)
def test_it_says_when_memory_cannot_be_told_from_movers(frame, reason):
    diagnosis = crgof.diagnose(frame)
    assert reason in row(diagnosis.findings, finding="memory")["advice"] and {"Memory", "MoverStayer"} <= kinds(
        diagnosis
    )


def test_groups_are_summed_and_their_names_stay_names():
    name = "colony + (north)"
    frame = crgof.example().with_columns((pl.col("sex") == "male").cast(pl.Int8).alias(name), time=pl.lit("noon"))
    diagnosis = crgof.diagnose(frame.lazy(), by=name)
    assert (
        f"{diagnosis.tests.filter(test='3.SR')['statistic'].sum():.2f}"
        in row(diagnosis.findings, finding="transience")["evidence"]
    )
    comparison = diagnosis.fit()
    assert comparison.best.model.phi.startswith("~new") and any(name in model for model in comparison.table["model"])


def test_the_unknown_code_is_not_a_state():
    frame = crgof.example("simulated-uncertain")
    diagnosis = crgof.diagnose(frame, unknown="U", alpha=0.01)
    assert found(diagnosis) == set() and kinds(diagnosis) == {"UncertainStates"}
    assert set(crgof.gof(frame, detail=True, unknown="U")["state"]) == {"B", "N", None}


def test_a_state_behind_the_unknown_code_is_found_and_modelled():
    psi = [[0.7, 0.2, 0.1], [0.2, 0.7, 0.1], [0.1, 0.1, 0.8]]
    values = {"phi": 0.85, "p": 0.7, "psi": psi, "delta": [0.7, 0.7, 0], "pi": 1 / 3}
    frame = crgof.simulate(crgof.UncertainStates(9), values, releases=500, occasions=5, states=3)
    diagnosis = crgof.diagnose(frame, unknown=9, alpha=0.001)
    assert "hidden-state" in found(diagnosis)
    further = next(model for model in diagnosis.models if "unrecorded" in getattr(model, "states", ()))
    assert crgof.compare(frame, crgof.UncertainStates(9), further, starts=3).best.model == further


def test_hidden_states_selects_the_smallest_number_that_fits():
    for scenario, hidden in (
        (scenarios.two_groups(0.5, 0.5, releases=3000), 0),
        (scenarios.temporary_emigration(0.2, 0.6, releases=3000), 1),
    ):
        assert row(crgof.hidden_states(crgof.simulate(scenario), alpha=0.001), selected=True)["hidden"] == hidden


def test_a_tiny_study_is_not_called_sound():
    diagnosis = crgof.diagnose(histories("110", "101", "100", "111", freq=[3, 2, 4, 3]))
    assert len(diagnosis.notes) == 5 and diagnosis.fit().best.converged


def test_wolves():
    diagnosis = crgof.diagnose(crgof.read(real("wolf.inp")))
    assert found(diagnosis) == {"transience", "trap-happiness", "heterogeneity"} and diagnosis.c_hat == 1
    assert isinstance(diagnosis.fit().best.model, crgof.Mixture)


def test_geese():
    diagnosis = crgof.diagnose(crgof.read(real("geese.inp")))
    assert found(diagnosis) == {"memory", "transience", "trap-happiness", "overdispersion"}
    null_mean = diagnosis.tests.filter(pl.col("test").is_in(["3G.Sm", "M.LTEC"]))["null_mean"].sum()
    assert diagnosis.c_hat == pytest.approx((302.769 + 20.988) / null_mean, abs=1e-4)
    assert null_mean == pytest.approx(138, rel=0.05)


def test_memory_among_ten_states_is_found_and_fitted():
    psi = 0.04 + 0.6 * np.eye(10)[:, None, :] * np.ones((10, 10, 10))
    values = {"phi": 0.85, "p": 0.8, "psi": psi, "pi": 0.1}
    frame = crgof.simulate(crgof.Memory(), values, releases=150, occasions=5, states=list("ABCDEFGHIJ"))
    assert "memory" in found(crgof.diagnose(frame))
    fit = crgof.fit(frame, crgof.Memory("~1", "~1", psi="~I(to == previous) + I(previous == state)", pi="~1"), starts=1)
    back = fit.estimates({"previous": "A", "state": "B", "to": "A"}).filter(parameter="psi").row(0, named=True)
    assert back["estimate"] == pytest.approx(0.64, abs=4 * back["se"])
