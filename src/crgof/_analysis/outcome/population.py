"""The animals, intervals and states over which mean survival is taken, with their weights."""

from collections.abc import Collection

import numpy as np
import polars as pl

from crgof._analysis.search.columns import CHANGING, OCCASION
from crgof._analysis.search.study import Covariate, Study
from crgof._results.doubts import terminal_states

# The name of each row's weight. No formula can name a column so.
WEIGHT = "`weight`"
# Older than any age class starts.
_OLDEST = 1e12


def _tallied(columns: list[pl.Series], weights: np.ndarray) -> pl.DataFrame:
    frame = pl.DataFrame([*columns, pl.Series(WEIGHT, weights, dtype=pl.Float64)])
    if not columns:
        return frame.sum()
    return frame.group_by([each.name for each in columns], maintain_order=True).sum()


def _values(covariate: Covariate) -> pl.Series:
    return covariate.values.alias(covariate.variable)


def _of_intervals(study: Study) -> pl.DataFrame:
    """Each interval from the first release on, with what survival reads at its start."""
    starts = {"time": study.histories.occasions[:-1], "elapsed": (study.lengths.cumsum() - study.lengths).round(9)}
    covariates = [_values(each)[:-1] for each in study.covariates.values() if each.kind == OCCASION]
    return pl.DataFrame(starts).with_columns(*covariates, pl.lit(1.0).alias(WEIGHT)).tail(study.n_intervals)


def _of_states(study: Study, is_by_state: bool) -> pl.DataFrame:
    """Each state with the releases in it. One that ends every history is no part of a mean over the states."""
    histories = study.histories
    was_released = np.arange(len(histories.occasions)) < histories.stop[:, None]
    events = [1 + histories.states.index(state) for state in study.states]
    releases = [float(((histories.events == event) & was_released).sum(axis=1) @ histories.freq) for event in events]
    states = pl.DataFrame({"state": study.states, WEIGHT: releases})
    terminal = terminal_states(histories) if study.is_multistate and not is_by_state else []
    return states.filter([state not in terminal for state in study.states])


def population(study: Study, factors: Collection[str], by: str | None) -> pl.DataFrame:
    """A row for each interval, state, and kind of established animal.

    The animals' `factors` and the variable `by` have their own values, and their other numbers are at their means.
    """
    apart = {*factors, by}
    freq = study.histories.freq
    of_animals = [each for each in study.covariates.values() if each.kind != OCCASION]
    for_life = [each for each in of_animals if each.variable in apart and each.kind != CHANGING]
    # Those that were never released say nothing about survival.
    released = freq * (study.histories.first < study.histories.stop)
    # The few animals with one exact mass are no sample of the sexes, so each mass is given those of all the animals.
    measured = [each for each in for_life if each.variable == by and not each.is_factor]
    parts = [
        _tallied([_values(each) for each in for_life if not (measured and each.variable == by)], released),
        *(_tallied([_values(each)], freq) for each in measured),
        _of_states(study, by == "state"),
    ]
    means = {"age": _OLDEST, "new": False}
    for covariate in of_animals:
        weights = np.ones(len(covariate.values)) if covariate.kind == CHANGING else freq
        if covariate.variable not in apart and not covariate.is_factor:
            means[covariate.variable] = float(np.average(covariate.values.to_numpy(), weights=weights))
        elif covariate.variable in apart and covariate.kind == CHANGING:
            parts.append(_tallied([_values(covariate)], weights))

    rows = _of_intervals(study)
    for part in parts:
        other = WEIGHT + "'"
        rows = rows.join(part.rename({WEIGHT: other}), how="cross", maintain_order="left_right")
        rows = rows.with_columns(pl.col(WEIGHT) * pl.col(other)).drop(other)
    return rows.with_columns(pl.lit(value).alias(name) for name, value in means.items())
