"""A test's component at one occasion: its row of results, and the cells of its tables."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from crgof._gof import results
from crgof._gof.calibration.contingency import table_term
from crgof._gof.calibration.mixtures import mixture_term
from crgof._gof.calibration.terms import Term
from crgof._gof.recoveries import MatrixOutcome
from crgof._gof.running import Settings
from crgof._gof.tables.contingency import Lack, Outcome
from crgof._gof.tables.mixtures import MixtureOutcome
from crgof._histories.plan import Plan, Row


@dataclass
class Component:
    """One test at one occasion, and in one state if it has states. It has an outcome for each of its tables."""

    occasion: int | None
    state: Any
    outcomes: list[Outcome]


def tested_outcomes(components: Sequence[Component]) -> list[Outcome]:
    return [outcome for component in components for outcome in component.outcomes if outcome.df]


def why_untested(components: Sequence[Component], reasons: Mapping[Lack, str]) -> str:
    """The reason that holds for the tables that came nearest to having a test. The first covers lesser lacks too."""
    nearest = max(outcome.lack for component in components for outcome in component.outcomes)
    return reasons[max(nearest, min(reasons))]


def _term(outcome: Outcome, seed: int) -> Term:
    if isinstance(outcome, MatrixOutcome):
        return outcome.term(seed)
    return mixture_term(outcome, seed) if isinstance(outcome, MixtureOutcome) else table_term(outcome, seed)


def component_row(component: Component, settings: Settings, *, signed: bool = False) -> Row:
    """The sum of the component's tables. A `signed` test has one table, whose root is the row's z."""
    tested = tested_outcomes([component])
    statistic = sum(outcome.statistic for outcome in tested)
    df = sum(outcome.df for outcome in tested)
    # Where nothing could be tested, the first table says why, and with how many animals.
    first = component.outcomes[0]
    methods = sorted({str(outcome.method) for outcome in tested})
    return results.chi_square(statistic, df, first.note) | {
        "occasion": component.occasion,
        "state": component.state,
        "z": tested[0].root if signed and tested else None,
        "n": sum(sum(outcome.table.row_totals()) for outcome in tested or [first]),
        "method": " + ".join(methods) or None,
        "terms": [_term(outcome, settings.seed) for outcome in tested] if settings.calibrate else [],
    }


def cell_schema(plan: Plan) -> Row:
    return {
        "test": pl.String,
        "occasion": pl.Int64,
        "state": plan.state_type,
        "table": pl.String,
        "row": pl.String,
        "column": pl.String,
        "observed": pl.Int64,
        "expected": pl.Float64,
        "residual": pl.Float64,
        "pooled": pl.Boolean,
        "note": pl.String,
    }


def _cells(outcome: Outcome) -> Iterator[Row]:
    if isinstance(outcome, MatrixOutcome):
        yield from outcome.cells
        return
    table = outcome.table
    if not table.rows or not table.columns:
        # A table without cells still gets a row, to carry its note.
        yield {}
    for row, row_label in enumerate(table.rows):
        for column, column_label in enumerate(table.columns):
            observed = table.counts[row][column]
            expected = None if outcome.expected is None else outcome.expected[row][column]
            yield {
                "row": " + ".join(map(str, row_label)),
                "column": " + ".join(map(str, column_label)),
                "observed": observed,
                "expected": expected,
                "residual": (observed - expected) / math.sqrt(expected) if expected else None,
                "pooled": len(row_label) > 1 or len(column_label) > 1,
            }


def cell_rows(component: Component) -> Iterator[Row]:
    for outcome in component.outcomes:
        shared = {"occasion": component.occasion, "state": component.state, "table": outcome.name, "note": outcome.note}
        yield from (shared | cell for cell in _cells(outcome))
