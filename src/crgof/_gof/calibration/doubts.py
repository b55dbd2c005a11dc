"""Where the χ² approximation is known to mislead, judged from the tables without simulation."""

import math
from collections.abc import Sequence

from crgof._gof.calibration.contingency import root_term
from crgof._gof.calibration.mixtures import weights_on_the_boundary
from crgof._gof.tables.contingency import FISHER, Outcome
from crgof._gof.tables.mixtures import MixtureOutcome

# A statistic whose null mean is this many standard deviations too high rejects 10% of sound studies at 5%.
MISLEADING_SHIFT = 0.36
# A statistic whose null mean is this many standard deviations under its df has lost most of its power.
_TIMID_SHIFT = 1.0
# A shortfall of fewer df comes from a handful of tiny tables, which have little power however they are tested.
_LEAST_SHORTFALL = 5.0
# In simulations, each fitted weight on the boundary goes with 0.15 to 0.8 more of Test M's statistic than its df.
# A low figure keeps the warning for the clear cases.
_EXCESS_PER_WEIGHT = 0.25


def mixture_doubts(test: str, outcomes: Sequence[Outcome]) -> list[str]:
    mixtures = [outcome for outcome in outcomes if isinstance(outcome, MixtureOutcome) and not outcome.hidden]
    df = sum(outcome.df for outcome in mixtures)
    held_back = sum(weights_on_the_boundary(outcome) for outcome in mixtures)
    # One weight is there by chance in many a small table, and says little.
    if held_back > 1 and _EXCESS_PER_WEIGHT * held_back > MISLEADING_SHIFT * math.sqrt(2 * df):
        return [f"{test} rejects too often, as many of its mixture weights are 0"]
    return []


def sparseness_doubts(test: str, outcomes: Sequence[Outcome], signed: bool) -> list[str]:
    """The values that stand for Fisher's p-values average under 1, and their signed roots do not average 0."""
    roots = [root_term(outcome) for outcome in outcomes if outcome.method == FISHER]
    if not roots:
        return []
    if signed and abs(sum(root.mean for root in roots)) > MISLEADING_SHIFT * math.sqrt(len(outcomes)):
        return [f"the z of {test} does not average 0, as its tables are sparse"]
    shortfall = sum(1 - root.variance - root.mean**2 for root in roots)
    if shortfall > max(_TIMID_SHIFT * math.sqrt(2 * sum(outcome.df for outcome in outcomes)), _LEAST_SHORTFALL):
        return [f"{test} rejects too seldom and gives too low a c-hat, as its tables are sparse"]
    return []
