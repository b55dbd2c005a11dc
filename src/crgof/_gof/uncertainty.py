"""Tests for states that the records do not show. Both are derived from Test M."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import check_share
from crgof._gof import results
from crgof._gof.multistate import capture_labels, mixture_table
from crgof._gof.results import Component
from crgof._gof.suite import NOTHING_TESTED
from crgof._gof.tables.mixtures import check_mixture
from crgof._gof.tables.pooling import Table
from crgof._histories.columns import By, FrameT, like
from crgof._histories.counts import Releases, count_releases
from crgof._histories.plan import Row, Study, TestPlan, place_of_state


def _rows(
    name: str, components: list[Component], detail: bool, total: Callable[[list[Row], str], Row], too_short: str
) -> list[Row]:
    rows = [results.component_row(component) for component in components]
    return [
        row | {"test": name}
        for row in (rows if detail and rows else [total(rows, NOTHING_TESTED if rows else too_short)])
    ]


def _simes(rows: list[Row], note: str) -> Row:
    """The deciding component, with Simes' p-value for them all.

    An animal that is missed twice running is in both tables, so their statistics cannot be summed.
    """
    tested = sorted((row for row in rows if row["df"]), key=lambda row: row["p_value"])
    if not tested:
        return results.sum_of(rows, note)
    p_value, place = min((row["p_value"] * len(tested) / rank, rank - 1) for rank, row in enumerate(tested, 1))
    return {name: tested[place][name] for name in ("statistic", "df", "n")} | {"p_value": p_value}


def partial_observations(frame: FrameT, *, unknown: Any, by: By = None, detail: bool = False) -> FrameT:
    """Test whether the animals seen in an unknown state are a mixture of those seen in the known states.

    A small p-value means that a further state lies behind the code `unknown`.
    """
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> Iterator[Row]:
        releases, components = Releases(study, count, unknown=unknown), []
        vague = place_of_state(study.states, unknown, "unknown")
        # The columns are the very next capture, in the unknown code too: a further state shows in being unknown again.
        for place, occasion in enumerate(study.occasions[:-1]):
            later = releases.released(place)[:, place + 1 : -1]
            table = mixture_table(
                releases, ["state unknown"], np.concatenate([later[[vague]], later]), study.occasions[place + 1 :]
            )
            components.append(Component(occasion, None, [check_mixture(table, len(releases.known), "pearson")]))
        yield from _rows(
            "partial observations", components, detail, results.sum_of, results.too_short(2, len(study.occasions))
        )

    return like(frame, plan.per_group(step, results.result_schema(plan, detail), count=count_releases(plan)))


def _missed_by_last_capture(releases: Releases, place: int) -> Table:
    states, occasions = releases.states, releases.occasions
    counts = np.concatenate([releases.released(last)[:, place + 1 : -1] for last in range(place + 1)])
    rows = [f"missed, last at {label}" for label in capture_labels(occasions[:place], states)]
    return mixture_table(releases, rows, counts, occasions[place + 1 :])


def hidden_states(
    frame: FrameT, *, by: By = None, detail: bool = False, alpha: float = 0.05, unknown: Any = None
) -> FrameT:
    """Test whether the animals missed at an occasion need 0, 1 or 2 states in which they are never seen.

    There is a row for each number of `hidden` states; a small p-value rejects that number. `selected` marks the
    smallest number that is tested and not rejected at level `alpha`. A trap response also counts as a hidden state.
    The occasions are combined by Simes' rule; `statistic` and `df` are those of the one that decides.
    `unknown` is the code, if any, of captures whose state was not recorded.
    """
    check_share("alpha", alpha)
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> Iterator[Row]:
        releases = Releases(study, count, unknown=unknown)
        places = range(1, releases.n_occasions - 2) if study.states else range(0)
        tables = {study.occasions[place]: _missed_by_last_capture(releases, place) for place in places}
        undecided = True
        for hidden in range(3):
            components = [
                Component(occasion, None, [check_mixture(table, len(releases.known), "pearson", hidden)])
                for occasion, table in tables.items()
            ]
            for row in _rows("hidden states", components, detail, _simes, results.too_short(4, len(study.occasions))):
                selected = undecided and row.get("p_value", 0) >= alpha
                undecided &= not selected
                yield row | {"hidden": hidden, "selected": selected}

    extra = {"hidden": pl.Int64} if detail else {"hidden": pl.Int64, "selected": pl.Boolean}
    return like(frame, plan.per_group(step, results.result_schema(plan, detail, **extra), count=count_releases(plan)))
