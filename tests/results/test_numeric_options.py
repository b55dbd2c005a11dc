"""An argument that must be a number is refused by name if it is anything else."""

from functools import cache, partial

import numpy as np
import pytest

import crgof

SCENARIO = partial(crgof.Scenario, crgof.CJS(), {"phi": 0.7, "p": 0.6}, releases=30, occasions=5)
ASSUMED = {"survival": 0.9, "first_breeding": 2, "growth_rate": 1.1}
COMPUTED = {"survival": 0.9, "first_breeding": 2, "juvenile_survival": 0.5, "fecundity": 0.5}


@cache
def fitted():
    return crgof.fit(crgof.simulate(SCENARIO()), crgof.CJS())


USES = {
    "growth_rate": lambda value: crgof.growth(**ASSUMED | {"growth_rate": value}),
    "intervals_per_year": lambda value: crgof.growth(**ASSUMED, intervals_per_year=value),
    "survival": lambda value: crgof.growth(**ASSUMED | {"survival": value}),
    "juvenile_survival": lambda value: crgof.growth(**COMPUTED | {"juvenile_survival": value}),
    "fecundity": lambda value: crgof.growth(**COMPUTED | {"fecundity": value}),
    "truth": lambda value: crgof.bias(SCENARIO(), truth=value, replicates=2),
    "level": lambda value: fitted().estimates(level=value),
    "c_hat": lambda value: fitted().with_c_hat(value),
    "alpha": lambda value: fitted().to_statsmodels().summary(alpha=value),
}


@pytest.mark.parametrize("name", USES)
def test_what_is_not_a_finite_number_is_refused(name):
    for value in ("x", np.nan, np.inf, [], True):
        with pytest.raises(crgof.OptionError, match=name):
            USES[name](value)


def test_a_number_of_states_must_be_whole():
    with pytest.raises(crgof.OptionError, match="states"):
        crgof.simulate(SCENARIO(states=2.5))


def test_numpy_numbers_are_numbers():
    given = crgof.growth(np.float32(0.5), first_breeding=np.int64(2), growth_rate=np.array([1, 2]))
    assert given.equals(crgof.growth(0.5, first_breeding=2, growth_rate=[1.0, 2.0]))
