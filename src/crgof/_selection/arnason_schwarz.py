"""The test of the Arnason–Schwarz model, which rests on a likelihood ratio."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from crgof._errors import check_count
from crgof._gof import results
from crgof._gof.catalogue import JMV_SUITE, gof_rows
from crgof._gof.results import NOTHING_TESTED
from crgof._histories.columns import By, FrameT, captured, like
from crgof._histories.counts import Releases, count_releases
from crgof._histories.marrays import from_marray
from crgof._histories.plan import Row, Study, TestPlan
from crgof._models.multistate import Multistate
from crgof._results.fitting import fit
from crgof._selection.likelihood_ratio import ratio_row

_ARNASON_SCHWARZ = Multistate(phi="~state:time", p="~state:time", psi="~state:to:time")
_JOLLY_MOVEMENT = replace(_ARNASON_SCHWARZ, p="~previous:state:time")


def _against_jmv(study: Study, count: pl.DataFrame, seed: int) -> Row:
    """Both likelihoods depend on the data only through the m-array."""
    releases = Releases(study, count)
    if releases.n_occasions < 3 or count["state"].n_unique() < 2:
        return {"df": 0, "n": 0, "note": "needs three occasions and releases in two states"}
    marray = np.stack([releases.released(place) for place in range(releases.n_occasions - 1)])
    recaptures = marray[:, :, 1:-1]
    if not recaptures.any():
        return {"df": 0, "n": 0, "note": "no animal was recaptured"}
    frame = from_marray(marray.sum(axis=(2, 3)), recaptures, states=study.states)
    if frame.filter(captured(frame.schema))["state"].n_unique() < 2:
        return {"df": 0, "n": 0, "note": "needs releases in two states"}
    simple = fit(frame, _ARNASON_SCHWARZ, seed=seed, progress=False)
    general = fit(frame, _JOLLY_MOVEMENT, seed=seed, progress=False)
    return ratio_row(simple, general)


def arnason_schwarz(frame: FrameT, *, by: By = None, seed: int = 0) -> FrameT:
    """Test the time-dependent Arnason–Schwarz model. Unlike the other tests, this one fits two models.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        seed: That of the fits' random starts.

    Returns:
        The columns of `gof`, with a row for each of the five tests of the JMV model, one for the likelihood ratio of
        Arnason–Schwarz against JMV, and their total.

    References:
        Pradel, Wintrebert & Gimenez (2003). *Biometrics* 59, 43–53.
    """
    check_count("seed", seed, 0)
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> Iterator[Row]:
        rows = gof_rows(study, count, JMV_SUITE)[:-1]
        rows.append(_against_jmv(study, count, seed) | {"test": "AS against JMV"})
        yield from rows
        yield results.sum_of(rows, NOTHING_TESTED) | {"test": "total"}

    return like(frame, plan.per_group(step, results.result_schema(plan, False), count=count_releases(plan)))
