"""The χ² suites for the Cormack–Jolly–Seber and Jolly-movement models."""

from collections.abc import Iterator
from typing import Any, Literal, get_args

import polars as pl

from crgof._errors import OptionError, check_choice, listing
from crgof._gof import catalogue, results
from crgof._gof.components import cell_rows, cell_schema
from crgof._gof.recoveries import count_fates
from crgof._gof.running import Settings, calibrated, per_group_with_doubts, run_test
from crgof._gof.tables.contingency import Statistic
from crgof._histories.columns import By, Frame, FrameT, like
from crgof._histories.counts import count_releases
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Row, Study, TestPlan

Convention = Literal["u-care", "r2ucare"]


def _planned(frame: Frame, by: By, dead: Any) -> tuple[TestPlan, dict[str, pl.LazyFrame]]:
    """The plan, and the counts that the tests read."""
    plan = TestPlan(frame, by, dead, uses_the_dead=True)
    return plan, {"count": count_releases(plan)} | ({"fates": count_fates(plan)} if plan.may_have_dead else {})


@takes_pandas
def gof(
    frame: FrameT,
    *tests: str,
    by: By = None,
    detail: bool = False,
    statistic: Statistic = "pearson",
    convention: Convention = "u-care",
    unknown: Any = None,
    calibrate: bool = False,
    seed: int = 0,
    dead: Any = None,
) -> FrameT:
    """Test the fit of the Cormack–Jolly–Seber model or, with several states, the Jolly-movement model.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        *tests: Any of `"3.SR"`, `"3.Sm"`, `"2.CT"`, `"2.CL"` (which ignore states), `"3G.SR"`, `"3G.Sm"`, `"WBWA"`,
            `"M.ITEC"`, `"M.LTEC"` and `"WBWA.adapted"`. For dead recoveries: `"Brownie"`, `"R.cohort"` and
            `"R.direct"`, and beside live recaptures `"3D.SR"` and `"3D.Sm"`. By default, the suite that suits the data.
        by: Group columns; each group is tested alone.
        detail: Give a row per occasion and state, and no totals.
        statistic: `"pearson"` for X², or `"g"` for G². Sparse 2 × 2 tables use Fisher's exact test either way.
        convention: `"r2ucare"` counts untested tables in `z`, and in the df of 3G.SR, as that package does.
        unknown: The code of captures whose state was not recorded. It is an outcome in the tables, but no state:
            it has no components of its own, and is no basis in Test M.
        calibrate: Take `p_value` and `z` from each test's own null distribution, not from χ² and the normal. The
            statistics stay the same. Without it, a warning says where the classical values are known to mislead.
        seed: The seed of any draws that calibration needs.
        dead: The state that means found dead, if it is not "dead".

    Returns:
        A row per test and then their total, with the groups, `test`, `statistic`, `df`, `p_value`, `z`, `n` (the
            animals in the tables tested) and `note`. `z` is the signed test: above 0 in 3.SR and 3G.SR it means
            transience, and below 0 in 2.CT trap-happiness. What cannot be tested has 0 df, no p-value, and the reason
            in `note`. With `detail` there are also `occasion`, `state` and `method`. With `calibrate` there are
            `null_mean`, the statistic's mean under the model, and `calibration`, which says how the p-value was
            found; and M.ITEC, 2.CL and 3.Sm have a `z` too, above 0 where missed or old animals return sooner.

    Examples:
        >>> import crgof
        >>> result = crgof.gof(crgof.example("dolphins"), "2.CT", "2.CL")
        >>> for test, statistic, df in result.select("test", "statistic", "df").rows():
        ...     print(f"{test}: {statistic:.1f} on {df} df")
        2.CT: 21.5 on 8 df
        2.CL: 5.4 on 8 df
        total: 26.9 on 16 df
        >>> result = crgof.gof(crgof.example("dolphins"), "2.CT", calibrate=True)
        >>> round(result["null_mean"][0], 1), result["calibration"][0]
        (7.7, 'conditional draws')

    References:
        Pradel, Gimenez & Lebreton (2005). Principles and interest of GOF tests for multistate capture–recapture
        models. *Animal Biodiversity and Conservation* 28, 189–204.

        Gimenez, Lebreton, Choquet & Pradel (2018). R2ucare: an R package to perform goodness-of-fit tests for
        capture–recapture models. *Methods in Ecology and Evolution* 9, 1749–1754.
    """
    names = catalogue.standard_names(tests)
    check_choice("statistic", statistic, get_args(Statistic))
    check_choice("convention", convention, get_args(Convention))
    settings = Settings.of(calibrate, seed)
    if calibrate and convention == "r2ucare":
        raise OptionError("convention='r2ucare' gives that package's classical numbers. Leave it out to calibrate.")
    plan, counts = _planned(frame, by, dead)
    if convention == "r2ucare":
        counts["seen"] = plan.captures.select(*plan.keys, "occasion", "state").unique()

    def step(
        study: Study, count: pl.DataFrame, seen: pl.DataFrame | None = None, fates: pl.DataFrame | None = None
    ) -> list[Row]:
        occupied = None if seen is None else frozenset(seen.select("occasion", "state").iter_rows())
        found = catalogue.components(study, count, names, statistic, unknown, fates)
        rows: list[Row] = catalogue.suite_rows(
            study, found, settings, detail=detail, unknown=unknown, occupied=occupied
        )
        return rows if detail else [*rows, catalogue.total_row(rows)]

    return run_test(frame, plan, settings, step, results.result_schema(plan, detail), **counts)


@takes_pandas
def tables(frame: FrameT, *tests: str, by: By = None, unknown: Any = None, dead: Any = None) -> FrameT:
    """Give the tables behind `gof` after pooling, to show where a test finds its lack of fit.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        *tests: The tests, as in `gof`.
        by: Group columns; each group has its own tables.
        unknown: The code of captures whose state was not recorded, as in `gof`.
        dead: The state that means found dead, if it is not "dead".

    Returns:
        A row per cell, with the groups, `test`, `occasion`, `state`, `table` (which of the tables of 3G.Sm), `row`,
            `column`, `observed`, `expected`, the Pearson `residual`, `pooled` and `note`. A label such as `"5 + 6"`
            names what was pooled. A table with no test keeps its counts and has a `note`.

    Examples:
        >>> import crgof
        >>> cells = crgof.tables(crgof.example("dolphins"), "2.CT").filter(occasion=4)
        >>> cells.select("row", "column", "observed").rows()
        [('missed', '5', 2), ('missed', 'later', 12), ('captured', '5', 9), ('captured', 'later', 18)]
    """
    names = catalogue.standard_names(tests)
    plan, counts = _planned(frame, by, dead)

    def step(study: Study, count: pl.DataFrame, fates: pl.DataFrame | None = None) -> Iterator[Row]:
        for name, parts in catalogue.components(study, count, names, unknown=unknown, fates=fates).items():
            if not parts:
                yield {"test": name, "note": catalogue.EVERY_TEST[name].obstacle(study, unknown)}
            for part in parts:
                yield from results.named(name, cell_rows(part))

    return like(frame, plan.per_group(step, cell_schema(plan), added=None, review=None, **counts))


@takes_pandas
def c_hat(
    frame: FrameT,
    *tests: str,
    by: By = None,
    unknown: Any = None,
    calibrate: bool = False,
    seed: int = 0,
    dead: Any = None,
) -> FrameT:
    """Estimate the overdispersion factor ĉ, as the tests' total statistic over its df.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        *tests: The tests of what your model does not allow for, from one suite of `gof`. By default, the whole suite.
        by: Group columns; each group has its own ĉ.
        unknown: The code of captures whose state was not recorded, as in `gof`.
        calibrate: Divide the statistic by its mean under the model, not by its df. On sparse data the two differ.
        seed: The seed of any draws that calibration needs.
        dead: The state that means found dead, if it is not "dead".

    Returns:
        A row per group, with the groups and `c_hat`, which is null if nothing could be tested.

    Examples:
        >>> import crgof
        >>> round(crgof.c_hat(crgof.example("dolphins")).item(), 2)
        1.68
    """
    names = catalogue.standard_names(tests)
    if catalogue.overlap(names):
        raise OptionError(f"{listing(tests)} read the same counts, so they give no ĉ. Take tests from one suite.")
    settings = Settings.of(calibrate, seed)
    plan, counts = _planned(frame, by, dead)

    def step(study: Study, count: pl.DataFrame, fates: pl.DataFrame | None = None) -> Iterator[Row]:
        total = catalogue.gof_rows(study, count, names, settings, unknown=unknown, fates=fates)[-1]
        expected = calibrated(total, seed).get("null_mean", total["df"])
        yield {"c_hat": total["statistic"] / expected if expected else None, "doubts": total["doubts"]}

    return per_group_with_doubts(frame, plan, step, {"c_hat": pl.Float64}, {}, counts)
