"""A covariate that is measured at captures, against a forward pass written out here."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import interpolate, optimize, special, stats

import crgof
from crgof import CrgofWarning, LatentCovariate, ModelError

LOW, HIGH, BINS = 8, 32, 24
MIDPOINTS = np.arange(LOW, HIGH) + 0.5
MODEL = LatentCovariate("mass", bins=BINS, limits=(LOW, HIGH))


@pytest.fixture(scope="module")
def masses():
    """A row for each animal, with NaN where it was not caught."""
    rng = np.random.default_rng(3)
    mass = rng.normal(20, 2.5, 300)
    alive = np.ones(len(mass), dtype=bool)
    columns = [mass]
    for _ in range(4):
        alive &= rng.random(len(mass)) < special.expit(1 + 0.3 * (mass - 20))
        mass = rng.normal(20 + 0.6 * (mass - 20), 1.8)
        columns.append(np.where(alive & (rng.random(len(mass)) < 0.6), mass, np.nan))
    return np.column_stack(columns)


def frame_of(masses):
    animal, occasion = np.indices(masses.shape).reshape(2, -1)
    mass = pl.Series(masses.ravel(), nan_to_null=True)
    return pl.DataFrame({"id": animal, "occasion": occasion, "state": mass.is_not_null().cast(int), "mass": mass})


def deviance(masses, phi, p, expected, sd):
    """`phi`, `expected` and `sd` have a value for each bin."""
    moves = stats.norm.pdf(MIDPOINTS, expected[:, None], sd[:, None])
    moves /= moves.sum(axis=1, keepdims=True)
    in_bin = np.floor(masses)[..., None] + 0.5 == MIDPOINTS
    alive, dead = in_bin[:, 0] * 1.0, 0
    for occasion in range(1, masses.shape[1]):
        is_missed = np.isnan(masses[:, occasion])
        dead = (dead + alive @ (1 - phi)) * is_missed
        alive = (alive * phi) @ moves * np.where(is_missed[:, None], 1 - p, p * in_bin[:, occasion])
    return -2 * np.log(alive.sum(axis=1) + dead).sum()


def test_the_process_reads_the_hidden_value_whatever_the_column_holds_when_an_animal_is_missed(masses):
    model = replace(MODEL, process="random-walk", drift="~mass", sd="~mass")
    fit = crgof.fit(frame_of(masses), model)
    phi, phi_slope, p, drift, drift_slope, sd, sd_slope = fit.coefficients()["estimate"]
    assert fit.deviance == pytest.approx(
        deviance(
            masses,
            special.expit(phi + phi_slope * MIDPOINTS),
            special.expit(p),
            MIDPOINTS + drift + drift_slope * MIDPOINTS,
            np.exp(sd + sd_slope * MIDPOINTS),
        )
    )
    assert drift_slope == pytest.approx(-0.4, abs=0.1)
    filled = frame_of(masses).with_columns(pl.col("mass").fill_null(0))
    assert crgof.fit(filled, model).deviance == pytest.approx(fit.deviance)


def test_drift_that_depends_on_the_value_is_autoregression(masses):
    walk = crgof.fit(frame_of(masses), replace(MODEL, process="random-walk", drift="~mass"))
    assert walk.deviance == pytest.approx(crgof.fit(frame_of(masses), MODEL).deviance, abs=1e-4)


def test_autocorrelation_may_depend_on_the_value(masses):
    fit = crgof.fit(frame_of(masses), replace(MODEL, phi="~1", rho="~mass"))
    phi, p, mean, rho, rho_slope, sd = fit.coefficients()["estimate"]
    expected = mean + special.expit(rho + rho_slope * MIDPOINTS) * (MIDPOINTS - mean)
    everywhere = np.ones(BINS)
    own = deviance(masses, special.expit(phi) * everywhere, special.expit(p), expected, np.exp(sd) * everywhere)
    assert fit.deviance == pytest.approx(own)


def test_a_spline_takes_its_knot_from_the_measurements_and_reaches_over_the_grid(masses):
    measured = masses[~np.isnan(masses)]
    knots = [*[measured.min()] * 4, np.median(measured), *[measured.max()] * 4]
    basis = interpolate.BSpline(knots, np.eye(5), 3)(MIDPOINTS)

    def of_point(point):
        expected = point[6] + point[7] * (MIDPOINTS - point[6])
        sd = np.full(BINS, np.exp(point[8]))
        return deviance(masses, special.expit(basis @ point[:5]), special.expit(point[5]), expected, sd)

    best = optimize.minimize(of_point, [-1, 0, 1, 2, 3, 0.4, 20, 0.6, 0.6])
    fit = crgof.fit(frame_of(masses), replace(MODEL, phi="~bs(mass, df=4)"))
    assert fit.deviance == pytest.approx(best.fun, abs=1e-3)


def test_fits_of_other_measurements_are_not_compared(masses):
    frame = frame_of(masses)
    fit = crgof.fit(frame, MODEL)
    for other in (pl.col("mass") + 0.5, pl.when(pl.col("id") % 20 > 0).then("mass")):
        with pytest.raises(ModelError, match="different measurements of 'mass'"):
            crgof.Comparison([fit, crgof.fit(frame.with_columns(other), MODEL)])
    same_at_captures = frame.with_columns(pl.col("mass").fill_null(0)).reverse()
    assert len(crgof.Comparison([fit, crgof.fit(same_at_captures, replace(MODEL, phi="~1"))]).fits) == 2
    with pytest.warns(CrgofWarning, match="different bins"):
        crgof.Comparison([fit, crgof.fit(frame, replace(MODEL, bins=30))])


def test_survival_at_one_value_is_no_survival_curve(masses):
    with pytest.raises(ModelError, match="'mass', which changes"):
        crgof.fit(frame_of(masses), MODEL).survival_curve(at={"mass": 20})
