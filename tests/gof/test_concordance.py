"""Rank association in one table, against SciPy."""

import itertools

import numpy as np
import polars as pl
import pytest
from scipy import stats

from crgof._gof.tables.concordance import check_association


def test_kendall_and_permutations_against_scipy():
    before, after = [0, 0, 1, 1, 2, 2, 2], [0, 1, 0, 2, 1, 2, 2]
    pairs = pl.DataFrame({"before": before, "after": after, "n": 1})
    shuffled = np.array([stats.kendalltau(before, each).statistic for each in set(itertools.permutations(after))])
    for variant in "bc":
        found = check_association(pairs, "brown-benedetti", f"tau-{variant}", permutations=99)
        assert found["tau"] == pytest.approx(stats.kendalltau(before, after, variant=variant).statistic)
        assert found["p_value"] == pytest.approx((shuffled >= stats.kendalltau(before, after).statistic - 1e-12).mean())
        assert found["method"] == "exact permutation"
