"""Checking the winner against the recaptures that it expects, for new and for old animals apart."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from crgof._arrays import Floats
from crgof._estimation.solution import Solution
from crgof._inference.expectations import Expectations
from crgof._inference.expected_marray import MarrayCounts, marray_counts
from crgof._inference.gaps import gaps_of

# Cells are pooled until each expects this many animals.
_LEAST_EXPECTED = 3.0
# With fewer degrees of freedom left, the check would rest on how they are counted.
_FEWEST_DF = 3
_FEWEST_RELEASES = 50
# The m-array has a cell for each pair of states and of occasions: beyond this many it takes longer than the search.
_MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class FitCheck:
    """Pearson's `statistic` with its `df` and `p_value`."""

    statistic: float
    df: int
    p_value: float

    @property
    def ratio(self) -> float:
        return self.statistic / self.df


def _pearson(observed: Annotated[Floats, "cell"], expected: Annotated[Floats, "cell"]) -> tuple[float, int]:
    """The statistic and the df of one release, with the rarest outcomes pooled."""
    order = np.argsort(expected, kind="stable")
    n_pooled = max(int((expected < _LEAST_EXPECTED).sum()), int((expected[order].cumsum() < _LEAST_EXPECTED).sum()) + 1)
    if n_pooled >= len(order):
        return 0.0, 0
    starts = [0, *range(n_pooled, len(order))]
    observed, expected = (np.add.reduceat(each[order], starts) for each in (observed, expected))
    return float(((observed - expected) ** 2 / expected).sum()), len(starts) - 1


def _by_delay(counts: Annotated[Floats, "release state next_occasion next_state"]) -> Floats:
    """The releases of all occasions together, by how long it took to see the animal again."""
    pooled = np.zeros_like(counts[:1])
    for release, own in enumerate(counts):
        pooled[0, :, : own.shape[1] - 1 - release] += own[:, release:-1]
        pooled[0, :, -1] += own[:, -1]
    return pooled


def _check(tables: list[MarrayCounts], n_estimated: int) -> FitCheck:
    from scipy.special import chdtrc

    statistic = 0.0
    df = -n_estimated
    for counts in tables:
        observed, expected = (each.reshape(len(each) * each.shape[1], -1) for each in counts)
        for own_statistic, own_df in map(_pearson, observed, expected):
            statistic += own_statistic
            df += own_df
    return FitCheck(statistic, df, float(chdtrc(max(df, 1), statistic)))


def check_fit(solution: Solution, n_of_time: int, n_pooled_over: int, *, checks_moves: bool) -> FitCheck | None:
    """None if the data are too few for it.

    `n_of_time` of the parameters are those of effects of time. `n_pooled_over` tell apart animals that the tables
    pool, and so take no degrees of freedom from them. Unless it `checks_moves`, the state in which an animal is
    seen again is set aside.
    """
    histories = solution.problem.pooled
    n_cells = (len(histories.occasions) * len(histories.states)) ** 2
    if histories.releases < _FEWEST_RELEASES or n_cells > _MOST_CELLS:
        return None
    expectations = Expectations(solution, gaps_of(solution.problem).cells)
    tables = [marray_counts(expectations, newly_marked) for newly_marked in (True, False)]
    if not checks_moves:
        tables = [MarrayCounts(*(each.sum(axis=3, keepdims=True) for each in counts)) for counts in tables]
    # A random effect that is worth having takes about half a degree of freedom for each level.
    n_params = max(solution.n_params - n_pooled_over, 0)
    by_occasion = _check(tables, n_params + int(solution.problem.design.is_random.sum()) // 2)
    # In a long and thin study each occasion's cells are too sparse, and only the delays can be checked.
    by_delay = _check([MarrayCounts(*map(_by_delay, counts)) for counts in tables], max(n_params - n_of_time, 0))
    check = max(by_occasion, by_delay, key=lambda each: each.df)
    return check if check.df >= _FEWEST_DF and np.isfinite(check.statistic) else None
