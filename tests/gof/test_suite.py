"""The χ² suites and their tables."""

import numpy as np
import polars as pl
import pytest
from helpers import histories, random_histories, row
from polars.testing import assert_frame_equal
from scipy import stats

import crgof
from crgof import OptionError
from crgof._gof.tables.contingency import fisher_chi_square


def test_overlapping_tests_have_no_total():
    assert row(crgof.gof(random_histories(1, states=3), "WBWA", "wbwa.adapted"), test="total")["p_value"] is None
    with pytest.raises(OptionError, match=r"no test '3\.XX'"):
        crgof.gof(histories("11"), "3.XX")


def test_dolphins_as_published():
    result = crgof.gof(crgof.example("dolphins"))
    assert result.filter(pl.col("test").is_in(["2.CT", "2.CL"])).select(pl.col("statistic").round(1), "df").rows() == [
        (21.5, 8),
        (5.4, 8),
    ]
    assert row(result, test="3.SR")["p_value"] is None


def test_tables_give_the_statistics():
    frame = random_histories(4, 400, 7)
    cells, parts = crgof.tables(frame), crgof.gof(frame, detail=True)
    deviances = crgof.gof(frame, detail=True, statistic="g")
    assert cells["pooled"].any()
    for part in parts.filter(method="Pearson").iter_rows(named=True):
        where = {"test": part["test"], "occasion": part["occasion"]}
        own = cells.filter(**where)
        observed = own["observed"].to_numpy().reshape(2, -1)
        assert part["statistic"] == pytest.approx((own["residual"] ** 2).sum())
        assert part["p_value"] == pytest.approx(stats.chi2_contingency(observed, correction=False).pvalue)
        assert row(deviances, **where)["statistic"] == pytest.approx(
            stats.chi2_contingency(observed, False, "log-likelihood").statistic
        )


def test_huge_counts_neither_overflow_nor_underflow():
    frame = random_histories(4, 400, 5)
    small, large = (
        crgof.gof(frame.with_columns(pl.col("freq") * factor), "3.SR")["statistic"][0] for factor in (100, 10**10)
    )
    assert large == pytest.approx(small * 10**8)
    assert 1500 < fisher_chi_square([[200, 0], [0, 10**6]]) < np.inf


def test_states_keep_their_labels_and_a_missing_one_costs_only_its_component():
    frame = random_histories(6, 900, 6, 3)
    labelled = frame.with_columns(pl.col("state").replace_strict(range(4), ["0", "east", "north", "west"]))
    expected = crgof.gof(frame, detail=True).with_columns(
        pl.col("state").replace_strict([1, 2, 3], ["east", "north", "west"])
    )
    assert_frame_equal(crgof.gof(labelled, detail=True).drop("note"), expected.drop("note"), check_exact=True)
    gap = crgof.gof(
        labelled.filter((pl.col("state") != "west") | (pl.col("occasion") != 3)), "3G.SR", "M.ITEC", detail=True
    )
    assert gap.filter(df=0).select("test", "occasion", "state").rows() == [("3G.SR", 3, "west"), ("M.ITEC", 3, None)]
