"""The tests that remain once heterogeneity in capture is allowed for."""

from typing import get_args

import polars as pl

from crgof._errors import check_choice
from crgof._gof import catalogue, results
from crgof._gof.calibration import terms
from crgof._gof.calibration.contingency import remainder_term
from crgof._gof.running import Settings, run_test
from crgof._gof.tables.contingency import Statistic
from crgof._histories.columns import By, FrameT
from crgof._histories.counts import count_releases
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Row, Study, TestPlan


def _corrected(row: Row, directional: list[Row]) -> Row:
    squares = [each["z"] ** 2 for each in directional if each["df"]]
    remainder = max(row.get("statistic", 0.0) - sum(squares), 0.0)
    note = row.get("note") or "no df is left after the correction"
    result = results.chi_square(remainder, row["df"] - len(squares), note)
    return result | {"test": f"{row['test']}.corrected", "n": row["n"], "doubts": row["doubts"]}


def _corrected_signed(row: Row, settings: Settings) -> Row:
    result: Row = _corrected(row, [row]) | {"terms": []}
    if settings.calibrate and result["df"]:
        rng = terms.generator(settings.seed, row["n"], row["df"])
        result["terms"] = [remainder_term(row["roots"], result["statistic"], rng)]
    return result


@takes_pandas
def corrected_gof(
    frame: FrameT, *, by: By = None, statistic: Statistic = "pearson", calibrate: bool = False, seed: int = 0
) -> FrameT:
    """Give 3.SR, 2.CT and the total without their directional parts, which heterogeneity in capture would cause.

    The corrected total tests a model that allows for that heterogeneity.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        statistic: `"pearson"` for X², or `"g"` for G².
        calibrate: Take the p-value from the test's own null distribution, not from the classical approximation.
        seed: The seed of any draws that calibration needs.

    Returns:
        The rows `3.SR.corrected`, `2.CT.corrected` and `total.corrected`, with the groups, `test`, `statistic`, `df`,
            `p_value`, `z` (null here), `n` and `note`. With `calibrate` there are also `null_mean` and `calibration`,
            as in `gof`.

    Examples:
        >>> import crgof
        >>> result = crgof.corrected_gof(crgof.example("simulated-heterogeneity"))
        >>> result["test"].to_list()
        ['3.SR.corrected', '2.CT.corrected', 'total.corrected']

    References:
        Péron et al. (2010), as described by Jeyam et al. (2018), *Journal of Agricultural, Biological, and
        Environmental Statistics* 23, 1–19.
    """
    check_choice("statistic", statistic, get_args(Statistic))
    settings = Settings.of(calibrate, seed)
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> list[Row]:
        found = catalogue.components(study, count, catalogue.CJS_SUITE, statistic)
        rows: list[Row] = catalogue.suite_rows(study, found, settings)
        directional = [row for row in rows if catalogue.TESTS[row["test"]].signed]
        others = [row for row in rows if not catalogue.TESTS[row["test"]].signed]
        corrected: list[Row] = [_corrected_signed(row, settings) for row in directional]
        total = _corrected(catalogue.total_row(rows), directional)
        total["terms"] = [term for row in corrected + others for term in row["terms"]]
        return [*corrected, total]

    return run_test(frame, plan, settings, step, results.result_schema(plan, False), count=count_releases(plan))
