"""The values that a changing covariate would have had, had an animal not been lost or found dead."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from crgof._arrays import Ints, distinct_rows
from crgof._errors import warn
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._inference.history_covariates import is_plainly_external

Codes = Annotated[Ints, "animal occasion"]

# A covariate with more series of values than this belongs to the animals, and not to their groups.
_MOST_PATTERNS = 5_000


def _like_its_group(codes: Codes, labels: list[Annotated[Ints, "animal"]]) -> Codes:
    """With each missing value filled in where all the animals with the same labels and values so far agree on it."""
    _, group = distinct_rows(labels, len(codes))
    examples, pattern = distinct_rows([group, *codes.T], len(codes))
    if len(examples) > _MOST_PATTERNS:
        return codes
    patterns, group = codes[examples], group[examples]
    filled = patterns.copy()
    for place in np.flatnonzero((patterns[:, -1] < 0) & (patterns >= 0).any(axis=1)):
        others = patterns[group == group[place]]
        in_both = (others >= 0) & (patterns[place] >= 0)
        theirs = others[in_both.any(axis=1) & ((others == patterns[place]) | ~in_both).all(axis=1)]
        agreed = theirs.max(axis=0)
        filled[place] = np.where(((theirs == agreed) | (theirs < 0)).all(axis=0), agreed, -1)
    return filled[pattern]


def _goes_by_labels(in_study: Codes, labels: list[Annotated[Ints, "animal"]]) -> bool:
    """Whether the animals of each of the model's groups have one value at each occasion."""
    examples, group = distinct_rows(labels, len(in_study))
    highest = np.full((len(examples), in_study.shape[1]), -1)
    np.maximum.at(highest, group, in_study)
    return bool(((in_study == highest[group]) | (in_study < 0)).all())


def _later_values(variable: Variable, histories: EncodedHistories) -> Codes:
    """An animal's own, or else its group's. For a covariate that is truly shared, the group's come first."""
    given, labels = variable.codes, histories.lifelong_labels
    in_study = np.where(histories.is_in_study, given, -1)
    of_groups = _like_its_group(in_study, [])
    if labels:
        of_groups = np.where(of_groups < 0, _like_its_group(in_study, labels), of_groups)
    later = given[histories.is_gone & (given >= 0)]
    is_padded = len(later) > 1 and not np.ptp(later)
    # Animals that have values of their own may agree by chance, which says nothing against their later rows.
    if is_shared := is_plainly_external(variable, histories) or _goes_by_labels(in_study, labels):
        can_be_checked = histories.is_gone & (of_groups >= 0) & (given >= 0)
        is_padded |= 2 * (can_be_checked & (given != of_groups)).sum() > can_be_checked.sum()
    own = np.where(histories.is_gone & is_padded, -1, given)
    has_started = np.arange(given.shape[1]) >= histories.first[:, None]
    return np.where(has_started & (of_groups >= 0) & (is_shared | (own < 0)), of_groups, own)


def continued(name: str, variable: Variable, histories: EncodedHistories) -> Variable:
    """A covariate to the end of the study. Where nothing shows its value, it stays at its last."""
    if not (variable.varies_by_animal and variable.varies_by_occasion):
        return variable
    codes = _later_values(variable, histories)
    last_known = np.maximum.accumulate(np.where(codes >= 0, np.arange(codes.shape[1]), 0), axis=1)
    carried = np.take_along_axis(codes, last_known, axis=1)
    has_ended = histories.is_gone | histories.roles.is_dead(histories.events)
    is_guessed = (codes < 0) & has_ended & (histories.stop > histories.first)[:, None]
    changes = ((np.diff(carried, axis=1) != 0) & (carried[:, :-1] >= 0)).any()
    if changes and is_guessed[:, :-1].any():
        ends = "recoveries or losses" if histories.roles.dead else "losses on capture"
        warn(f"{name!r} is not known after some {ends}, and is taken to stay at its last value there.")
    return replace(variable, codes=carried)
