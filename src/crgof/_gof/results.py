"""The columns that all tests share, and the ways in which rows of results are combined."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import polars as pl

from crgof._gof.tails import chi_square_tail
from crgof._histories.plan import Plan, Row

NUMBERS = {"statistic": pl.Float64, "df": pl.Int64, "p_value": pl.Float64, "z": pl.Float64, "n": pl.Int64}
NOTHING_TESTED = "none of the tests could be run"

_OF_THE_DECIDING_ROW = ("statistic", "df", "z", "n", "null_mean", "calibration")


def result_schema(plan: Plan, detail: bool, **extra: Any) -> Row:
    """The columns of a test's result, with the `extra` ones that this test adds."""
    where = {"occasion": pl.Int64, "state": plan.state_type} if detail else {}
    how = {"method": pl.String} if detail else {}
    return {"test": pl.String, **where, **NUMBERS, **extra, **how, "note": pl.String}


def too_short(needed: int, occasions: int) -> str:
    return f"needs {needed} occasions or more; there are {occasions}"


def named(test: str, rows: Iterable[Row]) -> list[Row]:
    return [row | {"test": test} for row in rows]


def chi_square(statistic: float, df: int, note: str | None) -> Row:
    """A χ² result; `note` is kept only where there is no test."""
    if df <= 0:
        return {"df": 0, "note": note}
    return {"statistic": statistic, "df": df, "p_value": chi_square_tail(statistic, df)}


def upper_normal(z: float) -> Row:
    """The result of a one-sided test whose statistic is a standard normal."""
    return {"statistic": z, "z": z, "p_value": math.erfc(z / math.sqrt(2)) / 2}


def _carried(rows: Sequence[Row]) -> Row:
    """What a sum takes over from its parts, beside its columns."""
    return {
        "terms": [term for row in rows for term in row.get("terms", ())],
        "roots": [root for row in rows for root in row.get("roots", ())],
        "doubts": [doubt for row in rows for doubt in row.get("doubts", ())],
        "is_rescaled": any(row.get("is_rescaled") for row in rows),
    }


def combined_z(rows: Sequence[Row], note: str) -> Row:
    """Σz / √(number tested), over independent components."""
    tested = [row for row in rows if row.get("statistic") is not None or row.get("terms")]
    if not tested:
        return {"n": sum(row["n"] for row in rows), "note": note}
    total = _carried(tested) | {"n": sum(row["n"] for row in tested)}
    # A perfect association has a calibrated p-value, but no classical z.
    scores = [row["statistic"] for row in tested if row.get("statistic") is not None]
    return total | upper_normal(sum(scores) / math.sqrt(len(scores))) if scores else total


def sum_of(rows: Iterable[Row], note: str) -> Row:
    """The sum of independent χ² results; `n` counts the animals in those that could be tested."""
    tested = [row for row in rows if row["df"]]
    statistic = sum(row["statistic"] for row in tested)
    df = sum(row["df"] for row in tested)
    return chi_square(statistic, df, note) | _carried(tested) | {"n": sum(row["n"] for row in tested)}


def simes(rows: Sequence[Row], note: str) -> Row:
    """The deciding one of several related χ² results, with Simes' p-value for them all."""
    tested = sorted((row for row in rows if row["df"]), key=lambda row: row["p_value"])
    if not tested:
        return sum_of(rows, note)
    adjusted = [row["p_value"] * len(tested) / rank for rank, row in enumerate(tested, 1)]
    deciding = tested[adjusted.index(min(adjusted))]
    return {name: deciding.get(name) for name in _OF_THE_DECIDING_ROW} | {"p_value": min(adjusted)}


def bonferroni(rows: Sequence[Row], note: str) -> Row:
    """The strongest of several results, with Bonferroni's correction, which holds however they are related."""
    tested = [row for row in rows if row.get("p_value") is not None]
    if not tested:
        return {"n": 0, "note": note}
    strongest = min(tested, key=lambda row: row["p_value"])
    p_value = min(1.0, strongest["p_value"] * len(tested))
    return {name: strongest.get(name) for name in _OF_THE_DECIDING_ROW} | {"p_value": p_value}
