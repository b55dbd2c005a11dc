"""Saved fits."""

import json
import zipfile

import pytest
from helpers import ROOT, random_histories
from polars.testing import assert_frame_equal

import crgof
from crgof import CJS, ReadError

FRAME = random_histories(1, 300, 5)


@pytest.mark.parametrize(
    "model",
    [
        CJS("~time + bs(mass, df=3)", "~time", intervals=[1, 2, 1, 1]),
        crgof.Mixture(fixed={"phi": 0.85}),
        CJS(fixed={"phi": 0.8, "p": 0.5}),
    ],
    ids=str,
)
def test_a_saved_fit_loads_whole(tmp_path, model):
    fit = crgof.fit(FRAME, model, c_hat=1.3, seed=2, starts=2)
    fit.save(tmp_path / "a.crgof")
    loaded = crgof.load(tmp_path / "a.crgof")
    facts = ("model", "deviance", "n_params", "qaicc", "converged", "seed", "starts_at_optimum")
    assert [getattr(loaded, name) for name in facts] == [getattr(fit, name) for name in facts]
    for method in ("estimates", "coefficients", "decode", "expected_marray"):
        assert_frame_equal(getattr(loaded, method)(), getattr(fit, method)(), rel_tol=1e-6)


def test_a_fit_of_format_1_still_loads():
    """This file stands for what users have stored. Never write it again."""
    fit = crgof.load(ROOT / "tests" / "stored" / "fit-1.crgof")
    again = crgof.fit(crgof.example("simulated-transience"), CJS("~new + sex", "~time"), c_hat=1.2)
    assert fit.model == again.model and fit.deviance == pytest.approx(again.deviance, abs=1e-6)
    assert_frame_equal(fit.estimates(), again.estimates(), abs_tol=1e-5)


def as_printed(fit):
    return [
        fit.deviance,
        *fit.coefficients()["estimate"],
        *fit.estimates({"mass": 5, "time": 4})["estimate"],
        fit.decode()["p_alive"].sum(),
        fit.expected_marray()["expected"][0],
    ]


def test_a_fit_of_format_1_keeps_the_meaning_of_its_formulas(tmp_path):
    """The numbers are those that 1.0.0 gave, with `^`, `scale` and an unsurveyed occasion as it read them."""
    printed = [670.99948, 2.49709, -5.23064, 1.26938, -0.77782, 0.92095, 0.99999, 0.31479, 0.53572, 410.54722, 26.46826]
    with pytest.warns(crgof.CrgofWarning, match="exclusive or"):
        fit = crgof.load(ROOT / "tests" / "stored" / "fit-1-formulas.crgof")
        fit.save(tmp_path / "again.crgof")
        saved_again = crgof.load(tmp_path / "again.crgof")
    assert as_printed(fit) == pytest.approx(printed, abs=1e-5)
    assert as_printed(saved_again) == pytest.approx(printed, abs=1e-5)


def test_a_latent_process_of_format_1_still_reads_the_column():
    """The numbers are those that 1.0.0 gave, with the last measurement carried forward. Never write this file again."""
    with pytest.warns(crgof.CrgofWarning, match="read the column"):
        fit = crgof.load(ROOT / "tests" / "stored" / "fit-1-process.crgof")
    assert fit.coefficients()["estimate"][4] == pytest.approx(-0.320936, abs=1e-6)
    assert (fit.deviance, fit.decode()["p_alive"].sum()) == pytest.approx((1046.922167, 342.096235))


def test_a_fixed_stay_of_format_1_still_makes_the_last_move_the_reference():
    """The numbers are those that 1.0.0 gave. Never write this file again."""
    with pytest.warns(crgof.CrgofWarning, match="made the last free cell the reference"):
        fit = crgof.load(ROOT / "tests" / "stored" / "fit-1-fixed-stay.crgof")
    moves = fit.estimates().filter(parameter="psi", state=1)["estimate"]
    assert (fit.deviance, *moves) == pytest.approx((1205.421106, 0.2, 0.373794, 0.426206), abs=1e-5)


def test_a_fit_of_format_1_keeps_its_nesting_its_nulls_and_the_gap_of_one_site():
    """The numbers are those that 1.0.0 gave. Never write this file again."""
    with pytest.warns(crgof.CrgofWarning, match="a %in% b was b / a"):
        fit = crgof.load(ROOT / "tests" / "stored" / "fit-1-unread-rows.crgof")
    found = fit.deviance, *fit.estimates()["estimate"], fit.decode()["p_alive"].sum()
    assert found == pytest.approx((706.512799, 0.808739, 0.90721, 0.612698, 0.568979, 492.286381), abs=1e-5)


def test_a_fit_of_format_2_still_loads():
    """The same model on the same data. Never write this file again."""
    printed = [677.43085, 1.43149, -0.20162, -5e-05, 1.03509, -0.50956, 0.8122, 0.7379, 0.62844, 321.89763, 25.15682]
    assert as_printed(crgof.load(ROOT / "tests" / "stored" / "fit-2.crgof")) == pytest.approx(printed, abs=1e-5)


def test_a_comparison_of_format_1_still_loads():
    """It has a random effect of each kind, and transients. Never write this file again."""
    ranking = crgof.load(ROOT / "tests" / "stored" / "comparison-1.crgof")
    assert [fit.model for fit in ranking.fits] == [CJS(transients="~1", p="~(1|id)"), CJS("~new+(1|time)")]
    assert ranking.table["deviance"].to_list() == pytest.approx([2794.53655, 2794.53822], abs=1e-5)
    assert [fit.variances()["upper"].item() for fit in ranking.fits] == pytest.approx([0.652, 0.193], abs=2e-3)


def tampered(path, change):
    with zipfile.ZipFile(ROOT / "tests" / "stored" / "fit-1.crgof") as source, zipfile.ZipFile(path, "w") as copy:
        for name in source.namelist():
            content = source.read(name)
            copy.writestr(name, json.dumps(json.loads(content) | change) if name == "fit.json" else content)
    return path


@pytest.mark.parametrize("shape", ["~I({})", "~{{{}}}", "~I('`' + str({}) + '`')", "~C(sex, {})", "~log(x={})"])
def test_a_formula_in_a_file_runs_no_code(tmp_path, shape):
    marker = tmp_path / "ran"
    formula = shape.format(f"open({str(marker)!r}, 'w')")
    with pytest.raises(ReadError):
        crgof.load(tampered(tmp_path / "a.crgof", {"arguments": {"phi": formula}}))
    assert not marker.exists()


def test_damaged_and_newer_files(tmp_path):
    with pytest.raises(ReadError, match="Upgrade"):
        crgof.load(tampered(tmp_path / "a", {"version": 99}))
    with pytest.raises(ReadError, match="not a whole saved fit"):
        crgof.load(tampered(tmp_path / "a", {"model": "eval"}))
    with pytest.raises(ReadError, match="not a whole saved fit"):
        crgof.load(ROOT / "README.md")
