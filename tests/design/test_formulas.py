"""Formulas and their design matrices."""

import numpy as np
import polars as pl
import pytest
from helpers import random_histories
from scipy import optimize, special

import crgof
from crgof import CJS, CrgofWarning, ModelError

FRAME = random_histories(1, 300, 5, losses=0.05)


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


def test_a_suspiciously_long_interval_is_pointed_out():
    with pytest.warns(CrgofWarning, match="far longer"):
        crgof.fit(FRAME.with_columns(pl.col("occasion").replace(5, 205)), CJS())


def test_a_centre_comes_from_its_own_variable():
    for formula in ("~center(occasion)", "~center(occasion) + age"):
        fit = crgof.fit(FRAME, CJS(formula))
        middle = fit.estimates({"occasion": 2.5} | ({"age": 0} if "age" in formula else {}))["estimate"][0]
        assert special.logit(middle) == pytest.approx(fit.coefficients()["estimate"][0])


def test_the_first_level_of_every_factor_is_its_reference():
    fit = crgof.fit(FRAME.with_columns(big=pl.col("mass") > 50), CJS("~new + big + sex", "~time"))
    terms = ["Intercept", "new[T.True]", "big[T.True]", "sex[T.m]", "Intercept", "time[T.3]", "time[T.4]", "time[T.5]"]
    assert fit.coefficients()["term"].to_list() == terms


@pytest.mark.parametrize("power", ["I(time^2)", "I(-age^2)", "I(2 * mass^2 + 1)", "log(mass^0.5 + 1)", "I(2^-age)"])
def test_a_caret_in_a_call_is_a_power(power):
    frame = random_histories(1, 100, 5)
    caret, stars = (crgof.fit(frame, crgof.CJS(f"~{each}")) for each in (power, power.replace("^", "**")))
    assert caret.deviance == pytest.approx(stars.deviance)


def test_a_caret_between_terms_still_crosses_them():
    frame = random_histories(1, 100, 5)
    crossed, spelt_out = (crgof.fit(frame, crgof.CJS(each)) for each in ("~(sex + mass)^2", "~sex * mass"))
    assert (crossed.deviance, crossed.n_params) == (pytest.approx(spelt_out.deviance), spelt_out.n_params)


@pytest.mark.parametrize("digits", [-1, 0, 2])
def test_centres_spreads_and_knots_go_by_animals(digits):
    frame = random_histories(1, 200, 5).with_columns(
        mass=(pl.col("mass") ** 3 / 2500 * 10**digits).round() / 10**digits
    )
    animals = frame.unique("id")
    masses = np.repeat(animals["mass"], animals["freq"])
    mean, sd, median = masses.mean(), masses.std(ddof=1), np.median(masses)
    for learnt, by_hand in [
        ("scale(mass)", f"I((mass - {mean}) / {sd})"),
        ("center(mass)", f"I(mass - {mean})"),
        ("bs(mass, df=2, degree=1)", f"bs(mass, knots=[{median}], degree=1)"),
    ]:
        found, expected = (crgof.fit(frame, crgof.CJS(f"~{each}")).coefficients() for each in (learnt, by_hand))
        assert found["estimate"].to_numpy() == pytest.approx(expected["estimate"].to_numpy(), abs=1e-5)


@pytest.mark.parametrize(
    "code", ["(occasion > 1) + (occasion > 3)", "late + early", "late - (occasion < 2) + 1", "1 - -late + -(~early)"]
)
def test_a_sum_of_booleans_is_a_count(code):
    occasion = pl.col("occasion")
    frame = FRAME.with_columns(late=occasion > 3, early=occasion > 1, count=(occasion > 1).cast(int) + (occasion > 3))
    fit = crgof.fit(frame, CJS(f"~I({code})"))
    assert fit.deviance == pytest.approx(crgof.fit(frame, CJS("~count")).deviance)
    assert "1 *" not in fit.coefficients()["term"][1]


@pytest.mark.parametrize(
    ("as_in_r", "bracketed"),
    [
        ("~I(age > 1 & big)", "~I((age > 1) & big)"),
        ("~I(new | time > 4)", "~I(new | (time > 4))"),
        ("~where(age >= 2 & time != 3, 1, 0)", "~where((age >= 2) & (time != 3), 1, 0)"),
    ],
)
def test_comparisons_bind_before_and_and_or(as_in_r, bracketed):
    frame = crgof.example().with_columns(big=pl.col("id") % 2 == 0)
    fits = [crgof.fit(frame, crgof.CJS(formula)) for formula in (as_in_r, bracketed)]
    assert (fits[0].deviance, fits[0].n_params) == (pytest.approx(fits[1].deviance), 3)


def test_a_function_takes_no_spare_argument():
    with pytest.raises(crgof.ModelError, match="minimum takes 2 arguments"):
        crgof.fit(crgof.example(), crgof.CJS("~minimum(age, 2, occasion)"))


@pytest.mark.parametrize("unit", ["1/12", "1/3", "7/365", "0.1"])
def test_an_age_class_starts_at_its_break_in_any_unit(unit):
    frame = crgof.example()
    numerator, _, denominator = unit.partition("/")
    lengths = [float(numerator) / float(denominator or 1)] * 7
    expected = crgof.fit(frame, crgof.CJS("~new")).deviance
    for formula in (f"~cut(age, [{unit}])", f"~I(age >= {unit})"):
        assert crgof.fit(frame, crgof.CJS(formula, intervals=lengths)).deviance == pytest.approx(expected)


@pytest.mark.parametrize("name", ["exp", "np.exp"])
def test_a_function_of_a_comparison_has_all_its_digits(name):
    frame = random_histories(1, 200, 5)
    frame = frame.with_columns(by_hand=(pl.col("occasion") > 2).cast(float).exp(), x=pl.col("occasion") * 1.0)
    slopes = [crgof.fit(frame, crgof.CJS(phi)).coefficients()["estimate"][1] for phi in (f"~{name}(x > 2)", "~by_hand")]
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-6)


@pytest.mark.parametrize("form", ["~{}:time", "~{}:x", "~0 + {}", "~0 + sex + {}", "~x + {}:x:sex", "~{} * x"])
def test_a_comparison_is_a_factor_as_a_boolean_column_is(form):
    x = np.repeat(np.random.default_rng(0).normal(size=300), 5)
    frame = FRAME.with_columns(x=x, heavy=x > 0)
    written, stored = (crgof.fit(frame, CJS(form.format(each))) for each in ("I(x > 0)", "heavy"))
    assert (written.n_params, written.deviance) == (stored.n_params, pytest.approx(stored.deviance, abs=1e-4))


@pytest.mark.parametrize(
    "comparison",
    ["sex == 'Male'", "(sex == 'male') | ('F' != `sex`)", "C(sex) == 'M'", "sex == 1", "time > 3000", "age == -1"],
)
def test_a_comparison_that_always_comes_out_the_same_is_warned_of(comparison):
    with pytest.warns(crgof.CrgofWarning, match="always comes out the same: for phi"):
        crgof.fit(crgof.example(), crgof.CJS(f"~I({comparison})"))


@pytest.mark.parametrize("term", ["I(log(time) > 20)", "cut(age, [1, 30])", "cut(time, [0, 3])"])
def test_a_column_that_is_the_same_for_all_is_warned_of(term):
    with pytest.warns(crgof.CrgofWarning, match="is the same for all, and has no coefficient"):
        crgof.fit(crgof.example(), crgof.CJS(f"~{term}"))


def test_a_level_that_only_another_parameter_has_is_warned_of():
    with pytest.warns(crgof.CrgofWarning, match="always comes out the same: for p,") as caught:
        crgof.fit(crgof.example(), crgof.CJS("~I(age == 0)", "~I(age == 0)"))
    assert len(caught) == 1


def test_the_booleans_of_r_are_refused_with_what_to_write():
    with pytest.raises(crgof.ModelError, match="R's FALSE is written False"):
        crgof.fit(crgof.example(), crgof.CJS("~scale(time, scale=FALSE)"))


def test_a_number_of_classes_is_not_taken_for_a_break():
    with pytest.raises(crgof.ModelError, match="cut needs a list"):
        crgof.fit(crgof.example(), crgof.CJS("~cut(age, 3)"))


def test_in_is_refused_with_what_to_write():
    with pytest.raises(crgof.ModelError, match="Join comparisons"):
        crgof.fit(crgof.example(), crgof.CJS("~I(time in [2, 3])"))


def test_nesting_by_in_adds_no_main_effect():
    nested, product = (crgof.fit(FRAME, CJS(formula)) for formula in ("~mass %in% sex", "~mass:sex"))
    assert (nested.deviance, nested.n_params) == (pytest.approx(product.deviance), 4)
    assert crgof.fit(FRAME, CJS("~sex + mass %in% sex")).n_params == 5
    for formula in ("~mass %in% (sex + time)", "~I(time %in% c(2, 3))", "~I(time %in% [2, 3])"):
        with pytest.raises(ModelError, match="%in% before a bracket"):
            crgof.fit(FRAME, CJS(formula))
