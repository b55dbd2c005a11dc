"""The rates of loss on capture. No model explains them, so expected counts and simulations take them as observed."""

from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Floats, Ints, distinct_rows
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import last_captures


class Losses(NamedTuple):
    """The `rates` of each group, as animals may be removed at one site or of one sex alone; and each one's `group`."""

    rates: Annotated[Floats, "group occasion"]
    group: Annotated[Ints, "animal"]

    @classmethod
    def of(cls, histories: EncodedHistories, labels: list[Annotated[Ints, "animal"]]) -> "Losses":
        """The share of recaptures after which the animal was not released; with sessions, that of all captures."""
        examples, group = distinct_rows(labels, len(histories.freq))
        occasions = np.arange(len(histories.occasions))
        is_by_chance = histories.roles.is_live(histories.events)
        if histories.sessions is None:
            is_by_chance &= occasions > histories.first[:, None]
        is_loss = is_by_chance & histories.lost[:, None] & (occasions == last_captures(histories.events)[:, None])
        losses, captures = (
            np.stack([np.bincount(group, histories.freq * column, len(examples)) for column in cells.T], axis=1)
            for cells in (is_loss, is_by_chance)
        )
        return cls(losses / np.maximum(captures, 1), group)

    def mean_by(self, kind: Annotated[Ints, "animal"]) -> Annotated[Floats, "kind occasion"]:
        """Over the groups that occur in each kind of animal."""
        kinds, groups = np.unique(np.stack([kind, self.group]), axis=1)
        return (
            np.stack([np.bincount(kinds, rates[groups]) for rates in self.rates.T], axis=1)
            / np.bincount(kinds)[:, None]
        )

    def of_animals(self, animals: Ints) -> Annotated[Floats, "animal occasion"]:
        return self.rates[self.group[animals]]
