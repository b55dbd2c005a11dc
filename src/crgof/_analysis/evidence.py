"""Running the tests that a diagnosis needs, and combining them over groups."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import polars as pl

from crgof._errors import CrgofWarning, warn
from crgof._gof import results
from crgof._gof.association import positive_association
from crgof._gof.catchability import carothers
from crgof._gof.movement import kappa, movement_association
from crgof._gof.suite import CJS_SUITE, JMV_SUITE, NOTHING_TESTED, gof, tables
from crgof._gof.time_variation import time_variation
from crgof._gof.uncertainty import hidden_states, partial_observations
from crgof._histories.plan import Row, Study

BY_OCCASION = "positive association by occasion"


@dataclass(frozen=True)
class Evidence:
    """`frame` has each test in each group; `overall` has each test once, summed over the groups."""

    frame: pl.DataFrame
    overall: dict[str, Row]

    def p(self, test: str) -> float:
        """1 where there was no test, which is no evidence."""
        value = self.overall.get(test, {}).get("p_value")
        return 1.0 if value is None else float(value)

    def z(self, test: str) -> float:
        return float(self.overall.get(test, {}).get("z") or 0)

    def tested(self, test: str) -> bool:
        return self.overall.get(test, {}).get("p_value") is not None


def _combine(rows: list[Row]) -> Row:
    if len(rows) == 1:
        return rows[0]
    note = rows[0]["note"] or NOTHING_TESTED
    if rows[0]["test"] in (BY_OCCASION, "hidden states"):
        return _smallest_of(rows, note) | {"test": rows[0]["test"]}
    if rows[0]["df"] is None:
        return results.combined_z(rows, note) | {"test": rows[0]["test"]}
    total = results.sum_of(rows, note) | {"test": rows[0]["test"]}
    # Each signed table has one df, so this is the sum of all signed roots over the root of their number.
    if signed := [row["z"] * math.sqrt(row["df"]) for row in rows if row["z"] is not None]:
        total["z"] = sum(signed) / math.sqrt(total["df"])
    return total


def _smallest_of(rows: list[Row], note: str) -> Row:
    """The strongest of several tests, with Bonferroni's correction, which holds however they are related."""
    tested = [row for row in rows if row.get("p_value") is not None]
    if not tested:
        return {"n": 0, "note": note}
    best = min(tested, key=lambda row: row["p_value"])
    return {name: best[name] for name in ("statistic", "df", "z", "n")} | {
        "p_value": min(1.0, best["p_value"] * len(tested))
    }


def _strongest_occasion(frame: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    detail = positive_association(frame, by=by, detail=True)
    rows = [
        part.row(0, named=True)
        | {"note": None, "z": None, "statistic": None}
        | _smallest_of(part.to_dicts(), "no occasion has 30 animals that qualify")
        for part in (detail.partition_by(by) if by else [detail])
    ]
    return (
        pl.DataFrame(rows, schema=detail.schema)
        .drop("occasion", "state", "method", "gamma")
        .with_columns(test=pl.lit(BY_OCCASION))
    )


def _single_state(frame: pl.DataFrame, by: list[str]) -> list[pl.DataFrame]:
    association = positive_association(frame, by=by).drop("gamma")
    return [
        gof(frame, *CJS_SUITE, by=by),
        association,
        _strongest_occasion(frame, by),
        carothers(frame, by=by),
        time_variation(frame, by),
    ]


def _multistate(frame: pl.DataFrame, by: list[str], n_states: int) -> list[pl.DataFrame]:
    adapted = gof(frame, "WBWA.adapted", by=by).filter(pl.col("test") != "total")
    # With many states, pooling leaves little of WBWA's tables, and kappa needs none.
    unpooled = [kappa(frame, by=by)] if n_states >= 4 else []
    return [gof(frame, *JMV_SUITE, by=by), adapted, movement_association(frame, by=by).drop("gamma"), *unpooled]


def _uncertain(frame: pl.DataFrame, by: list[str], unknown: Any) -> list[pl.DataFrame]:
    hidden = hidden_states(frame, by=by, unknown=unknown).filter(hidden=0).drop("hidden", "selected")
    return [gof(frame, *JMV_SUITE, by=by, unknown=unknown), partial_observations(frame, unknown=unknown, by=by), hidden]


def missed_return_sooner(frame: pl.DataFrame, by: list[str]) -> bool:
    """M.ITEC has no sign of its own: look at whether missed animals are next seen at once more often than expected."""
    with warnings.catch_warnings(action="ignore", category=CrgofWarning):
        cells = tables(frame, "M.ITEC", by=by)
    at_once = cells.filter(pl.col("row").str.starts_with("missed"), ~pl.col("column").str.contains("later in"))
    return bool((at_once["observed"] - at_once["expected"]).sum() > 0)


def gather(frame: pl.DataFrame, study: Study, by: list[str], unknown: Any) -> Evidence:
    # Each test would repeat the others' warning about the same frame.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CrgofWarning)
        if unknown is not None:
            frames = _uncertain(frame, by, unknown)
        else:
            frames = _multistate(frame, by, len(study.states)) if len(study.states) > 1 else _single_state(frame, by)
    for message in dict.fromkeys(str(each.message) for each in caught):
        warn(message)
    tests = pl.concat(frames)
    tests = tests.sort(by, nulls_last=True, maintain_order=True) if by else tests
    return Evidence(
        tests, {name: _combine(part.to_dicts()) for (name,), part in tests.group_by("test", maintain_order=True)}
    )
