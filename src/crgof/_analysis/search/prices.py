"""What a model's terms pay beyond AIC, so that the search seldom keeps one that is not real.

By AICc alone, one in six columns of noise would be kept, and most sound studies would get some structure.
"""

import math
from typing import Any

from crgof._analysis.search import terms as names
from crgof._analysis.search.terms import Term, Terms, structure_of

# Beside one explanation, a further one is taken to be this many times less likely.
_ODDS_AGAINST_FURTHER = 5


def _young_in_capture(terms: Terms) -> set[tuple[str, Any] | None]:
    """Where capture depends on age, that survival does so in the same animals is no further guess."""
    return {term.young for term in terms if term.explains(names.AGE) and term.parameter == "p"}


def for_significance(terms: Terms, alpha: float) -> float:
    """What makes each term pay for its place as it would in a test at its share of alpha."""
    from scipy.special import chdtri

    def level(term: Term) -> float:
        is_expected = term.explains(names.AGE) and term.parameter == "phi" and term.young in _young_in_capture(terms)
        return alpha / (1 if is_expected else term.among)

    return sum(max(float(chdtri(term.df, level(term))) - 2 * term.df, 0) for term in terms if term.df)


def _n_explanations(term: Term, terms: Terms) -> int:
    if (
        term.explains(names.AGE, names.TRANSIENCE)
        and term.parameter == "phi"
        and term.young in _young_in_capture(terms)
    ):
        return 0
    return term.counts_as


def for_further_explanations(terms: Terms) -> float:
    """What each explanation after the first pays besides.

    The first accounts for most of what the tests saw, and then there are many ways to add to it or to refine it. At the
    price of a first explanation, one of those would be kept by chance in every tenth study.
    """
    n_explanations = sum(_n_explanations(term, terms) for term in structure_of(terms))
    return 2 * math.log(_ODDS_AGAINST_FURTHER) * max(n_explanations - 1, 0)
