"""Covariates that depend on the capture history, such as whether the animal was seen last time.

The likelihood is right with one. Expected counts and simulations are not: they consider captures that did not happen,
and would keep the covariate at the values that the real captures gave it.
"""

from functools import partial
from typing import Annotated

import numpy as np

from crgof._arrays import Bools, Floats, Ints, distinct_rows
from crgof._errors import ModelError, listing, warn
from crgof._estimation.problem import Problem
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._histories.matrix import first_captures, last_captures
from crgof._models.fixed_values import rules_for

# A covariate is searched for an echo of the captures up to this many occasions earlier.
_LONGEST_LAG = 3
# It is refused only if chance would imitate such an echo less than once in a million studies.
_LEAST_EVIDENCE = np.log(1e6)
# That a group's members share their values proves nothing if most groups are a single history.
_LEAST_SHARE_IN_COMPANY = 0.9
# So many histories nearly always clear a sound covariate, which spares a large study the pass over all.
_FIRST_LOOK = 2_000
_MOST_LABELS = 12

Values = Annotated[Floats, "animal occasion"]


def _values(variable: Variable, histories: EncodedHistories) -> Values:
    """As numbers, with NaN where the animal is not in the study or has no value."""
    is_numeric = variable.levels.dtype.is_numeric()
    numbers = variable.levels.to_numpy().astype(float) if is_numeric else np.arange(len(variable.levels), dtype=float)
    occasions = np.arange(len(histories.occasions))
    in_study = (histories.first[:, None] <= occasions) & ~histories.is_gone
    return np.where(in_study, np.append(numbers, np.nan)[variable.codes], np.nan)


def _changes(values: Values) -> Values:
    return np.diff(values, axis=1, prepend=np.nan)


def _differs(values: Floats, reference: Floats | float) -> Bools:
    """False where either is unknown."""
    return np.abs(values - reference) > 1e-9 * (np.abs(values) + np.abs(reference))


def _changes_alike_in_all(values: Values) -> bool:
    """As age does, or a value that is constant from marking on."""
    changes = _changes(values)
    return not _differs(changes, np.fmax.reduce(changes, axis=0)).any()


def _is_shared_by_groups(values: Values, histories: EncodedHistories) -> bool:
    """Whether animals that start alike stay alike whatever their captures, as with the weather of their colony."""
    animals = np.arange(len(values))
    first_known = (~np.isnan(values)).argmax(axis=1)
    _, at_start = np.unique(values[animals, first_known], return_inverse=True)
    examples, group = distinct_rows([histories.first, first_known, at_start], len(values))
    shared = np.full((len(examples), values.shape[1]), np.nan)
    np.fmax.at(shared, group, values)
    if _differs(values, shared[group]).any():
        return False
    has_other_histories = np.bincount(group, (histories.events != histories.events[examples[group]]).any(axis=1)) > 0
    was_released = histories.first < histories.stop
    in_company = has_other_histories[group] | ~was_released
    return bool(np.average(in_company, weights=histories.freq) >= _LEAST_SHARE_IN_COMPANY)


def is_plainly_external(variable: Variable, histories: EncodedHistories) -> bool:
    """Whether a changing covariate goes the same way in all animals, or in whole groups, whatever their captures."""
    values = _values(variable, histories)
    return _changes_alike_in_all(values) or _is_shared_by_groups(values, histories)


def _evidence(outcomes: Values, was_missed: Bools, was_seen: Bools, freq: Floats) -> float:
    """If every miss has the same outcome: minus the log of the chance of that, were outcomes dealt out at random."""
    after_miss = was_missed & ~np.isnan(outcomes)
    after_capture = was_seen & ~np.isnan(outcomes)
    if not after_miss.any():
        return 0.0
    is_other = _differs(outcomes, outcomes[after_miss][0])
    if is_other[after_miss].any():
        return 0.0
    # Occasion by occasion, as effort may change both the covariate and the chance of a miss.
    n_missed = freq @ after_miss
    share_of_others = freq @ (after_capture & is_other) / np.maximum(n_missed + freq @ after_capture, 1)
    return float(-n_missed[n_missed > 0] @ np.log1p(-share_of_others[n_missed > 0]))


def _echoes_captures(values: Values, histories: EncodedHistories) -> bool:
    """Whether a miss always leads to the same value, or to the same change, and a capture does not."""
    is_marked = np.arange(values.shape[1]) > histories.first[:, None]
    was_missed = is_marked & (histories.events == 0)
    # The marking is left out, as it is never missed, and whatever changes with age would seem to follow it.
    was_seen = is_marked & (histories.events > 0)
    freq = histories.freq.astype(float)
    for outcomes in (values, _changes(values)):
        for lag in range(min(_LONGEST_LAG + 1, values.shape[1])):
            earlier = slice(values.shape[1] - lag)
            if _evidence(outcomes[:, lag:], was_missed[:, earlier], was_seen[:, earlier], freq) > _LEAST_EVIDENCE:
                return True
    return False


def _is_one_for_each_history(codes: Annotated[Ints, "animal"], histories: EncodedHistories, rows: slice) -> bool:
    examples, history = distinct_rows([*histories.events[rows].T, histories.lost[rows]], len(codes[rows]))
    return bool((codes[rows] == codes[rows][examples][history]).all())


def _share_caught_while_known_alive(histories: EncodedHistories) -> float:
    occasions = np.arange(len(histories.occasions))
    first, last = first_captures(histories.events), last_captures(histories.events)
    is_between = (first[:, None] < occasions) & (occasions < last[:, None])
    caught, surveyed = (histories.freq @ (is_between & (histories.events >= least)).sum(axis=1) for least in (1, 0))
    return float(caught / surveyed) if surveyed else 0.0


def a_level_always_returns(level: Annotated[Ints, "animal"], freq: Ints, histories: EncodedHistories) -> bool:
    """Whether all of some level are seen again, beyond chance, as when animals are sexed at a recapture.

    `freq` says how many animals of each history count.
    """
    has_returned = last_captures(histories.events) > first_captures(histories.events)
    sizes, returns = (np.bincount(level, each) for each in (freq, freq * has_returned))
    if not 0 < returns.sum() < sizes.sum():
        return False
    further_members = (sizes - 1).clip(0)
    # Among many levels, many small ones return by chance, so their evidence must not add up.
    total = np.sum if len(sizes) <= _MOST_LABELS else partial(np.max, initial=0)
    chance = returns.sum() / sizes.sum()
    n_always = total(further_members[returns == sizes])
    if -n_always * np.log(chance) < _LEAST_EVIDENCE:
        return False
    is_all_or_none = not ((returns > 0) & (returns < sizes)).any()
    if is_all_or_none and -total(further_members[returns == 0]) * np.log1p(-chance) > _LEAST_EVIDENCE:
        return True
    # Where hardly an animal is missed, as in telemetry, a group that survives well may all return.
    return bool(_share_caught_while_known_alive(histories) ** n_always < np.exp(-_LEAST_EVIDENCE))


def is_made_from_history(
    codes: Annotated[Ints, "animal"], histories: EncodedHistories, *, given_first: bool, is_in_rules: bool = False
) -> bool:
    """Whether a label decides an animal's return, or is equal in equal histories beyond chance and the design."""
    was_released = first_captures(histories.events) < histories.stop
    if a_level_always_returns(codes + 1, histories.freq * was_released, histories):
        return True
    # A group whose capture is fixed at some occasions has histories of its own by design.
    if is_in_rules:
        return False
    if not all(_is_one_for_each_history(codes, histories, rows) for rows in (slice(_FIRST_LOOK), slice(None))):
        return False
    n_rows = len(codes)
    marking = [histories.first, histories.events[np.arange(n_rows), histories.first]] if given_first else []
    _, design = distinct_rows([*(histories.events < 0).T, *marking], n_rows)
    _, level = distinct_rows([design, codes], n_rows)
    shares = np.bincount(level, histories.freq)[level] / np.bincount(design, histories.freq)[design]
    examples, history = distinct_rows([*histories.events.T, histories.lost], n_rows)
    return bool((1 - np.bincount(history, histories.freq)) @ np.log(shares[examples]) > _LEAST_EVIDENCE)


def made_from_histories(problem: Problem) -> list[str]:
    """The covariates that are fixed for life and seem to be worked out from the captures, such as their number."""
    histories = problem.pooled
    fixed = problem.model.fixed or {}
    in_rules = {name for parameter in fixed for rule in rules_for(parameter, fixed) for name in rule.variables}
    given_first = not problem.chain.explains_first_captures
    return [
        name
        for name, variable in histories.variables.items()
        if variable.varies_by_animal and not variable.varies_by_occasion
        if is_made_from_history(variable.codes[:, 0], histories, given_first=given_first, is_in_rules=name in in_rules)
    ]


def _check_is_no_time_since_marking(name: str, values: Values, histories: EncodedHistories) -> None:
    """Where first captures are explained, such a column tells beforehand when each animal will be caught."""
    animals, marking = np.arange(len(values)), first_captures(histories.events)
    at_marking, at_start = values[animals, marking], values[animals, histories.first]
    if not _changes_alike_in_all(values) or not _differs(at_marking, at_start).any():
        return
    if not _differs(at_marking, at_marking[0]).any():
        raise ModelError(
            f"{name!r} counts from each animal's first capture, which this model is to explain, so abundance and "
            "growth would be wrong. Leave it out; for a trap response, write recapture in Closed or RobustDesign."
        )
    if not (_changes(values) < 0).any():
        warn(
            f"{name!r} rises alike in all animals, as an age does. That is right here only if it is known apart from "
            "the first capture, and is not counted from it."
        )


def check_for_other_captures(problem: Problem) -> None:
    """Object to any covariate that would not have kept its values, had the animals had other histories."""
    check_covariates_are_external(problem)
    if names := made_from_histories(problem):
        warn(
            f"{listing(names)} seems to be worked out from the captures, and keeps its observed values here. If it is, "
            "the result is wrong: leave it out of the model."
        )


def check_covariates_are_external(problem: Problem) -> None:
    """Refuse a covariate that follows the captures, and warn of one that may."""
    histories = problem.pooled
    for name, variable in histories.variables.items():
        if name in problem.model._columns() or not (variable.varies_by_animal and variable.varies_by_occasion):
            continue
        values = _values(variable, histories)
        if problem.chain.explains_first_captures:
            _check_is_no_time_since_marking(name, values, histories)
        if is_plainly_external(variable, histories):
            continue
        is_echo = _echoes_captures(values, histories)
        if is_echo and problem.chain.explains_first_captures:
            raise ModelError(
                f"{name!r} depends on the animals' own captures, so it is not known for those never caught, and "
                "abundance and growth would be wrong. For a trap response, drop that column and write recapture in "
                "the formula of Closed or RobustDesign."
            )
        if is_echo:
            raise ModelError(
                f"{name!r} depends on the animals' own captures. The fit is right, but expected counts, ĉ, the "
                "bootstrap and simulation would be wrong, as they cannot make it follow other captures. Use TrapAware "
                "for an effect of earlier captures, or LatentCovariate for a value that is measured at captures."
            )
        warn(
            f"{name!r} varies by both animal and occasion, and keeps its observed values here. That is right only if "
            "the animals' own captures have no effect on it."
        )
