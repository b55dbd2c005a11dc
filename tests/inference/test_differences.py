"""What the data show only as a difference may be far nearer 0 than a Wald interval on a link scale allows."""

from pathlib import Path

import pytest
from helpers import row

import crgof
from crgof import CJS, JollySeber, Pradel

FEW_BIRTHS = Path(__file__).parent / "studies" / "simulated_few_births.csv"


def test_few_births_get_the_limits_of_their_profile():
    """The limits are those of separate NumPy code, which sums over the times of entry and death."""
    births = row(crgof.fit(crgof.read(FEW_BIRTHS), JollySeber(entry="~time")).births(), time=3)
    assert (births["lower"], births["upper"]) == pytest.approx((1.93, 66.10), abs=0.1)


def shortfall(fit, parameter):
    """The most by which a reported limit lies inside the profile's, as a share of the profile's interval."""
    reported, profiled = fit.estimates().filter(parameter=parameter), fit.profile(parameter)
    return ((reported["lower"] - profiled["lower"]) / (profiled["upper"] - profiled["lower"])).max()


@pytest.mark.parametrize(
    ("model", "parameter"), [(JollySeber(entry="~time"), "entry"), (Pradel(recruitment="~time"), "recruitment")]
)
def test_no_limit_of_entry_or_recruitment_is_far_short(model, parameter):
    assert shortfall(crgof.fit(crgof.read(FEW_BIRTHS), model), parameter) < 0.15


@pytest.mark.parametrize("seed", range(8))
def test_no_limit_of_a_small_share_of_transients_is_far_short(seed):
    model = CJS(transients="~1")
    frame = crgof.simulate(model, {"phi": 0.8, "p": 0.5, "transients": 0.1}, releases=250, occasions=6, seed=seed)
    assert shortfall(crgof.fit(frame, model), "transients") < 0.15
