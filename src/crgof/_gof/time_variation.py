"""Whether capture varies over time, which decides how far the global test of positive association can be trusted."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from crgof._gof import results
from crgof._gof.tables.contingency import check_independence
from crgof._gof.tables.pooling import Table
from crgof._histories.columns import By
from crgof._histories.counts import Releases, count_releases
from crgof._histories.plan import Plan, Row, Study

TIME_VARIATION = "time variation in capture"


def time_variation(frame: pl.DataFrame, by: By) -> pl.DataFrame:
    """Of the animals known to be alive before and after an occasion, is the share that is caught the same at each?"""
    plan = Plan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> Iterator[Row]:
        releases = Releases(study, count, merge_states=True)
        places = range(1, releases.n_occasions - 1)
        counts = [
            [
                table[..., place + 1 : -1, 0].sum()
                for table in (releases.by_previous(place, 0)[0], releases.released_before(place))
            ]
            for place in places
        ]
        outcome = check_independence(Table.of(np.reshape(counts, (-1, 2)), places, ("caught", "missed")), "pearson")
        yield results.chi_square(outcome.statistic, outcome.df, outcome.note) | {
            "test": TIME_VARIATION,
            "n": int(np.sum(counts)),
        }

    return plan.per_group(step, results.result_schema(plan, False), count=count_releases(plan)).collect()
