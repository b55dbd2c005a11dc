"""Every test statistic against a second implementation, R2ucare and the papers."""

import polars as pl
import pytest
from helpers import REFERENCE, SEXES, real, reference_path, row

import crgof

# Many of these files are sparse on purpose, and the references are the classical values.
pytestmark = pytest.mark.filterwarnings("ignore:The classical approximation")

TOTALS, COMPONENTS, HETEROGENEITY = (
    pl.read_csv(REFERENCE / f"{name}.csv", infer_schema_length=None)
    for name in ("gof_totals", "gof_components", "heterogeneity")
)


def load(name):
    by = "sex" if name.endswith("/ed.inp") else None
    return crgof.read(reference_path(name), groups=SEXES if by else None, cells="states"), by


def matching(result, expected, *names):
    return row(result, **{name: expected[name] for name in ("sex", *names) if expected[name] is not None})


def assert_chi_square(found, expected):
    assert found["df"] == expected["df"]
    if expected["df"] == 0:
        assert found["statistic"] is None and found["p_value"] is None and found["note"]
    else:
        # Test M rests on an iterative fit; the others are closed forms stored to six decimals.
        tolerance = 1e-3 if expected["test"].startswith("M.") else 1e-5
        assert found["statistic"] == pytest.approx(expected["statistic"], abs=tolerance)


@pytest.mark.parametrize("name", TOTALS["file"].unique(maintain_order=True))
def test_totals_and_components(name):
    frame, by = load(name)
    tests = TOTALS.filter(file=name)["test"].unique(maintain_order=True)
    totals, parts = crgof.gof(frame, *tests, by=by), crgof.gof(frame, *tests, by=by, detail=True)
    theirs = crgof.gof(frame, *(test for test in tests if test[0] != "M"), by=by, convention="r2ucare")
    for expected in TOTALS.filter(file=name).iter_rows(named=True):
        found = matching(totals, expected, "test")
        assert_chi_square(found, expected)
        assert found["z"] == pytest.approx(expected["z"], abs=1e-5)
        if expected["r2ucare_statistic"] is not None:
            # R2ucare rounds each component to three decimals before it sums them.
            found = matching(theirs, expected, "test")
            assert found["df"] == expected["r2ucare_df"]
            assert (found["statistic"] or 0) == pytest.approx(expected["r2ucare_statistic"], abs=0.01)
            if expected["r2ucare_z"] is not None:
                assert (found["z"] or 0) == pytest.approx(expected["r2ucare_z"], abs=0.01)
    for expected in COMPONENTS.filter(file=name).iter_rows(named=True):
        assert_chi_square(matching(parts, expected, "test", "occasion", "state"), expected)
    assert parts["occasion"].count() == COMPONENTS.filter(file=name).height


@pytest.mark.parametrize("name", TOTALS.filter(test="3.SR")["file"].unique(maintain_order=True))
def test_heterogeneity(name):
    frame, by = load(name)
    expected = HETEROGENEITY.filter(file=name)
    results = {
        variance: pl.concat(
            [crgof.positive_association(frame, by=by, detail=detail, variance=variance) for detail in (False, True)],
            how="diagonal",
        ).drop_nulls("z")
        for variance in ("brown-benedetti", "conservative")
    }
    association = expected.filter(test="positive association")
    for variance, column in (("brown-benedetti", "z"), ("conservative", "z_conservative")):
        found = results[variance]
        assert found.select("occasion", "n").rows() == association.select("occasion", "n").rows()
        assert found["gamma"].to_list() == pytest.approx(association["gamma"].to_list(), abs=1e-5)
        assert found["z"].to_list() == pytest.approx(association[column].to_list(), abs=1e-5)
    for test, result in (
        ("Leslie", crgof.leslie(frame, by=by, detail=True)),
        ("Carothers", crgof.carothers(frame, by=by)),
    ):
        found, wanted = result.drop_nulls("p_value"), expected.filter(test=test)
        assert found["df"].to_list() == wanted["df"].to_list()
        assert found["statistic"].to_list() == pytest.approx(wanted["statistic"].to_list(), abs=1e-5)


def test_wolves_as_published():
    wolves = crgof.read(real("wolf.inp"))
    total = row(crgof.gof(wolves), test="total")
    assert (round(total["statistic"], 2), total["df"]) == (180.73, 115)
    assert crgof.gof(wolves, "3.SR", "2.CT", convention="r2ucare")["z"][:2].to_list() == pytest.approx(
        [5.037, -5.641], abs=0.01
    )
    corrected = row(crgof.corrected_gof(wolves), test="total.corrected")
    assert (corrected["statistic"], corrected["df"]) == (pytest.approx(118.996, abs=0.01), 113)
    assert crgof.c_hat(wolves, "3.Sm", "2.CL").item() == pytest.approx(50.9 / 55, abs=0.001)


def test_geese_movement():
    geese = crgof.read(real("geese.inp"))
    assert crgof.kappa(geese)["z"].item() == pytest.approx(20.903, abs=5e-4)
    assert crgof.kappa(geese, variance="unconstrained")["z"].item() == pytest.approx(16.898, abs=5e-4)
    assert crgof.gof(geese, "WBWA.adapted").select("statistic", "df").row(0) == (pytest.approx(105.176, abs=5e-4), 9)
    states = crgof.movement_association(geese, detail=True)
    assert states["n"].to_list() == [66, 81, 21]
    assert states["gamma"].to_list() == pytest.approx([0.3605, 0.7158, None], abs=5e-5)
    assert states["z"].to_list() == pytest.approx([0.8497, 2.2202, None], abs=5e-5)
    assert crgof.movement_association(geese)["z"].item() == pytest.approx(2.1707, abs=5e-5)
