"""The unit of time changes nothing."""

import numpy as np
import pytest
from helpers import random_histories, row
from judge import frame_of, simulated

import crgof
from crgof import CJS, CrgofWarning, Mixture, Multistate

UNEVEN = np.array([1, 2, 1, 0.5])
STUDIES = {
    "tidy": (random_histories(1, 200, 5), lambda intervals: CJS(intervals=intervals)),
    "ridge": (random_histories(1, 200, 5), lambda intervals: CJS("~time", "~time", intervals=intervals)),
    "boundary": (
        frame_of(simulated(np.random.default_rng(4), 15, 5, 0.85, 0.5)),
        lambda intervals: CJS("~time", intervals=intervals),
    ),
    "states": (random_histories(1, 200, 5, 2), lambda intervals: Multistate(intervals=intervals)),
    "classes": (
        frame_of(np.concatenate([simulated(np.random.default_rng(0), 300, 5, 0.9, p) for p in (0.2, 0.85)])),
        lambda intervals: Mixture(intervals=intervals),
    ),
}


@pytest.mark.parametrize("unit", [1 / 365, 30, 1e4])
@pytest.mark.parametrize("study", STUDIES)
def test_estimates_are_the_same_in_any_unit(study, unit):
    frame, model = STUDIES[study]
    plain, scaled = (crgof.fit(frame, model((UNEVEN * each).tolist())) for each in (1, unit))
    assert (scaled.deviance, scaled.n_params, scaled.converged) == (
        pytest.approx(plain.deviance, abs=1e-4),
        plain.n_params,
        True,
    )
    expected, found = plain.profile("phi"), scaled.profile("phi")
    assert scaled.estimates()["status"].equals(plain.estimates()["status"])
    for name in ("estimate", "lower", "upper"):
        # A limit under 0.15 a day is under the least number that there is, over a year.
        can_show = ~(expected[name].to_numpy() ** (1 / unit) < 1e-300)
        assert (found[name].to_numpy() ** unit)[can_show] == pytest.approx(
            expected[name].to_numpy()[can_show], abs=1e-3, nan_ok=True
        )


def test_a_survival_too_small_to_show_still_gives_the_right_fit():
    frame = random_histories(1, 200, 5)
    plain, scaled = (crgof.fit(frame, CJS(intervals=[each] * 4)) for each in (1, 1e-4))
    assert scaled.deviance == pytest.approx(plain.deviance, abs=1e-6)
    with pytest.warns(CrgofWarning, match="too small for a number"):
        estimates = scaled.estimates()
    assert row(estimates, parameter="p") == pytest.approx(row(plain.estimates(), parameter="p"), abs=1e-5)
    with pytest.raises(crgof.OptionError, match="shorter unit"):
        scaled.derive(lambda phi: phi**1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1 / 365, 1e4])
def test_score_tests_and_nesting_do_not_depend_on_the_unit(unit):
    frame = crgof.example()
    lengths = [unit] * (frame["occasion"].n_unique() - 1)
    constant, by_sex, by_new = (crgof.CJS(phi, intervals=lengths) for phi in ("~1", "~sex", "~new + age"))
    fits = [crgof.fit(frame, model) for model in (constant, by_sex)]
    statistic = fits[0].score_test(by_sex)["statistic"].item()
    assert statistic == pytest.approx(fits[0].deviance - fits[1].deviance, rel=0.02)
    with pytest.raises(crgof.ModelError, match="not nested"):
        fits[1].score_test(by_new)


@pytest.mark.parametrize("study", ["tidy", "boundary"])
@pytest.mark.parametrize("unit", [1 / 100, 1 / 12, 365])
def test_an_average_is_the_same_in_any_unit(study, unit):
    frame, _ = STUDIES[study]
    plain, scaled = (
        crgof.compare(frame, [CJS(phi, intervals=[each] * 4) for phi in ("~1", "~time", "~new")]).average("phi")
        for each in (1, unit)
    )
    assert scaled["status"].equals(plain["status"])
    numbers = ["estimate", "lower", "upper"]
    assert scaled[numbers].to_numpy() ** unit == pytest.approx(plain[numbers].to_numpy(), abs=1e-3)


def test_a_derived_limit_that_no_number_can_reach_is_warned_of():
    frame = frame_of(simulated(np.random.default_rng(1), 12, 5, 1.0, 0.6))
    plain, scaled = (crgof.fit(frame, CJS(intervals=[each] * 4)) for each in (1, 1e-4))
    phi = plain.profile("phi").row(0, named=True)
    assert phi["lower"] < 1e-300**1e-4 < phi["estimate"]
    with pytest.warns(CrgofWarning, match="Near a limit"):
        scaled.derive(lambda phi: phi**1e-4, link="logit")


def test_a_limit_that_rounds_to_0_is_warned_of_though_the_estimate_does_not():
    frame = frame_of(simulated(np.random.default_rng(1), 12, 5, 1.0, 0.6))
    ranking = crgof.compare(frame, CJS(intervals=[1e-4] * 4), CJS(p="~new", intervals=[1e-4] * 4))
    for estimates in (lambda: ranking.best.profile("phi"), lambda: ranking.average("phi")):
        with pytest.warns(CrgofWarning, match="or a limit of it"):
            phi = estimates().row(0, named=True)
        assert phi["lower"] == 0 < phi["estimate"]
