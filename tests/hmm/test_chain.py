"""What a chain assumes of its events, and of how a history begins."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import histories

import crgof
from crgof._estimation.problem import Problem
from crgof._estimation.solving import solve
from crgof._histories.encoded import EncodedHistories
from crgof._histories.event_roles import EventRoles
from crgof._histories.matrix import HistoryMatrix
from crgof._hmm.backends.choice import likelihood_of
from crgof._hmm.forward import log_probabilities
from crgof._inference.decoding import decode
from crgof._inference.expectations import Expectations
from crgof._inference.expected_marray import expected_marray
from crgof._results.fitting import Fitter

LIVE_DEAD = crgof.Multievent(
    states=["alive", "newly dead", "dead"],
    initial="* - -",
    transitions="phi * -; - - *; - - *",
    events="* p -; * - r; * - -",
    fixed={"phi": 0.8, "p": 0.5, "r": 0.25},
)


def test_an_animal_that_is_found_dead_is_neither_alive_nor_released():
    encoded = EncodedHistories.of(HistoryMatrix(histories("1120", "1000")), [])
    solution = solve(Problem(LIVE_DEAD, replace(encoded, roles=EventRoles(frozenset({2})))))
    assert (encoded.releases, solution.problem.pooled.releases) == (4, 3)
    assert decode(solution).filter(id=1)["p_alive"].to_list() == [1, 1, 0, 0]
    cells = expected_marray(Expectations(solution, encoded.events < 0))
    assert (cells["observed"].sum(), cells["expected"].sum()) == (3, pytest.approx(3))


def test_an_animal_that_is_never_seen_may_have_died():
    model = crgof.CJS(fixed={"phi": 0.8, "p": 0.5})
    problem = Fitter(histories("100"), [model]).problem(model)
    # Entering alive without being seen, as the animals of a population that is being counted do.
    start = replace(problem.chain.initial[0], entries=((0, 0, -1),))
    chain = replace(problem.chain, initial=(start,))
    data = replace(problem.design.data, events=np.zeros((1, 3), dtype=np.int8))
    never_seen = 0.2 + 0.8 * 0.5 * (0.2 + 0.8 * 0.5)
    coefficients = np.zeros(len(problem.design.preconditioner.units))
    assert np.exp(log_probabilities(chain, data, data.split(chain, coefficients))) == pytest.approx([never_seen])
    values, _ = likelihood_of(chain, data).log_likelihood_and_gradient(coefficients[None])
    assert np.exp(values) == pytest.approx([never_seen])


def test_the_basis_follows_from_the_conditioning_and_the_events():
    frame = histories("1230", "2103", "0312")

    def basis(model):
        return Fitter(frame, [model]).problem(model).structure.basis

    assert basis(crgof.CJS()) == basis(crgof.Mixture()) != basis(crgof.Multistate())
    assert basis(crgof.Multistate()) == basis(crgof.Memory()) != basis(crgof.UncertainStates(3))
    assert "the first included" in str(basis(crgof.UncertainStates(3)))
