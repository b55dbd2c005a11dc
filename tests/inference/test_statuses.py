"""Identifiability and boundaries."""

import polars as pl
import pytest
from helpers import histories, random_histories, row

import crgof
from crgof import CJS, OptionError

FRAME = random_histories(1, 300, 5, losses=0.05)


def test_the_last_phi_and_p_count_once_and_have_no_estimate():
    fit = crgof.fit(FRAME, CJS("~time", "~time"))
    assert fit.n_params == 7
    hidden = fit.estimates().filter(status="not identifiable")
    assert hidden.select("parameter", "time", "estimate", "se").rows() == [("phi", 4, None, None), ("p", 5, None, None)]
    product, pinned = (
        fit.derive(lambda phi, p: phi[-1] * p[-1]),
        crgof.fit(FRAME, CJS("~time", "~time", fixed={"p": {"time": 5, "value": 1}})),
    )
    last = row(pinned.estimates(), parameter="phi", time=4)
    assert product.select("estimate", "se").row(0) == pytest.approx((last["estimate"], last["se"]), abs=1e-5)
    assert row(pinned.estimates(), parameter="p", time=5)["status"] == "fixed"


def test_a_boundary_is_marked_and_still_counts():
    fit = crgof.fit(histories("111", "110", "100", freq=[20, 10, 15]), CJS())
    phi, p = fit.estimates().iter_rows(named=True)
    assert (p["status"], p["se"], fit.n_params, fit.converged) == ("boundary", None, 2, True)
    assert (phi["estimate"], phi["se"]) == pytest.approx((2 / 3, (2 / 9 / 75) ** 0.5), abs=1e-6)


def test_an_unseen_combination_of_levels_is_not_estimated():
    frame = FRAME.with_columns(
        site=pl.when(pl.col("sex") == "f", pl.col("id") % 2 == 0).then(pl.lit("a")).otherwise(pl.lit("b"))
    )
    fit = crgof.fit(frame, CJS("~sex * site"))
    assert fit.estimates({"sex": "m", "site": ["a", "b"]})["status"].to_list() == ["not identifiable", "ok", "ok"]
    for at in ({"site": "c"}, {"colour": 1}):
        with pytest.raises(OptionError, match=next(iter(at))):
            fit.estimates(at)


@pytest.mark.parametrize(
    ("strings", "statuses"), [(["1000", "0100"], ["not identifiable"] * 2), (["1111", "0111"], ["boundary"] * 2)]
)
def test_a_group_that_is_never_or_always_recaptured(strings, statuses):
    others = ["1010", "1100", "1000", "0111", "0101"]
    fit = crgof.fit(histories(*strings, *others, freq=[6, 4, 5, 5, 9, 4, 3], g=list("bbaaaaa")), CJS("~g", "~g"))
    assert fit.n_params == 4 and fit.estimates({"g": "b"})["status"].to_list() == statuses
    assert fit.derive(lambda phi: phi**2)["status"].to_list() == ["ok", statuses[0]]


def test_a_cell_beside_a_fixed_one_has_a_lower_ceiling():
    frame = histories("110", "120", "100", "220", "330", "310", "230", "210", "320", freq=[20, 9, 5, 8, 8, 3, 3, 3, 3])
    fit = crgof.fit(frame, crgof.Multistate("~1", "~1", fixed={"p": 1, "psi": {"state": 1, "to": 2, "value": 0.3}}))
    found = fit.profile("psi", pl.DataFrame({"state": [1, 2], "to": [1, 3]}))
    assert found["status"].to_list() == ["boundary", "ok"]
    assert (
        found.select("estimate", "upper").row(0) == pytest.approx((0.7, 0.7), abs=1e-4)
        and 0.5 < found["lower"][0] < 0.69
    )


def test_two_columns_are_never_reported_under_one_name():
    frame = crgof.example().with_columns(weight=pl.col("id") % 2, weight_=pl.col("id") % 3)
    with pytest.raises(crgof.ModelError, match="another column's name"):
        crgof.fit(frame, crgof.CJS("~weight", "~weight_")).estimates()


@pytest.mark.parametrize(
    "at", [{"sex": ["male", "female"], "new": False}, {"sex": ["female", "male"], "new": [False, True]}]
)
def test_a_function_is_warned_if_its_estimates_come_in_another_order(at):
    with pytest.warns(crgof.CrgofWarning, match="not in the order of at"):
        crgof.fit(crgof.example(), CJS("~new + sex")).derive(lambda phi: phi[0] - phi[1], at)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("animals", [12, 300])
def test_what_the_model_implies_is_fixed(animals):
    fit = crgof.fit(random_histories(2, animals, 5, 3), crgof.Multistate("~1", "~1"), starts=1)
    found = fit.derive(lambda psi: [psi[:3].sum(), psi[:2].sum()])
    assert found.row(0) == (pytest.approx(1), None, None, None, "fixed", None)
    moves = fit.profile("psi").row(2, named=True)
    assert found["estimate"][1] == pytest.approx(1 - moves["estimate"], abs=1e-4)
    assert found["lower"][1] < found["upper"][1]
