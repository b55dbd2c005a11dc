"""When an animal would have been looked for, had it been caught at other occasions or at none.

The models of abundance need that for the times before its marking and after its loss, of which its rows say little.
"""

from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Ints, distinct_rows
from crgof._errors import listing, warn
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import first_captures, last_captures

Cells = Annotated[Bools, "animal occasion"]


def _in_its_group(holds: Cells, group: Annotated[Ints, "animal"]) -> Cells:
    """Whether something holds for any animal of the same group."""
    by_group = np.stack([np.bincount(group, column) > 0 for column in holds.T], axis=1)
    return by_group[group]


def with_surveys_completed(histories: EncodedHistories) -> Annotated[Ints, "animal occasion"]:
    """The events, in which an occasion that was surveyed for no marked animal of a group is so for all its animals.

    The groups are those of the model's columns. It warns where the surveys differ within one, and so leave a doubt.
    """
    events = histories.events
    is_null = events < 0
    if not is_null.any():
        return events
    occasions = np.arange(len(histories.occasions))
    before = occasions < first_captures(events)[:, None]
    after = histories.is_gone
    # Dots at every occasion after a loss may say only that the animal was gone.
    is_gone = after & (is_null | ~after).all(axis=1, keepdims=True)

    _, group = distinct_rows(histories.lifelong_labels, len(events))
    has_gap = _in_its_group(is_null & ~is_gone, group)
    has_survey = _in_its_group(~is_null & ~before & ~after, group)
    is_unsurveyed = (has_gap & ~has_survey) | histories.unsurveyed

    # If gaps are recorded only for the marked, it is not known for which of the others there was one too.
    is_seen_later = occasions < last_captures(events)[:, None]
    only_for_the_marked = _in_its_group(is_null & is_seen_later, group) & ~_in_its_group(is_null & before, group)
    is_doubtful = has_gap & has_survey & (is_gone | (before & only_for_the_marked))
    if is_doubtful.any():
        places = np.array(histories.occasions)[is_doubtful.any(axis=0)]
        warn(
            f"At occasion {listing(places.tolist())} only some animals were surveyed, and those that were lost or not "
            "yet marked are all taken to have been. If the surveys follow groups, name those in by=."
        )
    return np.where(is_unsurveyed, -1, np.where(is_gone, 0, events)).astype(events.dtype)
