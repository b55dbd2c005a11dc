"""What `analyse` takes each column for."""

import numpy as np
import polars as pl
import pytest
from helpers import row
from judge import frame_of, simulated
from scipy.special import expit

import crgof
from crgof import DataError, OptionError

RNG = np.random.default_rng(0)
N_ANIMALS = 600
MASS = RNG.normal(size=N_ANIMALS)
EVENTS = simulated(RNG, 100, 7, expit(1 + 0.9 * MASS), 0.6)
HAS_RETURNED = EVENTS.sum(axis=1) > 1
SEX = RNG.choice(["f", "m"], N_ANIMALS)
FRAME = frame_of(EVENTS)
IS_SEEN = pl.col("state") > 0


def for_life(values):
    return pl.Series(np.repeat(values, 7))


def by_occasion(values):
    return pl.Series(np.tile(values, N_ANIMALS))


COLUMNS = {
    "sex": (for_life(SEX), "group"),
    "mass": (for_life(MASS), "individual covariate"),
    "wing": (
        pl.when(IS_SEEN & (IS_SEEN.cum_sum().over("id") == 1)).then(for_life(RNG.integers(70, 90, N_ANIMALS))),
        "individual covariate",
    ),
    "rain": (by_occasion(RNG.normal(size=7)), "occasion covariate"),
    "flood": (by_occasion(np.arange(7) % 3 == 1), "occasion covariate"),
    "is_male": (for_life(SEX == "m"), "it repeats sex"),
    "pounds": (for_life(2.2 * MASS), "it repeats mass"),
    "ring": (for_life([f"R{number}" for number in range(N_ANIMALS)]), "look like names"),
    "record": (for_life(RNG.permutation(N_ANIMALS) * 7), "numbers the animals"),
    "remarks": (for_life(RNG.choice(["ok", "wet"], N_ANIMALS)), "notes"),
    "year": (pl.col("occasion") + 2000, "names the occasions"),
    "ringed_in": (for_life(2000 + EVENTS.argmax(axis=1)), "occasion of marking"),
    "day": (pl.date(2000 + pl.col("occasion"), 5, 1), "dates"),
    "species": (pl.lit("tern"), "only one value"),
    "fat": (pl.when(IS_SEEN).then(pl.Series(RNG.normal(size=FRAME.height))), "only at capture"),
    "before": (IS_SEEN.shift(fill_value=False).over("id"), "may depend on its captures"),
    "times": (for_life(EVENTS.sum(axis=1)), "worked out from the captures"),
    "bred": (for_life(HAS_RETURNED & (RNG.random(N_ANIMALS) < 0.3)), "worked out from the captures"),
    "morph": (
        pl.when(for_life(HAS_RETURNED | (RNG.random(N_ANIMALS) < 0.6))).then(
            for_life(RNG.choice(["a", "b"], N_ANIMALS))
        ),
        "seen again",
    ),
    "gender": (for_life(np.where(HAS_RETURNED | (MASS.argsort() % 5 < 3), SEX[::-1], "U")), "seen again"),
    "fate": (for_life(RNG.choice(["shot", "unknown"], N_ANIMALS)), "after marking"),
    "bill": (pl.when(pl.col("id") % 5 == 0).then(for_life(RNG.normal(size=N_ANIMALS))), "missing for most"),
}


def test_every_column_is_told_for_what_it_is():
    analysis = crgof.analyse(FRAME.with_columns(**{name: values for name, (values, _) in COLUMNS.items()}))
    found = {name: kind if kind != "left out" else note for name, kind, note in analysis.columns.rows()}
    assert {name: found[name] for name, (_, words) in COLUMNS.items() if words not in found[name]} == {}
    assert analysis.effects.filter("kept")["term"].to_list() == ["mass"]
    assert "were left out" in analysis.conclusion
    with pytest.raises(OptionError, match="only at capture"):
        analysis.survival(by="fat")


@pytest.mark.parametrize("missing", [None, float("nan")])
def test_no_animal_is_dropped_for_a_missing_value(missing):
    frame = FRAME.with_columns(
        mass=pl.when(pl.col("id") % 5 > 0).then(for_life(MASS)).otherwise(missing),
        sex=pl.when(pl.col("id") % 7 > 0).then(for_life(SEX)),
    )
    analysis = crgof.analyse(frame)
    best = analysis.comparison.best
    assert "mass" in best.model.phi and best.n_releases == crgof.fit(FRAME, crgof.CJS()).n_releases
    assert "120 animals" in row(analysis.columns, column="mass")["note"]
    assert analysis.survival(by="sex")["sex"].to_list() == ["f", "m", "unknown"]
    exec(analysis.script, names := {"frame": frame})
    assert names["fit"].deviance == pytest.approx(best.deviance)


def test_the_user_overrules_the_guess():
    weighed = pl.when(IS_SEEN).then(for_life(MASS) + 5 * (IS_SEEN.cum_sum().over("id") - 1))
    frame = FRAME.with_columns(time=weighed, site=pl.col("id") % 3, sex=for_life(SEX))
    analysis = crgof.analyse(frame, "time", by="site")
    assert analysis.columns["kind"].to_list() == ["individual covariate", "group", "left out"]
    assert "site" in analysis.diagnosis.tests.columns
    at_marking = crgof.fit(
        frame.with_columns(mass=for_life(MASS)), crgof.CJS("~mass", analysis.comparison.best.model.p)
    ).deviance
    exec(analysis.script, names := {"frame": frame})
    assert (analysis.comparison.best.deviance, names["fit"].deviance) == pytest.approx((at_marking, at_marking))


def test_a_covariate_that_changes_is_used_on_request():
    effort = RNG.normal(size=EVENTS.shape)
    frame = frame_of(simulated(RNG, 100, 7, 0.8, expit(effort))).with_columns(effort=effort.ravel())
    assert crgof.analyse(frame, "effort").comparison.best.model.p == "~effort"


@pytest.mark.parametrize(
    ("covariates", "error", "message"),
    [
        ("colour", DataError, "no column 'colour'"),
        ("state", OptionError, "history itself"),
        ("one", OptionError, "only one value"),
    ],
)
def test_a_column_that_cannot_serve_is_refused(covariates, error, message):
    with pytest.raises(error, match=message):
        crgof.analyse(FRAME.with_columns(one=1), covariates)


@pytest.mark.parametrize(
    "on_recapture", [pl.lit(""), pl.when(pl.col("id") % 90 == 0).then(pl.lit("F")).otherwise("sex")]
)
def test_slips_and_blanks_at_recapture_do_not_lose_a_column(on_recapture):
    captures = FRAME.with_columns(sex=for_life(np.where(MASS > 0, "m", "f"))).filter(IS_SEEN)
    untidy = captures.with_columns(sex=pl.when(pl.col("id").is_first_distinct()).then("sex").otherwise(on_recapture))
    assert crgof.analyse(untidy).survival(by="sex").equals(crgof.analyse(captures).survival(by="sex"))


def test_a_column_that_follows_the_captures_is_used_on_request_with_a_warning():
    with pytest.warns(crgof.CrgofWarning, match="'gender' may bias survival"):
        crgof.analyse(FRAME.with_columns(gender=COLUMNS["gender"][0]), "gender")


def test_groups_may_have_the_names_of_the_tests_columns_or_hold_decimals():
    analysis = crgof.analyse(FRAME.with_columns(test=for_life((MASS > 0) / 2)))
    assert analysis.survival(by="test")["test"].to_list() == [0, 0.5] and "test_" in analysis.diagnosis.tests.columns
