"""Columns that record what happened to an animal after marking. As covariates they would explain survival by itself."""

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats, Ints
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import last_captures
from crgof._inference.history_covariates import a_level_always_returns

_OUTCOME_WORDS = {
    *("fate", "dead", "died", "death", "survived", "lifespan", "longevity"),
    *("recovered", "recovery", "recaptured", "recaptures", "resighted", "resightings", "sightings", "captures"),
}
_SEX_WORDS = {"sex", "gender", "sexe", "sexo", "geschlecht"}
_UNKNOWN_LABELS = [
    *("", "?", "-", ".", "na", "n/a", "nd", "nk", "un", "unk", "ukn", "ind", "indet", "undet"),
    *("unknown", "unsexed", "undetermined", "indeterminate", "unidentified", "missing"),
]
# No trait predicts a chance outcome with this correlation; a column that was computed from the history does.
_COMPUTED = 0.9
# With fewer animals, chance alone can give that.
_FEWEST_ANIMALS = 20
# A sound column is left out by this rule about once in 2,000 studies.
_TELLING_Z = 3.5


def means_unknown(words: set[str], values: pl.Series) -> Bools:
    """Which values are missing, or stand for that. `words` are those of the column's name."""
    if not values.dtype.is_numeric():
        # Elsewhere than among sexes, a single letter may well be a site's.
        codes = _UNKNOWN_LABELS + (["u", "x", "i", "n", "0"] if words & _SEX_WORDS and values.n_unique() > 2 else [])
        is_code = values.cast(pl.String).str.strip_chars().str.to_lowercase().is_in(codes)
        return is_code.fill_null(True).to_numpy()
    known = set(values.drop_nulls().unique())
    if words & _SEX_WORDS and len(known) > 2:
        is_a_sex = values.cast(pl.Float64).is_in([1.0, 2.0] if {1, 2} <= known else [0.0, 1.0])
        return (~is_a_sex).fill_null(True).to_numpy()
    return values.is_null().to_numpy()


def _correlation(values: pl.Series, outcome: Floats, weights: Ints) -> float:
    """The size of the correlation of ranks; for labels, with the mean outcome of each."""
    ranks = values.rank("dense").to_numpy().astype(np.int64) - 1
    predicted = (
        ranks
        if values.dtype.is_numeric()
        else (np.bincount(ranks, outcome * weights) / np.bincount(ranks, weights))[ranks]
    )
    if not np.ptp(predicted) or not np.ptp(outcome):
        return 0.0
    covariance = np.cov(predicted, outcome, aweights=weights)
    return float(abs(covariance[0, 1]) / np.sqrt(covariance[0, 0] * covariance[1, 1]))


def _z_within_cohorts(is_missing: Bools, has_returned: Bools, cohort: Ints, freq: Ints) -> float:
    """Mantel and Haenszel's test of whether animals without a value return less often, or more."""
    total, missing, returned, both = (
        np.bincount(cohort, freq * each * 1.0) for each in (1, is_missing, has_returned, is_missing & has_returned)
    )
    total = np.maximum(total, 2)
    variance = (missing * returned * (total - missing) * (total - returned) / (total**2 * (total - 1))).sum()
    return float((both - missing * returned / total).sum() / np.sqrt(variance)) if variance else 0.0


def why_it_follows_captures(words: set[str], values: pl.Series, histories: EncodedHistories) -> str | None:
    """Why a column with a value for each animal seems to come from its later history, if it does.

    `words` are those of the column's name.
    """
    if words & _OUTCOME_WORDS:
        return "its name says that it records what happened after marking"
    last = last_captures(histories.events)
    has_returned = last > histories.first
    was_released = histories.first < histories.stop
    is_missing = means_unknown(words, values)
    freq = histories.freq * was_released
    if abs(_z_within_cohorts(is_missing, has_returned, histories.first, freq)) > _TELLING_Z:
        return "whether it is known depends on whether the animal was seen again"

    counted = was_released & ~is_missing
    if freq[counted].sum() < _FEWEST_ANIMALS:
        return None
    known = values.filter(counted)
    outcomes = [has_returned, (histories.events > 0).sum(axis=1), last - histories.first]
    # Where few return, the last capture is nearly the first, which a trait such as the ring's colour may follow.
    by_marking = _correlation(known, histories.first[counted] * 1.0, freq[counted])
    by_last_capture = _correlation(known, last[counted] * 1.0, freq[counted])
    is_computed = by_last_capture > max(_COMPUTED, by_marking) or any(
        _correlation(known, outcome[counted] * 1.0, freq[counted]) > _COMPUTED for outcome in outcomes
    )
    level = values.rank("dense").fill_null(0).to_numpy().astype(np.int64)
    if is_computed or a_level_always_returns(level, freq * counted, histories):
        return "it seems to be worked out from the captures"
    return None
