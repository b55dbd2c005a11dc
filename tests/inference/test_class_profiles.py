"""The profile of a hidden class's parameter keeps the classes in their order."""

import numpy as np
import pytest
from judge import LIMIT, frame_of, simulated
from scipy.optimize import minimize

import crgof

SURVIVAL = np.where(np.arange(120) % 2, 1.0, 0.7)
EVENTS = simulated(np.random.default_rng(7), 30, 5, SURVIVAL, 0.7)


def deviance(low, high, p, share):
    first = EVENTS.argmax(axis=1)
    total = 0
    for phi, weight in ((low, share), (high, 1 - share)):
        alive, dead = np.ones(len(EVENTS)), np.zeros(len(EVENTS))
        for occasion, seen in enumerate(EVENTS.T):
            after = alive * phi * np.where(seen, p, 1 - p), (dead + alive * (1 - phi)) * (1 - seen)
            alive, dead = np.where(first < occasion, after, (alive, dead))
        total = total + weight * (alive + dead)
    return -2 * np.log(total + 1e-300).sum()


def least_deviance(place, value):
    bounds = [(0, value), (0.01, 0.99), (0, 1)] if place else [(value, 1), (0.01, 0.99), (0, 1)]

    def held(point):
        return deviance(point[0], value, *point[1:]) if place else deviance(value, *point)

    starts = np.random.default_rng(0).uniform(*np.transpose(bounds), (6, 3))
    return min(minimize(held, start, bounds=bounds).fun for start in starts)


@pytest.mark.parametrize("unit", [1, 12, 0.01])
def test_the_inner_limits_are_those_of_ordered_classes_in_any_unit(unit):
    fit = crgof.fit(frame_of(EVENTS), crgof.Mixture("~mixture", "~1", intervals=[unit] * 4))
    low, high = fit.profile("phi").to_dicts()
    for place, limit in enumerate((low["upper"], high["lower"])):
        assert least_deviance(place, limit**unit) - fit.deviance == pytest.approx(LIMIT, abs=0.05)


def test_free_classes_keep_their_order_beside_a_fixed_one():
    rng = np.random.default_rng(0)
    events = simulated(rng, 30, 8, 0.92, rng.choice([0.1, 0.45, 0.85], (210, 1)))
    model = crgof.Mixture(classes=3, fixed={"p": {"mixture": 1, "value": 0.1}})
    _, middle, highest = crgof.fit(frame_of(events), model).profile("p").to_dicts()
    assert middle["estimate"] < highest["estimate"]
    assert middle["lower"] < highest["lower"] - 0.2 and middle["upper"] < highest["upper"] - 0.05
