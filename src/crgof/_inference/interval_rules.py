"""The rules by which a profile overrules the Hessian: where an estimate is on a boundary, and where Wald misleads."""

import numpy as np

from crgof._arrays import Floats
from crgof._hmm.scales import LOG, LOGIT
from crgof._inference.estimates import normal_quantile
from crgof._inference.quantities import WorkingScale
from crgof._optimize.profile_walk import Side

# Statuses and the choice of method rest on this level, so that they do not change with the one that is asked for.
JUDGING_LEVEL = 0.95
# An estimate this near a limit, as a share of the interval, is under a fiftieth of a standard error from it.
AT_THE_END = 0.005
# In log-likelihood, and in logits: an end that is worse by more, and further off, is not where the estimate is.
_AS_GOOD_AN_END = 0.05
_NO_WAY = 0.05
# A Wald interval is too narrow if the profile's reaches beyond it by this share of its own length.
TOO_NARROW = 0.15
# It is misplaced if it is this many times as long as the profile's, and still falls short of one of its ends.
_TOO_LONG = 1.5
# Wherever it lies, most of it is rejected if it is this much longer; or if it is long, and its error is so many logits.
_FAR_TOO_LONG = 2.0
_VAGUE_SE = 1.5
# With a standard error of more logits than this, it spans a factor of 100,000 in the odds, and says nothing.
_VACUOUS_SE = 3.0


def end_reached(scale: WorkingScale, estimate: float, centre: float, sides: tuple[Side, Side]) -> int | None:
    """0 or 1 if the estimate is the lower or the upper end of its range. All are on the working scale."""
    limits = np.array([side.limit for side in sides])
    lower, value, upper = scale.to_plain(np.array([limits[0], estimate, limits[1]]))
    if np.isfinite(upper - lower):
        distances = np.array([value - lower, upper - value])
        end = int(distances.argmin())
        # Beside a very long tail any limit seems near, though the likelihood falls on the way to it.
        is_a_way_off = abs(limits[end] - estimate) > _NO_WAY * scale.unit and sides[end].rises[-1] > _AS_GOOD_AN_END
        return end if distances[end] < AT_THE_END * (upper - lower) and not is_a_way_off else None
    # An unbounded quantity is on its way to infinity if the tether holds it back by far.
    end = int(estimate > centre)
    return end if np.isinf(limits[end]) and abs(estimate - centre) > scale.unit else None


def misleads(scale: WorkingScale, wald: Floats, profile: Floats) -> bool:
    """Whether a Wald interval is too narrow, misplaced or far too long. A cautious one stays, as in MARK."""
    # A derived probability may move by several logits for each of its inputs', yet its own are what a reader sees.
    unit = min(scale.unit, 1) if scale.scale is LOGIT else scale.unit
    se = np.ptp(wald) / (2 * normal_quantile(JUDGING_LEVEL) * unit)
    if not se < _VACUOUS_SE:
        return True
    on_plain_scale = scale.to_plain(wald), scale.to_plain(profile)
    wald_length, profile_length = map(np.ptp, on_plain_scale)
    is_long = wald_length > _TOO_LONG * profile_length
    is_far_too_long = wald_length > _FAR_TOO_LONG * profile_length or (is_long and se > _VAGUE_SE)
    # A probability's is held in by its range, and a number's runs away as its estimate nears 0.
    if is_far_too_long and scale.scale is LOG:
        return True
    if _falls_short(*on_plain_scale, AT_THE_END if is_long else TOO_NARROW):
        return True
    # Survival is read per unit of time, which may stretch one end far more than a typical interval does.
    return _falls_short(scale.to_values(wald), scale.to_values(profile), TOO_NARROW)


def _falls_short(wald: Floats, profile: Floats, share: float) -> bool:
    """Whether the profile's interval reaches beyond Wald's by a share of its own length."""
    with np.errstate(invalid="ignore"):
        shortfall = max(wald[0] - profile[0], profile[1] - wald[1])
    return bool(shortfall == np.inf or shortfall > share * (profile[1] - profile[0]))
