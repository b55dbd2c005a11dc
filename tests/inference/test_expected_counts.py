"""Expected counts, the bootstrap, and simulation from a fit."""

import numpy as np
import polars as pl
import pytest
from helpers import histories, random_histories, row
from polars.testing import assert_frame_equal

import crgof
from crgof import CJS


def test_expected_counts_by_hand():
    fit = crgof.fit(histories("101", "110", "100", "011", freq=[2, 3, 5, 4]), CJS(fixed={"phi": 0.8, "p": 0.5}))
    cells = fit.expected_marray()
    assert cells["observed"].to_list() == [3, 2, 5, 4, 3]
    assert cells["expected"].to_list() == pytest.approx([4, 1.6, 4.4, 2.8, 4.2])
    assert dict(fit.expected_histories().select("history", "expected").rows()) == pytest.approx(
        {"100": 4.4, "101": 1.6, "110": 2.4, "011": 1.6}
    )
    # 4 + 2 possible histories in two cohorts, and no parameter, so the df cancel.
    pearson = 25 / 4.4 + 4 / 1.6 + 9 / 2.4 + 16 / 1.6 - 14
    assert fit.fletcher_c_hat() == pytest.approx(pearson / (5 / 4.4 + 2 / 1.6 + 3 / 2.4 + 4 / 1.6 - 2))


@pytest.mark.parametrize(
    ("model", "states"), [(CJS("~mass"), 1), (crgof.Mixture(), 1), (crgof.Multistate("~1"), 2)], ids=str
)
def test_expected_counts_add_up_with_covariates_and_losses(model, states):
    frame = random_histories(2, 8000, 3, states, losses=0.2)
    fit = crgof.fit(frame, model, starts=2)
    cells, counts = fit.expected_marray(), fit.expected_histories(by="sex")
    assert cells["observed"].to_list() == crgof.marray(frame)["n"].to_list()
    assert cells["expected"].sum() == pytest.approx(fit.n_releases)
    assert counts["expected"].sum() == pytest.approx(counts["observed"].sum())


def test_the_bootstrap_sees_doubled_animals_and_a_wrong_model():
    frames = [crgof.simulate(CJS(), {"phi": 0.8, "p": 0.5}, releases=300, occasions=5, seed=seed) for seed in range(6)]
    right, doubled = (
        pl.concat([crgof.fit(frame.with_columns(freq=freq), CJS()).bootstrap(9, seed=freq) for frame in frames])
        for freq in (1, 2)
    )
    # The mean of six uniform p-values lies within 0.3 of a half, 99 times in 100.
    assert right["p_value"].mean() == pytest.approx(0.55, abs=0.3)
    assert (doubled["c_hat"] / right["c_hat"]).mean() == pytest.approx(2, rel=0.2)
    wrong = crgof.fit(crgof.simulate("TH", occasions=5), CJS())
    assert wrong.bootstrap(19)["p_value"].to_list() == [0.05, 0.05]
    assert_frame_equal(wrong.bootstrap(3, seed=4), wrong.bootstrap(3, seed=4))


@pytest.mark.parametrize("kind", ["lost", "unseen"])
@pytest.mark.filterwarnings("ignore:'x' is not known after some losses")
def test_simulation_uses_covariates_where_the_likelihood_did_not(kind):
    def draw(rng, animals, occasions):
        return {"x": rng.normal(size=(animals, occasions))}

    effect = 1 / (1 + (-2 * pl.col("x")).exp())
    if kind == "lost":
        model, values, states = CJS(p="~x"), {"phi": 0.9, "p": effect}, None
    else:
        model = crgof.UncertainStates(3, phi="~1", p="~1", psi="~1", delta="~x")
        values, states = {"phi": 0.9, "p": 0.4, "psi": [[0.8, 0.2], [0.2, 0.8]], "pi": 0.5, "delta": effect}, 2
    frame = crgof.simulate(
        crgof.Scenario(model, values, releases=[3000, 0, 0, 0, 0], occasions=5, states=states, covariates=draw)
    )
    if kind == "lost":
        loss = (
            pl.when(pl.col("state") > 0, pl.col("occasion") > 1, pl.col("id") % 2 == 0)
            .then("occasion")
            .min()
            .over("id")
        )
        frame = frame.with_columns(lost=pl.col("occasion") == loss).filter(
            (pl.col("occasion") <= loss).fill_null(True) | (pl.col("state") == 0)
        )
    fit = crgof.fit(frame, model, starts=1)
    with pytest.warns(crgof.CrgofWarning, match="varies by both animal and occasion"):
        simulated = crgof.simulate(fit)
    slopes = [row(each.coefficients(), term="x") for each in (fit, crgof.fit(simulated, model, starts=1))]
    assert slopes[1]["estimate"] == pytest.approx(slopes[0]["estimate"], abs=4 * slopes[1]["se"])


def test_what_stands_after_a_loss_changes_no_expected_count():
    effort = np.array([[2, -2, 2, -2, 2, -2], [-1.9, 1.5, 1, -1, -1.5, 2]])
    frame = random_histories(5, 300, 6, losses=0.3)
    frame = frame.with_columns(effort=effort[frame["id"].to_numpy() % 2, frame["occasion"].to_numpy() - 1])
    is_gone = pl.col("lost").shift(fill_value=False).cum_max().over("id")
    dotted = frame.with_columns(pl.when(~is_gone).then("state"))
    whole, *others = (crgof.fit(each, crgof.CJS(p="~effort")) for each in (frame, dotted, frame.filter(~is_gone)))
    for other in others:
        assert other.fletcher_c_hat() == pytest.approx(whole.fletcher_c_hat())
        assert other.expected_marray()["expected"].to_list() == pytest.approx(
            whole.expected_marray()["expected"].to_list()
        )
