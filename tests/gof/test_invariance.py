"""What holds for every test: invariances, laziness and edge cases."""

import subprocess
import sys
from functools import partial

import polars as pl
import pytest
from helpers import histories, random_histories
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import crgof
from crgof import CrgofWarning

pytestmark = pytest.mark.filterwarnings("ignore:The classical approximation")

EVERY = [
    crgof.gof,
    partial(crgof.gof, detail=True, statistic="g"),
    crgof.tables,
    crgof.c_hat,
    crgof.corrected_gof,
    crgof.positive_association,
    partial(crgof.positive_association, detail=True, informative=1),
    partial(crgof.positive_association, closed=True),
    crgof.leslie,
    crgof.carothers,
    crgof.kappa,
    partial(crgof.movement_association, detail=True, informative=1),
    crgof.hidden_states,
    crgof.marray,
    crgof.summary,
]


@settings(max_examples=4)
@given(st.integers(0, 999), st.integers(1, 2))
def test_row_order_pooling_zero_rows_and_laziness_change_nothing(seed, states):
    frame = random_histories(seed, 200, 6, states, losses=0.05).drop("mass")
    for test in EVERY:
        expected = test(frame, by="sex")
        others = [
            frame.sample(fraction=1, shuffle=True, seed=seed),
            crgof.pool(frame),
            crgof.expand(frame),
            frame.filter(pl.col("state") != 0).lazy(),
        ]
        for other in others:
            assert_frame_equal(test(other, by="sex").lazy().collect(), expected, rel_tol=1e-10)


def test_a_group_is_tested_as_if_alone():
    frame = random_histories(5, 300, 7, 2).with_columns(sex=pl.when(pl.col("id") % 3 > 0).then("sex"))
    for test in EVERY:
        together = test(frame, by="sex")
        for sex in ("f", None):
            own = pl.col("sex").eq_missing(sex)
            assert_frame_equal(together.filter(own).drop("sex"), test(frame.filter(own)), rel_tol=1e-10)


def test_nothing_is_read_before_collect_and_only_the_needed_columns(tmp_path):
    frame = random_histories(1)
    frame.write_parquet(tmp_path / "a.parquet")
    plan = crgof.gof(pl.scan_parquet(tmp_path / "a.parquet", schema=frame.schema))
    explained = plan.explain()
    assert "AGGREGATE" in explained and "mass" not in explained and "PROJECT */" not in explained
    frame.head(300).write_parquet(tmp_path / "a.parquet")
    assert_frame_equal(plan.collect(), crgof.gof(frame.head(300)))


def test_running_a_test_loads_no_heavy_library():
    code = (
        "import sys, crgof._cli; crgof._cli.main(['gof', '--example']); print({'jax', 'pandera', 'pandas', "
        "'matplotlib', 'statsmodels'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.endswith(
        "set()\n"
    )


@pytest.mark.parametrize(
    "frame",
    [
        histories("1"),
        histories("11", "10"),
        histories("101", "121"),
        histories("1000001", "1000000"),
        histories("000"),
        histories("11").clear(),
    ],
)
def test_tiny_studies_give_notes_and_never_zeros(frame):
    for test in EVERY:
        result = test(frame)
        if "p_value" in result.columns:
            assert result.height and result["p_value"].count() == result["statistic"].count() == 0
            assert result["note"].null_count() == 0


def test_results_concatenate():
    frame = random_histories(1, states=2)
    results = [test(frame) for test in (crgof.gof, crgof.corrected_gof, crgof.leslie, crgof.carothers, crgof.kappa)]
    assert pl.concat(results).columns == ["test", "statistic", "df", "p_value", "z", "n", "note"]


def test_uneven_surveys_are_pointed_out():
    with pytest.warns(CrgofWarning, match="occasion 2 only some"):
        crgof.gof(histories("1.1", "111"))
