"""Profile intervals and derived quantities."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import histories, random_histories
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
