"""Simulated studies in which hidden classes could change places. The right values are those of separate NumPy code."""

from dataclasses import replace
from itertools import permutations, product

import numpy as np
import polars as pl
import pytest
from helpers import row, study
from judge import LIMIT
from polars.testing import assert_frame_equal
from scipy.optimize import minimize
from scipy.special import expit

import crgof
from crgof import Closed, Mixture, Multievent, OptionError

BY_SEX = Mixture(p="~mixture * sex", pi="~sex")


def test_classes_that_differ_in_survival_are_not_swapped_through_their_like_capture():
    ranking = crgof.compare(study("long_and_short_lived"), Mixture("~mixture", "~1"), Mixture("~mixture"))
    short_lived, long_lived = ranking.average("phi").sort("estimate").rows(named=True)
    assert (short_lived["upper"], long_lived["lower"]) == pytest.approx((0.58, 0.849), abs=0.02)
    for fit in ranking.fits:
        assert fit.profile("phi").sort("estimate")["lower"][1] == pytest.approx(0.849, abs=0.005)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
def test_classes_that_each_sex_has_to_itself_are_numbered_in_each(seed):
    fit = crgof.fit(study("classes_in_each_sex"), BY_SEX, seed=seed, starts=3)
    capture = fit.estimates().filter(parameter="p").sort("mixture", "sex")["estimate"]
    assert fit.deviance == pytest.approx(1893.606, abs=1e-3)
    assert capture.to_list() == pytest.approx([0.222, 0.169, 0.089, 0.858, 0.781, 0.757], abs=1e-3)


def test_a_swap_within_one_sex_widens_no_interval():
    frame = study("classes_in_each_sex").filter(pl.col("sex") != "u")
    fixed = {"phi": 0.85}
    together = crgof.fit(frame, Mixture(p="~mixture * sex", pi="~sex", fixed=fixed)).profile("p")
    for sex in "fm":
        # With survival fixed the sexes share nothing, so each has the intervals of its own fit.
        alone = crgof.fit(frame.filter(sex=sex), Mixture(fixed=fixed)).profile("p")
        limits = [
            each.sort("mixture").select("lower", "upper").to_numpy() for each in (together.filter(sex=sex), alone)
        ]
        np.testing.assert_allclose(*limits, atol=2e-3)


def test_a_sex_that_shares_its_classes_with_another_is_numbered_with_it():
    model = Mixture(p="~mixture * I(sex == 'f')", pi="~I(sex == 'f')")
    estimates = crgof.fit(study("classes_in_each_sex"), model, seed=1).estimates()
    for sex in "fmu":
        low, high = (row(estimates, parameter="p", sex=sex, mixture=each)["estimate"] for each in (1, 2))
        assert low < 0.3 < 0.7 < high


AS_PATTERNS = Multievent(
    states=["one", "other", "dead"],
    initial="pi * -",
    transitions="phi - *\n- phi *\n- - *",
    events="* p\n* p\n* -",
    formulas={"p": "~state * sex"},
)


@pytest.mark.parametrize("model", [Mixture(p="~mixture * sex"), AS_PATTERNS], ids=["Mixture", "Multievent"])
@pytest.mark.parametrize("seed", range(4))
def test_a_class_may_be_hard_to_catch_in_one_sex_and_easy_in_the_other(model, seed):
    assert crgof.fit(study("classes_that_cross"), model, seed=seed).deviance == pytest.approx(4934.968, abs=1e-3)


def crossing_study(share, capture_by_sex, n_animals, seed):
    """A closed population. Each sex has a capture probability for either class."""
    rng = np.random.default_rng(seed)
    sex = np.arange(n_animals) % 3 // 2
    capture = np.array(capture_by_sex)[sex, (rng.random(n_animals) > share).astype(int)]
    caught = rng.random((n_animals, 8)) < capture[:, None]
    table = pl.DataFrame({"ch": ["".join(map(str, each)) for each in caught * 1], "sex": np.array(["f", "m"])[sex]})
    return crgof.from_strings(table.filter(caught.any(axis=1)))


def test_closed_classes_that_cross_give_the_simulated_numbers():
    fit = crgof.fit(crossing_study(0.8, [[0.2, 0.8], [0.75, 0.2]], 3000, seed=0), Closed("~mixture * sex"))
    assert fit.abundance()["estimate"].to_list() == pytest.approx([2000, 1000], rel=0.06)


def study_in_cells(seed):
    """A closed population of two sexes at three sites, each with its own share of the class that is easy to catch."""
    rng = np.random.default_rng(seed)
    cell = np.arange(660) % 6
    is_easy = rng.random(660) < rng.uniform(0.25, 0.75, 6)[cell]
    caught = rng.random((660, 8)) < np.where(is_easy, 0.7, 0.2)[:, None]
    seen = caught.any(axis=1)
    table = pl.DataFrame({"ch": ["".join(map(str, each)) for each in caught * 1], "sex": cell % 2, "site": cell // 2})
    return crgof.from_strings(table.cast(pl.String).filter(seen)), cell[seen], caught.sum(axis=1)[seen]


def least_deviance(design, cell, captures):
    """Huggins's, from a start for every pairing of the cells' classes, and from a very shy class in either sex."""
    (cell, captures), animals = np.unique([cell, captures], axis=1, return_counts=True)

    def deviance(beta):
        p, shares = expit(design @ beta[1:].reshape(-1, 2))[cell], expit([beta[0], -beta[0]])
        chances = p ** captures[:, None] * (1 - p) ** (8 - captures[:, None])
        return -2 * animals @ np.log(chances @ shares / (1 - (1 - p) ** 8 @ shares))

    pairings = (np.outer((1, *signs), [-1, 1]) for signs in product((1, -1), repeat=5))
    shy = (np.tile(by_sex, (3, 1)) for by_sex in permutations([[-4, 0.5], [1, -1.5]]))
    starts = [np.append(0, np.linalg.pinv(design) @ logits) for logits in (*pairings, *shy)]
    return min(minimize(deviance, start, bounds=[(-8, 8)] * len(start)).fun for start in starts)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("formula", "design"),
    [
        ("~mixture * sex * site", np.eye(6)),
        ("~mixture * (sex + site)", np.column_stack([np.arange(6) % 2, np.eye(3).repeat(2, axis=0)])),
    ],
    ids=["crossed", "additive"],
)
@pytest.mark.filterwarnings("ignore:Only one of")
def test_the_best_pairing_is_found_across_two_factors(formula, design, seed):
    frame, cell, captures = study_in_cells(seed)
    deviance = crgof.fit(frame, Closed(formula)).deviance
    assert deviance == pytest.approx(least_deviance(design, cell, captures), abs=0.01)


def test_with_even_shares_the_interval_covers_either_pairing_of_the_sexes():
    frame = crossing_study(0.5, [[0.25, 0.8], [0.25, 0.8]], 6000, seed=0)
    fit = crgof.fit(frame, Closed("~mixture * sex"))
    # With equal shares both pairings have one likelihood, so the data allow both if they allow those shares.
    assert crgof.fit(frame, Closed("~mixture * sex", fixed={"pi": 0.5})).deviance - fit.deviance < LIMIT
    capture = fit.estimates().filter(parameter="p")
    low, high = capture.filter(sex="m")["estimate"].sort()
    assert row(capture, sex="m", mixture=1)["lower"] < low < high < row(capture, sex="m", mixture=1)["upper"]
    # The commoner sex decides the numbering.
    assert row(capture, sex="f", mixture=1)["upper"] < 0.3


def with_sites(frame):
    return frame.with_columns(site=(pl.col("id").rank("dense") % 2).cast(pl.String), male=pl.col("sex") == "m")


@pytest.mark.parametrize(
    "model",
    [
        Mixture("~site", "~mixture * sex", pi="~sex"),
        Mixture(p="~mixture * sex", pi="~sex", transients="~site"),
        Mixture(p="~mixture * sex", pi="~male"),
        Mixture("~site", "~mixture + sex"),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
def test_classes_stay_in_order_whatever_else_parts_the_animals(model):
    frame = with_sites(study("classes_in_each_sex").filter(pl.col("sex") != "u"))
    for seed in range(2):
        capture = crgof.fit(frame, model, seed=seed).estimates().filter(parameter="p")
        assert capture.filter(mixture=1)["upper"].max() < 0.5 < capture.filter(mixture=2)["lower"].min()


def test_classes_that_a_known_share_tells_apart_are_not_held_in_order():
    fit = crgof.fit(study("a_known_share"), Mixture("~sex", fixed={"pi": [{"mixture": 1, "value": 0.25}]}))
    capture = fit.profile("p")
    limits = row(capture, mixture=1)["upper"], row(capture, mixture=2)["lower"]
    assert limits == pytest.approx((0.814, 0.475), abs=0.005)


def test_classes_that_are_swapped_in_the_rarer_sex_alone_are_not_averaged():
    models = [Mixture(phi, "~mixture * sex", pi="~sex") for phi in ("~mixture", "~mixture * sex")]
    ranking = crgof.compare(study("few_males"), *models)
    captures = [fit.estimates().filter(parameter="p", sex="M", mixture=1)["estimate"].item() for fit in ranking.fits]
    assert min(captures) < 0.5 < max(captures)
    with pytest.raises(OptionError, match="cannot be averaged by class"):
        ranking.average("p")


@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
@pytest.mark.slow
def test_a_stored_fit_on_several_boundaries_holds_its_classes_apart_in_the_same_way(tmp_path):
    fit = crgof.fit(study("far_class_1"), Mixture("~mixture * new"))
    fit.save(tmp_path / "fit.crgof")
    estimates = fit.estimates()
    assert (estimates["status"] != "ok").sum() >= 2
    assert_frame_equal(crgof.load(tmp_path / "fit.crgof").estimates(), estimates, abs_tol=1e-3)


@pytest.mark.parametrize(
    ("name", "formulas"),
    [("far_class_1", {"phi": "~state", "p": "~state"}), ("classes_in_each_sex", {"p": "~state * sex", "pi": "~sex"})],
)
def test_classes_that_are_written_as_patterns_have_the_intervals_of_a_mixture(name, formulas):
    """The first has a limit on another branch, and the second a mirror image in each sex."""
    mixture = Mixture(**{parameter: each.replace("state", "mixture") for parameter, each in formulas.items()})
    found, expected = (
        crgof.fit(study(name), model).profile("p").sort("estimate").select("estimate", "lower", "upper")
        for model in (replace(AS_PATTERNS, formulas=formulas), mixture)
    )
    assert_frame_equal(found, expected, abs_tol=0.002)
