"""The rates of loss on capture. No model explains them, so expected counts and simulations take them as observed."""

from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Floats, Ints, distinct_rows
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import last_captures

Labels = Annotated[Ints, "animal"]

# Groups get rates of their own only if theirs differ at this level, as a small group's would be all noise.
_DIFFERENT = 0.001


def _tallies(histories: EncodedHistories, group: Labels) -> Annotated[Floats, "2 group occasion"]:
    """The losses, and the captures that could have been losses: the recaptures, or with sessions all."""
    occasions = np.arange(len(histories.occasions))
    is_by_chance = histories.roles.is_live(histories.events)
    if histories.sessions is None:
        is_by_chance &= occasions > histories.first[:, None]
    is_loss = is_by_chance & histories.lost[:, None] & (occasions == last_captures(histories.events)[:, None])
    by_occasion = [
        [np.bincount(group, histories.freq * column) for column in cells.T] for cells in (is_loss, is_by_chance)
    ]
    return np.swapaxes(by_occasion, 1, 2)


def _overall(losses: Floats, captures: Floats) -> Annotated[Floats, "occasion"]:
    return np.asarray(losses.sum(axis=0) / np.maximum(captures.sum(axis=0), 1))


def _differ_in_losses(histories: EncodedHistories, labels: Labels) -> bool:
    """By Pearson's test of each group's losses against those that its captures at each occasion lead one to expect."""
    from scipy.special import chdtrc

    losses, captures = _tallies(histories, labels + 1)
    rates = _overall(losses, captures)
    variances = captures @ (rates * (1 - rates))
    counts = variances > 0
    statistic = ((losses.sum(axis=1) - captures @ rates)[counts] ** 2 / variances[counts]).sum()
    return bool(counts.sum() > 1 and chdtrc(counts.sum() - 1, statistic) < _DIFFERENT)


class Losses(NamedTuple):
    """The `rates` of each group, each animal's `group`, and the `n_estimated` before the last occasion."""

    rates: Annotated[Floats, "group occasion"]
    group: Labels
    n_estimated: int

    @classmethod
    def of(cls, histories: EncodedHistories, labels: list[Labels]) -> "Losses":
        """Those by occasion, and by any of the `labels` that matter, as when animals are removed at one site alone."""
        mattering = [each for each in labels if histories.lost.any() and _differ_in_losses(histories, each)]
        _, group = distinct_rows(mattering, len(histories.freq))
        losses, captures = _tallies(histories, group)
        rates = np.where(captures > 0, losses / np.maximum(captures, 1), _overall(losses, captures))
        return cls(rates, group, int(((losses > 0) & (losses < captures))[:, :-1].sum()))

    def mean_by(self, kind: Labels) -> Annotated[Floats, "kind occasion"]:
        """Over the groups that occur in each kind of animal."""
        kinds, groups = np.unique(np.stack([kind, self.group]), axis=1)
        sums = np.stack([np.bincount(kinds, rates[groups]) for rates in self.rates.T], axis=1)
        return sums / np.bincount(kinds)[:, None]

    def of_animals(self, animals: Ints) -> Annotated[Floats, "animal occasion"]:
        return self.rates[self.group[animals]]
