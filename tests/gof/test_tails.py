"""The tail areas that spare a small run the import of SciPy."""

import pytest
from scipy import special

from crgof._gof.tails import chi_square_tail, normal_quantile_of_log


@pytest.mark.parametrize("df", [1, 2, 3, 10, 115, 400, 401])
def test_the_chi_square_tail_is_scipys(df):
    for statistic in (0, 1e-12, 0.5, df, 3 * df, 1399, 1500):
        assert chi_square_tail(statistic, df) == pytest.approx(special.chdtrc(df, statistic), rel=1e-11, abs=0)


def test_the_normal_quantile_is_scipys():
    for log_p in (-0.7, -3, -50, -699, -5000):
        assert normal_quantile_of_log(log_p) == pytest.approx(special.ndtri_exp(log_p), rel=1e-12)
