"""The tables that test dead recoveries: alone, by Brownie et al. (1985), and beside live recaptures, derived here."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints
from crgof._gof.calibration import terms
from crgof._gof.calibration.terms import Term
from crgof._gof.single_state import MARKING
from crgof._gof.tables.contingency import METHOD_NAMES, Lack, Outcome, Statistic, check_independence
from crgof._gof.tables.pooling import pool_ends
from crgof._gof.tables.table import ContingencyTable
from crgof._histories.deaths import is_dead
from crgof._histories.plan import Row, Study, TestPlan

NO_COHORTS = {
    Lack.ROWS: "no year has recoveries to come both of its own cohort and of earlier ones",
    Lack.COLUMNS: "wherever two cohorts could be compared, all their recoveries fell in one year",
}
NO_3D = {
    Lack.ROWS: "no occasion has both new and old animals that were never caught again, or none was recovered",
    Lack.COLUMNS: "wherever new and old animals were last caught together, all had the same fate",
}
# Program ESTIMATE pools the tail of each row until it expects this many.
_LEAST_EXPECTED = 2.0

# The tables at each occasion and state.
Tables = list[tuple[int | None, Any, list[Outcome]]]


def count_fates(plan: TestPlan) -> pl.LazyFrame:
    """The animals by the occasions of their marking, last live capture and recovery, and the state at that capture."""
    dead = is_dead(plan.dead)
    # The join leaves no rows to group unless some animal was found dead.
    has_dead = plan.encounters.filter(dead).head(1).select(has_dead=True)
    occasion = pl.col("occasion")
    by_animal = (
        plan.encounters.join(has_dead, how="cross", maintain_order="left")
        .group_by(*plan.keys, "id")
        .agg(
            pl.col("freq").first(),
            lost=(pl.col("lost") & ~dead).any(),
            marked=occasion.min(),
            last=occasion.filter(~dead).max(),
            state=pl.col("state").filter(~dead).last(),
            recovered=occasion.filter(dead).max(),
        )
    )
    return by_animal.group_by(*plan.keys, "marked", "last", "state", "recovered", "lost").agg(n=pl.col("freq").sum())


def has_recaptures(fates: pl.DataFrame) -> bool:
    return bool((fates["last"] > fates["marked"]).any())


def _matrix(study: Study, fates: pl.DataFrame) -> tuple[list[int], Annotated[Ints, "cohort year"]]:
    """The occasions, and the recoveries of each one's cohort in the interval that starts at each."""
    found = fates.drop_nulls("recovered")
    occasions = sorted({*study.occasions, *found["recovered"]})
    matrix = np.zeros((max(len(occasions) - 1, 1),) * 2, dtype=np.int64)
    cohort, end = (np.searchsorted(occasions, found[name].to_numpy()) for name in ("marked", "recovered"))
    np.add.at(matrix, (cohort, end - 1), found["n"].to_numpy())
    return occasions, matrix


def _new_against_earlier(study: Study, fates: pl.DataFrame) -> list[tuple[int, list[int], Ints]]:
    """For each year: its occasion, those that end it and the later years, and the recoveries in those."""
    occasions, matrix = _matrix(study, fates)
    return [
        (occasions[year], occasions[year + 1 :], np.stack([matrix[:year, year:].sum(axis=0), matrix[year, year:]]))
        for year in range(1, len(matrix) - 1)
    ]


def cohorts(study: Study, fates: pl.DataFrame, statistic: Statistic) -> Tables:
    """R.cohort: are the animals of a new cohort recovered in the same years as earlier ones that are still alive?"""
    return [
        (occasion, None, [check_independence(pool_ends(ContingencyTable.of(counts, MARKING, ends)), statistic)])
        for occasion, ends, counts in _new_against_earlier(study, fates)
    ]


def direct_recoveries(study: Study, fates: pl.DataFrame, statistic: Statistic) -> Tables:
    """R.direct: are they recovered in their first year more often, as the young are?"""
    found: Tables = []
    for occasion, ends, counts in _new_against_earlier(study, fates):
        table = ContingencyTable.of(
            np.column_stack([counts[:, 1:].sum(axis=1), counts[:, 0]]), MARKING, ("later", ends[0])
        )
        found.append((occasion, None, [check_independence(table, statistic)]))
    return found


def _never_caught_again(study: Study, fates: pl.DataFrame) -> list[tuple[int, Any, list[int], Ints]]:
    """For each occasion and state: the later occasions; and old and new animals by their recovery, with never last."""
    occasions, _ = _matrix(study, fates)
    found: list[tuple[int, Any, list[int], Ints]] = []
    released = fates.filter(~pl.col("lost"))
    for place, occasion in enumerate(occasions[1:-1], 1):
        later = occasions[place + 1 :]
        for state in study.states:
            own = released.filter(last=occasion, state=state)
            counts = np.zeros((2, len(later) + 1), dtype=np.int64)
            ends = np.searchsorted(later, own["recovered"].fill_null(later[-1] + 1).to_numpy())
            np.add.at(counts, ((own["marked"] == occasion).to_numpy().astype(int), ends), own["n"].to_numpy())
            found.append((occasion, state if len(study.states) > 1 else None, later, counts))
    return found


def recovered_or_not(study: Study, fates: pl.DataFrame, statistic: Statistic) -> Tables:
    """3D.SR: of the animals that are never caught alive again, are the new ones found dead as often as the old?"""
    found: Tables = []
    for occasion, state, _, counts in _never_caught_again(study, fates):
        fate = np.column_stack([counts[:, :-1].sum(axis=1), counts[:, -1]])
        found.append(
            (
                occasion,
                state,
                [check_independence(ContingencyTable.of(fate, MARKING, ("recovered", "never")), statistic)],
            )
        )
    return found


def time_to_recovery(study: Study, fates: pl.DataFrame, statistic: Statistic) -> Tables:
    """3D.Sm: and are they found dead as soon?"""
    return [
        (
            occasion,
            state,
            [check_independence(pool_ends(ContingencyTable.of(counts[:, :-1], MARKING, later)), statistic)],
        )
        for occasion, state, later, counts in _never_caught_again(study, fates)
    ]


@dataclass
class MatrixOutcome(Outcome):
    """Brownie's test of the whole matrix. `cell_of` is each entry's pooled cell, whose counts are in `cells`."""

    cells: list[Row] = field(default_factory=list)
    cell_of: Annotated[Ints, "cohort year"] = field(default_factory=lambda: np.zeros((0, 0), dtype=int))

    def term(self, seed: int) -> Term:
        """Given the totals of the rows and of the columns, each year's dead are drawn from the cohorts still alive."""
        matrix = np.array(self.table.counts)
        rng = terms.generator(seed, *matrix.sum(axis=1).tolist())
        alive = np.tile(matrix.sum(axis=1)[:, None], terms.N_DRAWS)
        drawn = np.zeros((len(self.cells) + 1, terms.N_DRAWS))
        for year, n_dead in enumerate(matrix.sum(axis=0)):
            left = np.full(terms.N_DRAWS, n_dead)
            others = alive[: year + 1].sum(axis=0)
            for cohort in np.flatnonzero(alive[: year + 1].any(axis=1)):
                others -= alive[cohort]
                own = rng.hypergeometric(alive[cohort], others, left)
                drawn[self.cell_of[cohort, year]] += own
                alive[cohort] -= own
                left -= own
        expected = np.array([cell["expected"] for cell in self.cells])[:, None]
        return terms.drawn(self.statistic, _discrepancy(drawn[:-1], expected, str(self.method)))


def _discrepancy(observed: Annotated[Floats, "cell draw"], expected: Floats, method: str) -> Floats:
    if method == METHOD_NAMES["g"]:
        return np.asarray(2 * (observed * np.log(np.maximum(observed, 1) / expected)).sum(axis=0))
    return np.asarray(((observed - expected) ** 2 / expected).sum(axis=0))


def brownie(study: Study, fates: pl.DataFrame, statistic: Statistic) -> Tables:
    """The matrix against Brownie's Model 1, in which survival and recovery vary by year alone."""
    occasions, matrix = _matrix(study, fates)
    table = ContingencyTable.of(matrix, occasions[: len(matrix)], occasions[-len(matrix) :])
    deaths = matrix.sum(axis=0)
    alive = matrix.sum(axis=1).cumsum() - deaths.cumsum() + deaths
    hazard = deaths / np.maximum(alive, 1)
    cells: list[Row] = []
    cell_of = np.full(matrix.shape, -1)
    df = -int(((hazard > 0) & (hazard < 1)).sum())
    for cohort in np.flatnonzero(matrix.sum(axis=1)):
        expected = matrix[cohort].sum() * hazard[cohort:] * np.append(1, (1 - hazard[cohort:-1]).cumprod())
        years = cohort + np.flatnonzero(expected)
        expected = expected[years - cohort]
        n_apart = max(int((expected[::-1].cumsum() >= _LEAST_EXPECTED).sum()) - 1, 0)
        for own in np.split(np.arange(len(years)), range(1, n_apart + 1)):
            cell_of[cohort, years[own]] = len(cells)
            observed, fitted = int(matrix[cohort, years[own]].sum()), float(expected[own].sum())
            column = " + ".join(str(occasions[year + 1]) for year in years[own])
            residual = (observed - fitted) / np.sqrt(fitted)
            cells.append(
                {
                    "row": str(occasions[cohort]),
                    "column": column,
                    "observed": observed,
                    "expected": fitted,
                    "residual": residual,
                    "pooled": len(own) > 1,
                }
            )
        df += n_apart
    if df <= 0:
        return [(None, None, [Outcome(table, lack=Lack.ROWS, note="the recoveries are too few for it")])]
    method = METHOD_NAMES[statistic]
    counts = np.array([[cell["observed"], cell["expected"]] for cell in cells])
    value = float(_discrepancy(counts[:, :1], counts[:, 1:], method)[0])
    return [(None, None, [MatrixOutcome(table, statistic=value, df=df, method=method, cells=cells, cell_of=cell_of)])]
