"""The null distribution of a sum of terms, against distributions that SciPy knows."""

import numpy as np
import pytest
from scipy import stats

from crgof._gof.calibration import terms
from crgof._gof.calibration.saddlepoint import saddlepoint_score
from crgof._gof.calibration.sums import as_one_term, normal_score, upper_tail


def binomials(successes, n_terms, size=5, p=0.1):
    """Terms whose sum is binomial, with so many `successes` in all."""
    values = np.arange(size + 1.0)
    observed = np.diff(np.linspace(0, successes, n_terms + 1).round())
    return [terms.listed(each, values, stats.binom.pmf(values, size, p)) for each in observed]


def tail(parts, seed=0):
    return upper_tail(as_one_term(parts, np.random.default_rng(seed)))


def test_a_short_sum_is_exact():
    assert tail(binomials(6, 4)) == (pytest.approx(stats.binom.sf(5, 20, 0.1)), "exact")


def test_a_long_sum_is_drawn():
    found = [tail(binomials(26, 40), seed) for seed in range(20)]
    assert {method for _, method in found} == {"conditional draws"}
    # Four standard errors of a mean of 20 × 2,000 draws.
    assert np.mean([p for p, _ in found]) == pytest.approx(stats.binom.sf(25, 200, 0.1), abs=0.006)


@pytest.mark.parametrize("successes", [45, 80, 150, 200])
def test_beyond_the_draws_a_listed_tail_is_within_a_factor_of_two(successes):
    p_value, method = tail(binomials(successes, 40))
    assert method.endswith("tail extrapolated")
    assert 1 / 2 <= p_value / stats.binom.sf(successes - 1, 200, 0.1) <= 2


@pytest.mark.parametrize("observed", [60, 100, 300])
def test_beyond_the_draws_a_drawn_tail_keeps_falling_and_errs_high(observed):
    draws = [stats.chi2.rvs(15, size=1999, random_state=seed) for seed in range(21)]
    p_value = np.median([upper_tail(terms.drawn(observed, each))[0] for each in draws])
    assert stats.chi2.sf(observed, 15) < p_value < stats.chi2.sf(observed, 15) ** 0.6


def test_no_p_value_is_zero():
    assert tail([terms.chi_square(1e6, 3)])[0] > 0
    assert tail([terms.drawn(1e9, np.arange(1999.0))])[0] > 0


def test_chi_squares_add_up_without_draws():
    assert tail([terms.chi_square(9, 2), terms.chi_square(4, 3)]) == (pytest.approx(stats.chi2.sf(13, 5)), "chi-square")


@pytest.mark.parametrize("observed", [3, 20, 200])
def test_the_saddlepoint_of_a_chi_square(observed):
    score = saddlepoint_score([terms.chi_square(observed, 4), terms.chi_square(0, 6)])
    assert score == pytest.approx(stats.norm.isf(stats.chi2.sf(observed, 10)), abs=0.005)


@pytest.mark.parametrize(("successes", "n_terms"), [(0, 4), (7, 4), (0, 40), (9, 40), (23, 40), (35, 40), (200, 40)])
def test_a_normal_score_has_the_mid_p_value(successes, n_terms):
    total = stats.binom(5 * n_terms, 0.1)
    half = total.pmf(successes) / 2
    below = total.cdf(successes - 1) + half
    expected = stats.norm.ppf(below) if below < 0.5 else stats.norm.isf(total.sf(successes) + half)
    assert normal_score(binomials(successes, n_terms)) == pytest.approx(expected, abs=0.02)


def test_a_term_with_few_draws_cannot_make_a_sum_significant():
    few = terms.drawn(50, np.array([0.0, 1.0, 2.0]))
    assert tail([few, terms.drawn(0, np.linspace(-1, 1, 1999))])[0] > 0.1
