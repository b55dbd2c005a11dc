"""Sets of candidate models, their table, their weights, their files, and ANODEV."""

import polars as pl
import pytest
from helpers import random_histories, row
from polars.testing import assert_frame_equal
from scipy import stats

import crgof
from crgof import CJS, ModelError

FRAME = random_histories(1, 300, 6)


@pytest.fixture(scope="module")
def ranking():
    models = crgof.candidates(CJS, phi=["~1", "~sex * mass", "~mass:sex + mass"], p="~1", transients=[None, "~1"])
    return crgof.compare(FRAME, models, CJS(p="~time"), c_hat=1.2)


def test_candidates_cross_formulas_and_nothing_else():
    models = crgof.candidates(CJS(intervals=[1, 2]), phi=["~1", "~time"], p=("~1", "~sex"))
    assert models == [CJS(phi, p, intervals=[1, 2]) for phi in ("~1", "~time") for p in ("~1", "~sex")]
    assert crgof.candidates(CJS, intervals=[1, 2]) == [CJS(intervals=[1, 2])]
    with pytest.raises(ModelError, match="no argument 'psi'"):
        crgof.candidates(CJS, psi=["~1"])


def test_the_table_has_each_parameters_formula(ranking):
    formulas = [(fit.model.phi, fit.model.p, fit.model.transients) for fit in ranking.fits]
    assert ranking.table.select("phi", "p", "transients").rows() == formulas


def test_weights_are_summed_by_term_however_it_is_spelt(ranking):
    table, importance = ranking.table, ranking.importance()
    crossed = row(importance, parameter="phi", term="mass:sex")
    assert (crossed["weight"], crossed["n_models"]) == (
        pytest.approx(table.filter(table["phi"] != "~1")["weight"].sum()),
        4,
    )
    transient = row(importance, parameter="transients", term="Intercept")
    assert transient["weight"] == pytest.approx(table.drop_nulls("transients")["weight"].sum())


def test_a_saved_comparison_loads_whole(ranking, tmp_path):
    counted = crgof.Comparison([ranking.best.with_n_params(9), *ranking.fits[1:]])
    counted.save(tmp_path / "models.crgof")
    loaded = crgof.load(tmp_path / "models.crgof")
    assert_frame_equal(loaded.table, counted.table)
    assert_frame_equal(loaded.average("p"), counted.average("p"), abs_tol=1e-4)
    assert loaded.c_hat == 1.2 and 9 in loaded.table["n_params"]


def test_anodev_is_the_f_test_of_the_deviances():
    constant, trend, time = fits = [crgof.fit(FRAME, CJS(phi)) for phi in ("~1", "~occasion", "~time")]
    explained, left = constant.deviance - trend.deviance, trend.deviance - time.deviance
    found = crgof.anodev(*fits).select("statistic", "df", "df_residual", "p_value", "r_squared").row(0)
    statistic = explained / (left / 3)
    assert found == pytest.approx((statistic, 1, 3, stats.f.sf(statistic, 1, 3), explained / (explained + left)))
    for wrong in ([constant, time, trend], [constant, crgof.fit(FRAME, CJS("~sex")), time]):
        with pytest.raises(ModelError, match="in this order"):
            crgof.anodev(*wrong)


@pytest.mark.parametrize(
    "last", [CJS("~occasion + sex"), CJS("~occasion + (1 | time)"), CJS("~time + sex"), CJS("~time", "~time")], ids=str
)
def test_anodev_needs_a_last_model_that_adds_time_alone(last):
    with pytest.raises(ModelError, match=r"something else than a covariate|differ in their random"):
        crgof.anodev(*(crgof.fit(FRAME, model) for model in (CJS(), CJS("~occasion"), last)))


def test_anodev_refuses_a_last_model_that_frees_another_parameter():
    known = {"p": 0.6}
    models = CJS(fixed=known), CJS("~occasion", fixed=known), CJS("~time")
    with pytest.raises(ModelError, match="In p, the models differ"):
        crgof.anodev(*(crgof.fit(FRAME, model) for model in models))


def test_anodev_also_tests_a_covariate_of_groups_against_them():
    frame = FRAME.with_columns(site=(pl.col("id") % 5).cast(pl.String), height=pl.col("id") % 5)
    assert crgof.anodev(*(crgof.fit(frame, CJS(phi)) for phi in ("~1", "~height", "~site")))["df_residual"].item() == 3


@pytest.mark.parametrize(
    ("formulas", "df_residual"),
    [
        (("~sex + occasion", "~sex * occasion", "~sex * time"), 6),
        (("~occasion", "~occasion + I(occasion^2)", "~time"), 2),
        (("~sex", "~sex + occasion", "~sex * time"), None),
        (("~1", "~mass", "~mass + time"), None),
        (("~1", "~occasion + sex", "~time + sex"), None),
        (("~1", "~occasion", "~time + (1 | id)"), None),
    ],
    ids=str,
)
def test_anodev_judges_by_the_terms(formulas, df_residual):
    fits = [crgof.fit(FRAME, CJS(phi)) for phi in formulas]
    if df_residual:
        assert crgof.anodev(*fits)["df_residual"].item() == df_residual
    else:
        with pytest.raises(ModelError, match="he models differ"):
            crgof.anodev(*fits)


def test_a_formula_that_is_left_to_its_default_has_its_importance():
    ranking = crgof.compare(random_histories(1, 200, 5, 2), crgof.TrapAware(), crgof.Multistate("~1", "~1"))
    assert ranking.table["psi"].to_list() == ["~state:to"] * 2
    assert ranking.importance().filter(parameter="psi").rows() == [("psi", "state:to", pytest.approx(1), 2)]


@pytest.mark.parametrize("flag", [[False, True], "False"])
def test_a_flag_must_be_true_or_false(flag):
    with pytest.raises(ModelError, match="random must be True or False"):
        crgof.candidates(crgof.RobustDesign, random=flag)


def test_the_rows_of_a_frame_are_not_crossed():
    at = pl.DataFrame({"sex": ["f", "m"], "mass": [45.0, 55.0], "time": [2, 4]})
    ranking = crgof.compare(FRAME, CJS("~sex"), CJS("~mass"))
    assert sorted(ranking.average("phi", at.drop("time")).select("sex", "mass").rows()) == [("f", 45), ("m", 55)]
    curve = crgof.fit(FRAME, CJS("~sex")).survival_curve(at.drop("mass"))
    assert curve.select("sex", "time").rows() == [("f", 2), ("m", 4)]


def test_a_value_fixed_at_1_is_a_boundary_though_both_models_fix_another():
    shared = {"time": 3, "value": 0.7}
    simple = crgof.fit(FRAME, CJS(fixed={"phi": [{"time": 2, "value": 1}, shared]}))
    with pytest.warns(crgof.CrgofWarning, match="on a boundary or fixed there"):
        crgof.likelihood_ratio(simple, crgof.fit(FRAME, CJS("~I(occasion == 2)", fixed={"phi": [shared]})))


def test_anodev_takes_a_slope_for_each_group_on_a_covariate_of_groups_and_years():
    frame = FRAME.with_columns(rain=(pl.col("occasion") * (1 + (pl.col("sex") == "f"))).sin())
    fits = [crgof.fit(frame, CJS(phi)) for phi in ("~sex", "~sex * rain", "~sex * time")]
    assert crgof.anodev(*fits).select("df", "df_residual").row(0) == (2, 6)
