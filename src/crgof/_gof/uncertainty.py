"""Tests for states that the records do not show. Both are derived from Test M."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import check_share
from crgof._gof import results
from crgof._gof.calibration.doubts import mixture_doubts
from crgof._gof.components import Component, component_row, tested_outcomes, why_untested
from crgof._gof.multistate import NO_TEST_M, capture_labels, mixture_table, smoothed_moves
from crgof._gof.running import Settings, calibrated, run_test
from crgof._gof.tables.mixtures import MixtureTable, check_mixture
from crgof._histories.columns import By, FrameT
from crgof._histories.counts import Releases, count_releases
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Row, Study, TestPlan, place_of_state

PARTIAL_OBSERVATIONS = "partial observations"
HIDDEN_STATES = "hidden states"

# Each further hidden state takes a row and a column from tables that have few to spare.
_MOST_HIDDEN = 2


def partial_observation_rows(
    study: Study, count: pl.DataFrame, settings: Settings, *, unknown: Any, detail: bool = False
) -> list[Row]:
    releases = Releases(study, count, unknown=unknown)
    unknown_state = place_of_state(study.states, unknown, "unknown")
    components = []
    for place, occasion in enumerate(study.occasions[:-1]):
        # The columns are the very next capture, in the unknown code too: a further state shows in being unknown again.
        released = releases.released(place)
        by_state = released[:, place + 1 : -1]
        counts = np.concatenate([by_state[[unknown_state]], by_state])
        mixtures = {"state unknown": released.sum(axis=(1, 2)).astype(float)}
        table = mixture_table(releases, place, mixtures, counts, study.occasions[place + 1 :])
        components.append(Component(occasion, None, [check_mixture(table, "pearson")]))

    rows = [component_row(component, settings) for component in components]
    if not rows:
        rows = [results.sum_of(rows, results.too_short(2, len(study.occasions)))]
    elif not detail:
        rows = [results.sum_of(rows, why_untested(components, NO_TEST_M))]
    doubts = mixture_doubts(PARTIAL_OBSERVATIONS, tested_outcomes(components)) if settings.doubts else []
    return [row | {"test": PARTIAL_OBSERVATIONS, "doubts": doubts} for row in rows]


@takes_pandas
def partial_observations(
    frame: FrameT, *, unknown: Any, by: By = None, detail: bool = False, calibrate: bool = False, seed: int = 0
) -> FrameT:
    """Test whether the animals seen in an unknown state are a mixture of those seen in the known states.

    A small p-value means that a further state lies behind the code `unknown`. The test is crgof's own, after an idea
    in Jeyam's thesis.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        unknown: The code of captures whose state was not recorded.
        by: Group columns; each group is tested alone.
        detail: Give a row per occasion, not their sum.
        calibrate: Take the p-value from the test's own null distribution, not from the classical approximation.
        seed: The seed of any draws that calibration needs.

    Returns:
        A row per group, with the groups, `test`, `statistic`, `df`, `p_value`, `z` (null here), `n` and `note`. With
            `detail` there are also `occasion`, `state` and `method`. With `calibrate` there are also `null_mean` and
            `calibration`, as in `gof`.

    Examples:
        >>> import crgof
        >>> result = crgof.partial_observations(crgof.example("simulated-uncertain"), unknown="U")
        >>> result["p_value"].item() < 0.01
        False
    """
    settings = Settings.of(calibrate, seed)
    plan = TestPlan(frame, by)
    step = partial(partial_observation_rows, settings=settings, unknown=unknown, detail=detail)
    return run_test(frame, plan, settings, step, results.result_schema(plan, detail), count=count_releases(plan))


def _missed_by_last_capture(releases: Releases, place: int) -> MixtureTable:
    """Test M's table, with a mixture row for each occasion and state of the last capture."""
    by_last_capture = np.stack([releases.released(last) for last in range(place + 1)])
    counts = np.concatenate(by_last_capture[:, :, place + 1 : -1])
    moves = np.concatenate(smoothed_moves(releases, by_last_capture[:-1, :, place]))
    last_captures = capture_labels(releases.occasions[:place], releases.states)
    mixtures = {f"missed, last at {label}": own for label, own in zip(last_captures, moves, strict=True)}
    return mixture_table(releases, place, mixtures, counts, releases.occasions[place + 1 :])


def hidden_state_rows(
    study: Study,
    count: pl.DataFrame,
    settings: Settings,
    *,
    unknown: Any,
    detail: bool = False,
    most_hidden: int = _MOST_HIDDEN,
) -> Iterator[Row]:
    releases = Releases(study, count, unknown=unknown)
    places = range(1, releases.n_occasions - 2) if study.states else range(0)
    tables = {study.occasions[place]: _missed_by_last_capture(releases, place) for place in places}
    for hidden in range(most_hidden + 1):
        components = [
            Component(occasion, None, [check_mixture(table, "pearson", hidden)]) for occasion, table in tables.items()
        ]
        rows = [calibrated(component_row(component, settings), settings.seed) for component in components]
        if not rows:
            rows = [results.simes(rows, results.too_short(4, len(study.occasions)))]
        elif not detail:
            # An animal that is missed twice running is in both tables, so their statistics cannot be summed.
            rows = [results.simes(rows, why_untested(components, NO_TEST_M))]
        doubts = mixture_doubts("the test of no hidden state", tested_outcomes(components)) if settings.doubts else []
        yield from (row | {"test": HIDDEN_STATES, "hidden": hidden, "doubts": doubts} for row in rows)


@takes_pandas
def hidden_states(
    frame: FrameT,
    *,
    by: By = None,
    detail: bool = False,
    alpha: float = 0.05,
    unknown: Any = None,
    calibrate: bool = False,
    seed: int = 0,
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
        calibrate: Take the p-value from the test's own null distribution, not from the classical approximation.
        seed: The seed of any draws that calibration needs.

    Returns:
        A row for each number of `hidden` states, which a small `p_value` rejects, with the groups, `test`, `statistic`,
            `df`, `z` (null here), `n` and `note`. `selected` marks the smallest number that is tested and not rejected.
            With `detail`, `occasion`, `state` and `method` take its place. With `calibrate` there are also `null_mean`
            and `calibration`, as in `gof`.

    Examples:
        >>> import crgof
        >>> crgof.hidden_states(crgof.example())["hidden"].to_list()
        [0, 1, 2]
    """
    check_share("alpha", alpha)
    settings = Settings.of(calibrate, seed)
    plan = TestPlan(frame, by)

    def step(study: Study, count: pl.DataFrame) -> list[Row]:
        rows = list(hidden_state_rows(study, count, settings, unknown=unknown, detail=detail))
        first_accepted = next((row for row in rows if row.get("p_value", 0) >= alpha), None)
        return [row | {"selected": row is first_accepted} for row in rows]

    extra = {"hidden": pl.Int64} if detail else {"hidden": pl.Int64, "selected": pl.Boolean}
    return run_test(
        frame, plan, settings, step, results.result_schema(plan, detail, **extra), count=count_releases(plan)
    )
