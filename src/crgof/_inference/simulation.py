"""Simulated animals, from a fitted model or from one with given values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats, Ints
from crgof._estimation.solution import Solution
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._histories.event_roles import EventRoles
from crgof._histories.matrix import long_frame, take
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData, Coefficients
from crgof._hmm.simulation import draw_events
from crgof._inference.extrapolation import Extrapolation
from crgof._inference.fieldwork import Fieldwork, losses_of
from crgof._models.structure import ModelStructure


def one_row_per_animal(histories: EncodedHistories) -> Annotated[Ints, "animal"]:
    """Each row, as many times as it has animals."""
    return np.repeat(np.arange(len(histories.freq)), histories.freq)


@dataclass(frozen=True)
class Population:
    """Marked animals whose later histories can be drawn.

    Attributes:
        animals: A row for each, with its marking and its covariates.
        structure: The model's structure.
        chain: The chain to draw from.
        data: The chain's inputs.
        rows: Each animal's row in `data`.
        coefficients: The chain's coefficients.
        losses: The chance that a recaptured animal is not released, if there is any.
        all_are_seen: False if they are a whole population, of which some are never caught.
        redrawn: If groups have random effects, the coefficients with new ones, which each data set gets.
    """

    animals: EncodedHistories
    structure: ModelStructure
    chain: Chain
    data: ChainData
    rows: Annotated[Ints, "animal"]
    coefficients: Coefficients
    losses: Annotated[Floats, "animal occasion"] | None = None
    redrawn: Callable[[np.random.Generator], Coefficients] | None = None
    all_are_seen: bool = True

    @classmethod
    def of(cls, solution: Solution, fieldwork: Fieldwork) -> "Population":
        """The animals that a model was fitted to, under that fit, with the same gaps and rates of loss."""
        problem = solution.problem
        extrapolation = Extrapolation(problem, fieldwork.gaps)
        histories, coefficients_at = extrapolation.histories, extrapolation.coefficients_at
        animals = one_row_per_animal(histories)
        rows = extrapolation.row[animals]
        effects = problem.design.effects
        marginal = solution.marginal

        def with_new_effects(rng: np.random.Generator) -> Coefficients:
            point = solution.maximum.point.copy()
            if effects is not None and marginal is not None:
                point[effects.coordinates] = rng.normal(0, marginal.sds[effects.group]) / effects.scales
            return coefficients_at(point)

        return cls(
            animals=replace(extrapolation.living_on.subset(rows), freq=np.ones(len(rows), dtype=np.int64)),
            structure=problem.structure,
            chain=problem.chain,
            data=extrapolation.data,
            rows=rows,
            coefficients=coefficients_at(solution.maximum.point),
            redrawn=None if effects is None else with_new_effects,
            losses=losses_of(histories, fieldwork.groups).of_animals(animals) if histories.lost.any() else None,
        )

    def draw(self, rng: np.random.Generator, copies: int = 1) -> EncodedHistories:
        """`copies` data sets, one after the other."""
        animals = self.animals
        if copies > 1:
            animals = animals.subset(np.tile(np.arange(len(self.rows)), copies))
        if self.redrawn is None:
            data = self.data.subset(np.tile(self.rows, copies))
            events = draw_events(self.chain, data, self.coefficients, rng, all_are_seen=self.all_are_seen)
        else:
            data = self.data.subset(self.rows)
            events = np.concatenate([draw_events(self.chain, data, self.redrawn(rng), rng) for _ in range(copies)])
        lost = np.zeros(len(events), dtype=bool)
        if self.losses is not None:
            events, lost = self._with_losses(events, animals, np.tile(self.losses, (copies, 1)), rng)
        if self.structure.to_histories is not None:
            events = self.structure.to_histories(events)

        measurements = dict(self.structure.outcomes)
        state_of_event = measurements.pop("state")
        states = sorted(set(state_of_event))
        # A union stands for a capture in the one state. The last entry serves the event −1.
        codes = [0, *(1 + states.index(state) for state in state_of_event), *[1] * self.chain.unions, -1]
        variables = dict(animals.variables)
        for name, values in measurements.items():
            was_measured = (events > 0) & (events <= len(values))
            variables[name] = Variable(pl.Series(name, values), np.where(was_measured, events - 1, -1))
        return replace(
            animals,
            events=np.array(codes, dtype=np.int8)[events],
            lost=lost,
            states=states,
            roles=EventRoles(),
            sessions=None,
            variables=variables,
            ids=pl.int_range(1, len(events) + 1, eager=True).alias("id"),
        )

    def _with_losses(
        self, events: Ints, animals: EncodedHistories, losses: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Annotated[Bools, "animal"]]:
        """End each history at its first loss. An animal that was lost at marking is lost there again."""
        occasions = np.arange(events.shape[1])
        is_by_chance = (occasions > animals.first[:, None]) | self.chain.explains_first_captures
        chance = np.where(is_by_chance, losses, animals.lost[:, None])
        removed = self.chain.roles.is_live(events) & (rng.random(events.shape) < chance)
        lost = np.any(removed, axis=1)
        after_loss = lost[:, None] & (occasions > removed.argmax(axis=1)[:, None])
        return np.where(after_loss, np.minimum(events, 0), events), lost


def as_frame(histories: EncodedHistories) -> pl.DataFrame:
    """The long frame of encoded histories."""
    animals = pl.DataFrame({"id": histories.ids, "freq": histories.freq, "lost": histories.lost})
    frame = long_frame(animals, histories.occasions, take(histories.event_labels, histories.events))
    return frame.with_columns(
        take(variable.levels, np.broadcast_to(variable.codes, histories.events.shape)).alias(name)
        for name, variable in histories.variables.items()
    )
