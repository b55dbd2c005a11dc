"""One table, against SciPy."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from crgof._gof.tables.contingency import fisher_chi_square


@given(st.lists(st.integers(0, 40), min_size=4, max_size=4))
def test_fisher_against_scipy(cells):
    table = [cells[:2], cells[2:]]
    assert stats.chi2.sf(fisher_chi_square(table), 1) == pytest.approx(stats.fisher_exact(table).pvalue)
