"""A covariate means the same whatever stands in the rows before an animal's marking, and after its loss or recovery."""

import numpy as np
import polars as pl
import pytest
from helpers import random_histories
from polars.testing import assert_frame_equal
from scipy.special import expit

import crgof
from crgof import CJS, CrgofWarning, LiveDead, ModelError

IS_CAPTURE = pl.col("state").cast(pl.String) != "0"
IS_MARKED = IS_CAPTURE.cum_max().over("id")
IS_GONE = (pl.col("lost") | (pl.col("state").cast(pl.String) == "dead")).shift(fill_value=False).cum_max().over("id")
LIVE = random_histories(3, 250, 15, losses=0.1).with_columns(rain=(1.7 * pl.col("occasion")).sin())
JOINT = crgof.simulate(LiveDead(fidelity=None), {"phi": 0.7, "p": 0.5, "r": 0.5}, releases=80, occasions=6)


def padded(frame, name, padding):
    return frame.with_columns(pl.when(IS_MARKED & ~IS_GONE).then(name).otherwise(padding).alias(name))


@pytest.mark.parametrize("padding", [None, 0])
def test_a_covariate_of_the_years_stays_one(padding):
    def results(frame):
        ranking = crgof.compare(frame, CJS("~rain"), CJS("~scale(rain) + new"))
        return ranking.average("phi"), ranking.best.survival_curve(), ranking.best.coefficients()

    for found, expected in zip(results(padded(LIVE, "rain", padding)), results(LIVE), strict=True):
        assert_frame_equal(found, expected, abs_tol=1e-5)


@pytest.mark.parametrize("padding", [None, pl.lit("none")], ids=["null", "none"])
def test_a_group_stays_one(padding):
    fits = [crgof.fit(frame, CJS("~sex")) for frame in (padded(LIVE, "sex", padding), LIVE)]
    assert_frame_equal(*(fit.expected_histories() for fit in fits), rel_tol=1e-4)
    assert (
        crgof.fit(padded(LIVE, "sex", padding), CJS()).expected_histories(by="sex").height
        == fits[0].expected_histories().height
    )
    is_resident = padded(LIVE.with_columns(resident=IS_CAPTURE.sum().over("id") > 1), "resident", None)
    with pytest.warns(CrgofWarning, match="worked out from the captures"):
        crgof.fit(is_resident, CJS("~resident"))


def test_a_null_that_is_read_is_still_refused():
    with pytest.raises(ModelError, match="where it is missing"):
        crgof.fit(LIVE.with_columns(pl.when(IS_CAPTURE).then("mass")), CJS("~mass"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("padding", [None, 0, -1])
def test_an_age_goes_on_after_a_recovery(padding):
    frame = JOINT.with_columns(years=IS_MARKED.cum_sum().over("id") - 1)
    found = crgof.fit(padded(frame, "years", padding), LiveDead("~years", fidelity=None)).expected_marray()
    assert_frame_equal(found, crgof.fit(JOINT, LiveDead("~age", fidelity=None)).expected_marray(), abs_tol=1e-3)


def test_padding_after_losses_and_recoveries_is_no_level():
    is_last = IS_CAPTURE & (IS_CAPTURE.cum_sum(reverse=True).over("id") == 1)
    habitat = pl.when((pl.col("id") + pl.col("occasion")) % 2 == 0).then(pl.lit("wet")).otherwise(pl.lit("dry"))
    frame = JOINT.with_columns(lost=is_last & (pl.col("id") % 20 == 0), habitat=habitat)
    model = LiveDead("~habitat", "~habitat", fidelity=None)
    assert crgof.fit(padded(frame, "habitat", pl.lit("none")), model).n_params == 5


@pytest.mark.parametrize("formula", ["~C({})", "~(1 | {})"])
def test_groups_have_their_own_losses_whether_they_have_names_or_numbers(formula):
    number = 10 + pl.col("id") % 14
    frame = random_histories(4, 600, 5, losses=0.6).with_columns(number=number, name=number.cast(pl.String))
    frame = frame.with_columns(pl.col("lost") & (number < 14))
    fits = [crgof.fit(frame, CJS(p=formula.format(column))) for column in ("number", "name")]
    assert_frame_equal(*(fit.residuals() for fit in fits), abs_tol=1e-3)
    assert fits[0].fletcher_c_hat() == pytest.approx(fits[1].fletcher_c_hat(), rel=1e-4)
    assert not crgof.simulate(fits[0]).filter(pl.col("number") >= 14)["lost"].any()


def test_many_small_groups_are_simulated_with_all_their_losses():
    frame = random_histories(5, 400, 6, losses=0.3).with_columns(nest=(pl.col("id") // 3).cast(pl.String), freq=1)
    simulated = crgof.simulate(crgof.fit(frame, CJS("~(1 | nest)")), replicates=40)
    assert simulated["lost"].sum() / 40 == pytest.approx(frame["lost"].sum(), rel=0.08)


@pytest.mark.parametrize("model", [crgof.Closed("~mass"), crgof.JollySeber(p="~mass")], ids=str)
def test_a_model_of_abundance_reads_no_padding_after_a_loss(model):
    frame = random_histories(6, 150, 5, losses=0.3)
    zeros = frame.with_columns(pl.when(~IS_GONE).then("mass").otherwise(0))
    assert crgof.fit(zeros, model).deviance == pytest.approx(crgof.fit(frame, model).deviance)


@pytest.mark.parametrize("model", [crgof.Closed("~years"), crgof.JollySeber("~years"), crgof.Pradel("~years")], ids=str)
def test_a_model_of_abundance_takes_no_time_since_marking(model):
    marking = pl.col("occasion").filter(IS_CAPTURE).min().over("id")
    frame = random_histories(6, 150, 5).with_columns(years=pl.col("occasion") - marking)
    with pytest.raises(ModelError, match="counts from each animal's first capture"):
        crgof.fit(frame, model)
    with pytest.warns(CrgofWarning, match="known apart from the first capture"):
        crgof.fit(frame.with_columns(pl.col("years") + pl.col("id") % 3), model)


@pytest.mark.parametrize("values", ["many", "only at recoveries"])
def test_a_pattern_reads_the_row_of_a_recovery(values):
    noise = np.random.default_rng(0).normal(size=JOINT.height)
    frame = JOINT.with_columns(effort=noise if values == "many" else (pl.col("state") == "dead") * pl.Series(noise))
    written = {"states": ["alive", "found", "gone"], "initial": "* - -", "transitions": "phi * -; - - *; - - *"}
    named, unnamed = (
        crgof.Multievent(**written, events="* p -; * - r; * - -", formulas={"r": "~effort"}, dead=dead)
        for dead in ("dead", None)
    )
    with pytest.warns(CrgofWarning, match="list it in dead="):
        expected = crgof.fit(frame, unnamed).deviance
    assert crgof.fit(frame, named).deviance == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:'snow' varies by both")
def test_an_animals_own_values_after_its_recovery_are_kept():
    frame = crgof.simulate(crgof.Recoveries(), {"phi": 0.6, "r": 0.6}, releases=[60, 0, 0, 0], occasions=5)
    snow = np.random.default_rng(1).integers(3, size=(60, 5))
    fit = crgof.fit(frame.sort("id", "occasion").with_columns(snow=snow.ravel()), crgof.Recoveries("~snow"))
    intercept, slope, reporting = fit.coefficients()["estimate"]
    alive = np.cumprod(np.column_stack([np.ones(60), expit(intercept + slope * snow[:, :-1])]), axis=1)
    found = fit.expected_marray().filter(occasion=1, state="1", next_state="dead")["expected"]
    assert found.to_list() == pytest.approx(-np.diff(alive).sum(axis=0) * expit(reporting))


def test_numbers_that_name_groups_for_capture_are_still_a_trend_in_survival():
    frame = random_histories(1, 280, 5).with_columns(altitude=pl.col("id") % 14)
    assert crgof.compare(frame, CJS("~altitude"), CJS("~altitude", "~C(altitude)")).average("phi").height == 1
