"""Running the tests that a diagnosis needs, on one count of the frame, and combining them over groups."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from crgof._gof import catalogue, results
from crgof._gof.association import association_rows, capture_shares
from crgof._gof.carothers import carothers_row, count_for_carothers
from crgof._gof.components import Component, cell_rows
from crgof._gof.kappa import kappa_rows
from crgof._gof.movement import movement_rows, movement_shares
from crgof._gof.tables.concordance import LEAST_ANIMALS, check_association
from crgof._gof.time_variation import time_variation_row
from crgof._gof.uncertainty import HIDDEN_STATES, hidden_state_rows, partial_observation_rows
from crgof._histories.counts import Releases, count_releases
from crgof._histories.plan import Group, Plan, Row, Study, frame_of

BY_OCCASION = "positive association by occasion"

# From this many states on, pooling leaves little of WBWA's tables, so kappa is run too: it needs no pooling.
_STATES_FOR_KAPPA = 4


@dataclass(frozen=True)
class Evidence:
    """What the tests gave.

    Attributes:
        frame: Each test in each group.
        overall: Each test once, combined over the groups.
        n_releases: The releases before the last occasion.
        missed_return_sooner: In M.ITEC, missed animals are next seen at once more often than expected.
    """

    frame: pl.DataFrame
    overall: dict[str, Row]
    n_releases: int
    missed_return_sooner: bool

    def tested(self, test: str) -> bool:
        return self.overall.get(test, {}).get("p_value") is not None

    def p(self, test: str) -> float:
        """1 where there was no test, which is no evidence."""
        return float(self.overall[test]["p_value"]) if self.tested(test) else 1.0

    def z(self, test: str) -> float:
        return float(self.overall.get(test, {}).get("z") or 0)


def _single_state_rows(group: Group) -> list[Row]:
    study = group.study
    tables = group.tables
    check = partial(check_association, variance="brown-benedetti")
    by_occasion = association_rows(study, tables["shares_by_occasion"], check)
    strongest = results.bonferroni(by_occasion, f"no occasion has {LEAST_ANIMALS} animals that qualify")
    return [
        *catalogue.gof_rows(study, tables["count"], catalogue.CJS_SUITE),
        *association_rows(study, tables["shares"], check),
        strongest | {"test": BY_OCCASION},
        carothers_row(tables["blocks"], tables["occasions"]),
        time_variation_row(Releases(study, tables["count"], merge_states=True)),
    ]


def _missed_excess(components: list[Component]) -> float:
    """M.ITEC has no sign of its own. This is observed − expected, for missed animals that are next seen at once."""
    excess = 0.0
    for component in components:
        for cell in cell_rows(component):
            if (
                cell.get("expected") is not None
                and cell["row"].startswith("missed")
                and "later in" not in cell["column"]
            ):
                excess += cell["observed"] - cell["expected"]
    return excess


def _multistate_rows(group: Group) -> list[Row]:
    study = group.study
    count = group.tables["count"]
    components = catalogue.components(study, count, [*catalogue.JMV_SUITE, "WBWA.adapted"])
    *suite, adapted = catalogue.suite_rows(study, components)
    total = catalogue.total_row(suite) | {"missed_excess": _missed_excess(components["M.ITEC"])}
    rows = [*suite, total, adapted, *movement_rows(study, group.tables["shares"])]
    if len(study.states) >= _STATES_FOR_KAPPA:
        rows += kappa_rows(study, count)
    return rows


def _uncertain_rows(group: Group, unknown: Any) -> list[Row]:
    study = group.study
    count = group.tables["count"]
    return [
        *catalogue.gof_rows(study, count, catalogue.JMV_SUITE, unknown=unknown),
        *partial_observation_rows(study, count, unknown=unknown),
        *hidden_state_rows(study, count, unknown=unknown, most_hidden=0),
    ]


def _over_groups(test: str, rows: Sequence[Row]) -> Row:
    if len(rows) == 1:
        return rows[0]
    note = rows[0].get("note") or results.NOTHING_TESTED
    if test in (BY_OCCASION, HIDDEN_STATES):
        return results.bonferroni(rows, note)
    if rows[0].get("df") is None:
        return results.combined_z(rows, note)
    total = results.sum_of(rows, note)
    # Each signed table has one df, so this is the sum of all signed roots over the root of their number.
    if root_sums := [row["z"] * math.sqrt(row["df"]) for row in rows if row.get("z") is not None]:
        total["z"] = sum(root_sums) / math.sqrt(total["df"])
    return total


def gather(plan: Plan, study: Study, unknown: Any) -> Evidence:
    """Run every test that suits the study, whose frame is checked already."""
    schema = plan.with_groups(results.result_schema(plan, False))
    tables = {"count": count_releases(plan)}
    rows_of: Any
    if unknown is not None:
        rows_of = partial(_uncertain_rows, unknown=unknown)
    elif len(study.states) > 1:
        rows_of = _multistate_rows
        tables["shares"] = movement_shares(plan)
    else:
        rows_of = _single_state_rows
        tables["shares"] = capture_shares(plan, by_occasion=False)
        tables["shares_by_occasion"] = capture_shares(plan, by_occasion=True)
        tables |= count_for_carothers(plan)

    labelled = []
    by_test: dict[str, list[Row]] = {}
    n_releases = 0
    for group in plan.count(study, **tables):
        n_releases += int(group.tables["count"].filter(pl.col("occasion") < study.occasions[-1])["n"].sum())
        for row in rows_of(group):
            labelled.append(row | group.labels)
            by_test.setdefault(row["test"], []).append(row)

    return Evidence(
        frame=frame_of(labelled, schema),
        overall={test: _over_groups(test, rows) for test, rows in by_test.items()},
        n_releases=n_releases,
        missed_return_sooner=sum(row.get("missed_excess", 0) for row in by_test["total"]) > 0,
    )
