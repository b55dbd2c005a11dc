"""A fit as a statsmodels result."""

import pytest
from helpers import random_histories

import crgof
from crgof import CJS, CrgofWarning

FRAME = random_histories(1, 300, 5)


def test_the_statsmodels_bridge():
    fit = crgof.fit(FRAME, CJS("~sex + mass"))
    result, ours = fit.to_statsmodels(), fit.coefficients()
    assert result.conf_int().to_numpy() == pytest.approx(ours.select("lower", "upper").to_numpy())
    z = ours["estimate"][2] / ours["se"][2]
    assert result.t_test("phi.mass = 0").tvalue.item() == pytest.approx(z)
    assert result.wald_test("phi.mass = 0", scalar=True).statistic == pytest.approx(z**2)
    assert result.wald_test("phi.mass = 0, phi.sex[T.m] = 0", scalar=True).df_denom == 2
    assert "phi.sex[T.m]" in str(result.summary()) and result.llf == -fit.deviance / 2
    with pytest.warns(CrgofWarning, match="left out"):
        assert len(crgof.fit(FRAME, CJS("~time", "~time")).to_statsmodels().params) == 6
