"""The models of abundance and of the dead: against likelihoods written out by hand, and simulated truth."""

import itertools
import math

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import crgof
from crgof import (
    Brownie,
    Closed,
    CrgofWarning,
    DataError,
    JollySeber,
    KnownFate,
    LiveDead,
    ModelError,
    Pradel,
    Recoveries,
    RobustDesign,
)

SESSIONS = pl.DataFrame({"occasion": range(1, 13), "session": np.repeat([2001, 2002, 2003, 2005], 3)})
OPEN = {"phi": 0.75, "p": 0.5, "entry": [0.4, 0.15, 0.15, 0.15, 0.15]}
STUDIES = {
    "JollySeber": (JollySeber(), OPEN, {"releases": 700, "occasions": [1, 2, 4, 5, 6]}),
    "JollySeber given seen": (JollySeber(unseen=None), OPEN, {"releases": 700, "occasions": 5}),
    "Pradel": (Pradel(), {"phi": 0.7, "p": 0.5, "recruitment": 0.4}, {"releases": 700, "occasions": [1, 2, 4, 5, 6]}),
    "Closed": (Closed("~recapture"), {"p": [0.3, 0.5]}, {"releases": 500, "occasions": 5}),
    "RobustDesign": (
        RobustDesign(),
        {"phi": 0.85, "p": 0.4, "emigration": 0.3, "immigration": 0.5},
        {"releases": 80, "occasions": SESSIONS},
    ),
    "Recoveries": (Recoveries(), {"phi": 0.6, "r": 0.2}, {"releases": 800, "occasions": [1, 2, 4, 5, 6]}),
    "Brownie": (Brownie(), {"phi": 0.6, "f": 0.08}, {"releases": 800, "occasions": 6}),
    "LiveDead": (LiveDead(), {"phi": 0.8, "p": 0.5, "r": 0.3, "fidelity": 0.8}, {"releases": 200, "occasions": 6}),
    "KnownFate": (KnownFate(), {"phi": 0.85}, {"releases": [100, 30, 30, 0, 0], "occasions": 6}),
}


def simulated(name, seed=0):
    model, truth, design = STUDIES[name]
    return crgof.simulate(model, truth, seed=seed, **design)


def events_of(frame):
    return frame.sort("id", "occasion")["state"].to_numpy().reshape(frame["id"].n_unique(), -1)


def values(fit):
    return {
        name: own["estimate"].to_numpy() for (name,), own in fit.estimates().group_by("parameter", maintain_order=True)
    }


@pytest.mark.parametrize("name", STUDIES)
def test_the_truth_is_recovered_and_a_fit_can_do_all_that_others_can(name, tmp_path):
    model, truth, _ = STUDIES[name]
    frame = simulated(name)
    fit = crgof.fit(frame, model)
    estimates = fit.estimates(level=0.999)
    for parameter, value in truth.items():
        own = estimates.filter(parameter=parameter)
        assert (own["lower"].to_numpy() < value).all() and (value < own["upper"].to_numpy()).all(), parameter

    fit.save(tmp_path / "fit.crgof")
    assert_frame_equal(crgof.load(tmp_path / "fit.crgof").estimates(), fit.estimates(), rel_tol=1e-4)
    assert fit.bootstrap(9)["c_hat"].is_between(0.05, 3).all()
    again = values(crgof.fit(crgof.simulate(fit, seed=1, replicates=30), model))
    for parameter in truth:
        assert again[parameter] == pytest.approx(values(fit)[parameter], abs=0.04), parameter
    decoded = fit.decode().join(frame, on=["id", "occasion"]).with_columns(pl.col("state").cast(pl.String))
    assert decoded.filter(state="1")["p_alive"].min() == pytest.approx(1)
    assert decoded.filter(state="dead")["p_alive"].sum() == 0
    assert crgof.plot.estimates(fit, next(iter(truth))).axes


@pytest.mark.parametrize("name", ["JollySeber", "Pradel", "RobustDesign", "Brownie", "LiveDead", "KnownFate"])
def test_both_back_ends_agree(name):
    fits = [crgof.fit(simulated(name), STUDIES[name][0], starts=1, device=device) for device in (None, "cpu")]
    assert fits[0].deviance == pytest.approx(fits[1].deviance, abs=1e-6)


def open_probability(history, phi, p, entry):
    """The sum over each occasion of entry and of death. `phi` and `p` are by occasion."""
    total = 0.0
    for born, last in itertools.combinations_with_replacement(range(len(history)), 2):
        alive = slice(born, last + 1)
        if history.sum() == history[alive].sum():
            dies = 1 - phi[last] if last < len(phi) else 1
            total += entry[born] * phi[born:last].prod() * dies * np.where(history, p, 1 - p)[alive].prod()
    return total


def test_horvitz_thompson_with_a_measurement_against_a_sum_over_lives():
    animals = pl.DataFrame({"mass": np.random.default_rng(0).normal(size=300)})
    truth = OPEN | {"p": 1 / (1 + (-pl.col("mass")).exp())}
    frame = crgof.simulate(JollySeber(), truth, releases=animals, occasions=5)
    fit = crgof.fit(frame, JollySeber(p="~mass"))
    found = values(fit)
    intercept, slope = fit.coefficients().filter(parameter="p")["estimate"]
    seen = [(row, mass) for row, mass in zip(events_of(frame), animals["mass"], strict=True) if row.any()]
    chances = []
    for row, mass in seen:
        arguments = np.repeat(found["phi"], 4), np.full(5, 1 / (1 + np.exp(-intercept - slope * mass))), found["entry"]
        chances.append((open_probability(row, *arguments), 1 - open_probability(0 * row, *arguments)))
    own, ever = np.array(chances).T
    assert fit.deviance == pytest.approx(-2 * np.log(own / ever).sum())
    assert fit.abundance(total=True)["estimate"].item() == pytest.approx((1 / ever).sum())
    assert fit.abundance()["estimate"][0] == pytest.approx((1 / ever).sum() * found["entry"][0])


@pytest.mark.parametrize(
    "model", [JollySeber("~time", "~time", entry="~time", unseen=unseen) for unseen in ("~1", None)]
)
@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
def test_what_the_full_model_confounds_is_withheld(model):
    fit = crgof.fit(simulated("JollySeber given seen"), model)
    assert fit.n_params == 3 * 5 - 3 - (model.unseen is None)
    assert fit.abundance()["estimate"].is_null().to_list() == [True, False, False, False, True]
    assert fit.abundance(total=True)["status"].item() == "not identifiable"


@pytest.mark.parametrize("formula", ["~mixture", "~1 + (1 | id)"])
def test_heterogeneity_in_a_closed_population(formula):
    rng = np.random.default_rng(0)
    animals = pl.DataFrame({"z": rng.normal(size=600)})
    frame = crgof.simulate(Closed(), {"p": 1 / (1 + (0.7 - pl.col("z")).exp())}, releases=animals, occasions=7)
    fit = crgof.fit(frame, Closed(formula))
    found = values(fit)
    if formula == "~mixture":
        p, shares = found["p"], found["pi"]
    else:
        nodes, weights = np.polynomial.hermite_e.hermegauss(80)
        logits = math.log(found["p"][0] / (1 - found["p"][0])) + fit.variances()["sd"][0] * nodes
        p, shares = 1 / (1 + np.exp(-logits)), weights / weights.sum()
    counts = events_of(frame).sum(axis=1)
    counts = counts[counts > 0, None]
    ever = 1 - shares @ (1 - p) ** 7
    assert fit.deviance == pytest.approx(
        -2 * np.log(p**counts * (1 - p) ** (7 - counts) @ shares / ever).sum(), abs=0.01
    )
    assert fit.abundance()["estimate"].item() == pytest.approx(len(counts) / ever, rel=1e-4)
    ranking = crgof.Comparison([fit, crgof.fit(frame, Closed())])
    assert ranking.abundance()["estimate"].item() == pytest.approx(len(counts) / ever, rel=1e-3)


def test_an_average_is_by_the_shared_groups_and_never_under_the_number_seen():
    animals = pl.DataFrame({"sex": ["f", "m"], "freq": [60, 90]})
    frame = crgof.simulate(Closed(), {"p": 0.6}, releases=animals, occasions=5)
    ranking = crgof.compare(frame, Closed(), Closed("~sex"))
    totals = np.array([each.abundance()["estimate"].sum() for each in ranking.fits])
    found = ranking.abundance().row(0, named=True)
    assert found["estimate"] == pytest.approx(totals @ ranking.table["weight"].to_numpy())
    assert found["lower"] >= crgof.summary(frame)["animals"].item()
    assert crgof.fit(frame, Closed(by="sex")).abundance()["sex"].to_list() == ["f", "m"]


def test_the_level_of_an_average_changes_only_its_limits(tmp_path):
    records = "00001 1;00010 2;00011 1;00100 4;00101 1;00110 2;01000 2;01001 1;01110 1;10000 2;10010 1;11001 1;11100 1;"
    (tmp_path / "a.inp").write_text(records.replace(";", ";\n"))
    ranking = crgof.compare(crgof.read(tmp_path / "a.inp"), Closed(), Closed("~time"), Closed("~recapture"))
    averages = pl.concat(ranking.abundance(level=level) for level in (0.5, 0.8, 0.95))
    assert averages.drop("lower", "upper").n_unique() == 1
    assert (np.diff(averages["lower"]) < 0).all() and (np.diff(averages["upper"]) > 0).all()


def test_known_fates_give_kaplan_and_meiers_curve_with_late_entry_and_gaps(tmp_path):
    records = "101010 9;\n110000 2;\n101100 3;\n001011 4;\n100010 5;\n100011 1;\n100000 6;"
    (tmp_path / "a.inp").write_text(records)
    fit = crgof.fit(crgof.read(tmp_path / "a.inp", encounters="known-fate"), KnownFate("~time"))
    at_risk, died = np.array([26, 16, 19]), np.array([2, 3, 5])
    curve = (1 - died / at_risk).cumprod()
    assert fit.n_releases == at_risk.sum()
    assert fit.survival_curve()["estimate"].to_numpy() == pytest.approx(curve)
    greenwood = curve * np.sqrt((died / at_risk / (at_risk - died)).cumsum())
    assert fit.survival_curve()["se"].to_numpy() == pytest.approx(greenwood, rel=1e-4)
    assert crgof.fit(crgof.simulate(fit, replicates=200), KnownFate()).n_releases == pytest.approx(200 * 61, rel=0.1)


def test_a_multievent_model_knows_its_dead():
    frame = simulated("LiveDead")
    model = crgof.Multievent(
        states=["alive", "found", "dead"],
        initial="* - -",
        transitions=["phi * -; - - *; - - *", "* - -; - r *; - - *"],
        events="* p -; - - *; * - -",
        codes=[0, 1, "dead"],
        dead="dead",
    )
    fit = crgof.fit(frame, model, starts=2)
    named = crgof.fit(frame, LiveDead(fidelity=None))
    assert fit.deviance == pytest.approx(named.deviance)
    assert fit.n_releases == frame.filter(pl.col("occasion") < 6, state="1").height
    assert fit.decode().join(frame.filter(state="dead"), on=["id", "occasion"])["p_alive"].max() == 0


@pytest.mark.parametrize(
    ("frame", "model", "message"),
    [
        (crgof.from_marray([20, 15], [[8, 3], [0, 6]]), JollySeber(), "m-array"),
        (
            crgof.from_strings(
                pl.DataFrame({"ch": ["110", "011", "101"], "freq": [-2, 3, 4]}).vstack(
                    pl.DataFrame({"ch": "110", "freq": 1})
                )
            ),
            Pradel(),
            "lost on capture",
        ),
        (
            simulated("Closed").with_columns(session=pl.col("occasion") // 2),
            RobustDesign(),
            "Session 0 has fewer than two",
        ),
        (simulated("Closed").with_columns(session=pl.col("id")), RobustDesign(), "one session for each occasion"),
        (simulated("Closed"), LiveDead(), "No animal has the state 'dead'"),
        (simulated("LiveDead"), KnownFate(), "not known when it died"),
        (simulated("LiveDead"), Closed(), "found dead"),
        (crgof.from_strings(pl.DataFrame({"ch": ["121", "100"]})), LiveDead(dead=2), "again after it was found dead"),
    ],
    ids=range(8),
)
def test_data_that_do_not_suit_a_model_are_refused(frame, model, message):
    with pytest.raises((ModelError, DataError), match=message):
        crgof.fit(frame, model)


def test_likelihoods_of_different_data_are_not_compared():
    frame = simulated("JollySeber").with_columns(sex=pl.col("id") % 2 == 0)
    for other in (crgof.CJS(), JollySeber("~sex", unseen="~sex"), Pradel(), Closed()):
        with pytest.raises(ModelError, match="cannot be compared"):
            crgof.compare(frame, JollySeber(), other)
    assert crgof.compare(frame, JollySeber(unseen=None), Pradel()).table.height == 2
    with pytest.warns(CrgofWarning, match="same number of animals that were never seen"):
        crgof.fit(frame, JollySeber("~sex"))
    with pytest.warns(CrgofWarning, match="takes the animals found dead for live"):
        crgof.fit(simulated("LiveDead"), crgof.CJS())


def test_closure_holds_its_level_under_time_and_heterogeneity_and_sees_deaths():
    rng = np.random.default_rng(0)
    logits = rng.normal(size=(200 * 100, 1)) + np.array([0.5, -1, 0, -1.5, -0.5, 0.5])
    animal, occasion = np.nonzero(rng.random(logits.shape) < 1 / (1 + np.exp(-logits)))
    frame = pl.DataFrame({"id": animal, "occasion": occasion, "state": 1, "study": animal // 100})
    z = crgof.closure(frame.lazy(), by="study").collect().filter(test="closure")["z"].to_numpy()
    assert stats.kstest(z, "norm").pvalue > 0.01
    assert crgof.closure(simulated("JollySeber"))["p_value"].max() < 0.001


@pytest.mark.parametrize("name", STUDIES)
def test_candidates_vary_every_formula(name):
    model, truth, _ = STUDIES[name]
    models = crgof.candidates(model, **{parameter: ["~1", "~time"] for parameter in truth})
    assert len({str(each) for each in models}) == 2 ** len(truth)


def test_fewer_than_no_recruits_in_one_interval_are_warned_of():
    truth = {"phi": [0.95, 0.5, 0.5, 0.5], "p": 0.7, "recruitment": [0.01, 0.2, 0.2, 0.2]}
    frame = crgof.simulate(Pradel("~time", recruitment="~time"), truth, releases=3000, occasions=5)
    with pytest.warns(crgof.CrgofWarning, match="fewer than no recruits"):
        phi, *_, growth = crgof.fit(frame, Pradel("~time", growth="~1")).estimates()["estimate"]
    assert growth < phi


def test_more_recoveries_than_deaths_in_one_interval_are_warned_of():
    with pytest.warns(crgof.CrgofWarning, match="recovered than die"):
        crgof.simulate(crgof.Brownie(f="~time"), {"phi": 0.8, "f": [0.05, 0.3, 0.05, 0.05]}, releases=50, occasions=5)


def test_an_average_says_why_it_has_none_of_what_most_of_the_weight_lacks():
    frame = crgof.simulate(Pradel(), {"phi": 0.8, "p": 0.5, "recruitment": 0.25}, releases=300, occasions=5)
    with pytest.warns(crgof.CrgofWarning, match="50% of the weight have no parameter 'growth'"):
        assert crgof.compare(frame, Pradel(), Pradel(growth="~1")).average("growth")["estimate"].item() is None
