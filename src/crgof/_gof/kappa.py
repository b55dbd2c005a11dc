"""The test that animals return to their previous state, by Cohen's κ."""

import warnings
from functools import partial
from typing import Annotated, Literal, get_args

import numpy as np
import polars as pl

from crgof._arrays import Ints
from crgof._errors import check_choice
from crgof._gof import results
from crgof._gof.multistate import before_and_after
from crgof._histories.columns import By, FrameT, like
from crgof._histories.counts import Releases, count_releases
from crgof._histories.plan import Row, Study, TestPlan

KappaVariance = Literal["independence", "unconstrained"]
KAPPA = "kappa"

# A variance of κ per animal below this is a zero with rounding error.
_NO_VARIANCE = 1e-12


def _check_agreement(table: Annotated[Ints, "previous_state next_state"], variance: KappaVariance) -> Row:
    from statsmodels.stats.inter_rater import cohens_kappa

    n = int(table.sum())
    if min(np.count_nonzero(table.sum(axis=axis)) for axis in (0, 1)) < 2:
        return {"n": n, "note": "the animals do not differ in both their previous and their next state"}
    # statsmodels divides by both variances, and either may be 0.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found = cohens_kappa(table)

    row: Row = {"n": n, "kappa": float(found.kappa)}
    spread = found.var_kappa0 if variance == "independence" else found.var_kappa
    if not spread * n > _NO_VARIANCE:
        return row | {"note": "kappa has no variance in this table"}
    return row | results.upper_normal(float(found.kappa / np.sqrt(spread))) | {"method": variance}


def kappa_rows(
    study: Study, count: pl.DataFrame, *, detail: bool = False, variance: KappaVariance = "independence"
) -> list[Row]:
    releases = Releases(study, count)
    rows = []
    for place in range(1, releases.n_occasions - 1):
        for state, label in enumerate(study.states):
            row = _check_agreement(before_and_after(releases, place, state), variance)
            rows.append(row | {"occasion": study.occasions[place], "state": label})
    if not (detail and rows):
        rows = [results.combined_z(rows, "no table has animals from two states that went on to two states")]
    return results.named(KAPPA, rows)


def kappa(frame: FrameT, *, by: By = None, detail: bool = False, variance: KappaVariance = "independence") -> FrameT:
    """Test whether animals return to their previous state, by Cohen's κ on each unpooled WBWA table.

    The test is one-sided. It needs no pooling, so with many states it is more powerful than WBWA.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        detail: Give a row per occasion and state, not their summary.
        variance: Take κ's standard error under `"independence"`, or the `"unconstrained"` one of Jeyam's thesis.

    Returns:
        A row per group, with the groups, `test`, `statistic` (which is z), `df` (null here), `p_value`, `z`, `n` and
            `note`. With `detail` there are also `occasion`, `state`, `kappa` and `method`.

    Examples:
        >>> import crgof
        >>> crgof.kappa(crgof.example("simulated-memory"))["z"].item() > 3
        True

    References:
        Jeyam, A. Doctoral thesis on diagnostic tools for capture–recapture models, University of Kent, chapter 3.
    """
    check_choice("variance", variance, get_args(KappaVariance))
    plan = TestPlan(frame, by)
    step = partial(kappa_rows, detail=detail, variance=variance)
    extra = {"kappa": pl.Float64} if detail else {}
    return like(frame, plan.per_group(step, results.result_schema(plan, detail, **extra), count=count_releases(plan)))
