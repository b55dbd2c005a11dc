"""Simulated studies that keep every assumption of the tests. The simulator shares no code with crgof."""

from dataclasses import dataclass

import numpy as np
import polars as pl

UNKNOWN = 99


@dataclass(frozen=True)
class Design:
    """Animals are marked evenly over all occasions but the last, in a random state.

    Attributes:
        p: The capture probability, or the range from which each occasion's is drawn in each study.
        redraw: The chance that an animal draws its state anew in an interval.
        state_effect: p is multiplied by 1 − this in the first state, rising evenly to 1 + this in the last.
        untidy: There are two groups with their own p, 5% of captures are losses, nobody is surveyed at occasion 3,
            and the second group is not surveyed at occasion 6.
        unknown: The share of captures whose state is not recorded.
        closed: All animals are there throughout, and enter the data at their first capture.
    """

    animals: int
    occasions: int
    phi: float
    p: float | tuple[float, float]
    states: int = 1
    redraw: float = 0.5
    state_effect: float = 0.0
    untidy: bool = False
    unknown: float = 0.0
    closed: bool = False

    def __str__(self):
        p = f"{self.p[0]}–{self.p[1]}" if isinstance(self.p, tuple) else self.p
        words = [f"{self.animals:,} × {self.occasions}", "closed" if self.closed else f"φ {self.phi}", f"p {p}"]
        extras = {
            f"{self.states} states": self.states > 1,
            f"redraw {self.redraw}": self.redraw != 0.5,
            "p by state": self.state_effect,
            "losses, groups, gaps": self.untidy,
            f"{self.unknown:.0%} unknown": self.unknown,
        }
        return ", ".join(words + [word for word, applies in extras.items() if applies])


def simulate(design, rng):
    n = design.animals
    low, high = design.p if isinstance(design.p, tuple) else (design.p, design.p)
    p = rng.uniform(low, high, (2, design.occasions))
    group = rng.integers(2, size=n) * design.untidy
    surveyed = np.ones((2, design.occasions), dtype=bool)
    if design.untidy:
        surveyed[:, 2] = False
        surveyed[1, 5] = False
    marking = np.choose(group, [rng.choice(np.flatnonzero(own[:-1]), n) for own in surveyed])
    if design.closed:
        marking[:] = -1
    by_state = np.linspace(1 - design.state_effect, 1 + design.state_effect, design.states)

    state = rng.integers(design.states, size=n)
    alive = np.ones(n, dtype=bool)
    codes = np.zeros((n, design.occasions), dtype=np.int64)
    lost = np.zeros(codes.shape, dtype=bool)
    for occasion in range(design.occasions):
        marked = marking < occasion
        alive &= ~marked | (rng.random(n) < design.phi)
        moves = marked & (rng.random(n) < design.redraw)
        state = np.where(moves, rng.integers(design.states, size=n), state)
        is_found = rng.random(n) < p[group, occasion] * by_state[state] * surveyed[group, occasion]
        caught = (marking == occasion) | (marked & alive & is_found)
        codes[:, occasion] = caught * np.where(rng.random(n) < design.unknown, UNKNOWN, state + 1)
        lost[:, occasion] = caught & (rng.random(n) < 0.05 * design.untidy)
        alive &= ~lost[:, occasion]

    return pl.DataFrame(
        {
            "id": np.repeat(np.arange(n), design.occasions),
            "occasion": np.tile(np.arange(1, design.occasions + 1), n),
            "state": pl.Series(codes.ravel()).set(pl.Series(~surveyed[group].ravel()), None),
            "lost": lost.ravel(),
            "group": np.repeat(group, design.occasions),
        }
    )
