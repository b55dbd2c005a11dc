"""Simulated animals, from a fitted model or one with given values."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crgof._histories.matrix import long_frame, take
from crgof._hmm.chain import Array, Chain, Tables
from crgof._hmm.sample import Sample
from crgof._hmm.sampling import draw_events
from crgof._models.animals import Animals, Variable
from crgof._models.expected import loss_rates
from crgof._models.extension import extended, living_on
from crgof._models.layout import Layout
from crgof._models.solution import Solution


@dataclass(frozen=True)
class Population:
    """Marked animals, one a row, whose later histories can be drawn. `rows` gives each one's row in `sample`."""

    animals: Animals
    layout: Layout
    chain: Chain
    sample: Sample
    rows: Array
    coefficients: Tables
    losses: Array | None = None

    @classmethod
    def of(cls, solution: Solution) -> "Population":
        problem = solution.problem
        each = np.repeat(np.arange(len(problem.kind)), problem.animals.freq)
        animals = replace(problem.animals.subset(each), freq=np.ones(len(each), dtype=np.int64))
        losses = loss_rates(animals) if animals.lost.any() else None
        sample, coefficients = extended(solution)
        animals = living_on(animals, problem.model._columns())
        return cls(animals, problem.encoding.layout, problem.chain, sample, problem.kind[each], coefficients, losses)

    def draw(self, rng: np.random.Generator, copies: int = 1) -> Animals:
        """`copies` data sets, one after the other."""
        animals = self.animals.subset(np.tile(np.arange(len(self.rows)), copies)) if copies > 1 else self.animals
        events = draw_events(self.chain, self.sample.subset(np.tile(self.rows, copies)), self.coefficients, rng)
        lost, places = np.zeros(len(events), dtype=bool), np.arange(events.shape[1])
        variables = dict(animals.variables)
        if self.losses is not None:
            chance = np.where(places > animals.first[:, None], self.losses, animals.lost[:, None])
            removed = (events > 0) & (rng.random(events.shape) < chance)
            lost = removed.any(axis=1)
            events = np.where(lost[:, None] & (places > removed.argmax(axis=1)[:, None]), np.minimum(events, 0), events)
        outcomes = dict(self.layout.outcomes)
        shown = outcomes.pop("state")
        states = sorted(set(shown))
        codes = np.array(
            [0, *(1 + states.index(state) for state in shown), *[1] * self.chain.unions, -1], dtype=np.int8
        )
        for name, values in outcomes.items():
            variables[name] = Variable(
                pl.Series(name, values), np.where((events > 0) & (events <= len(values)), events - 1, -1)
            )
        ids = pl.int_range(1, len(events) + 1, eager=True).alias("id")
        return Animals(codes[events], animals.freq, lost, animals.occasions, states, variables, ids)


def as_frame(animals: Animals) -> pl.DataFrame:
    table = pl.DataFrame({"id": animals.ids, "freq": animals.freq, "lost": animals.lost})
    frame = long_frame(table, animals.occasions, take(animals.event_labels, animals.events))
    return frame.with_columns(
        take(each.levels, np.broadcast_to(each.codes, animals.events.shape)).alias(name)
        for name, each in animals.variables.items()
    )
