"""Two tail areas from the standard library, as importing SciPy's takes a third of the time of a small `crgof gof`."""

import math
from statistics import NormalDist

# The series has a term for every two df.
_MOST_DF_SUMMED = 400
# The exponential of less than this is too small for a float to hold in full.
_LEAST_EXPONENT = -700


def chi_square_tail(statistic: float, df: int) -> float:
    """The upper tail, by Abramowitz and Stegun's finite series 26.4.4 and 26.4.5."""
    half = statistic / 2
    if df > _MOST_DF_SUMMED or not 0 <= half < -_LEAST_EXPONENT or df % 1:
        from scipy.special import chdtrc

        return float(chdtrc(df, statistic))
    shape = df % 2 / 2
    total = math.erfc(math.sqrt(half)) if shape else 0.0
    term = math.exp(-half) * half**shape / math.gamma(shape + 1)
    for place in range(1, int(df) // 2 + 1):
        total += term
        term *= half / (shape + place)
    return min(total, 1.0)


def normal_quantile_of_log(log_p: float) -> float:
    """The z whose lower tail has this log."""
    if log_p > _LEAST_EXPONENT:
        return NormalDist().inv_cdf(math.exp(log_p))
    from scipy.special import ndtri_exp

    return float(ndtri_exp(log_p))
