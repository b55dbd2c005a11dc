"""The test of the Arnason–Schwarz model, which rests on a likelihood ratio."""

from dataclasses import replace

import numpy as np
import polars as pl

from crgof._gof import results
from crgof._gof.calibration import terms
from crgof._gof.calibration.arnason_schwarz import ratio_term
from crgof._gof.catalogue import JMV_SUITE, gof_rows
from crgof._gof.results import NOTHING_TESTED
from crgof._gof.running import Settings, run_test
from crgof._histories.columns import By, FrameT, captured
from crgof._histories.counts import Releases, count_releases
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.marrays import from_marray
from crgof._histories.plan import Row, Study, TestPlan
from crgof._models.multistate import Multistate
from crgof._results.fitting import fit
from crgof._selection.likelihood_ratio import ratio_row

_ARNASON_SCHWARZ = Multistate(phi="~state:time", p="~state:time", psi="~state:to:time")
_JOLLY_MOVEMENT = replace(_ARNASON_SCHWARZ, p="~previous:state:time")


def _against_jmv(study: Study, count: pl.DataFrame, settings: Settings, is_full: bool) -> Row:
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
    simple = fit(frame, _ARNASON_SCHWARZ, seed=settings.seed, progress=False)
    general = fit(frame, _JOLLY_MOVEMENT, seed=settings.seed, progress=False)
    row = ratio_row(simple, general)
    if settings.calibrate and row["df"]:
        ratio = row["statistic"]
        row["terms"] = [terms.chi_square(ratio, row["df"]) if is_full else ratio_term(marray, ratio, settings.seed)]
    return row


def _is_full(study: Study, immediate: Row) -> bool:
    """Whether χ² holds for the ratio. JMV rests on the same mixtures as M.ITEC, so it does if it does for those."""
    methods = [term.method for term in immediate["terms"]]
    return bool(methods) and methods == [terms.CHI_SQUARE] * len(study.occasions[1:-2])


@takes_pandas
def arnason_schwarz(frame: FrameT, *, by: By = None, calibrate: bool = False, seed: int = 0) -> FrameT:
    """Test the time-dependent Arnason–Schwarz model. Unlike the other tests, this one fits two models.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        calibrate: Take the p-values from the tests' own null distributions, as in `gof`.
        seed: That of the fits' random starts, and of any draws that calibration needs.

    Returns:
        The columns of `gof`, with a row for each of the five tests of the JMV model, one for the likelihood ratio of
        Arnason–Schwarz against JMV, and their total.

    References:
        Pradel, Wintrebert & Gimenez (2003). *Biometrics* 59, 43–53.
    """
    settings = Settings.of(calibrate, seed)
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> list[Row]:
        rows: list[Row] = gof_rows(study, count, JMV_SUITE, settings)[:-1]
        is_full = _is_full(study, rows[JMV_SUITE.index("M.ITEC")])
        ratio = _against_jmv(study, count, settings, is_full) | {"test": "AS against JMV"}
        total = results.sum_of([*rows, ratio], NOTHING_TESTED) | {"test": "total", "roots": []}
        return [*rows, ratio, total]

    return run_test(frame, plan, settings, step, results.result_schema(plan, False), count=count_releases(plan))
