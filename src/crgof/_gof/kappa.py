"""The test that animals return to their previous state, by Cohen's κ."""

import math
from functools import partial
from typing import Annotated, Literal, get_args

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints
from crgof._errors import check_choice
from crgof._gof import results
from crgof._gof.calibration.contingency import agreement_term
from crgof._gof.multistate import before_and_after
from crgof._gof.running import Settings, run_test
from crgof._histories.columns import By, FrameT
from crgof._histories.counts import Releases, count_releases
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Row, Study, TestPlan

KappaVariance = Literal["independence", "unconstrained"]
KAPPA = "kappa"

# A variance of κ per animal below this is a zero with rounding error.
_NO_VARIANCE = 1e-12


def cohens_kappa(table: Annotated[Ints, "previous_state next_state"]) -> tuple[float, dict[str, float]]:
    """κ, and each of its variances for one animal (Fleiss, Cohen & Everitt 1969)."""
    shares = table / table.sum()
    rows = shares.sum(axis=1)
    columns = shares.sum(axis=0)
    by_chance = rows @ columns
    value = (np.trace(shares) - by_chance) / (1 - by_chance)

    def variance(kappa: float, cells: Annotated[Floats, "previous_state next_state"]) -> float:
        influence = np.eye(len(table)) - (1 - kappa) * np.add.outer(columns, rows)
        deviations = influence - (cells * influence).sum()
        return float((cells * deviations**2).sum() / (1 - by_chance) ** 2)

    return float(value), {
        "independence": variance(0, np.outer(rows, columns)),
        "unconstrained": variance(value, shares),
    }


def _check_agreement(
    table: Annotated[Ints, "previous_state next_state"], variance: KappaVariance, settings: Settings
) -> Row:
    n = int(table.sum())
    if min(np.count_nonzero(table.sum(axis=axis)) for axis in (0, 1)) < 2:
        return {"n": n, "note": "the animals do not differ in both their previous and their next state"}
    value, variances = cohens_kappa(table)
    row: Row = {"n": n, "kappa": value}
    if settings.calibrate and variances["independence"] > _NO_VARIANCE:
        row["terms"] = [agreement_term(table, settings.seed).standardised()]
    if variances[variance] > _NO_VARIANCE:
        return row | results.upper_normal(value / math.sqrt(variances[variance] / n)) | {"method": variance}
    return row if "terms" in row else row | {"note": "kappa has no variance in this table"}


def kappa_rows(
    study: Study,
    count: pl.DataFrame,
    settings: Settings,
    *,
    detail: bool = False,
    variance: KappaVariance = "independence",
) -> list[Row]:
    releases = Releases(study, count)
    rows = []
    for place in range(1, releases.n_occasions - 1):
        for state, label in enumerate(study.states):
            row = _check_agreement(before_and_after(releases, place, state), variance, settings)
            rows.append(row | {"occasion": study.occasions[place], "state": label})
    if not (detail and rows):
        rows = [results.combined_z(rows, "no table has animals from two states that went on to two states")]
    return results.named(KAPPA, rows)


@takes_pandas
def kappa(
    frame: FrameT,
    *,
    by: By = None,
    detail: bool = False,
    variance: KappaVariance = "independence",
    calibrate: bool = False,
    seed: int = 0,
) -> FrameT:
    """Test whether animals return to their previous state, by Cohen's κ on each unpooled WBWA table.

    The test is one-sided. It needs no pooling, so with many states it is more powerful than WBWA.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        detail: Give a row per occasion and state, not their summary.
        variance: Take κ's standard error under `"independence"`, or the `"unconstrained"` one of Jeyam's thesis.
        calibrate: Take the p-value from the test's own null distribution, not from the classical approximation.
        seed: The seed of any draws that calibration needs.

    Returns:
        A row per group, with the groups, `test`, `statistic` (which is z), `df` (null here), `p_value`, `z`, `n` and
            `note`. With `detail` there are also `occasion`, `state`, `kappa` and `method`. With `calibrate`,
            `statistic` is still the classical z, `variance` affects nothing else, and there are also `null_mean` (null
            here) and `calibration`.

    Examples:
        >>> import crgof
        >>> crgof.kappa(crgof.example("simulated-memory"))["z"].item() > 3
        True

    References:
        Jeyam, A. Doctoral thesis on diagnostic tools for capture–recapture models, University of Kent, chapter 3.
    """
    check_choice("variance", variance, get_args(KappaVariance))
    settings = Settings.of(calibrate, seed)
    plan = TestPlan(frame, by)
    step = partial(kappa_rows, settings=settings, detail=detail, variance=variance)
    extra = {"kappa": pl.Float64} if detail else {}
    return run_test(
        frame, plan, settings, step, results.result_schema(plan, detail, **extra), count=count_releases(plan)
    )
