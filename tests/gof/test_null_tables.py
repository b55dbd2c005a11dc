"""Null distributions in one table, against SciPy and against every permutation."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.inter_rater import cohens_kappa as their_kappa

from crgof._gof.calibration import ranks
from crgof._gof.calibration.catchability import cochran_term
from crgof._gof.calibration.contingency import linear_term, root_term, table_term
from crgof._gof.calibration.sums import upper_tail
from crgof._gof.kappa import cohens_kappa
from crgof._gof.tables.concordance import score
from crgof._gof.tables.contingency import check_independence
from crgof._gof.tables.margins import draw_tables, every_table
from crgof._gof.tables.table import ContingencyTable


def outcome_of(counts, statistic="pearson"):
    counts = np.array(counts)
    return check_independence(ContingencyTable.of(counts, *map(range, counts.shape)), statistic)


def moments(values, chances=None):
    mean = np.average(values, weights=chances)
    return [mean, *(np.average((values - mean) ** power, weights=chances) for power in (2, 3))]


def test_every_table_against_scipy():
    tables, chances = every_table([3, 4, 2], [2, 2, 5], 100)
    assert chances == pytest.approx(stats.random_table([3, 4, 2], [2, 2, 5]).pmf(tables))
    assert len(np.unique(tables, axis=0)) == len(tables)
    assert every_table([3, 4, 2], [2, 2, 5], len(tables) - 1) is None


@pytest.mark.parametrize(("rows", "columns"), [([3, 2, 2], [2, 2, 3]), ([4, 30], [10, 20, 4])])
def test_drawn_tables_have_their_chances(rows, columns):
    tables, chances = every_table(rows, columns, 100)
    drawn = draw_tables(rows, columns, np.random.default_rng(0), 200_000)
    counts = np.array([(drawn == table).all(axis=(1, 2)).sum() for table in tables])
    assert stats.chisquare(counts, 200_000 * chances).pvalue > 0.001


@given(st.lists(st.integers(0, 25), min_size=4, max_size=4), st.sampled_from(["pearson", "g"]))
def test_a_two_by_two_table_against_all_with_its_margins(cells, statistic):
    outcome = outcome_of([cells[:2], cells[2:]], statistic)
    if not outcome.df:
        return
    tables, chances = every_table(outcome.table.row_totals(), outcome.table.column_totals(), 100)
    roots = np.array([outcome_of(table.astype(int), statistic).root for table in tables])
    assert root_term(outcome).values == pytest.approx(roots, abs=1e-6)
    p_value, method = upper_tail(table_term(outcome, 0))
    assert (p_value, method) == (pytest.approx(chances[roots**2 >= outcome.statistic - 1e-9].sum()), "exact")
    if outcome.method == "Fisher":
        assert p_value == pytest.approx(stats.fisher_exact([cells[:2], cells[2:]]).pvalue)


def test_the_mean_of_pearsons_statistic_is_haldanes():
    listed = table_term(outcome_of([[3, 4, 2], [5, 2, 4]]), 0)
    assert (listed.mean, listed.method) == (pytest.approx(2 * 20 / 19), "exact")
    drawn = table_term(outcome_of(np.full((4, 5), 3)), 0)
    assert drawn.mean == pytest.approx(12 * 60 / 59, abs=4 * np.sqrt(24 / 1999))


def test_a_full_table_needs_no_draws():
    for shape in ((2, 2), (3, 4)):
        assert table_term(outcome_of(np.full(shape, 300)), 0).method == "chi-square"


def test_the_moments_of_linear_and_rank_statistics_are_exact():
    table = np.array([[2, 1, 0], [0, 3, 1], [4, 0, 1]])
    scores = np.random.default_rng(0).normal(size=(3, 3))
    tables, chances = every_table(table.sum(axis=1), table.sum(axis=0), 1000)
    term = linear_term(table, scores)
    assert [term.mean, term.variance, term.third_moment] == pytest.approx(
        moments((tables * scores).sum(axis=(1, 2)), chances)
    )
    assert ranks.table_variance(table.astype(float)) == pytest.approx(moments(score(tables), chances)[1])


def test_the_moments_of_cochrans_q_are_exact(monkeypatch):
    n, totals = 6, [1, 2, 2, 5]
    columns = [[np.isin(range(n), chosen) for chosen in itertools.combinations(range(n), total)] for total in totals]
    squares = np.array([(np.sum(each, axis=0) ** 2).sum() for each in itertools.product(*columns)])
    q = (n - 1) * (n * squares - sum(totals) ** 2) / (n * sum(totals) - np.square(totals).sum())
    drawn = cochran_term(n, totals, 24, 0)
    assert upper_tail(drawn)[0] == pytest.approx((squares >= 24).mean(), abs=4 * np.sqrt(0.25 / 2000))
    monkeypatch.setattr("crgof._gof.calibration.catchability._SMOOTH_PAIRS", 0)
    smooth = cochran_term(n, totals, 24, 0)
    assert [smooth.mean, smooth.variance, smooth.third_moment] == pytest.approx(moments(q))


@pytest.mark.parametrize(("animals", "levels"), [(12, 9), (60, 3)])
def test_scores_of_drawn_ranks_against_a_plain_loop(animals, levels):
    rng = np.random.default_rng(0)
    before, after = rng.integers(levels, size=(2, 5, animals))
    present = rng.random((5, animals)) < 0.8
    expected = [
        sum(np.sign((x[i] - x[j]) * (y[i] - y[j])) for i, j in itertools.combinations(np.flatnonzero(own), 2))
        for x, y, own in zip(before, after, present, strict=True)
    ]
    assert ranks.drawn_scores(before, after, present)[0].tolist() == expected


def test_kappa_against_statsmodels():
    table = np.array([[9, 2, 0], [3, 5, 4], [1, 0, 7]])
    value, variances = cohens_kappa(table)
    theirs = their_kappa(table)
    assert [value, variances["independence"] / 31, variances["unconstrained"] / 31] == pytest.approx(
        [theirs.kappa, theirs.var_kappa0, theirs.var_kappa]
    )
