"""The scenarios of Jeyam et al. (2018), Jeyam's thesis (chapter 3) and Fletcher et al. (2012)."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import OptionError, listing
from crgof._models.cjs import CJS
from crgof._models.memory import Memory
from crgof._models.mixture import Mixture
from crgof._models.mover_stayer import MoverStayer
from crgof._models.multistate import Multistate
from crgof._models.temporary_emigration import TemporaryEmigration
from crgof._models.trap_aware import TrapAware
from crgof._studies.scenario import Scenario

_MOVES = {
    "MO": [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]],
    "M": [[0.2, 0.4, 0.4], [0.35, 0.3, 0.35], [0.45, 0.45, 0.1]],
    "S": [[0.9, 0.05, 0.05], [0.1, 0.8, 0.1], [0.075, 0.075, 0.85]],
    "P": [[0.1, 0.8, 0.1], [0.06, 0.92, 0.02], [0.2, 0.7, 0.1]],
    "A": [[0.4, 0.1, 0.5], [0.6, 0.06, 0.34], [0.55, 0.1, 0.35]],
    "SD1": [[0.1, 0.45, 0.45], [0.1, 0.8, 0.1], [0.25, 0.25, 0.5]],
    "SD3": [[0.8, 0.2, 0], [0.1, 0.7, 0.2], [0, 0.5, 0.5]],
}
# The share of the first class, and both classes' moves. The thesis prints one row of A2G and one of Mem2 that do not
# sum to 1; rows are rescaled.
_CLASSES = {
    "MS1": (0.3, [_MOVES["S"], _MOVES["M"]]),
    "MS2": (0.7, [_MOVES["S"], _MOVES["M"]]),
    "P2G": (
        0.5,
        [
            [[0.91, 0.05, 0.04], [0.7, 0.2, 0.1], [0.84, 0.08, 0.08]],
            [[0.1, 0.75, 0.15], [0.04, 0.9, 0.06], [0.06, 0.82, 0.12]],
        ],
    ),
    "A2G": (
        0.5,
        [
            [[0.1, 0.55, 0.45], [0.05, 0.35, 0.6], [0.15, 0.45, 0.4]],
            [[0.6, 0.15, 0.25], [0.42, 0.08, 0.5], [0.4, 0.22, 0.38]],
        ],
    ),
    "HM": (
        0.5,
        [[[0.3, 0.4, 0.3], [0.35, 0.5, 0.15], [0.45, 0.45, 0.1]], [[0.3, 0.1, 0.6], [0.1, 0.5, 0.4], [0.8, 0.1, 0.1]]],
    ),
}
_MEMORIES = {
    "Mem1": [
        [[0.7, 0.15, 0.15], [0.6, 0.2, 0.2], [0.65, 0.2, 0.15]],
        [[0.22, 0.58, 0.2], [0.1, 0.8, 0.1], [0.2, 0.62, 0.18]],
        [[0.09, 0.2, 0.71], [0.2, 0.15, 0.65], [0.1, 0.1, 0.8]],
    ],
    "Mem2": [
        [[0.7, 0.15, 0.15], [0.6, 0.3, 0.1], [0.65, 0.1, 0.25]],
        [[0.27, 0.58, 0.15], [0.1, 0.8, 0.1], [0.12, 0.62, 0.26]],
        [[0.09, 0.2, 0.71], [0.08, 0.17, 0.65], [0.1, 0.1, 0.8]],
    ],
}
_BETAS = {"HCc1": (5, 5), "HCc2": (4, 12), "HCc3": (12, 4), "HCc1F": (2, 2), "HCc2F": (2.4, 4.3), "HCc3F": (4.3, 2.4)}


def _beta(shape: tuple[float, float], rng: np.random.Generator, animals: int, occasions: int) -> dict[str, Any]:
    return {"catchability": rng.beta(*shape, animals)}


def _shift(low: float, high: float, rng: np.random.Generator, animals: int, occasions: int) -> dict[str, Any]:
    return {"shift": rng.uniform(low, high, (1, occasions))}


def _single_state() -> Iterator[tuple[str, Scenario]]:
    study = partial(Scenario, releases=200)
    yield "C1", study(CJS(), {"phi": 0.9, "p": 0.35})
    yield "C2", study(CJS(), {"phi": 0.9, "p": 0.82})
    classes = {"HC1": [0.3, 0.7], "HC2": [0.7, 0.3]}
    for name, pi in classes.items():
        yield name, study(Mixture(), {"phi": 0.9, "p": [0.35, 0.82], "pi": pi})
    shifted = [{"mixture": number, "value": p + pl.col("shift")} for number, p in ((1, 0.35), (2, 0.82))]
    for name, pi in classes.items():
        yield f"{name}t", study(Mixture(), {"phi": 0.9, "p": shifted, "pi": pi}, covariates=partial(_shift, -0.2, 0.17))
    for name, shape in _BETAS.items():
        yield name, study(CJS(), {"phi": 0.9, "p": pl.col("catchability")}, covariates=partial(_beta, shape))
    yield "HS", study(Mixture(phi="~mixture", p="~1"), {"phi": [0.45, 0.9], "p": 0.9, "pi": [0.3, 0.7]})
    responses = {"TS": [0.82, 0.62], "TH": [0.35, 0.55]}
    for name, p in responses.items():
        yield name, study(TrapAware(), {"phi": 0.9, "p": p})
    yield "TR", study(CJS(phi="~new"), {"phi": [0.9, 0.4], "p": 0.82})
    for name, p in responses.items():
        yield f"{name}TR", study(TrapAware(phi="~new"), {"phi": [0.9, 0.4], "p": p})


def _with_shifted_moves(scenario: Scenario) -> Scenario:
    """The chance of leaving each state changes by a uniform amount per interval; destinations keep their odds."""
    psi = np.array(scenario.parameters["psi"])
    rules = []
    for *mixture, state, to in np.ndindex(psi.shape):
        leave = 1 - psi[(*mixture, state, state)]
        if to != state:
            where = {"state": state + 1, "to": to + 1} | ({"mixture": mixture[0] + 1} if mixture else {})
            rules.append(where | {"value": float(psi[(*mixture, state, to)]) * (1 + pl.col("shift") / float(leave))})
    return replace(
        scenario, parameters={**scenario.parameters, "psi": rules}, covariates=partial(_shift, -0.075, 0.075)
    )


def _movement() -> Iterator[tuple[str, Scenario]]:
    def study(model: Any, psi: Any, **more: Any) -> Scenario:
        rows = np.array(psi, dtype=float)
        return Scenario(
            model,
            {"phi": 0.9, "p": 0.9, "psi": (rows / rows.sum(axis=-1, keepdims=True)).tolist(), **more},
            releases=250,
            states=3,
        )

    plain = {name: study(Multistate(phi="~1"), psi) for name, psi in _MOVES.items()}
    plain |= {name: study(Memory(phi="~1", pi="~1"), psi, pi=1 / 3) for name, psi in _MEMORIES.items()}
    plain |= {name: study(MoverStayer(phi="~1", pi="~1"), psi, pi=[pi, 1 - pi]) for name, (pi, psi) in _CLASSES.items()}
    yield from plain.items()
    for suffix, p in (("ps", [0.9, 0.35, 0.7]), ("pL", 0.5)):
        for name in ("M", "S", "MS1", "MS2"):
            yield f"{name}_{suffix}", replace(plain[name], parameters={**plain[name].parameters, "p": p})
    for name in ("M", "S", "MS1", "MS2", "SD1"):
        yield f"{name}_t", _with_shifted_moves(plain[name])


@cache
def _published() -> dict[str, Scenario]:
    return {name: replace(scenario, name=name) for name, scenario in (*_single_state(), *_movement())}


class UnknownScenario(OptionError, KeyError):
    __str__ = OptionError.__str__


class Scenarios(Mapping[str, Scenario]):
    """The published scenarios by name, as in `scenarios["HC1"]`, and Fletcher's three families as methods.

    Examples:
        >>> import crgof
        >>> crgof.scenarios["HC1"].parameters["p"]
        [0.35, 0.82]

    References:
        Jeyam et al. (2018). *Journal of Agricultural, Biological, and Environmental Statistics* 23, 1–19.

        Jeyam, doctoral thesis, University of Kent, chapter 3.

        Fletcher et al. (2012). *Methods in Ecology and Evolution* 3, 206–216.
    """

    def __getitem__(self, name: str) -> Scenario:
        if name not in _published():
            raise UnknownScenario(f"There is no scenario {name!r}. The names are {listing(self, 100)}.")
        return _published()[name]

    def __iter__(self) -> Iterator[str]:
        return iter(_published())

    def __len__(self) -> int:
        return len(_published())

    def __repr__(self) -> str:
        return f"scenarios({', '.join(self)})"

    def two_groups(
        self, p1: float, p2: float, *, phi: float = 0.9, releases: int = 100, occasions: int = 10
    ) -> Scenario:
        """Heterogeneity in capture, as two classes of equal size at marking.

        Args:
            p1: The probability of capture in one class.
            p2: That in the other.
            phi: Survival.
            releases: The animals marked at each occasion.
            occasions: The number of occasions.

        Returns:
            The scenario, named for these values.
        """
        name = f"two_groups({p1}, {p2}, phi={phi}, releases={releases}, occasions={occasions})"
        return Scenario(
            Mixture(), {"phi": phi, "p": [p1, p2], "pi": 0.5}, releases=releases, occasions=occasions, name=name
        )

    def trap_response(
        self, p0: float, p1: float, *, phi: float = 0.9, releases: int = 100, occasions: int = 10
    ) -> Scenario:
        """A response to capture that lasts for one occasion.

        Args:
            p0: The probability of capture for an animal that was missed at the occasion before.
            p1: That for one that was captured.
            phi: Survival.
            releases: The animals marked at each occasion.
            occasions: The number of occasions.

        Returns:
            The scenario, named for these values.
        """
        name = f"trap_response({p0}, {p1}, phi={phi}, releases={releases}, occasions={occasions})"
        return Scenario(TrapAware(), {"phi": phi, "p": [p0, p1]}, releases=releases, occasions=occasions, name=name)

    def temporary_emigration(
        self, a: float, p: float, *, phi: float = 0.9, releases: int = 100, occasions: int = 10
    ) -> Scenario:
        """Markovian temporary emigration, with all animals marked inside the study area.

        Args:
            a: The probability of crossing its border in an interval, either way.
            p: The probability of capture inside it.
            phi: Survival.
            releases: The animals marked at each occasion.
            occasions: The number of occasions.

        Returns:
            The scenario, named for these values.
        """
        name = f"temporary_emigration({a}, {p}, phi={phi}, releases={releases}, occasions={occasions})"
        parameters = {"phi": phi, "p": p, "emigration": a, "immigration": a}
        return Scenario(TemporaryEmigration(), parameters, releases=releases, occasions=occasions, name=name)


scenarios = Scenarios()
