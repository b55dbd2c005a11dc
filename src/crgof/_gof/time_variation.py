"""Whether capture varies over time, which is no fault, but tells whether a model needs time in p."""

import numpy as np

from crgof._gof import results
from crgof._gof.calibration.contingency import table_term
from crgof._gof.tables.contingency import check_independence
from crgof._gof.tables.table import ContingencyTable
from crgof._histories.counts import Releases
from crgof._histories.plan import Row

TIME_VARIATION = "time variation in capture"


def time_variation_row(releases: Releases, seed: int) -> Row:
    """Of the animals known to be alive before and after an occasion, is the share that is caught the same at each?

    `releases` has its states merged.
    """
    occasions = range(1, releases.n_occasions - 1)
    counts = np.zeros((len(occasions), 2), dtype=np.int64)
    for row, occasion in enumerate(occasions):
        later = slice(occasion + 1, -1)
        caught = releases.by_previous(occasion, 0)[0, later].sum()
        missed = releases.released_before(occasion)[0, later].sum()
        counts[row] = (caught, missed)

    outcome = check_independence(ContingencyTable.of(counts, occasions, ("caught", "missed")), "pearson")
    result = results.chi_square(outcome.statistic, outcome.df, outcome.note)
    result["terms"] = [table_term(outcome, seed)] if outcome.df else []
    return result | {"test": TIME_VARIATION, "n": int(counts.sum())}
