"""The tests that remain once heterogeneity in capture is allowed for."""

from collections.abc import Iterator
from typing import get_args

import polars as pl

from crgof._errors import check_choice
from crgof._gof import catalogue, results
from crgof._gof.tables.contingency import Statistic
from crgof._histories.columns import By, FrameT, like
from crgof._histories.counts import count_releases
from crgof._histories.plan import Row, Study, TestPlan

# Each corrected test, and the tests whose directional part it loses.
_CORRECTIONS = {"3.SR": ["3.SR"], "2.CT": ["2.CT"], "total": ["3.SR", "2.CT"]}


def _corrected(row: Row, directional: list[Row]) -> Row:
    squares = [each["z"] ** 2 for each in directional if each["df"]]
    remainder = max(row.get("statistic", 0.0) - sum(squares), 0.0)
    note = row.get("note") or "no df is left after the correction"
    return results.chi_square(remainder, row["df"] - len(squares), note) | {"n": row["n"]}


def corrected_gof(frame: FrameT, *, by: By = None, statistic: Statistic = "pearson") -> FrameT:
    """Give 3.SR, 2.CT and the total without their directional parts, which heterogeneity in capture would cause.

    The corrected total tests a model that allows for that heterogeneity.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        statistic: `"pearson"` for X², or `"g"` for G².

    Returns:
        The rows `3.SR.corrected`, `2.CT.corrected` and `total.corrected`, with the groups, `test`, `statistic`, `df`,
            `p_value`, `z` (null here), `n` and `note`.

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
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> Iterator[Row]:
        rows: list[Row] = catalogue.suite_rows(
            study, catalogue.components(study, count, catalogue.CJS_SUITE, statistic)
        )
        by_name = {row["test"]: row for row in [*rows, catalogue.total_row(rows)]}
        for name, removed in _CORRECTIONS.items():
            directional = [by_name[test] for test in removed]
            yield _corrected(by_name[name], directional) | {"test": f"{name}.corrected"}

    return like(frame, plan.per_group(step, results.result_schema(plan, False), count=count_releases(plan)))
