"""Fits against marked, the papers and a separate likelihood. The sources are in reference/fits.json."""

import json
from dataclasses import replace

import polars as pl
import pytest
from helpers import REFERENCE, SEXES, real, reference_path, row

import crgof

ENTRIES = json.loads((REFERENCE / "fits.json").read_text())
COLUMNS = {
    "flood": pl.col("occasion").is_in([2, 3]),
    "season": ((pl.col("occasion") - 1) % 4).replace_strict(range(4), ["spring", "summer", "autumn", "winter"]),
}
NUMBERS = ("estimate", "se", "lower", "upper")
# By deviance: two of the three fits each of Memory and of MoverStayer.
SLOW_ON_GEESE = (73083.66, 72891.66, 73011.78, 72957.98)


def case(entry):
    is_slow = entry["file"] == "data/geese.inp" and entry["deviance"] in SLOW_ON_GEESE
    name = f"{entry['file']} {entry['model']} {entry['deviance']}"
    return pytest.param(entry, id=name, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("entry", [case(entry) for entry in ENTRIES])
def test_reference_fit(entry):
    frame = crgof.read(reference_path(entry["file"]), **entry.get("read", {}))
    frame = frame.with_columns(**{name: COLUMNS[name] for name in entry.get("columns", {})})
    fit = crgof.fit(frame, getattr(crgof, entry["model"])(**entry["arguments"]))
    assert fit.converged and fit.n_params == entry["n_params"]
    if entry.get("best_known"):
        # These are stored to two decimals, and a lower deviance is better still.
        assert round(fit.deviance, 2) <= entry["deviance"] and fit.starts_at_optimum > 1
    else:
        assert fit.deviance == pytest.approx(entry["deviance"], abs=0.002)
    for expected in entry.get("estimates", []):
        at = {name: value for name, value in expected.items() if name not in ("parameter", *NUMBERS)}
        found = row(fit.estimates(at), parameter=expected["parameter"])
        assert [found[name] for name in NUMBERS[:2]] == pytest.approx(
            [expected[name] for name in NUMBERS[:2]], abs=1e-4
        )
        # marked uses 1.96 and a numerical Hessian, and an interval near 1 magnifies both.
        assert [found[name] for name in NUMBERS[2:]] == pytest.approx(
            [expected[name] for name in NUMBERS[2:]], abs=1e-3
        )


def test_dolphins():
    fit = crgof.fit(crgof.example("dolphins"), crgof.CJS(p="~time"))
    phi = row(fit.estimates(), parameter="phi")
    assert (round(fit.deviance, 1), fit.n_params, round(phi["estimate"], 3)) == (710.5, 11, 0.863)


def test_dippers_sample_size_and_fletchers_c_hat():
    fit = crgof.fit(crgof.read(real("ed.inp"), groups=SEXES), crgof.CJS())
    assert fit.n_releases == 426
    assert fit.aicc == pytest.approx(666.837663 + 4 + 12 / 423, abs=1e-5)
    assert fit.fletcher_c_hat(by="sex") == pytest.approx(0.9525149, abs=1e-6)


def test_wolves_annual_survival():
    fit = crgof.fit(
        crgof.read(real("wolf.inp")).with_columns(season=COLUMNS["season"]), crgof.Mixture(p="~mixture + season")
    )
    assert fit.derive(lambda phi: phi**4, link="logit")["estimate"].item() == pytest.approx(0.839, abs=5e-4)


def test_arnason_schwarz_on_the_geese():
    result = crgof.arnason_schwarz(crgof.read(real("geese.inp")).lazy()).collect()
    assert result.tail(2).select("statistic", "df").rows() == [
        (pytest.approx(98.907, abs=0.002), 24),
        (pytest.approx(982.542 + 98.907, abs=0.01), 221),
    ]


def test_titi_as_a_multievent_model():
    model = crgof.Multievent(
        states=["non-breeder", "breeder", "dead"],
        initial="pi *",
        transitions=["phi - *; - phi *; - - *", "* psi -; psi * -; - - *"],
        events=["* p -; * - p; * - -", "* - - -; - delta - *; - - delta *"],
        formulas=dict.fromkeys(("phi", "psi", "p", "delta"), "~state"),
    )
    fit = crgof.fit(crgof.read(real("titi_uncertain.csv")), model)
    assert (fit.deviance, fit.n_params) == (pytest.approx(7064.669, abs=0.002), 9)
    found = {
        name: fit.estimates({"state": "breeder"}).filter(parameter=name)["estimate"].item()
        for name in ("phi", "p", "delta")
    }
    assert found == pytest.approx({"phi": 0.837, "p": 0.598, "delta": 0.738}, abs=1e-3)


def test_trap_awareness_as_a_multievent_model_on_corys_shearwaters():
    model = crgof.Multievent(
        states=["aware", "unaware", "dead"],
        initial="* -",
        transitions=["phi - *; - phi *; - - *", "p * -; p * -; - - *"],
        events="- *; * -; * -",
    )
    frame = crgof.read(real("corys_shearwater.inp"))
    fit = crgof.fit(frame, replace(model, formulas={"phi": "~new", "p": "~time + state"}), c_hat=16.25 / 12)
    assert (fit.deviance, fit.n_params) == (pytest.approx(2178.862, abs=0.002), 10)
    survival = fit.estimates().filter(parameter="phi").select(pl.col("estimate", "lower", "upper").round(2))
    assert survival.rows() == [(0.87, 0.82, 0.90), (0.77, 0.70, 0.82)]
