"""The limits of an average against the tail areas of independent profiles."""

import numpy as np
import pytest
from helpers import row
from judge import Judge, frame_of, simulated
from scipy import optimize, stats

import crgof
from crgof import Mixture

C_HAT = 1.5


def two_class_deviance(events):
    """As a function of the first class's share, and of each class's phi and p."""
    histories, counts = np.unique(events, axis=0, return_counts=True)
    left = histories[:, ::-1].argmax(axis=1)
    lived = histories.shape[1] - 1 - left - histories.argmax(axis=1)
    caught = histories.sum(axis=1) - 1

    def chances(phi, p):
        never_again = [1.0]
        for _ in range(histories.shape[1]):
            never_again.append(1 - phi + phi * (1 - p) * never_again[-1])
        return phi**lived * p**caught * (1 - p) ** (lived - caught) * np.array(never_again)[left]

    return lambda pi, phi, p: -2 * counts @ np.log(pi * chances(phi[0], p[0]) + (1 - pi) * chances(phi[1], p[1]))


def least(deviance, *, one_phi, **held):
    """The least deviance, with `first_phi` or `second_p` held. The second class is the more catchable."""

    def objective(point):
        pi, first_phi, second_phi, ratio, second_p = point
        first_phi, second_p = held.get("first_phi", first_phi), held.get("second_p", second_p)
        return deviance(pi, (first_phi, first_phi if one_phi else second_phi), (ratio * second_p, second_p))

    starts = np.random.default_rng(0).uniform(0.05, 0.95, (14, 5))
    return min(optimize.minimize(objective, start, bounds=[(1e-7, 1 - 1e-7)] * 5).fun for start in starts)


def mixtures(seed):
    """A ranking of two mixtures, and the mean area beyond any held value."""
    rng = np.random.default_rng(seed)
    events = np.concatenate([simulated(rng, 17, 7, 0.9, 0.75), simulated(rng, 17, 7, 0.7, 0.3)])
    deviance = two_class_deviance(events)
    best = np.array([least(deviance, one_phi=each) for each in (True, False)])
    ranking = crgof.compare(frame_of(events), Mixture("~1", "~mixture"), Mixture("~mixture", "~mixture"), c_hat=C_HAT)
    assert [fit.deviance for fit in ranking.fits] == pytest.approx(best, abs=0.001)

    def area_beyond(**held):
        rises = [least(deviance, one_phi=each, **held) for each in (True, False)] - best
        return ranking.table["weight"].to_numpy() @ stats.norm.sf(np.sqrt(rises / C_HAT))

    return ranking, area_beyond


def test_a_limit_between_the_points_of_a_profile_has_its_tail_area():
    ranking, area_beyond = mixtures(15)
    assert area_beyond(first_phi=ranking.average("phi")["lower"][0]) == pytest.approx(0.025, abs=0.0025)


def test_a_profile_that_levels_off_keeps_the_end_of_the_range_in_the_average():
    ranking, area_beyond = mixtures(0)
    assert area_beyond(second_p=1 - 1e-5) > 0.035
    assert ranking.average("p")["upper"][1] == 1


def test_an_average_reaches_towards_a_model_that_lies_far_out_on_one_side():
    rng = np.random.default_rng(4)
    events = simulated(rng, int(rng.choice([8, 15, 40])), 5, rng.uniform(0.5, 0.95), rng.uniform(0.2, 0.7, 5))
    judges = [Judge(events, *each) for each in (("1", "1"), ("time", "1"), ("1", "time"))]
    ranking = crgof.compare(frame_of(events), *(judge.model for judge in judges))
    average = row(ranking.average("phi"), time=2)
    assert average["interval_method"] == "tail area"

    # Every model has a Wald interval here, and Burnham and Anderson's for the average would end at 0.88.
    by_model = {str(judge.model): judge for judge in judges}
    ranked = [by_model[str(fit.model)] for fit in ranking.fits]
    rises = [judge.rise(judge.place_of({"parameter": "phi", "time": 2}), 0.9) for judge in ranked]
    assert ranking.table["weight"].to_numpy() @ stats.norm.sf(np.sqrt(rises)) > 0.025
    assert average["upper"] > 0.9
