"""Profile intervals and derived quantities."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import histories, random_histories
from judge import frame_of, simulated
from scipy import stats

import crgof
from crgof import CJS, OptionError

FRAME = random_histories(1, 300, 5)


CRITICAL = stats.chi2.isf(0.05, 1)


@pytest.mark.parametrize(
    ("frame", "model", "parameter", "at"),
    [
        (FRAME, CJS("~time", "~time"), "phi", {"time": 2}),
        (histories("111", "110", "100", freq=[20, 10, 15]), CJS(), "p", {}),
        (random_histories(1, 80, 5, 3), crgof.Multistate("~1", "~1"), "psi", {"state": 1, "to": 1}),
    ],
    ids=["ridge", "boundary", "staying"],
)
def test_a_profile_limit_raises_the_deviance_by_the_critical_value(frame, model, parameter, at):
    fit = crgof.fit(frame, model, c_hat=1.5)
    found = fit.profile(parameter, at).row(0, named=True)
    assert found["lower"] < found["estimate"] <= found["upper"] <= 1
    for limit in {found["lower"], found["upper"]} - {1.0}:
        pinned = crgof.fit(frame, replace(model, fixed={parameter: at | {"value": limit}}))
        assert pinned.deviance - fit.deviance == pytest.approx(1.5 * CRITICAL, abs=2e-3)


def test_derived_quantities():
    fit = crgof.fit(FRAME, CJS("~sex"))
    phi, annual = fit.estimates().filter(parameter="phi"), fit.derive(lambda phi: phi**4, link="logit")
    assert annual["sex"].to_list() == ["f", "m"]
    assert annual["se"].to_list() == pytest.approx((4 * phi["estimate"] ** 3 * phi["se"]).to_list(), rel=1e-7)
    difference = fit.derive(lambda phi: np.diff(np.log(phi / (1 - phi))))
    assert difference.select("estimate", "se").row(0) == pytest.approx(
        fit.coefficients().select("estimate", "se").row(1), rel=1e-6
    )
    with pytest.raises(OptionError, match="named after parameters"):
        fit.derive(lambda x: x)


def test_a_function_with_a_flat_part_is_not_taken_for_fixed():
    fit = crgof.fit(FRAME, CJS())
    phi = fit.estimates()["estimate"][0]
    numbers = ("estimate", "se", "lower", "upper")
    smooth = fit.derive(lambda phi: phi - 0.7).select(numbers).row(0)
    assert fit.derive(lambda phi: np.maximum(phi - 0.7, 0)).select(numbers).row(0) == pytest.approx(smooth)
    with pytest.warns(crgof.CrgofWarning, match="flat at the estimates"):
        assert fit.derive(lambda phi, cap=phi - 0.01: np.minimum(phi, cap)).select("se", "status").row(0) == (
            None,
            "ok",
        )


@pytest.mark.parametrize(("animals", "interval"), [(1, 1), (100, 1e4), (10_000, 365), (1_000_000, 1)])
def test_a_lifespan_at_the_boundary_has_the_limit_that_survival_has(animals, interval):
    frame = histories("111", "101", "011", freq=[20 * animals, 4 * animals, 10 * animals])
    fit = crgof.fit(frame, CJS(intervals=[interval] * 2))
    lower = fit.estimates()["lower"][0]
    found = fit.derive(lambda phi: -1 / np.log(phi)).row(0, named=True)
    assert (found["estimate"], found["upper"], found["status"]) == (np.inf, np.inf, "boundary")
    assert found["lower"] == pytest.approx(-1 / np.log(lower), rel=0.01)


@pytest.mark.parametrize("function", [lambda phi: -1 / np.log(phi), lambda phi: phi**30], ids=["lifespan", "power"])
def test_a_curved_function_gets_the_limits_of_its_argument(function):
    fit = crgof.fit(frame_of(simulated(np.random.default_rng(0), 20, 6, 0.88, 0.6)), CJS())
    limits = np.array(fit.profile("phi").select("lower", "upper").row(0))
    assert fit.derive(function).select("lower", "upper").row(0) == pytest.approx(function(limits), rel=1e-3)


@pytest.mark.parametrize("power", [15, 52, 365])
@pytest.mark.parametrize(("marked", "phi"), [(10, 0.4), (10, 0.82), (8, 0.97), (300, 0.985)])
def test_a_high_power_of_survival_has_finite_limits(marked, phi, power):
    fit = crgof.fit(frame_of(simulated(np.random.default_rng(0), marked, 6, phi, 0.6)), CJS())
    limits = np.array(fit.profile("phi").select("lower", "upper").row(0)) ** power
    *found, method = fit.derive(lambda phi: phi**power).select("lower", "upper", "interval_method").row(0)
    # Wald's interval stays while it is within 15% of the profile's.
    assert found == pytest.approx(limits, abs=(0.15 if method == "Wald" else 0.02) * np.ptp(limits))
