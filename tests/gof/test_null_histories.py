"""The draws of whole histories against plain shuffles, and the moments of large studies against the draws."""

from collections import defaultdict

import numpy as np
import polars as pl
import pytest
from helpers import histories, random_histories, row, sound_studies

import crgof
from crgof._gof.calibration.arnason_schwarz import likelihood_ratios

pytestmark = pytest.mark.filterwarnings("ignore:The classical approximation")
SHUFFLES = 300


def as_studies(matrices):
    strings = ["".join(map(str, each)) for matrix in matrices for each in matrix]
    return histories(*strings, study=np.repeat(np.arange(len(matrices)), len(matrices[0])))


def matrix_of(frame):
    return frame["state"].to_numpy().reshape(frame["id"].n_unique(), -1)


def shuffle_recaptures(matrix, rng, closed):
    first = matrix.argmax(axis=1)
    last = matrix.shape[1] if closed else matrix.shape[1] - 1 - matrix[:, ::-1].argmax(axis=1)
    matrix = matrix.copy()
    for occasion in range(matrix.shape[1]):
        alive = (first < occasion) & (occasion < last)
        matrix[alive, occasion] = rng.permutation(matrix[alive, occasion])
    return matrix


def shuffle_futures(matrix, rng):
    matrix = matrix.copy()
    for occasion in range(1, matrix.shape[1]):
        for state in (1, 2):
            old = np.flatnonzero((matrix[:, occasion] == state) & matrix[:, :occasion].any(axis=1))
            matrix[old, occasion + 1 :] = matrix[rng.permutation(old), occasion + 1 :]
    return matrix


def assert_near_share(p_value, as_extreme):
    assert p_value == pytest.approx(as_extreme.mean(), abs=4 * np.sqrt(0.25 / len(as_extreme) + 0.25 / 1000))


@pytest.mark.parametrize("closed", [False, True])
def test_capture_tests_against_shuffled_histories(closed):
    rng = np.random.default_rng(0)
    frame = sound_studies(1, 1, 150, 12, 0.95, np.linspace(0.6, 0.15, 12))
    shuffled = as_studies([shuffle_recaptures(matrix_of(frame), rng, closed) for _ in range(SHUFFLES)])
    excess = (pl.col("statistic") - pl.col("df")) / pl.col("df").sqrt()
    for test, measure in ((crgof.carothers, excess), (crgof.positive_association, pl.col("statistic"))):
        found = test(frame, closed=closed, calibrate=True)
        null = test(shuffled, by="study", closed=closed).select(measure).to_series().drop_nulls().to_numpy()
        assert_near_share(found["p_value"].item(), null >= found.select(measure).item())


@pytest.mark.parametrize("version", [0, 1, 2])
def test_movement_against_shuffled_futures(version):
    rng = np.random.default_rng(0)
    frame = sound_studies(2, 1, 200, 9, 0.95, 0.7, states=2)
    shuffled = as_studies([shuffle_futures(matrix_of(frame), rng) for _ in range(SHUFFLES)])
    options = {"detail": True, "version": version, "informative": 1, "variance": "brown-benedetti"}
    null = defaultdict(list)
    for each in crgof.movement_association(shuffled, by="study", **options).drop_nulls("z").iter_rows(named=True):
        null[each["state"]].append(each["z"])
    for found in crgof.movement_association(frame, calibrate=True, **options).iter_rows(named=True):
        assert_near_share(found["p_value"], np.array(null[found["state"]]) >= found["statistic"])


@pytest.mark.parametrize("closed", [False, True])
def test_the_moments_of_association_agree_with_its_draws(closed, monkeypatch):
    frame = sound_studies(3, 1, 1500, 12, 0.95, [0.85] * 6 + [0.2] * 6)
    worked_out = crgof.positive_association(frame, closed=closed, calibrate=True)
    monkeypatch.setattr("crgof._gof.calibration.association._LARGE_STUDY", 10**6)
    drawn = crgof.positive_association(frame, closed=closed, calibrate=True)
    assert [worked_out["calibration"].item(), drawn["calibration"].item()] == ["moments", "conditional draws"]
    assert worked_out["z"].item() == pytest.approx(drawn["z"].item(), abs=0.1, rel=0.06)
    assert abs(worked_out["z"].item() - worked_out["statistic"].item()) > 0.5


def test_a_large_sample_of_moves_agrees_with_the_draws(monkeypatch):
    frame = sound_studies(4, 1, 2000, 9, 0.9, 0.8, states=2)
    drawn = crgof.movement_association(frame, calibrate=True, detail=True)
    monkeypatch.setattr("crgof._gof.calibration.movement._MOST_RECAPTURES_DEALT", 0)
    sampled = crgof.movement_association(frame, calibrate=True, detail=True)
    assert set(sampled["calibration"]) == {"bootstrap"}
    assert sampled["z"].to_list() == pytest.approx(drawn["z"].to_list(), abs=0.15, rel=0.08)


@pytest.mark.parametrize("closed", [False, True])
def test_carothers_by_its_moments_holds_its_level(closed, monkeypatch):
    monkeypatch.setattr("crgof._gof.carothers.MOST_CELLS_DRAWN", 0)
    rng = np.random.default_rng(5)
    frame = sound_studies(5, 1, 300, 9, 0.95, np.linspace(0.1, 0.5, 9))
    shuffled = as_studies([shuffle_recaptures(matrix_of(frame), rng, closed) for _ in range(200)])
    found = crgof.carothers(shuffled, by="study", closed=closed, calibrate=True)
    assert set(found["calibration"]) == {"moments"}
    assert found["p_value"].mean() == pytest.approx(0.5, abs=4 * np.sqrt(1 / 12 / 200))
    assert found["p_value"].std() == pytest.approx(np.sqrt(1 / 12), abs=0.04)


def test_em_on_the_m_array_gives_the_likelihood_ratio_of_the_fits():
    frame = random_histories(2, 2000, 4, 2)
    found = row(crgof.arnason_schwarz(frame, calibrate=True), test="AS against JMV")
    cells = crgof.marray(frame).pivot(["next_occasion", "next_state"], index=["occasion", "state"], values="n")
    ends = [name for name in cells.columns[2:] if "null" not in name] + [
        name for name in cells.columns if "null" in name
    ]
    marray = cells.select(ends).fill_null(0).to_numpy().astype(float)
    assert likelihood_ratios(marray[None], 2)[0] == pytest.approx(found["statistic"], abs=0.1)
    assert found["calibration"] == "bootstrap"
