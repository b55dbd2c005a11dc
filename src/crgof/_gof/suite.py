"""The χ² suites for the Cormack–Jolly–Seber and Jolly-movement models."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import polars as pl

from crgof._errors import OptionError, check_choice, listing
from crgof._gof import multistate, results, single_state
from crgof._gof.results import Component
from crgof._gof.tables.contingency import Outcome, Statistic
from crgof._histories.columns import By, FrameT, like
from crgof._histories.counts import Releases, count_releases
from crgof._histories.plan import Row, Study, TestPlan

Convention = Literal["u-care", "r2ucare"]


@dataclass(frozen=True)
class _Test:
    build: Callable[[Releases, int, int, Statistic], list[Outcome]]
    occasions_after: int
    least_states: int = 0
    by_state: bool = False
    signed: bool = False

    def obstacle(self, study: Study, unknown: Any) -> str | None:
        if len(study.occasions) < self.occasions_after + 2:
            return results.too_short(self.occasions_after + 2, len(study.occasions))
        if len(study.states) < self.least_states:
            return f"needs {self.least_states} or more states; there are {len(study.states)}"
        if unknown is not None and self.build is multistate.memory_of_movers:
            return "an unknown state could hide a stay, so stayers cannot be set aside"
        return None


_TESTS = {
    "3.SR": _Test(single_state.transience, 1, signed=True),
    "3.Sm": _Test(single_state.time_to_return, 1),
    "2.CT": _Test(single_state.immediate_trap_effect, 2, signed=True),
    "2.CL": _Test(single_state.lasting_trap_effect, 3),
    "3G.SR": _Test(single_state.transience, 1, least_states=1, by_state=True, signed=True),
    "3G.Sm": _Test(multistate.past_and_future, 1, least_states=1, by_state=True),
    "WBWA": _Test(multistate.memory, 1, least_states=2, by_state=True),
    "M.ITEC": _Test(multistate.immediate_trap_effect, 2, least_states=1),
    "M.LTEC": _Test(multistate.lasting_trap_effect, 3, least_states=1),
    "WBWA.adapted": _Test(multistate.memory_of_movers, 1, least_states=3, by_state=True),
}
CJS_SUITE = ("3.SR", "3.Sm", "2.CT", "2.CL")
JMV_SUITE = ("3G.SR", "3G.Sm", "WBWA", "M.ITEC", "M.LTEC")
CHI_SQUARE_TESTS = tuple(_TESTS)
NOTHING_TESTED = "no table has enough animals for a test"


def standard_names(tests: Sequence[str]) -> list[str]:
    spellings = {name.casefold(): name for name in _TESTS}
    for test in tests:
        if not isinstance(test, str) or test.casefold() not in spellings:
            raise OptionError(f"There is no test {test!r}. Give any of {listing(_TESTS)}, each as its own argument.")
    return list(dict.fromkeys(spellings[test.casefold()] for test in tests))


def _overlap(names: Sequence[str]) -> bool:
    """Whether some of the tests read the same counts, so that their sum is not a χ² variable."""
    suites = {name in CJS_SUITE for name in names}
    return len(suites) > 1 or {"WBWA", "WBWA.adapted"} <= set(names)


def components(
    study: Study, count: pl.DataFrame, names: Sequence[str], statistic: Statistic, unknown: Any
) -> Iterator[tuple[str, list[Component]]]:
    views: dict[bool, Releases] = {}
    for name in names or (JMV_SUITE if len(study.states) > 1 else CJS_SUITE):
        test = _TESTS[name]
        merged = not test.least_states
        if merged not in views:
            views[merged] = Releases(study, count, merge_states=merged, unknown=unknown)
        releases = views[merged]
        places = [] if test.obstacle(study, unknown) else range(1, releases.n_occasions - test.occasions_after)
        states = {state: releases.states[state] for state in releases.known} if test.by_state else {0: None}
        yield (
            name,
            [
                Component(study.occasions[place], label, test.build(releases, place, state, statistic))
                for place in places
                for state, label in states.items()
            ],
        )


def gof_rows(
    study: Study,
    count: pl.DataFrame,
    names: Sequence[str] = (),
    *,
    detail: bool = False,
    statistic: Statistic = "pearson",
    convention: Convention = "u-care",
    unknown: Any = None,
    occupied: frozenset[tuple[object, ...]] = frozenset(),
) -> list[Row]:
    """`occupied` holds the (occasion, state) pairs with a capture, for R2ucare's count of df in 3G.SR."""
    rows: list[Row] = []
    for name, parts in components(study, count, names, statistic, unknown):
        test = _TESTS[name]
        own: list[Row] = [results.component_row(part, signed=test.signed) | {"test": name} for part in parts]
        if convention == "r2ucare" and name == "3G.SR":
            for row in own:
                if not row["df"] and (row["occasion"], row["state"]) in occupied:
                    row.update(df=1, statistic=0.0)
        total = results.sum_of(own, test.obstacle(study, unknown) or NOTHING_TESTED) | {"test": name}
        if roots := [row["z"] for row in own if row["z"] is not None]:
            total["z"] = sum(roots) / math.sqrt(len(own if convention == "r2ucare" else roots))
        rows += own if detail and own else [total]
    if detail:
        return rows
    if _overlap(names):
        return [*rows, {"test": "total", "df": 0, "note": "these tests read the same counts, so they have no total"}]
    return [*rows, results.sum_of(rows, NOTHING_TESTED) | {"test": "total"}]


def gof(
    frame: FrameT,
    *tests: str,
    by: By = None,
    detail: bool = False,
    statistic: Statistic = "pearson",
    convention: Convention = "u-care",
    unknown: Any = None,
) -> FrameT:
    """Goodness-of-fit tests, a row each and then their total.

    Args:
        tests: Any of "3.SR", "3.Sm", "2.CT", "2.CL" (which ignore states), "3G.SR", "3G.Sm", "WBWA", "M.ITEC",
            "M.LTEC" and "WBWA.adapted". By default, the suite that suits the number of states.
        by: Group columns; each group is tested alone.
        detail: Give a row per occasion and state, and no totals.
        statistic: Pearson's X² or G². Sparse 2 × 2 tables use Fisher's exact test either way.
        convention: "r2ucare" counts untested tables in `z`, and in the df of 3G.SR, as that package does.
        unknown: The code of captures whose state was not recorded. It is an outcome in the tables, but no state:
            it has no components of its own, and is no basis in Test M.
    """
    names = standard_names(tests)
    check_choice("statistic", statistic, ("pearson", "g"))
    check_choice("convention", convention, ("u-care", "r2ucare"))
    plan = TestPlan(frame, by)
    counts = {"count": count_releases(plan)}
    if convention == "r2ucare":
        counts["seen"] = plan.captures.select(*plan.keys, "occasion", "state").unique()

    def step(study: Study, count: pl.DataFrame, seen: pl.DataFrame | None = None) -> list[Row]:
        occupied = frozenset(() if seen is None else seen.select("occasion", "state").iter_rows())
        return gof_rows(
            study,
            count,
            names,
            detail=detail,
            statistic=statistic,
            convention=convention,
            unknown=unknown,
            occupied=occupied,
        )

    return like(frame, plan.per_group(step, results.result_schema(plan, detail), **counts))


def tables(frame: FrameT, *tests: str, by: By = None, unknown: Any = None) -> FrameT:
    """The tables behind `gof` after pooling, a row per cell, with expected counts and Pearson residuals.

    A label such as "5 + 6" names what was pooled. A table with no test keeps its counts and has a `note`.
    """
    names = standard_names(tests)
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> Iterator[Row]:
        for name, parts in components(study, count, names, "pearson", unknown):
            if not parts:
                yield {"test": name, "note": _TESTS[name].obstacle(study, unknown)}
            yield from (cell | {"test": name} for part in parts for cell in results.cell_rows(part))

    return like(frame, plan.per_group(step, results.table_schema(plan), count=count_releases(plan)))


def c_hat(frame: FrameT, *tests: str, by: By = None, unknown: Any = None) -> FrameT:
    """The overdispersion factor ĉ: the tests' total statistic over its df; null if nothing could be tested.

    Name the tests of what your model does not allow for, as in `c_hat(frame, "3.Sm", "2.CL").item()`.
    """
    names = standard_names(tests)
    if _overlap(names):
        raise OptionError(f"{listing(tests)} read the same counts, so they give no ĉ. Take tests from one suite.")
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> Iterator[Row]:
        total = gof_rows(study, count, names, unknown=unknown)[-1]
        yield {"c_hat": total["statistic"] / total["df"] if total["df"] else None}

    return like(frame, plan.per_group(step, {"c_hat": pl.Float64}, count=count_releases(plan)))


def corrected_gof(frame: FrameT, *, by: By = None, statistic: Statistic = "pearson") -> FrameT:
    """3.SR, 2.CT and the total without their directional parts (Péron et al. 2010).

    The corrected total tests a model that allows for heterogeneity in capture.
    """
    check_choice("statistic", statistic, ("pearson", "g"))
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> Iterator[Row]:
        rows = {row["test"]: row for row in gof_rows(study, count, CJS_SUITE, statistic=statistic)}
        for name, removed in {"3.SR": ["3.SR"], "2.CT": ["2.CT"], "total": ["3.SR", "2.CT"]}.items():
            row, squares = rows[name], [rows[test]["z"] ** 2 for test in removed if rows[test]["df"]]
            left = max(row.get("statistic", 0.0) - sum(squares), 0.0)
            note = row.get("note") or "no df is left after the correction"
            yield results.chi_square(left, row["df"] - len(squares), note) | {
                "test": f"{name}.corrected",
                "n": row["n"],
            }

    return like(frame, plan.per_group(step, results.result_schema(plan, False), count=count_releases(plan)))
