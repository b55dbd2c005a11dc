"""Formulas, fixed values, identifiability and the errors of fitting."""

import copy
import pickle

import numpy as np
import polars as pl
import pytest
from helpers import histories, random_histories, row
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from scipy import optimize, special

import crgof
from crgof import CJS, CrgofWarning, ModelError, OptionError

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


def test_changing_covariates_against_a_plain_likelihood():
    """phi reads a covariate at the start of the interval, and p at the capture occasion."""
    x = np.random.default_rng(0).normal(size=(300, 5))
    table = crgof.to_strings(FRAME).select("ch", "freq", "lost", "sex").rows()

    def deviance(beta):
        total = 0
        for (ch, freq, lost, sex), own in zip(table, x, strict=True):
            first, last = ch.index("1"), ch.rindex("1")
            phi, p = (
                special.expit(beta[0] + (beta[1] + beta[2] * (sex == "m")) * own),
                special.expit(beta[3] + beta[4] * own**2),
            )
            never = 1.0
            for t in range(3, last - 1, -1):
                never = 1 - phi[t] + phi[t] * (1 - p[t + 1]) * never
            steps = [phi[t] * (p[t + 1] if ch[t + 1] == "1" else 1 - p[t + 1]) for t in range(first, last)]
            total -= 2 * freq * np.log(np.prod(steps) * (1 if lost else never))
        return total

    fit = crgof.fit(FRAME.with_columns(x=x.ravel()), CJS("~x + x:sex", "~I(x**2)"))
    best = optimize.minimize(deviance, np.zeros(5))
    assert fit.deviance == pytest.approx(best.fun, abs=1e-5)
    assert fit.coefficients()["estimate"].to_list() == pytest.approx(best.x, abs=1e-3)


def test_covariates_need_no_scaling_and_aliased_columns_go():
    plain = crgof.fit(FRAME, CJS("~mass + I(mass**2) + occasion"))
    rescaled = FRAME.with_columns(
        pl.col("mass") * 1e4 + 1e6, pl.col("occasion") + 2000, twice=pl.col("mass") * 2, same=1.0
    )
    fit = crgof.fit(rescaled, CJS("~mass + I(mass**2) + occasion + twice + same"))
    assert (fit.deviance, fit.n_params) == (pytest.approx(plain.deviance, abs=1e-6), 5)
    assert fit.estimates()["se"].to_list() == pytest.approx(plain.estimates()["se"].to_list(), rel=1e-5)
    assert fit.estimates({"same": 2.0})["status"][0] == "not identifiable"
    assert crgof.fit(FRAME, CJS("~poly(mass, 2) + occasion")).deviance == pytest.approx(plain.deviance, abs=1e-6)


def test_built_in_variables():
    first = pl.col("state").crgof.first_capture().over("id")
    frame = FRAME.with_columns(marked=first, years=pl.col("occasion") - first, previous=pl.col("occasion") * 1.0)
    for ours, theirs in (
        (CJS("~cohort", "~age"), CJS("~C(marked)", "~years")),
        (CJS("~new", "~new"), CJS("~I(years == 0)", "~I(years == 1)")),
        (CJS("~occasion"), CJS("~previous")),
    ):
        assert crgof.fit(frame, ours).deviance == pytest.approx(crgof.fit(frame, theirs).deviance, abs=1e-6)


def test_the_last_phi_and_p_count_once_and_have_no_estimate():
    fit = crgof.fit(FRAME, CJS("~time", "~time"))
    assert fit.n_params == 7
    hidden = fit.estimates().filter(status="not identifiable")
    assert hidden.select("parameter", "time", "estimate", "se").rows() == [("phi", 4, None, None), ("p", 5, None, None)]
    product, pinned = (
        fit.derive(lambda phi, p: phi[-1] * p[-1]),
        crgof.fit(FRAME, CJS("~time", "~time", fixed={"p": {"time": 5, "value": 1}})),
    )
    last = row(pinned.estimates(), parameter="phi", time=4)
    assert product.select("estimate", "se").row(0) == pytest.approx((last["estimate"], last["se"]), abs=1e-5)
    assert row(pinned.estimates(), parameter="p", time=5)["status"] == "fixed"


def test_a_boundary_is_marked_and_still_counts():
    fit = crgof.fit(histories("111", "110", "100", freq=[20, 10, 15]), CJS())
    phi, p = fit.estimates().iter_rows(named=True)
    assert (p["status"], p["se"], fit.n_params, fit.converged) == ("boundary", None, 2, True)
    assert (phi["estimate"], phi["se"]) == pytest.approx((2 / 3, (2 / 9 / 75) ** 0.5), abs=1e-6)


def test_an_unseen_combination_of_levels_is_not_estimated():
    frame = FRAME.with_columns(
        site=pl.when(pl.col("sex") == "f", pl.col("id") % 2 == 0).then(pl.lit("a")).otherwise(pl.lit("b"))
    )
    fit = crgof.fit(frame, CJS("~sex * site"))
    assert fit.estimates({"sex": "m", "site": ["a", "b"]})["status"].to_list() == ["not identifiable", "ok", "ok"]
    for at in ({"site": "c"}, {"colour": 1}):
        with pytest.raises(OptionError, match=next(iter(at))):
            fit.estimates(at)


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


def test_a_null_covariate_matters_only_where_it_is_used():
    frame = FRAME.with_columns(rain=pl.when(pl.col("occasion") < 5).then(pl.col("occasion") % 2 * 1.0))
    assert crgof.fit(frame, CJS("~rain")).n_params == 3
    for holed in (frame, frame.with_columns(pl.col("rain").fill_null(float("nan")))):
        with pytest.raises(ModelError, match=r"p needs 'rain' for id \d+ at occasion 5"):
            crgof.fit(holed, CJS(p="~rain"))


def test_any_column_name_can_be_quoted():
    frame = FRAME.rename({"sex": "sex + 1", "mass": "body mass (g)"}).with_columns(status=pl.col("id") > 100)
    fit = crgof.fit(frame, CJS("~`sex + 1` + log(`body mass (g)`)", "~status"))
    assert fit.coefficients()["term"].to_list()[1:3] == ["sex + 1[T.m]", "log(body mass (g))"]
    assert "status_" in fit.estimates().columns


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: CJS("time"), "not a formula"),
        (lambda: CJS("~colour"), "not a column"),
        (lambda: CJS("~state"), "not a column"),
        (lambda: CJS("~sex +* "), "cannot be read"),
        (lambda: CJS("~log(mass - 50)"), "not finite"),
        (lambda: CJS("~age"), "both a column"),
        (lambda: CJS("~I(open('x'))"), "Formulas may use"),
        (lambda: CJS("~{mass.__class__}"), "Formulas may use"),
        (lambda: CJS("~np.load('x')"), "Formulas may use"),
        (lambda: CJS("~I([x for x in mass])"), "Formulas may use"),
        (lambda: CJS(intervals=[1, 1]), "need 4"),
        (lambda: CJS(intervals=[1, 0, 1, 1]), "positive"),
        (lambda: CJS(fixed={"psi": 0}), "no parameter 'psi'"),
        (lambda: CJS(fixed={"p": 1.5}), "probability"),
        (lambda: CJS(fixed={"p": {"time": 1, "value": 0}}), "value of p is used"),
        (lambda: CJS(fixed={"p": {"time": [3, 99], "value": 0.5}}), "value of p is used"),
        (lambda: CJS(fixed={"p": {"time": 3, "value": 0}}), r"id \d+ \(.*\) is impossible.*occasion 3"),
        (lambda: crgof.Mixture(p="~time"), "would not differ"),
        (lambda: crgof.Multistate(), "needs 2 to"),
        (lambda: CJS, "Expected a model"),
    ],
)
def test_model_errors(model, message):
    with pytest.raises(ModelError, match=message):
        crgof.fit(FRAME.with_columns(age=1), model())


def test_models_are_frozen_values():
    model = CJS(intervals=[1, 2], fixed={"p": [{"time": 2, "value": 1}]})
    assert {model, pickle.loads(pickle.dumps(model)), copy.deepcopy(model)} == {model}
    with pytest.raises(TypeError, match="cannot be changed"):
        model.fixed["phi"] = 1


def test_c_hat_inflates_errors_and_is_never_under_one():
    fit = crgof.fit(FRAME, CJS())
    assert fit.with_c_hat(4).estimates()["se"].to_list() == pytest.approx((2 * fit.estimates()["se"]).to_list())
    with pytest.warns(CrgofWarning, match="under 1"):
        assert fit.with_c_hat(0.5).c_hat == 1


def test_a_suspiciously_long_interval_is_pointed_out():
    with pytest.warns(CrgofWarning, match="far longer"):
        crgof.fit(FRAME.with_columns(pl.col("occasion").replace(5, 205)), CJS())


@pytest.mark.parametrize(
    ("strings", "statuses"), [(["1000", "0100"], ["not identifiable"] * 2), (["1111", "0111"], ["boundary"] * 2)]
)
def test_a_group_that_is_never_or_always_recaptured(strings, statuses):
    others = ["1010", "1100", "1000", "0111", "0101"]
    fit = crgof.fit(histories(*strings, *others, freq=[6, 4, 5, 5, 9, 4, 3], g=list("bbaaaaa")), CJS("~g", "~g"))
    assert fit.n_params == 4 and fit.estimates({"g": "b"})["status"].to_list() == statuses
    assert fit.derive(lambda phi: phi**2)["status"].to_list() == ["ok", statuses[0]]


def test_a_centre_comes_from_its_own_variable():
    for formula in ("~center(occasion)", "~center(occasion) + age"):
        fit = crgof.fit(FRAME, CJS(formula))
        middle = fit.estimates({"occasion": 2.5} | ({"age": 0} if "age" in formula else {}))["estimate"][0]
        assert special.logit(middle) == pytest.approx(fit.coefficients()["estimate"][0])


def test_a_cell_beside_a_fixed_one_has_a_lower_ceiling():
    frame = histories("110", "120", "100", "220", "330", "310", "230", "210", "320", freq=[20, 9, 5, 8, 8, 3, 3, 3, 3])
    fit = crgof.fit(frame, crgof.Multistate("~1", "~1", fixed={"p": 1, "psi": {"state": 1, "to": 2, "value": 0.3}}))
    found = fit.profile("psi", pl.DataFrame({"state": [1, 2], "to": [1, 3]}))
    assert found["status"].to_list() == ["boundary", "ok"]
    assert (
        found.select("estimate", "upper").row(0) == pytest.approx((0.7, 0.7), abs=1e-4)
        and 0.5 < found["lower"][0] < 0.69
    )


def test_the_first_level_of_every_factor_is_its_reference():
    fit = crgof.fit(FRAME.with_columns(big=pl.col("mass") > 50), CJS("~new + big + sex", "~time"))
    terms = ["Intercept", "new[T.True]", "big[T.True]", "sex[T.m]", "Intercept", "time[T.3]", "time[T.4]", "time[T.5]"]
    assert fit.coefficients()["term"].to_list() == terms
