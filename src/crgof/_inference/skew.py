"""Guesses at which Wald intervals are on the wrong scale, from where their limits would lie on another."""

from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats
from crgof._hmm.scales import LOG, LOGIT, logit_of_power, logit_of_power_derivative
from crgof._inference.estimates import normal_quantile
from crgof._inference.interval_rules import JUDGING_LEVEL
from crgof._inference.quantities import Quantities

# A Wald interval is checked if, by a rough guess, the profile's reaches beyond it by this share of its length.
MAYBE_TOO_NARROW = 0.1


def _as_probabilities(quantities: Quantities, linked: Floats, linked_se: Floats) -> tuple[Floats, Floats]:
    """The lower limits, the values and the upper limits, over a typical interval; and the margins in logits."""
    logit = logit_of_power(linked, quantities.intervals)
    margin = normal_quantile(JUDGING_LEVEL) * linked_se * logit_of_power_derivative(linked, quantities.intervals)
    return LOGIT.inverse(np.array([logit - margin, logit, logit + margin])), margin


def short_if_a_factor(quantities: Quantities, linked: Floats, linked_se: Floats) -> Annotated[Bools, "quantity"]:
    """Which probabilities would get a noticeably higher limit from a Wald interval on the log scale.

    One that the data show only in products, such as φ·p, has a likelihood that is nearer a parabola on that scale.
    """
    with np.errstate(all="ignore"):
        (lower, value, upper), margin = _as_probabilities(quantities, linked, linked_se)
        by_log = np.minimum(value * np.exp(margin * (1 - value)), 1)
    return quantities.scales.are(LOGIT) & (by_log - upper > MAYBE_TOO_NARROW * (upper - lower))


def short_if_a_difference(quantities: Quantities, linked: Floats, linked_se: Floats) -> Annotated[Bools, "quantity"]:
    """Which probabilities and positive numbers would get a noticeably lower limit from one on their own scale.

    What the data show only as a difference, as they do births and transients, is nearer a parabola on that scale.
    """
    with np.errstate(all="ignore"):
        (lower, value, upper), margin = _as_probabilities(quantities, linked, linked_se)
        of_probability = (lower - value * (1 - margin * (1 - value))) / (upper - lower)
        log_margin = normal_quantile(JUDGING_LEVEL) * linked_se
        of_number = (np.exp(-log_margin) - (1 - log_margin)) / (2 * np.sinh(log_margin))
    scales = quantities.scales
    return np.select([scales.are(LOGIT), scales.are(LOG)], [of_probability, of_number]) > MAYBE_TOO_NARROW
