"""Tests for states that the records do not show. Both are derived from Test M."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import check_share
from crgof._gof import results
from crgof._gof.components import Component, component_row
from crgof._gof.multistate import capture_labels, mixture_table
from crgof._gof.tables.mixtures import check_mixture
from crgof._gof.tables.table import ContingencyTable
from crgof._histories.columns import By, FrameT, like
from crgof._histories.counts import Releases, count_releases
from crgof._histories.plan import Row, Study, TestPlan, place_of_state

PARTIAL_OBSERVATIONS = "partial observations"
HIDDEN_STATES = "hidden states"

# Each further hidden state takes a row and a column from tables that have few to spare.
_MOST_HIDDEN = 2


def _rows(
    components: list[Component], detail: bool, combine: Callable[[Sequence[Row], str], Row], too_short: str
) -> list[Row]:
    rows = [component_row(component) for component in components]
    if not rows:
        return [combine(rows, too_short)]
    return rows if detail else [combine(rows, results.NOTHING_TESTED)]


def partial_observation_rows(study: Study, count: pl.DataFrame, *, unknown: Any, detail: bool = False) -> list[Row]:
    releases = Releases(study, count, unknown=unknown)
    unknown_state = place_of_state(study.states, unknown, "unknown")
    components = []
    for place, occasion in enumerate(study.occasions[:-1]):
        # The columns are the very next capture, in the unknown code too: a further state shows in being unknown again.
        by_state = releases.released(place)[:, place + 1 : -1]
        counts = np.concatenate([by_state[[unknown_state]], by_state])
        table = mixture_table(releases, ["state unknown"], counts, study.occasions[place + 1 :])
        components.append(Component(occasion, None, [check_mixture(table, len(releases.known), "pearson")]))
    rows = _rows(components, detail, results.sum_of, results.too_short(2, len(study.occasions)))
    return results.named(PARTIAL_OBSERVATIONS, rows)


def partial_observations(frame: FrameT, *, unknown: Any, by: By = None, detail: bool = False) -> FrameT:
    """Test whether the animals seen in an unknown state are a mixture of those seen in the known states.

    A small p-value means that a further state lies behind the code `unknown`. The test is crgof's own, after an idea
    in Jeyam's thesis.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        unknown: The code of captures whose state was not recorded.
        by: Group columns; each group is tested alone.
        detail: Give a row per occasion, not their sum.

    Returns:
        A row per group, with the groups, `test`, `statistic`, `df`, `p_value`, `z` (null here), `n` and `note`. With
            `detail` there are also `occasion`, `state` and `method`.

    Examples:
        >>> import crgof
        >>> result = crgof.partial_observations(crgof.example("simulated-uncertain"), unknown="U")
        >>> result["p_value"].item() < 0.01
        False
    """
    plan = TestPlan(frame, by)
    step = partial(partial_observation_rows, unknown=unknown, detail=detail)
    return like(frame, plan.per_group(step, results.result_schema(plan, detail), count=count_releases(plan)))


def _missed_by_last_capture(releases: Releases, place: int) -> ContingencyTable:
    """Test M's table, with a mixture row for each occasion and state of the last capture."""
    counts = np.concatenate([releases.released(last)[:, place + 1 : -1] for last in range(place + 1)])
    last_captures = capture_labels(releases.occasions[:place], releases.states)
    mixtures = [f"missed, last at {label}" for label in last_captures]
    return mixture_table(releases, mixtures, counts, releases.occasions[place + 1 :])


def hidden_state_rows(
    study: Study, count: pl.DataFrame, *, unknown: Any, detail: bool = False, most_hidden: int = _MOST_HIDDEN
) -> Iterator[Row]:
    releases = Releases(study, count, unknown=unknown)
    places = range(1, releases.n_occasions - 2) if study.states else range(0)
    tables = {study.occasions[place]: _missed_by_last_capture(releases, place) for place in places}
    for hidden in range(most_hidden + 1):
        components = [
            Component(occasion, None, [check_mixture(table, len(releases.known), "pearson", hidden)])
            for occasion, table in tables.items()
        ]
        # An animal that is missed twice running is in both tables, so their statistics cannot be summed.
        for row in _rows(components, detail, results.simes, results.too_short(4, len(study.occasions))):
            yield row | {"test": HIDDEN_STATES, "hidden": hidden}


def hidden_states(
    frame: FrameT, *, by: By = None, detail: bool = False, alpha: float = 0.05, unknown: Any = None
) -> FrameT:
    """Test whether the animals missed at an occasion need 0, 1 or 2 states in which they are never seen.

    A trap response also counts as a hidden state. The test is crgof's own, after an idea in Jeyam's thesis.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is tested alone.
        detail: Give a row per occasion and number of hidden states. Otherwise the occasions are combined by Simes'
            rule, and `statistic`, `df` and `n` are those of the one that decides.
        alpha: The level at which a number of hidden states is rejected.
        unknown: The code, if any, of captures whose state was not recorded.

    Returns:
        A row for each number of `hidden` states, which a small `p_value` rejects, with the groups, `test`,
            `statistic`, `df`, `z` (null here), `n` and `note`. `selected` marks the smallest number that is tested
            and not rejected. With `detail`, `occasion`, `state` and `method` take its place.

    Examples:
        >>> import crgof
        >>> crgof.hidden_states(crgof.example())["hidden"].to_list()
        [0, 1, 2]
    """
    check_share("alpha", alpha)
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> list[Row]:
        rows = list(hidden_state_rows(study, count, unknown=unknown, detail=detail))
        first_accepted = next((row for row in rows if row.get("p_value", 0) >= alpha), None)
        return [row | {"selected": row is first_accepted} for row in rows]

    extra = {"hidden": pl.Int64} if detail else {"hidden": pl.Int64, "selected": pl.Boolean}
    return like(frame, plan.per_group(step, results.result_schema(plan, detail, **extra), count=count_releases(plan)))
