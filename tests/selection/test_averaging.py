"""Model averages at boundaries, and by hidden class."""

import warnings

import numpy as np
import polars as pl
import pytest
from helpers import row
from judge import Judge, frame_of, simulated
from scipy import special, stats

import crgof
from crgof import CJS, CrgofWarning, Mixture, OptionError


def two_classes(phi, p):
    rng = np.random.default_rng(4)
    return frame_of(np.concatenate([simulated(rng, 150, 10, *own) for own in zip(phi, p, strict=True)]))


def test_classes_are_matched_by_their_animals():
    # The first model numbers its classes by survival, and the second by capture, which runs the other way.
    ranking = crgof.compare(two_classes((0.92, 0.5), (0.6, 0.65)), Mixture("~mixture", "~1"), Mixture("~mixture"))
    weights = ranking.table["weight"].to_numpy()
    own = [fit.estimates().filter(parameter="phi")["estimate"].to_numpy() for fit in ranking.fits]
    assert weights.min() > 0.05 and np.argmax(own[0]) != np.argmax(own[1])

    average = ranking.average("phi")["estimate"].to_numpy()
    assert np.sort(average) == pytest.approx(weights @ np.sort(own))
    assert np.argmax(average) == np.argmax(own[0])
    assert ranking.average("phi", {"mixture": 2})["estimate"].item() == pytest.approx(average[1])
    shares = [fit.estimates().filter(parameter="pi")["estimate"].to_numpy() for fit in ranking.fits]
    assert ranking.average("pi")["estimate"].to_numpy() == pytest.approx(weights @ [shares[0], shares[1][::-1]])


def test_classes_of_another_kind_are_not_averaged():
    frame = frame_of(simulated(np.random.default_rng(0), 60, 6, 0.8, 0.5))
    with warnings.catch_warnings(action="ignore", category=CrgofWarning):
        ranking = crgof.compare(frame, Mixture(), Mixture(classes=3))
    with pytest.raises(OptionError, match="cannot be averaged by class"):
        ranking.average("p", {"mixture": 1})
    assert row(ranking.average("phi"), status="ok")["weight"] == pytest.approx(1)


def test_an_average_with_a_model_on_the_boundary_has_the_tail_area_interval():
    events = simulated(np.random.default_rng(4), 15, 5, 0.85, 0.5)
    judges = {str(judge.model): judge for judge in (Judge(events, "1", "1"), Judge(events, "time", "1"))}
    ranking = crgof.compare(frame_of(events), *(judge.model for judge in judges.values()))
    timed = next(fit for fit in ranking.fits if fit.model.phi == "~time")
    time = timed.estimates().filter(parameter="phi", status="boundary")["time"][0]
    average = row(ranking.average("phi"), time=time)
    assert (average["status"], average["interval_method"]) == ("ok", "profile")
    assert average["se"] > 0 and average["upper"] == 1

    weight = ranking.table["weight"][ranking.fits.index(timed)]
    judge = judges[str(timed.model)]
    by_profile = np.sqrt(judge.rise(judge.place_of({"parameter": "phi", "time": time}), average["lower"]))
    constant = row(ranking.fits[1 - ranking.fits.index(timed)].estimates(), parameter="phi", interval_method="Wald")
    logit_se = constant["se"] / (constant["estimate"] * (1 - constant["estimate"]))
    by_wald = (special.logit(constant["estimate"]) - special.logit(average["lower"])) / logit_se
    assert [weight, 1 - weight] @ stats.norm.sf([by_profile, by_wald]) == pytest.approx(0.025, abs=0.001)


def test_the_average_of_one_model_is_its_estimates():
    frame = frame_of(simulated(np.random.default_rng(4), 15, 5, 0.85, 0.5))
    ranking = crgof.compare(frame, CJS("~time"))
    columns = ("estimate", "lower", "upper")
    own = ranking.best.estimates().filter(pl.col("parameter") == "phi")
    assert ranking.average("phi").select(columns).to_numpy() == pytest.approx(own.select(columns).to_numpy(), abs=1e-6)
    assert ranking.average("phi")["status"].equals(own["status"])


def test_the_average_of_one_model_has_its_limits_where_a_slope_is_steep():
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    frame = frame_of(simulated(rng, 10, 5, special.expit(8 * x), 0.7)).join(
        pl.DataFrame({"id": range(1, 41), "x": x}), on="id"
    )
    ranking = crgof.compare(frame, CJS("~x"))
    at = {"x": [-2.0, -1.0, -0.5, 0.5, 2.0]}
    for level in (0.8, 0.95):
        own = ranking.best.estimates(at, level=level).filter(parameter="phi")
        average = ranking.average("phi", at, level=level)
        assert average.select("lower", "upper").to_numpy() == pytest.approx(
            own.select("lower", "upper").to_numpy(), abs=1e-5
        )
        assert average.select("se", "status").equals(ranking.average("phi", at).select("se", "status"))


def test_estimates_that_mean_different_things_are_not_averaged():
    frame = frame_of(simulated(np.random.default_rng(0), 60, 6, 0.8, 0.5))
    with pytest.raises(OptionError, match="different units"):
        crgof.compare(frame, CJS(), CJS(intervals=[12] * 5)).average("phi")
    with pytest.raises(OptionError, match="lasts=2"):
        crgof.compare(frame, crgof.TrapAware(), crgof.TrapAware(p="~since", lasts=2)).average("p")
    alike = crgof.compare(frame, crgof.TrapAware(lasts=2), crgof.TrapAware(p="~since", lasts=2)).average("p")
    assert sorted(alike.select("since", "aware").rows()) == [(1, True), (2, True), (3, False)]


def test_transients_are_averaged_like_any_parameter():
    ranking = crgof.compare(crgof.example(), CJS(transients="~1"), CJS(transients="~sex"))
    own = [fit.estimates().filter(parameter="transients")["estimate"].to_numpy() for fit in ranking.fits]
    expected = sum(weight * each for weight, each in zip(ranking.table["weight"], own, strict=True))
    assert ranking.average("transients")["estimate"].to_numpy() == pytest.approx(expected)


def test_variables_in_different_units_are_not_averaged():
    frame = crgof.example().with_columns(mass=pl.col("id") % 50)
    months = [12] * (frame["occasion"].n_unique() - 1)
    with pytest.raises(OptionError, match="different units"):
        crgof.compare(frame, CJS(p="~age"), CJS(p="~age", intervals=months)).average("p", {"age": 4})
    fits = [crgof.fit(frame.with_columns(pl.col("mass") * factor), CJS("~mass")) for factor in (1, 10)]
    with pytest.raises(OptionError, match="different values of 'mass'"):
        crgof.Comparison(fits).average("phi", {"mass": 4})


def test_an_average_keeps_its_interval_where_its_variance_would_underflow():
    ranking = crgof.compare(crgof.example(), *(CJS(p=p, intervals=[1e-3] * 7) for p in ("~1", "~sex")))
    average = ranking.average("phi").row(0, named=True)
    assert average["lower"] ** 1e-3 < 0.67 < 0.70 < average["upper"] ** 1e-3
    with pytest.raises(OptionError, match="shorter unit"):
        ranking.best.derive(lambda phi: phi)


def test_a_parameter_is_not_averaged_into_cells_that_a_pattern_lacks():
    truth = {"phi": 0.8, "p": 0.6, "psi": [[0.7, 0.3], [0, 1]]}
    frame = crgof.simulate(crgof.Multistate("~1", "~1"), truth, releases=60, occasions=5, states=[1, 2])

    def pattern(moves, **formulas):
        steps = ["phi - *; - phi *; - - *", moves]
        return crgof.Multievent(
            states=[1, 2, "dead"], initial="pi * -", transitions=steps, events="* p -; * - p; * - -", formulas=formulas
        )

    both_ways, one_way = pattern("* psi -; psi * -; - - *", psi="~state"), pattern("* psi -; - * -; - - *")
    ranking = crgof.compare(frame, both_ways, one_way, starts=1)
    with pytest.raises(crgof.OptionError, match="does not have it for state 2"):
        ranking.average("psi")
    assert ranking.average("phi")["estimate"].item() == pytest.approx(
        ranking.best.estimates().filter(parameter="phi")["estimate"].item(), abs=1e-3
    )


def test_first_survival_with_and_without_the_transients_is_warned_of():
    ranking = crgof.compare(crgof.example(), CJS("~new"), CJS(transients="~1"))
    with pytest.warns(CrgofWarning, match="phi is that of residents"):
        ranking.average("phi")
