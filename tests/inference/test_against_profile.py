"""Statuses and intervals, held against a profile likelihood that shares no code with crgof."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import real, row
from judge import LIMIT, Judge, frame_of, simulated, sparse_study

import crgof
from crgof import CJS, CrgofWarning, Multistate

# Simulated studies.
STUDIES = Path(__file__).parent / "studies"


# In the last two, the best fit at one limit lies on a branch that joins no peak.
@pytest.mark.parametrize("seed", [*range(16), 30, 81])
def test_the_profile_agrees_with_every_estimate_of_a_sparse_study(seed):
    judge, frame = sparse_study(seed)
    fit = crgof.fit(frame, judge.model)
    assert fit.deviance == pytest.approx(judge.best, abs=1e-3)
    estimates = fit.estimates().to_dicts()
    assert [(estimate, objection) for estimate in estimates for objection in judge.objections(estimate)] == []
    assert all((each["lower"] is None) == (each["status"] == "not identifiable") for each in estimates)


def test_an_interval_is_not_narrow_because_a_neighbour_sits_at_1():
    fit = crgof.fit(crgof.read(STUDIES / "last_interval.inp"), Multistate("~state + time", "~state + time"))
    last = row(fit.estimates(), parameter="phi", state=1, time=4)
    assert (last["status"], last["interval_method"]) == ("ok", "profile")
    assert (last["estimate"], last["lower"], last["upper"]) == pytest.approx((0.399, 0.334, 1), abs=1e-3)
    assert row(fit.estimates(), parameter="phi", state=1, time=1)["interval_method"] == "Wald"


def test_a_long_wald_interval_does_not_rule_out_that_there_are_no_transients():
    """Wald's would be 0.004 to 0.666."""
    frame = frame_of(simulated(np.random.default_rng(4), 40, 6, 0.8, 0.4))
    fit = crgof.fit(frame, CJS(transients="~1"))
    share = row(fit.estimates(), parameter="transients")
    assert (share["status"], share["lower"]) == ("ok", 0)
    assert crgof.fit(frame, CJS()).deviance < fit.deviance + LIMIT
    at_the_limit = crgof.fit(frame, CJS(transients="~1", fixed={"transients": share["upper"]}))
    assert at_the_limit.deviance == pytest.approx(fit.deviance + LIMIT, abs=0.01)


def test_recoveries_read_as_a_state_leave_survival_on_a_ridge():
    frame = crgof.read(STUDIES / "dead_code.inp")
    with pytest.warns(CrgofWarning, match="State 2 ends every history"):
        fit = crgof.fit(frame, Multistate())
        pinned = [crgof.fit(frame, Multistate(fixed={"phi": {"state": 1, "value": value}})) for value in (0.9, 1)]
    assert [each.deviance for each in (fit, *pinned)] == pytest.approx([2618.618] * 3, abs=1e-3)
    assert row(fit.estimates(), parameter="phi", state=1)["status"] == "not identifiable"
    assert row(fit.estimates(), parameter="p", state=1)["status"] == "ok"
    with pytest.raises(crgof.OptionError, match="not identifiable"):
        crgof.growth(fit, first_breeding=2, growth_rate=1.0, at={"state": 1})


def test_an_occasion_without_captures_pins_p_and_leaves_a_product_of_survivals():
    events = simulated(np.random.default_rng(0), 60, 6, 0.8, [0.5, 0.5, 0, 0.5, 0.5, 0.5])
    events = events[events[:, 2] == 0]
    judge = Judge(events, "time", "time")
    fit = crgof.fit(frame_of(events), judge.model)
    p = row(fit.estimates(), parameter="p", time=3)
    assert (p["estimate"], p["status"], list(judge.objections(p))) == (0, "boundary", [])
    assert fit.estimates({"time": [2, 3]}).filter(parameter="phi")["status"].to_list() == ["not identifiable"] * 2
    product = row(fit.derive(lambda phi: phi[1] * phi[2]), status="ok")
    assert product["estimate"] == pytest.approx(judge.point[1] * judge.point[2], abs=1e-4)


def test_mean_survival_has_a_profile_interval_when_a_year_is_on_the_boundary():
    from scipy.optimize import minimize

    judge = Judge(events := simulated(np.random.default_rng(4), 15, 5, 0.85, 0.5), "time", "1")
    fit = crgof.fit(frame_of(events), judge.model)
    assert "boundary" in fit.estimates()["status"]
    mean = row(fit.derive(lambda phi: phi.mean()), status="ok", interval_method="profile")
    for limit in (mean["lower"], mean["upper"]):
        held = minimize(
            judge.with_gradient,
            np.append(np.full(4, limit), 0.5),
            jac=True,
            bounds=[(1e-9, 1 - 1e-9)] * 5,
            constraints={"type": "eq", "fun": lambda point, limit=limit: point[:4].mean() - limit},
        )
        rise = held.fun - judge.best
        assert rise == pytest.approx(LIMIT, abs=0.02) or (limit == pytest.approx(1) and rise < LIMIT)


def test_a_well_determined_parameter_keeps_its_estimate_among_rare_states():
    fit = crgof.fit(crgof.read(real("field/rare_states.inp")), Multistate(p="~1"))
    p = row(fit.estimates(), parameter="p")
    assert (fit.deviance, p["estimate"], p["status"]) == (
        pytest.approx(377.68, abs=0.01),
        pytest.approx(0.89, abs=0.005),
        "ok",
    )


def test_decoding_leaves_out_what_a_ridge_decides():
    events = simulated(np.random.default_rng(2), 80, 6, 0.85, 0.5)
    frame = frame_of(events)
    decoded = crgof.fit(frame, CJS("~time", "~time")).decode().join(frame, on=["id", "occasion"])
    is_on_ridge = (decoded["occasion"] == 6) & (decoded["state"] == 0)
    # Long after its last capture an animal is dead wherever on the ridge one stands, to three decimals.
    assert decoded.filter(is_on_ridge)["p_alive"].fill_null(0).max() < 0.01
    assert decoded.filter(is_on_ridge)["p_alive"].null_count() > 0.9 * is_on_ridge.sum()

    pinned = crgof.fit(frame, CJS("~time", "~time", fixed={"p": {"time": 6, "value": 0.9}})).decode()
    assert decoded.filter(~is_on_ridge)["p_alive"].to_numpy() == pytest.approx(
        pinned.filter(~is_on_ridge)["p_alive"].to_numpy(), abs=1e-4
    )


def test_a_second_peak_of_temporary_emigration_is_inside_the_intervals():
    frame = crgof.read(STUDIES / "two_peaks.inp")
    model = crgof.TemporaryEmigration(transients="~1", intervals=[1, 2, 0.5, 1, 1.5, 1])
    fit = crgof.fit(frame, model)
    upper = row(fit.estimates(), parameter="emigration")["upper"]
    rises = [
        crgof.fit(frame, replace(model, fixed={"emigration": value})).deviance - fit.deviance for value in (0.34, upper)
    ]
    assert upper > 0.34 and rises[0] < LIMIT and rises[1] == pytest.approx(LIMIT, abs=0.05)
