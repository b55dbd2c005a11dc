"""The models of abundance and of the dead on untidy studies: gaps, losses, censoring and awkward comparisons."""

import itertools

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import crgof
from crgof import Brownie, Closed, CrgofWarning, JollySeber, KnownFate, LiveDead, ModelError, Recoveries, RobustDesign

IS_MARKED = (pl.col("state") > 0).cum_max().over("id")
JOINT = {"phi": 0.8, "p": 0.6, "r": 0.3, "fidelity": 0.9}


def nulled(frame, where):
    return frame.with_columns(pl.when(~where).then("state"))


def voles(occasions=6, animals=400):
    return crgof.simulate(Closed(), {"p": 0.3}, releases=animals, occasions=occasions)


def newts(years, truth):
    occasions = pl.DataFrame({"occasion": range(1, 3 * len(years) + 1), "session": np.repeat(years, 3)})
    return crgof.simulate(RobustDesign(random=True), truth, releases=60, occasions=occasions)


@pytest.mark.parametrize("model", [Closed(), JollySeber(), JollySeber(unseen=None)], ids=str)
def test_a_gap_is_one_for_the_unmarked_too(model):
    is_gap = pl.col("occasion").is_in([2, 3])
    frame = voles().with_columns(state=pl.col("state") * ~is_gap)
    fits = [crgof.fit(nulled(frame, where), model) for where in (is_gap, is_gap & IS_MARKED)]
    assert fits[0].deviance == pytest.approx(fits[1].deviance)


def test_the_lost_keep_the_gaps_of_their_group():
    frame = voles().with_columns(site=pl.col("id") % 2 == 0)
    is_loss = (pl.col("state") > 0) & (pl.col("id") % 3 == 0) & (pl.col("state").cum_sum().over("id") == 1)
    frame = nulled(frame, pl.col("site") & (pl.col("occasion") > 3)).with_columns(lost=is_loss.fill_null(False))
    frame = frame.with_columns(state=pl.col("state") * (pl.col("lost") | ~pl.col("lost").cum_max().over("id")))
    alone = crgof.fit(frame.filter("site", pl.col("occasion") <= 3), Closed()).abundance()["estimate"].item()
    assert crgof.fit(frame, Closed("~site")).abundance()["estimate"][1] == pytest.approx(alone, rel=1e-4)
    with pytest.warns(CrgofWarning, match="name those in by="):
        crgof.fit(frame, Closed())


def test_a_covariate_that_follows_the_captures_is_refused():
    frame = voles().with_columns(seen_before=pl.col("state").shift(fill_value=0).over("id") > 0)
    for model in (Closed("~seen_before"), JollySeber(p="~seen_before")):
        with pytest.raises(ModelError, match="not known for those never caught"):
            crgof.fit(frame, model)


@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
def test_classes_that_the_data_do_not_need_leave_no_upper_limit():
    """One class may then be caught almost never, and hold any number."""
    ch = ["".join(each) for each in itertools.product("01", repeat=5)][1:]
    expected = [round(600 * 0.3 ** each.count("1") * 0.7 ** each.count("0")) for each in ch]
    frame = crgof.from_strings(pl.DataFrame({"ch": ch, "freq": expected}))
    plain, mixed = (crgof.fit(frame, model) for model in (Closed(), Closed("~mixture")))
    assert plain.deviance - mixed.deviance < 3
    assert mixed.abundance()["upper"].item() in (None, np.inf)
    # With little weight, it must not take the limit from an average.
    average = crgof.Comparison([plain, mixed.with_n_params(7)]).abundance()
    assert average["upper"].item() == pytest.approx(plain.abundance()["upper"].item(), rel=0.02)


def test_the_profile_of_a_sum_over_animals_has_the_slopes_of_its_estimate():
    from crgof._inference.abundance import numbers_of
    from crgof._results.fit import solution_of

    frame = voles(5, 150).with_columns(mass=pl.col("id").sin(), sex=pl.col("id") % 2 == 0)
    for model in (Closed("~mass + sex"), JollySeber("~sex", "~mass")):
        solution = solution_of(crgof.fit(frame, model))
        counted = numbers_of(solution, "present", ["sex"])
        point = solution.maximum.generic
        found = counted.evaluate(point)
        value, gradient = counted.one(len(found.values) - 1)(point)
        assert [value, *gradient] == pytest.approx([found.linked[-1], *found.gradients[-1]], abs=1e-9)


@pytest.mark.filterwarnings("ignore:Profiling")
@pytest.mark.parametrize("seed", range(6))
def test_capture_stays_identifiable_where_no_animal_leaves(seed):
    """Such a fit may end on the boundary, beside a slightly higher peak, which must not be taken for a ridge."""
    occasions = pl.DataFrame({"occasion": range(1, 17), "session": np.repeat([1, 2, 4, 5], 4)})
    truth = {"phi": 0.8, "p": 0.3}
    frame = crgof.simulate(RobustDesign(emigration=None), truth, releases=25, occasions=occasions, seed=seed)
    assert crgof.fit(frame, RobustDesign()).profile("p")["status"].item() == "ok"


def test_random_and_markovian_emigration_are_compared_only_where_they_can_be():
    truth = {"phi": 0.9, "p": 0.5, "emigration": 0.35}
    frame = newts([1, 2, 3, 4, 5], truth)
    by_session = crgof.fit(frame, RobustDesign(emigration="~session", random=True))
    with pytest.raises(ModelError, match="not nested"):
        crgof.likelihood_ratio(by_session, crgof.fit(frame, RobustDesign(emigration="~session")))
    with pytest.warns(CrgofWarning, match="boundary"):
        crgof.likelihood_ratio(by_session, crgof.fit(frame, RobustDesign(emigration=None)))
    ranking = crgof.compare(newts([3, 6, 9, 12], truth), RobustDesign(), RobustDesign(random=True))
    with pytest.raises(crgof.OptionError, match="per session or per unit of time"):
        ranking.average("emigration")
    assert ranking.average("phi")["status"].item() == "ok"


def test_closure_by_session():
    frame = newts([2001, 2002], {"phi": 0.9, "p": 0.5, "emigration": 0.1})
    found = crgof.closure(frame.lazy(), session="session").collect()
    assert_frame_equal(found.filter(session=2002).drop("session"), crgof.closure(frame.filter(session=2002)))


@pytest.mark.parametrize(("model", "rate"), [(Recoveries, "r"), (Brownie, "f"), (LiveDead, "r")])
def test_an_occasion_that_nobody_surveyed_has_no_recoveries(model, rate):
    frame = crgof.simulate(LiveDead(), JOINT, releases=[300, 300, 0, 300, 300, 0], occasions=6)
    is_gap = pl.col("occasion") == 3
    zeros = frame.with_columns(state=pl.when(is_gap).then(pl.lit("0")).otherwise("state"))
    fixed = {rate: [{"time": 2, "value": 0}]} | ({"p": [{"time": 3, "value": 0}]} if model is LiveDead else {})
    with pytest.warns() if model is not LiveDead else np.errstate():
        fits = crgof.fit(nulled(frame, is_gap), model()), crgof.fit(zeros, model(fixed=fixed))
    assert fits[0].deviance == pytest.approx(fits[1].deviance)


def test_an_occasion_with_recoveries_and_no_live_survey():
    frame = crgof.simulate(LiveDead(), JOINT, releases=[200, 200, 200, 0, 200, 200], occasions=6)
    frame = nulled(frame, (pl.col("occasion") == 4) & (pl.col("state") != "dead"))
    fit = crgof.fit(frame, LiveDead())
    again = crgof.fit(crgof.simulate(fit, replicates=20), LiveDead())
    assert again.estimates()["estimate"].to_numpy() == pytest.approx(fit.estimates()["estimate"].to_numpy(), abs=0.03)
    written = crgof.Multievent(
        states=["alive", "found", "dead"],
        initial="* - -",
        transitions=["phi * -; - - *; - - *"],
        events="* p -; * - r; * - -",
        dead="dead",
    )
    assert crgof.fit(frame, written).deviance == pytest.approx(crgof.fit(frame, LiveDead(fidelity=None)).deviance)


def test_censored_fates_have_no_c_hat():
    frame = crgof.simulate(KnownFate(), {"phi": 0.85}, releases=[100, 0, 0, 0], occasions=5)
    assert 0 < crgof.fit(frame, KnownFate()).fletcher_c_hat() < 5
    censored = crgof.fit(nulled(frame, (pl.col("id") % 3 == 0) & (pl.col("occasion") > 3)), KnownFate())
    for check in (censored.fletcher_c_hat, censored.residuals, censored.bootstrap, censored.median_c_hat):
        with pytest.raises(ModelError, match="not watched to the end"):
            check()


@pytest.mark.filterwarnings("ignore::crgof.CrgofWarning")
def test_a_mixture_that_holds_the_plain_model_has_no_higher_a_lower_limit():
    ch = ["".join(each) for each in itertools.product("01", repeat=5)][1:]
    expected = [round(1000 * 0.45 ** each.count("1") * 0.55 ** each.count("0")) for each in ch]
    frame = crgof.from_strings(pl.DataFrame({"ch": ch, "freq": expected}))
    plain, mixed = (crgof.fit(frame, model).abundance()["lower"].item() for model in (Closed(), Closed("~mixture")))
    assert mixed == pytest.approx(plain, abs=1)


def test_random_years_beside_a_boundary_allow_no_more_than_fixed_ones():
    checked = 0
    for seed in range(8):
        frame = crgof.simulate(LiveDead(), JOINT | {"fidelity": 0.97}, releases=50, occasions=6, seed=seed)
        fixed = crgof.fit(frame, LiveDead(p="~time")).profile("fidelity").row(0, named=True)
        if fixed["status"] == "ok" and fixed["estimate"] > 0.95:
            random = crgof.fit(frame, LiveDead(p="~(1 | time)")).profile("fidelity")
            assert random["lower"].item() == pytest.approx(fixed["lower"], abs=0.05)
            checked += 1
    assert checked
