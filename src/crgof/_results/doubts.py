"""Reasons not to trust a fit."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._errors import listing, warn
from crgof._estimation.separation import gain_by_a_threshold
from crgof._histories.columns import DEAD
from crgof._histories.encoded import EncodedHistories
from crgof._histories.plausibility import are_terminal
from crgof._inference.history_covariates import made_from_histories
from crgof._inference.real_parameters import RealParameters
from crgof._models.multievent import Multievent
from crgof._results.fit import Fit, solution_of

# In deviance.
_NOTICEABLE_GAIN = 0.05


def _of_search(fit: Fit) -> str | None:
    model = fit.model
    if not fit.converged:
        return f"{model} did not converge. Try more starts, another seed or a simpler model."
    if fit.starts > 1 and fit.starts_at_optimum == 1:
        return (
            f"Only one of {fit.starts} starts reached the best deviance of {model}, so a better one may exist. "
            f"Try starts={4 * fit.starts}."
        )
    return None


def _of_slopes(fit: Fit) -> str | None:
    gain = gain_by_a_threshold(solution_of(fit))
    if gain < _NOTICEABLE_GAIN:
        return None
    return (
        f"{fit.model} is a local optimum: a far steeper slope, as of a threshold that parts a few animals from the "
        f"rest, lowers the deviance by {gain:.2f}. The data are too few for its covariates, and its intervals may be "
        "too narrow."
    )


def _of_model(fit: Fit) -> str | None:
    solution = solution_of(fit)
    problem = solution.problem

    def values(parameter: str) -> Floats:
        reals = RealParameters.of(problem.design, problem.pooled.freq, pl.DataFrame(), parameter)
        return reals.evaluate(solution.maximum.point).values

    remainder = problem.structure.remainder
    if remainder and remainder.is_negative(
        problem.chain, problem.design.data, problem.coefficients(solution.maximum.point)
    ):
        return f"In {problem.model}, {remainder.meaning}."
    return problem.model._doubts(problem.structure, values)


def _of_recaptures(fit: Fit) -> str | None:
    problem = solution_of(fit).problem
    if not problem.counts_the_unseen or ((problem.pooled.events > 0).sum(axis=1) > 1).any():
        return None
    return (
        "No animal was caught twice, so the data cannot say how many were missed. Unless p is fixed, the numbers of "
        f"{problem.model} and their intervals mean nothing."
    )


def _of_covariates(fit: Fit) -> str | None:
    if not (names := made_from_histories(solution_of(fit).problem)):
        return None
    return (
        f"{listing(names)} seems to be worked out from the captures, or known only from a recapture. If so, it "
        "explains the captures by themselves, and the estimates and the ranking are wrong: leave it out."
    )


def terminal_states(histories: EncodedHistories) -> list[object]:
    """The states in which animals were released, so often that it is no chance that none was ever seen again."""
    is_capture = histories.events > 0
    has_returned = np.cumsum(is_capture[:, ::-1], axis=1)[:, ::-1] > 1
    was_released = is_capture & (np.arange(len(histories.occasions)) < histories.stop[:, None])
    animal, occasion = np.nonzero(was_released)
    state = histories.events[animal, occasion] - 1
    releases = np.bincount(state, histories.freq[animal], len(histories.states))
    returns = np.bincount(state, histories.freq[animal] * has_returned[animal, occasion], len(histories.states))
    return [
        label for label, terminal in zip(histories.states, are_terminal(releases, returns), strict=True) if terminal
    ]


def _of_undeclared_deaths(histories: EncodedHistories) -> str | None:
    """A pattern may well have a live state that ends every history, so it takes another sign of death too."""
    dead = [histories.states[event - 1] for event in histories.roles.dead]
    suspects = [*terminal_states(histories), DEAD] if dead else [DEAD]
    if not (undeclared := [state for state in histories.states if state in suspects and state not in dead]):
        return None
    return (
        f"If state {listing(undeclared)} means found dead, list it in dead=. As it is, those animals count as "
        "releases, and as alive in decode."
    )


def _of_states(fit: Fit) -> str | None:
    problem = solution_of(fit).problem
    if DEAD in problem.pooled.states and not problem.model._declares_its_states and not problem.structure.basis.states:
        return f"{problem.model} takes the animals found dead for live captures. Use LiveDead or Recoveries."
    if isinstance(problem.model, Multievent):
        return _of_undeclared_deaths(problem.pooled)
    if problem.model._declares_its_states or len(problem.pooled.states) < 2:
        return None
    terminal = terminal_states(problem.pooled)
    if not terminal:
        return None
    return (
        f"State {listing(terminal)} ends every history in which it occurs. If it means found dead, survival is wrong, "
        "as this model takes it for a live capture: name it with dead=, and use LiveDead or Recoveries."
    )


def doubts_about(fits: Sequence[Fit]) -> list[str]:
    """Why any of the fits may not be the maximum, or may not mean what it seems to; each reason once."""
    doubts = [
        check(fit)
        for fit in fits
        for check in (_of_search, _of_slopes, _of_model, _of_recaptures, _of_covariates, _of_states)
    ]
    return list(dict.fromkeys(filter(None, doubts)))


def warn_of_doubts(fits: Sequence[Fit]) -> None:
    """Give those reasons in one warning."""
    if doubts := doubts_about(fits):
        warn("\n".join(doubts))
