"""Where a sum of independent terms falls in its null distribution."""

import math
import sys
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._gof.calibration.saddlepoint import saddlepoint_score
from crgof._gof.calibration.terms import (
    BOOTSTRAP,
    DRAWS,
    EXACT,
    FEWER_DRAWS,
    MOMENTS,
    N_DRAWS,
    NEGLIGIBLE_SKEWNESS,
    Term,
    tie_width,
)

EXTRAPOLATED = "tail extrapolated"
# A p-value too small for a float is given as this, never as 0.
SMALLEST_P = sys.float_info.min

# Up to this many combinations, listing a sum's values is as quick as drawing them.
_MOST_LISTED = 20_000
# Where smooth terms hold this share of the variance, they smooth the rest too, and the sum's moments describe it.
_SMOOTH_SHARE = 0.9
# The upper 2.5% of the draws show how fast the tail falls. It is never taken to fall faster than a normal one does
# there, whose values exceed the threshold by this many standard deviations on average.
_TAIL_SHARE = 0.025
_LEAST_DRAWS_FOR_A_TAIL = 200
_NORMAL_MEAN_EXCESS = 0.38


def _every_sum(terms: Sequence[Term]) -> tuple[Annotated[Floats, "sum"], Annotated[Floats, "sum"]] | None:
    """Every value of the sum and its chance, if all terms are listed and the combinations are few."""
    values = np.zeros(1)
    chances = np.ones(1)
    for term in terms:
        if term.values is None or term.chances is None or len(values) * len(term.values) > _MOST_LISTED:
            return None
        values = np.add.outer(values, term.values).ravel()
        chances = np.multiply.outer(chances, term.chances).ravel()
    return values, chances


def as_one_term(terms: Sequence[Term], rng: np.random.Generator) -> Term:
    """The sum: listed if it can be, smooth if its terms nearly are, and otherwise drawn."""
    if len(terms) == 1:
        return terms[0]
    observed = sum(term.observed for term in terms)
    mean = sum(term.mean for term in terms)
    variance = sum(term.variance for term in terms)
    third_moment = sum(term.third_moment for term in terms)
    if every_sum := _every_sum(terms):
        return Term(observed, mean, variance, third_moment, EXACT, *every_sum)

    smooth = [term for term in terms if term.values is None]
    if sum(term.variance for term in smooth) >= _SMOOTH_SHARE * variance:
        methods = {term.method for term in smooth} | ({MOMENTS} if len(smooth) < len(terms) else set())
        return Term(observed, mean, variance, third_moment, _describe(methods))

    sizes = [len(term.values) for term in terms if term.values is not None and term.is_drawn]
    size = max(min([N_DRAWS, *sizes]), FEWER_DRAWS)
    values = np.sum([term.sample(rng, size) for term in terms], axis=0)
    methods = {DRAWS} | {term.method for term in terms if term.method == BOOTSTRAP}
    return Term(observed, mean, variance, third_moment, _describe(methods), values, parts=tuple(terms))


def _describe(methods: set[str]) -> str:
    parts = {part for method in methods for part in method.split(" + ")}
    return " + ".join(sorted(parts))


def _smooth_tail(term: Term) -> float:
    from scipy.special import gammaincc, ndtr

    if term.variance <= 0:
        return 1.0
    z = (term.observed - term.mean) / math.sqrt(term.variance)
    if term.skewness < NEGLIGIBLE_SKEWNESS:
        return float(ndtr(-z))
    shape = 4 / term.skewness**2
    return float(gammaincc(shape, max(shape + z * math.sqrt(shape), 0)))


def _beyond_the_draws(term: Term, values: Annotated[Floats, "draw"]) -> float:
    """The chance of a value higher than all the draws."""
    from scipy.special import ndtr

    resolution = 1 / (1 + len(values))
    if term.parts and not any(part.is_drawn for part in term.parts):
        # The score counts half of a tie and a p-value all of it, and far out the tie is most of the tail.
        return min(2 * float(ndtr(-saddlepoint_score(term.parts))), resolution)
    # The tail is continued as an exponential, which errs high, as the true one falls ever faster.
    highest = np.sort(values)[-round(_TAIL_SHARE * len(values)) :]
    mean_excess = max(float((highest[1:] - highest[0]).mean()), _NORMAL_MEAN_EXCESS * float(values.std()))
    return resolution * math.exp(-(term.observed - highest[-1]) / mean_excess)


def _drawn_tail(term: Term, values: Annotated[Floats, "draw"]) -> tuple[float, str]:
    as_extreme = int((values >= term.observed - tie_width(term.observed)).sum())
    shows_its_tail = len(values) >= _LEAST_DRAWS_FOR_A_TAIL and np.ptp(values) > 0
    if shows_its_tail and not as_extreme:
        return _beyond_the_draws(term, values), f"{term.method}, {EXTRAPOLATED}"
    # The observed value counts as one of the draws, which makes the level exact.
    return (1 + as_extreme) / (1 + len(values)), term.method


def upper_tail(term: Term) -> tuple[float, str]:
    """The chance of a value at least as high as the one observed, and how it was found."""
    method = term.method
    if term.values is None:
        p_value = _smooth_tail(term)
    elif term.chances is None:
        p_value, method = _drawn_tail(term, term.values)
    else:
        p_value = float(term.chances[term.values >= term.observed - tie_width(term.observed)].sum())
    return min(max(p_value, SMALLEST_P), 1.0), method


def normal_score(terms: Sequence[Term]) -> float:
    """The standard normal value whose tail is the sum's, with half of any tie. The terms are listed or normal."""
    from scipy.special import ndtri

    observed = sum(term.observed for term in terms)
    if every_sum := _every_sum(terms):
        values, chances = every_sum
        half_tied = chances[abs(values - observed) <= tie_width(observed)].sum() / 2
        below = chances[values < observed - tie_width(observed)].sum() + half_tied
        above = chances[values > observed + tie_width(observed)].sum() + half_tied
        # The smaller tail is the one that keeps its precision.
        return math.copysign(ndtri(max(min(below, above), SMALLEST_P)), below - above)

    return saddlepoint_score(terms)
