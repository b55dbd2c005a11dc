"""When each animal would not have been looked for, whatever its fate.

Expected counts and simulations follow an animal beyond its loss or its recovery. Its own rows say little of that time:
they may be absent, all 0 or all null, and a recovery hides a null. So the surveys are taken from its group's.
"""

from collections.abc import Iterable
from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Bools, Floats, Ints, distinct_rows
from crgof._estimation.problem import Problem
from crgof._histories.encoded import EncodedHistories

Cells = Annotated[Bools, "animal occasion"]
Grouping = Annotated[Ints, "animal"]

# Surveys are in doubt if at least so many animals are likely to be given the wrong one.
_DOUBTFUL_ANIMALS = 1.0


class Gaps(NamedTuple):
    """The `cells` that were not surveyed, and how many animals at each occasion are likely to be `misjudged`."""

    cells: Cells
    misjudged: Annotated[Floats, "occasion"]

    @property
    def are_in_doubt(self) -> bool:
        return bool(self.misjudged.sum() >= _DOUBTFUL_ANIMALS)


class _Surveys:
    """What the rows of some histories say of the surveys."""

    def __init__(self, histories: EncodedHistories) -> None:
        self._freq = histories.freq
        self._is_null = histories.events < 0
        self._is_gone = histories.is_gone
        self._is_unknown = self._is_gone | histories.roles.is_dead(histories.events)
        self._is_known = (np.arange(len(histories.occasions)) > histories.first[:, None]) & ~self._is_unknown
        self._overall = np.nan_to_num(self._share_of_nulls(np.zeros(len(self._freq), dtype=int)))
        self._overall[:, histories.unsurveyed] = 1

    def _share_of_nulls(self, group: Grouping) -> Annotated[Floats, "animal occasion"]:
        """That among the animals of each one's group whose surveys are known; NaN if there is none."""
        nulls, known = (
            np.stack([np.bincount(group, self._freq * column) for column in cells.T], axis=1)
            for cells in (self._is_known & self._is_null, self._is_known)
        )
        return np.asarray(nulls / np.where(known > 0, known, np.nan))[group]

    def follow(self, group: Grouping) -> bool:
        """Whether the animals of each group were all surveyed alike."""
        shares = self._share_of_nulls(group)
        return not ((shares > 0) & (shares < 1)).any()

    def _stay_on_record(self, shares: Floats) -> Cells:
        """Where the rows of an animal that is gone go on showing the surveys, as a join with a table of effort does."""
        nulls_when_gone = self._is_gone & self._is_null
        has_only_nulls = (nulls_when_gone == self._is_gone).all(axis=1, keepdims=True)
        # Nulls at an occasion at which all others were surveyed can only say that the animal was gone.
        is_blanked = has_only_nulls & (nulls_when_gone & (shares == 0)).any()
        shows_partial_gaps = (nulls_when_gone & ~has_only_nulls & (shares > 0) & (shares < 1)).any()
        return np.asarray(self._is_gone & ~is_blanked & shows_partial_gaps)

    def gaps(self, group: Grouping, *, by_own_rows: bool = False) -> Gaps:
        """Those that follow if each animal would have been surveyed as most of its group were.

        With `by_own_rows`, an animal's later rows decide where its group does not, if they seem to show the surveys.
        """
        shares = self._share_of_nulls(group)
        shares = np.where(np.isnan(shares), self._overall, shares)
        doubts = np.minimum(shares, 1 - shares)
        is_judged = self._is_unknown
        if by_own_rows:
            is_judged = is_judged & ~(self._stay_on_record(shares) & (doubts > 0))
        return Gaps(np.where(is_judged, shares > 0.5, self._is_null), self._freq @ (doubts * is_judged))


def gaps_of(problem: Problem, columns: Iterable[Grouping] = ()) -> Gaps:
    """Those of a problem's histories, by the model's groups or else by one of the other `columns` of labels."""
    histories = problem.histories_as_read
    is_null = histories.events < 0
    no_doubt = np.zeros(len(histories.occasions))
    # A model that explains first captures has completed the surveys for its likelihood.
    if histories.sessions is not None or not is_null.any():
        return Gaps(is_null, no_doubt)
    if not problem.model._has_surveys:
        return Gaps(is_null & ~histories.is_gone, no_doubt)

    surveys = _Surveys(histories)
    _, in_model = distinct_rows(histories.lifelong_labels, len(is_null))
    found = [surveys.gaps(in_model)]
    if found[0].misjudged.any():
        found += map(surveys.gaps, filter(surveys.follow, columns))
        found.append(surveys.gaps(in_model, by_own_rows=True))
    return min(found, key=lambda each: each.misjudged.sum())
