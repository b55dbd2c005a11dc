"""Running the calibrated tests that a diagnosis needs, on one count of the frame, and combining them over groups."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from crgof._gof import catalogue, results
from crgof._gof.association import AssociationTest, capture_shares
from crgof._gof.calibration.recaptures import Spans, count_spans
from crgof._gof.carothers import carothers_row, count_for_carothers
from crgof._gof.kappa import kappa_rows
from crgof._gof.movement import movement_rows, movement_shares
from crgof._gof.recoveries import count_fates
from crgof._gof.running import CALIBRATED_COLUMNS, Settings, calibrated, without_terms
from crgof._gof.tables.concordance import LEAST_ANIMALS
from crgof._gof.time_variation import time_variation_row
from crgof._gof.uncertainty import HIDDEN_STATES, hidden_state_rows, partial_observation_rows
from crgof._histories.counts import Releases, count_releases
from crgof._histories.plan import Group, Row, Study, TestPlan, in_turn

BY_OCCASION = "positive association by occasion"
ADAPTED_WBWA = "WBWA.adapted"

# From this many states on, pooling leaves little of WBWA's tables, so kappa is run too: it needs no pooling.
_STATES_FOR_KAPPA = 4


@dataclass(frozen=True)
class Evidence:
    """What the tests gave.

    Attributes:
        frame: Each test in each group.
        overall: Each test once, combined over the groups.
        smallest_p: Each test's smallest p-value in any one group.
        n_groups: The number of groups.
        n_releases: The releases before the last occasion.
    """

    frame: pl.DataFrame
    overall: dict[str, Row]
    smallest_p: dict[str, float]
    n_groups: int
    n_releases: int

    def tested(self, test: str) -> bool:
        return self.overall.get(test, {}).get("p_value") is not None

    def p(self, test: str) -> float:
        """1 where there was no test, which is no evidence."""
        return float(self.overall[test]["p_value"]) if self.tested(test) else 1.0

    def z(self, test: str) -> float:
        return float(self.overall.get(test, {}).get("z") or 0)


def _strongest_occasion(rows: list[Row]) -> Row:
    too_few = f"no occasion has {LEAST_ANIMALS} animals that qualify and differ in their captures"
    study_is_too_short = "occasion" not in rows[0]
    return results.bonferroni(rows, rows[0]["note"] if study_is_too_short else too_few) | {"test": BY_OCCASION}


def _single_state_rows(group: Group, settings: Settings) -> list[Row]:
    study = group.study
    tables = group.tables
    spans = Spans.of(study, tables["spans"], tables["recaptures"])
    association = AssociationTest(settings)
    return [
        *catalogue.gof_rows(study, tables["count"], catalogue.CJS_SUITE, settings),
        *association.rows(study, tables["shares"], spans),
        _strongest_occasion(association.rows(study, tables["shares_by_occasion"])),
        carothers_row(tables["blocks"], tables["occasions"], spans, settings),
        time_variation_row(Releases(study, tables["count"], merge_states=True), settings.seed),
    ]


def _multistate_rows(group: Group, settings: Settings) -> list[Row]:
    study = group.study
    count = group.tables["count"]
    components = catalogue.components(study, count, [*catalogue.JMV_SUITE, ADAPTED_WBWA])
    *suite, adapted = catalogue.suite_rows(study, components, settings)
    rows = [*suite, catalogue.total_row(suite), adapted]
    rows += movement_rows(study, group.tables["shares"], count, seed=settings.seed)
    if len(study.states) >= _STATES_FOR_KAPPA:
        rows += kappa_rows(study, count, settings)
    return rows


def _uncertain_rows(group: Group, settings: Settings, unknown: Any) -> list[Row]:
    study = group.study
    count = group.tables["count"]
    return [
        *catalogue.gof_rows(study, count, catalogue.JMV_SUITE, settings, unknown=unknown),
        *partial_observation_rows(study, count, settings, unknown=unknown),
        *hidden_state_rows(study, count, settings, unknown=unknown, most_hidden=0),
    ]


def _with_recoveries(
    of_live: Callable[[Group, Settings], list[Row]], kind: str, group: Group, settings: Settings
) -> list[Row]:
    """The rows of the live captures, if there are any to test, and then those of the dead."""
    study = group.study
    names = catalogue.OF_THE_MATRIX if kind == "recoveries" else catalogue.JOINT_TESTS
    components = catalogue.components(study, group.tables["count"], names, fates=group.tables["fates"])
    rows = catalogue.suite_rows(study, components, settings)
    if kind == "known fate":
        return [{"test": row["test"], "df": 0, "note": "the fates are known"} for row in rows]
    return rows if kind == "recoveries" else [*of_live(group, settings), *rows]


def _combined(test: str, rows: Sequence[Row], seed: int) -> Row:
    if len(rows) == 1:
        return rows[0]
    notes = {row.get("note") for row in rows}
    note = f"in each group, {notes.pop()}" if len(notes) == 1 else "the table gives the reason in each group"
    if test in (BY_OCCASION, HIDDEN_STATES):
        return results.bonferroni(rows, note)
    if rows[0].get("df") is None:
        return calibrated(results.combined_z(rows, note), seed)
    return calibrated(results.sum_of(rows, note), seed)


def gather(plan: TestPlan, study: Study, unknown: Any, seed: int, of_dead: str | None = None) -> Evidence:
    """Run every test that suits the study, whose frame is checked already. `of_dead` is its kind, if it has any."""
    columns = plan.result_columns(results.result_schema(plan, False), CALIBRATED_COLUMNS)
    settings = Settings(calibrate=True, seed=seed)
    tables = {"count": count_releases(plan)}
    rows_of: Callable[[Group, Settings], list[Row]]
    if unknown is not None:
        rows_of = partial(_uncertain_rows, unknown=unknown)
    elif len(study.states) > 1:
        rows_of = _multistate_rows
        tables["shares"] = movement_shares(plan)
    else:
        rows_of = _single_state_rows
        tables["shares"] = capture_shares(plan, by_occasion=False)
        tables["shares_by_occasion"] = capture_shares(plan, by_occasion=True)
        tables |= count_for_carothers(plan) | count_spans(plan)

    if of_dead:
        rows_of = partial(_with_recoveries, rows_of, of_dead)
        tables["fates"] = count_fates(plan)
    groups = plan.count(study, **tables)
    labelled = [(group.labels, calibrated(row, seed)) for group in in_turn(groups) for row in rows_of(group, settings)]
    by_test: dict[str, list[Row]] = {}
    for _, row in labelled:
        by_test.setdefault(row["test"], []).append(row)

    last_occasion = max(group.study.occasions[-1] for group in groups)
    releases = [group.tables["count"].filter(pl.col("occasion") < last_occasion) for group in groups]
    return Evidence(
        frame=columns.frame(labelled),
        overall={test: without_terms(_combined(test, rows, seed)) for test, rows in by_test.items()},
        smallest_p={test: min(row.get("p_value", 1.0) for row in rows) for test, rows in by_test.items()},
        n_groups=len(groups),
        n_releases=sum(int(own["n"].sum()) for own in releases),
    )
