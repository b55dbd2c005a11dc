"""An occasion that nobody surveyed is no occasion."""

import warnings
from functools import partial

import polars as pl
import pytest
from helpers import histories, random_histories
from polars.testing import assert_frame_equal

import crgof
from crgof import CrgofWarning

pytestmark = pytest.mark.filterwarnings("ignore:The classical approximation", "error:At occasion")

TESTS = [
    partial(crgof.gof, detail=True),
    partial(crgof.gof, convention="r2ucare"),
    partial(crgof.gof, calibrate=True),
    crgof.tables,
    crgof.c_hat,
    crgof.corrected_gof,
    partial(crgof.positive_association, calibrate=True, informative=1),
    partial(crgof.positive_association, detail=True, informative=1),
    partial(crgof.leslie, detail=True),
    partial(crgof.carothers, calibrate=True),
    partial(crgof.kappa, detail=True),
    partial(crgof.movement_association, calibrate=True, informative=1),
]
OCCASION = pl.col("occasion")


def blanked(frame, where):
    lost = pl.col("lost") & ~where
    return frame.with_columns(state=pl.when(~where).then("state"), lost=lost)


@pytest.mark.parametrize(("gaps", "states"), [([4], 1), ([1, 5, 9], 1), ([3, 4, 6, 7], 2)])
def test_nulls_give_what_leaving_the_occasion_out_gives(gaps, states):
    frame = blanked(random_histories(1, 250, 9, states, losses=0.1), OCCASION.is_in(gaps))
    for test in TESTS:
        assert_frame_equal(test(frame.lazy()).collect(), test(frame.drop_nulls("state")))


def test_a_closed_population_has_fewer_occasions_too():
    frame = blanked(random_histories(1, 250, 7), OCCASION == 3)
    for test in (crgof.positive_association, crgof.carothers):
        assert_frame_equal(test(frame, closed=True), test(frame.drop_nulls("state"), closed=True))


def test_each_group_has_its_own_occasions():
    where = (OCCASION == 3) | ((OCCASION == 6) & (pl.col("sex") == "m"))
    frame = blanked(random_histories(2, 400, 9), where)
    # An animal's group need only be given at its captures.
    frame = frame.with_columns(sex=pl.when(pl.col("state") > 0).then("sex"), own_sex="sex")
    for test in TESTS:
        together = test(frame, by="sex")
        for sex in "fm":
            assert_frame_equal(
                together.filter(sex=sex).drop("sex"), test(frame.filter(own_sex=sex).drop_nulls("state"))
            )


def test_zeros_before_marking_and_after_a_loss_say_nothing_of_the_survey():
    frame = blanked(random_histories(3, 250, 8, losses=0.2), OCCASION == 4)
    first = pl.col("state").crgof.first_capture().over("id")
    lost_at = pl.when("lost").then(OCCASION).min().over("id")
    not_at_risk = (first > OCCASION) | (lost_at < OCCASION).fill_null(False)
    with_zeros = frame.with_columns(state=pl.when(not_at_risk).then(0).otherwise("state"))
    expected = crgof.gof(frame.drop_nulls("state"), detail=True)
    assert_frame_equal(crgof.gof(with_zeros, detail=True), expected)
    assert_frame_equal(crgof.gof(with_zeros.filter(pl.col("state").ne_missing(0)), detail=True), expected)


def test_an_occasion_stays_if_a_marked_animal_was_looked_for():
    """That animal's zero may be a row that is left out."""
    frame = histories("11.11", "10011", "01.10", "00.11")
    for each in (frame, frame.filter(pl.col("state").ne_missing(0))):
        with pytest.warns(CrgofWarning, match="occasion 3 only some"):
            assert crgof.gof(each, "3.SR", detail=True)["occasion"].to_list() == [2, 3, 4]


def test_nulls_before_marking_do_not_remove_an_occasion_without_captures():
    with warnings.catch_warnings(action="error", category=CrgofWarning):
        assert crgof.gof(histories("11011", "...11"), "3.SR", detail=True)["occasion"].to_list() == [2, 3, 4]


def test_the_m_array_and_the_summary_keep_every_occasion():
    frame = histories("1.1", "1.0")
    assert crgof.summary(frame)["occasions"].item() == 3
    assert crgof.marray(frame)["occasion"].unique().sort().to_list() == [1, 2]
