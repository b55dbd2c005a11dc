"""What must not change a fit."""

import polars as pl
import pytest
from helpers import random_histories
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import crgof
from crgof import CJS, CrgofWarning

FRAME = random_histories(1, 300, 5, losses=0.05)


@settings(max_examples=5)
@given(st.integers(0, 999))
def test_row_order_pooling_zero_rows_and_laziness_change_nothing(seed):
    frame = random_histories(seed, 100, 5, losses=0.1).drop("mass").with_columns(rain=pl.col("occasion") % 3 * 1.5)
    model = CJS("~sex + rain", "~time")
    expected = crgof.fit(frame, model)
    for other in (
        frame.sample(fraction=1, shuffle=True, seed=seed),
        crgof.pool(frame),
        crgof.expand(frame),
        frame.filter(pl.col("state") != 0).lazy(),
    ):
        fit = crgof.fit(other, model)
        assert (fit.deviance, fit.aicc) == (expected.deviance, expected.aicc)
        assert_frame_equal(fit.estimates(), expected.estimates(), check_exact=True)


def test_an_unsurveyed_occasion_is_a_longer_interval():
    frame = FRAME.filter(~pl.col("lost").any().over("id"))
    blanked = frame.with_columns(pl.when(pl.col("occasion") != 3).then("state"))
    one, other = crgof.fit(blanked, CJS(p="~time")), crgof.fit(frame.filter(pl.col("occasion") != 3), CJS(p="~time"))
    assert one.deviance == pytest.approx(other.deviance, abs=1e-6)
    assert_frame_equal(one.estimates(), other.estimates(), abs_tol=1e-5)


def test_survival_per_day_from_yearly_occasions():
    daily, yearly = crgof.fit(FRAME, CJS(intervals=[365] * 4)), crgof.fit(FRAME, CJS())
    assert daily.estimates()["estimate"][0] ** 365 == pytest.approx(yearly.estimates()["estimate"][0], abs=1e-5)
    assert daily.estimates()["status"].to_list() == ["ok", "ok"]


def test_c_hat_inflates_errors_and_is_never_under_one():
    fit = crgof.fit(FRAME, CJS())
    assert fit.with_c_hat(4).estimates()["se"].to_list() == pytest.approx((2 * fit.estimates()["se"]).to_list())
    with pytest.warns(CrgofWarning, match="under 1"):
        assert fit.with_c_hat(0.5).c_hat == 1
