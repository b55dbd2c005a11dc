"""Histories that the animals of a study could have had. A parameter that only these would show still counts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crgof._arrays import Ints, sums_by
from crgof._histories.event_roles import EventRoles
from crgof._hmm.data import ChainData
from crgof._hmm.ever_seen import kinds_of

# With more kinds of animal than this, each is tried at one occasion, not at every one.
_MOST_KINDS = 2_000


def _unseen_after(data: ChainData, last_kept: Ints) -> Ints:
    return np.where(np.arange(data.n_occasions) > last_kept[:, None], np.minimum(data.events, 0), data.events)


def with_fewer_recaptures(data: ChainData, roles: EventRoles) -> Iterator[ChainData]:
    """The animals had they not been seen after marking, and had their last recapture not happened."""
    # From a recovery on, the rows do not say whether the animal would have been looked for alive.
    is_unknown = np.logical_or.accumulate(roles.is_dead(data.events), axis=1)
    marking = (data.events > 0).argmax(axis=1)
    for last_kept in (marking, np.maximum(data.last_seen - 1, marking)):
        yield replace(data, events=np.where(is_unknown, -1, _unseen_after(data, last_kept)))


def _ending_in_a_capture(data: ChainData, events: Ints, occasion: Ints) -> ChainData:
    """With these events, and a capture at an occasion beyond which nothing is known; as they are if none can be."""
    animals = np.arange(data.n_histories)
    is_possible = (occasion <= data.stop) & (data.events[animals, np.minimum(occasion, data.stop)] >= 0)
    events = np.where(is_possible[:, None], events, data.events)
    events[animals[is_possible], occasion[is_possible]] = 1
    return replace(data, events=events, stop=np.where(is_possible, occasion, data.stop))


def with_other_captures(data: ChainData) -> Iterator[ChainData]:
    """Where first captures are explained: each kind of animal first caught at each occasion, and each caught again."""
    assert data.session_ends is not None
    examples, kind = kinds_of(data, [data.stop])
    n_copies = data.n_occasions if len(examples) <= _MOST_KINDS else 1
    # The number that were seen is part of the likelihood, and must stay as it is.
    weights = np.repeat(sums_by(kind, data.weight) / n_copies, n_copies)
    copies = replace(data.subset(np.repeat(examples, n_copies)), weight=weights)
    in_session = data.session_ends[copies.first] - copies.first + 1
    occasion = copies.first + np.arange(copies.n_histories) % in_session
    yield _ending_in_a_capture(copies, np.minimum(copies.events, 0), occasion)
    yield _ending_in_a_capture(data, data.events, data.last_seen + 1)
