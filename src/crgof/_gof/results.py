"""The columns that all tests share, and the rows made from tested tables."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from crgof._gof.tables.contingency import Outcome
from crgof._histories.plan import Plan, Row

NUMBERS = {"statistic": pl.Float64, "df": pl.Int64, "p_value": pl.Float64, "z": pl.Float64, "n": pl.Int64}


@dataclass
class Component:
    """One test at one occasion, and in one state if it has states."""

    occasion: int
    state: Any
    outcomes: list[Outcome]


def result_schema(plan: Plan, detail: bool, **extra: Any) -> Row:
    where = {"occasion": pl.Int64, "state": plan.state_type} if detail else {}
    return {
        "test": pl.String,
        **where,
        **NUMBERS,
        **extra,
        **({"method": pl.String} if detail else {}),
        "note": pl.String,
    }


def chi_square(statistic: float, df: int, note: str | None) -> Row:
    """A χ² result; `note` is kept only where there is no test."""
    from scipy.special import chdtrc

    if df <= 0:
        return {"df": 0, "note": note}
    return {"statistic": statistic, "df": df, "p_value": float(chdtrc(df, statistic))}


def upper_normal(z: float) -> Row:
    """The result of a one-sided test whose statistic is a standard normal."""
    return {"statistic": z, "z": z, "p_value": math.erfc(z / math.sqrt(2)) / 2}


def combined_z(rows: Sequence[Row], note: str) -> Row:
    """Σz / √(number tested), over independent components."""
    tested = [row for row in rows if row.get("z") is not None]
    if not tested:
        return {"n": sum(row["n"] for row in rows), "note": note}
    return upper_normal(sum(row["z"] for row in tested) / math.sqrt(len(tested))) | {
        "n": sum(row["n"] for row in tested)
    }


def sum_of(rows: Iterable[Row], note: str) -> Row:
    """The sum of independent χ² results; `n` counts the animals in those that could be tested."""
    tested = [row for row in rows if row["df"]]
    total = chi_square(sum(row["statistic"] for row in tested), sum(row["df"] for row in tested), note)
    return total | {"n": sum(row["n"] for row in tested)}


def component_row(component: Component, *, signed: bool = False) -> Row:
    tested = [outcome for outcome in component.outcomes if outcome.df]
    row = chi_square(
        sum(each.statistic for each in tested), sum(each.df for each in tested), component.outcomes[0].note
    )
    return row | {
        "occasion": component.occasion,
        "state": component.state,
        "z": tested[0].root if signed and tested else None,
        "n": sum(sum(each.table.row_totals()) for each in tested or component.outcomes[:1]),
        "method": " + ".join(sorted({str(each.method) for each in tested})) or None,
    }


def too_short(needed: int, occasions: int) -> str:
    return f"needs {needed} occasions or more; there are {occasions}"


def table_schema(plan: Plan) -> Row:
    return {
        "test": pl.String,
        "occasion": pl.Int64,
        "state": plan.state_type,
        **dict.fromkeys(("table", "row", "column"), pl.String),
        "observed": pl.Int64,
        "expected": pl.Float64,
        "residual": pl.Float64,
        "pooled": pl.Boolean,
        "note": pl.String,
    }


def cell_rows(component: Component) -> Iterator[Row]:
    for outcome in component.outcomes:
        table = outcome.table
        shared = {"occasion": component.occasion, "state": component.state, "table": outcome.name, "note": outcome.note}
        if not table.rows or not table.columns:
            yield shared
        for i, row in enumerate(table.rows):
            for j, column in enumerate(table.columns):
                observed = table.counts[i][j]
                expected = None if outcome.expected is None else outcome.expected[i][j]
                yield shared | {
                    "row": " + ".join(map(str, row)),
                    "column": " + ".join(map(str, column)),
                    "observed": observed,
                    "expected": expected,
                    "residual": (observed - expected) / math.sqrt(expected) if expected else None,
                    "pooled": len(row) > 1 or len(column) > 1,
                }
