"""What the expected m-array and the expected histories share."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats, Ints
from crgof._errors import ModelError
from crgof._estimation.solution import Solution
from crgof._histories.event_roles import EventRoles
from crgof._hmm.data import Block
from crgof._inference.extrapolation import Extrapolation


class Expectations:
    """A fit, ready to say what it expects to see.

    Events are grouped by the state that they show, which sets aside a latent covariate's measurements. The *shown*
    code of an event is 0 for not seen, −1 for not surveyed, or 1 + its state's place in `states`.

    Attributes:
        histories: Those of the animals, as in `Extrapolation`; and so are `gaps`, `row`, `data` and `events`.
        shown_roles: What each shown code means.
        states: The states that events show.
        shown: The shown code of each event; its last entry serves the event −1.
        events_showing: 1 where an event is one of those that make up a shown code.
    """

    def __init__(self, solution: Solution, gaps: Annotated[Bools, "animal occasion"]) -> None:
        if reason := solution.problem.structure.why_unchecked:
            raise ModelError(reason)
        self.solution = solution
        self.problem = solution.problem
        self.chain = solution.problem.chain
        extrapolation = Extrapolation(self.problem, gaps)
        self.histories = extrapolation.histories
        self.gaps = gaps
        self.row = extrapolation.row
        self.data = extrapolation.data
        self.events = extrapolation.events
        self.coefficients = extrapolation.coefficients_at(solution.maximum.point)

        state_of_event = self.problem.structure.outcomes["state"]
        self.states = list(dict.fromkeys(state_of_event))
        codes = [0, *(1 + self.states.index(state) for state in state_of_event), *[1] * self.chain.unions, -1]
        self.shown: Annotated[Ints, "event+1"] = np.array(codes)
        self.events_showing: Annotated[Floats, "shown event"] = (
            np.arange(len(self.states) + 1)[:, None] == self.shown[:-1]
        ) * 1.0
        # A union's probability is in its members already.
        self.events_showing[:, self.chain.n_events - self.chain.unions :] = 0
        self.shown_roles = EventRoles(frozenset(codes[event] for event in self.chain.roles.dead))

    def blocks(self, rows: slice = slice(None)) -> Iterator[Block]:
        """Some of the data in parts, with what happened to the animals and the tables for whatever might have."""
        events = self.events[rows]
        for block in self.data.subset(rows).blocks(self.chain, self.coefficients):
            yield replace(block, data=replace(block.data, events=events[block.rows]))


def with_residuals(counts: pl.DataFrame) -> pl.DataFrame:
    """Add Pearson's `residual` to a frame of `observed` and `expected` counts."""
    expected = pl.col("expected")
    residual = (pl.col("observed") - expected) / expected.sqrt()
    return counts.with_columns(residual=pl.when(expected > 0).then(residual))
