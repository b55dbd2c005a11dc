"""The χ² tests: what each needs, and its rows of results for one group."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from crgof._errors import OptionError, listing
from crgof._gof import multistate, recoveries, results, single_state
from crgof._gof.calibration import doubts
from crgof._gof.calibration.contingency import trend_term
from crgof._gof.calibration.mixtures import contrast_term
from crgof._gof.calibration.terms import Term
from crgof._gof.components import Component, component_row, tested_outcomes, why_untested
from crgof._gof.running import Settings
from crgof._gof.tables.contingency import Lack, Outcome, Statistic
from crgof._gof.tables.mixtures import MixtureOutcome
from crgof._histories.counts import Releases
from crgof._histories.plan import Row, Study
from crgof._waiting import with_forecast

_FEWER = "Fewer states or longer occasions are quicker: merge them with crgof.recode."
# Cochran's rule.
_SPARSE_CELL = 5


@dataclass(frozen=True)
class ChiSquareTest:
    """A test that sums tables over occasions.

    Attributes:
        build: Tests the tables at one occasion and state.
        reasons: Why there is no test, by what the best of its tables lacks.
        occasions_after: The occasions that must follow the one tested.
        least_states: The states that it needs, or 0 if it ignores them.
        by_state: It has a component in each state.
        signed: Its tables are 2 × 2, and their direction has a meaning.
    """

    build: Callable[[Releases, int, int, Statistic], list[Outcome]]
    reasons: Mapping[Lack, str]
    occasions_after: int
    least_states: int = 0
    by_state: bool = False
    signed: bool = False

    def obstacle(self, study: Study, unknown: Any) -> str | None:
        """Why a study of this shape has no tables for the test, if it has none."""
        least_occasions = self.occasions_after + 2
        if len(study.occasions) < least_occasions:
            return results.too_short(least_occasions, len(study.occasions))
        if len(study.states) < self.least_states:
            return f"needs {self.least_states} or more states; there are {len(study.states)}"
        if unknown is not None and self.build is multistate.memory_of_movers:
            return "an unknown state could hide a stay, so stayers cannot be set aside"
        return None


TESTS = {
    "3.SR": ChiSquareTest(single_state.transience, single_state.NO_3_SR, occasions_after=1, signed=True),
    "3.Sm": ChiSquareTest(single_state.time_to_return, single_state.NO_3_SM, occasions_after=1),
    "2.CT": ChiSquareTest(single_state.immediate_trap_effect, single_state.NO_2_CT, occasions_after=2, signed=True),
    "2.CL": ChiSquareTest(single_state.lasting_trap_effect, single_state.NO_2_CL, occasions_after=3),
    "3G.SR": ChiSquareTest(
        single_state.transience, multistate.NO_3G_SR, occasions_after=1, least_states=1, by_state=True, signed=True
    ),
    "3G.Sm": ChiSquareTest(
        multistate.past_and_future, multistate.NO_3G_SM, occasions_after=1, least_states=1, by_state=True
    ),
    "WBWA": ChiSquareTest(multistate.memory, multistate.NO_WBWA, occasions_after=1, least_states=2, by_state=True),
    "M.ITEC": ChiSquareTest(multistate.immediate_trap_effect, multistate.NO_TEST_M, occasions_after=2, least_states=1),
    "M.LTEC": ChiSquareTest(multistate.lasting_trap_effect, multistate.NO_TEST_M, occasions_after=3, least_states=1),
    "WBWA.adapted": ChiSquareTest(
        multistate.memory_of_movers, multistate.NO_ADAPTED_WBWA, occasions_after=1, least_states=3, by_state=True
    ),
}


@dataclass(frozen=True)
class RecoveryTest:
    """A test of dead recoveries. `build` gives all its tables; the other attributes are as in `ChiSquareTest`."""

    build: Callable[[Study, pl.DataFrame, Statistic], recoveries.Tables]
    reasons: Mapping[Lack, str]
    signed: bool = False

    def obstacle(self, study: Study, unknown: Any) -> str | None:
        if not study.has_recoveries:
            return "no animal was found dead"
        return results.too_short(4, len(study.occasions)) if len(study.occasions) < 4 else None


RECOVERY_TESTS = {
    "Brownie": RecoveryTest(recoveries.brownie, {Lack.ROWS: "the recoveries are too few for it"}),
    "R.cohort": RecoveryTest(recoveries.cohorts, recoveries.NO_COHORTS),
    "R.direct": RecoveryTest(recoveries.direct_recoveries, recoveries.NO_COHORTS, signed=True),
    "3D.SR": RecoveryTest(recoveries.recovered_or_not, recoveries.NO_3D, signed=True),
    "3D.Sm": RecoveryTest(recoveries.time_to_recovery, recoveries.NO_3D),
}
EVERY_TEST: dict[str, ChiSquareTest | RecoveryTest] = {**TESTS, **RECOVERY_TESTS}
# Each of the first reads the whole recovery matrix. The others complete either suite of live captures.
OF_THE_MATRIX = ("Brownie", "R.cohort", "R.direct")
JOINT_TESTS = ("3D.SR", "3D.Sm")
CJS_SUITE = ("3.SR", "3.Sm", "2.CT", "2.CL")
JMV_SUITE = ("3G.SR", "3G.Sm", "WBWA", "M.ITEC", "M.LTEC")
CHI_SQUARE_TESTS = tuple(TESTS)

# The (occasion, state) pairs that have a capture.
Occupied = frozenset[tuple[Any, ...]]


def standard_names(tests: Sequence[str]) -> list[str]:
    """The tests as results spell them, each once."""
    spellings = {name.casefold(): name for name in EVERY_TEST}
    for test in tests:
        if not isinstance(test, str) or test.casefold() not in spellings:
            raise OptionError(
                f"There is no test {test!r}. Give any of {listing(EVERY_TEST, 20)}, each as its own argument."
            )
    return list(dict.fromkeys(spellings[test.casefold()] for test in tests))


def overlap(names: Sequence[str]) -> bool:
    """Whether some of the tests read the same counts, so that their sum is not a χ² variable."""
    if set(names) & set(OF_THE_MATRIX):
        return len(set(names)) > 1
    suites = {name in CJS_SUITE for name in names if name not in JOINT_TESTS}
    return len(suites) > 1 or {"WBWA", "WBWA.adapted"} <= set(names)


def _components_of(test: ChiSquareTest, releases: Releases, statistic: Statistic) -> list[Component]:
    states = {state: releases.states[state] for state in releases.known} if test.by_state else {0: None}
    occasions = range(1, releases.n_occasions - test.occasions_after)
    return [
        Component(releases.occasions[occasion], label, test.build(releases, occasion, state, statistic))
        for occasion in with_forecast(occasions, "occasions", _FEWER)
        for state, label in states.items()
    ]


def components(
    study: Study,
    count: pl.DataFrame,
    names: Sequence[str],
    statistic: Statistic = "pearson",
    unknown: Any = None,
    fates: pl.DataFrame | None = None,
) -> dict[str, list[Component]]:
    """Each named test's components; with no names, those of the suite that suits the study.

    `fates` is the count of `recoveries.count_fates`.
    """
    default: Sequence[str] = JMV_SUITE if len(study.states) > 1 else CJS_SUITE
    if study.has_recoveries and fates is not None:
        default = (*default, *JOINT_TESTS) if recoveries.has_recaptures(fates) else OF_THE_MATRIX[:1]
    releases: dict[bool, Releases] = {}
    found: dict[str, list[Component]] = {}
    for name in names or default:
        if of_dead := RECOVERY_TESTS.get(name):
            tables = [] if fates is None or of_dead.obstacle(study, unknown) else of_dead.build(study, fates, statistic)
            found[name] = [Component(*each) for each in tables]
            continue
        test = TESTS[name]
        merged = not test.least_states
        if merged not in releases:
            releases[merged] = Releases(study, count, merge_states=merged, unknown=unknown)
        found[name] = [] if test.obstacle(study, unknown) else _components_of(test, releases[merged], statistic)
    return found


def _count_as_r2ucare(rows: list[Row], occupied: Occupied) -> None:
    """R2ucare gives a table of 3G.SR its df whenever it has a capture, even with an empty margin."""
    for row in rows:
        if not row["df"] and (row["occasion"], row["state"]) in occupied:
            row.update(df=1, statistic=0.0)


def _roots(name: str, component: Component, n_states: int) -> list[Term]:
    """The component's part in the calibrated signed test, if there is one."""
    outcome = component.outcomes[0]
    if (EVERY_TEST[name].signed or name in CJS_SUITE) and outcome.df:
        return [trend_term(outcome)]
    if name == "M.ITEC" and isinstance(outcome, MixtureOutcome):
        # As in 2.CT, the sign is positive where missed animals are next seen at once more often than expected.
        contrast = contrast_term(outcome, outcome.share_from_first(n_states))
        return [contrast] if contrast else []
    return []


def _doubts(name: str, parts: list[Component], detail: bool) -> list[str]:
    outcomes = tested_outcomes(parts)
    if outcomes and isinstance(outcomes[0], recoveries.MatrixOutcome):
        is_sparse = sum(cell["expected"] < _SPARSE_CELL for cell in outcomes[0].cells) * 2 > len(outcomes[0].cells)
        return [f"{name} has few recoveries in most of its cells"] * is_sparse
    # Fisher's p-values are sound one by one; it is their sum that misleads.
    of_the_sum = [] if detail else doubts.sparseness_doubts(name, outcomes, EVERY_TEST[name].signed)
    return doubts.mixture_doubts(name, outcomes) + of_the_sum


def _sum_of_components(rows: list[Row], note: str, count_untested: bool) -> Row:
    total = results.sum_of(rows, note)
    if scores := [row["z"] for row in rows if row["z"] is not None]:
        n_tables = len(rows) if count_untested else len(scores)
        total["z"] = sum(scores) / math.sqrt(n_tables)
    return total


def suite_rows(
    study: Study,
    found: Mapping[str, list[Component]],
    settings: Settings,
    *,
    detail: bool = False,
    unknown: Any = None,
    occupied: Occupied | None = None,
) -> list[Row]:
    """A row for each test, or with `detail` for each component. Giving `occupied` asks for R2ucare's convention."""
    rows: list[Row] = []
    for name, parts in found.items():
        test = EVERY_TEST[name]
        in_turn = with_forecast(parts, f"components of {name}", _FEWER)
        own = [component_row(part, settings, signed=test.signed) for part in in_turn]
        if settings.calibrate:
            for row, part in zip(own, parts, strict=True):
                row["roots"] = _roots(name, part, len(study.states))
        if occupied is not None and name == "3G.SR":
            _count_as_r2ucare(own, occupied)
        if not (detail and own):
            note = test.obstacle(study, unknown) or why_untested(parts, test.reasons)
            own = [_sum_of_components(own, note, count_untested=occupied is not None)]
        own_doubts = _doubts(name, parts, detail) if settings.doubts else []
        rows += [row | {"test": name, "doubts": own_doubts} for row in own]
    return rows


def total_row(rows: Sequence[Row]) -> Row:
    """The sum of the tests in these rows, where it has a meaning."""
    if overlap([row["test"] for row in rows]):
        return {"test": "total", "df": 0, "note": "these tests read the same counts, so they have no total"}
    total = results.sum_of(rows, results.NOTHING_TESTED)
    # The draws go to the terms in turn, so these get an order that does not depend on how the tests were asked for.
    total["terms"] = [term for row in sorted(rows, key=lambda row: row["test"]) for term in row.get("terms", ())]
    return total | {"test": "total", "roots": []}


def gof_rows(
    study: Study,
    count: pl.DataFrame,
    names: Sequence[str],
    settings: Settings,
    *,
    unknown: Any = None,
    fates: pl.DataFrame | None = None,
) -> list[Row]:
    """A row for each test, and then their total."""
    rows = suite_rows(study, components(study, count, names, unknown=unknown, fates=fates), settings, unknown=unknown)
    return [*rows, total_row(rows)]
