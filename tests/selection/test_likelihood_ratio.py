"""The likelihood-ratio test."""

import pytest
from helpers import random_histories
from scipy import stats

import crgof
from crgof import CJS, CrgofWarning

FRAME = random_histories(1, 300, 5)


@pytest.fixture(scope="module")
def comparison():
    return crgof.compare(FRAME, CJS(), CJS("~sex"), CJS("~time"), CJS("~time", "~time"))


def test_likelihood_ratio(comparison):
    fits = {fit.model.phi + fit.model.p: fit for fit in comparison.fits}
    simple, general = fits["~1~1"], fits["~time~1"]
    result = crgof.likelihood_ratio(general, simple).row(0, named=True)
    assert (result["df"], result["p_value"], result["note"]) == (
        3,
        pytest.approx(stats.chi2.sf(simple.deviance - general.deviance, 3)),
        None,
    )
    with pytest.warns(CrgofWarning, match="do not look nested"):
        crgof.likelihood_ratio(fits["~sex~1"], fits["~time~time"])
    frame = crgof.example("simulated-heterogeneity")
    with pytest.warns(CrgofWarning, match="does not hold"):
        crgof.likelihood_ratio(crgof.fit(frame, CJS()), crgof.fit(frame, crgof.Mixture()))
