"""Drawing histories from a chain."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData, Coefficients
from crgof._hmm.steps import ONE, Step, Steps, TableValues, through

# Bounds the memory of tables that differ by animal. Changing it changes the data that a seed gives.
_ANIMALS_PER_BLOCK = 20_000


def _options(step: Step, never: int | None) -> tuple[Annotated[Ints, "option row"], Annotated[Ints, "option row"]]:
    """The columns to which each row can lead, `never` aside, and the cells that hold their probabilities."""
    by_row: list[list[tuple[int, int]]] = [[] for _ in range(step.shape[0])]
    for row, column, cell in step.entries:
        if column != never:
            by_row[row].append((column, cell))
    most = max(map(len, by_row))
    for options in by_row:
        # A short row repeats its last option, which takes whatever probability is left. No animal is in an empty row.
        last = options[-1] if options else (0, ONE)
        options += [last] * (most - len(options))
    columns, cells = np.array(by_row).T
    return columns, cells


def _draw(
    steps: Steps,
    rows: Annotated[Ints, "animal"],
    tables: TableValues,
    rng: np.random.Generator,
    never: int | None = None,
) -> Annotated[Ints, "animal"]:
    """Follow each animal from its row through the steps. The last step's column `never` is not drawn."""
    for step in steps:
        columns, cells = _options(step, never if step is steps[-1] else None)
        choice = np.zeros(len(rows), dtype=np.intp)
        if len(cells) > 1 and step.table is not None:
            table = tables[step.table]
            animals = np.arange(len(rows)) if table.shape[1] > 1 else 0
            remaining = rng.random(len(rows))
            for cell in cells[:-1]:
                remaining -= table[cell[rows], animals]
                choice += remaining >= 0
        rows = columns[choice, rows]
    return rows


def _draw_first_captures(
    chain: Chain, data: ChainData, coefficients: Coefficients, rng: np.random.Generator
) -> tuple[Annotated[Ints, "animal"], Annotated[Ints, "animal"], Annotated[Floats, "animal"]]:
    """Given that each animal is caught in its first session: when, and in which state; and the chance of that."""
    assert data.session_ends is not None
    missed, caught = np.array([0]), np.array([1])
    marking, hidden = np.zeros((2, data.n_histories), dtype=np.intp)
    total = np.zeros(data.n_histories)
    unseen = np.zeros((chain.n_hidden, data.n_histories))
    for occasion in range(data.n_occasions):
        tables = data.tables_at(chain, coefficients, occasion)
        arrived = through(chain.transitions, unseen, tables, np)
        unseen, seen = (
            np.where(data.first == occasion, chain.enter(event, tables, np), arrived * chain.emit(event, tables, np))
            for event in (missed, caught)
        )
        cumulative = (seen.clip(0) * (occasion <= data.session_ends[data.first])).cumsum(axis=0)
        # Each occasion replaces the choice so far with its share of the total, which leaves each with its own chance.
        total += cumulative[-1]
        threshold = rng.random(data.n_histories) * total
        is_chosen = threshold < cumulative[-1]
        marking[is_chosen] = occasion
        hidden[is_chosen] = (cumulative <= threshold).sum(axis=0)[is_chosen]
    return marking, hidden, total


def _draw_block(
    chain: Chain, data: ChainData, coefficients: Coefficients, rng: np.random.Generator, all_are_seen: bool
) -> Ints:
    events = np.minimum(data.events, 0).astype(np.int16)
    hidden: Ints = np.zeros(data.n_histories, dtype=np.intp)
    if chain.explains_first_captures:
        marking, hidden, chance = _draw_first_captures(chain, data, coefficients, rng)
        is_seen = (rng.random(data.n_histories) < chance) | (all_are_seen & (chance > 0))
        events[is_seen, marking[is_seen]] = 1
        data = replace(data, first=np.where(is_seen, marking, data.n_occasions))
    union_event = chain.n_events - 1 if chain.unions else None
    for occasion in range(data.first.min(), data.n_occasions):
        at_large = np.flatnonzero((data.first < occasion) & ~chain.absorbing[hidden])
        if len(at_large):
            tables = data.subset(at_large).tables_at(chain, coefficients, occasion)
            hidden[at_large] = _draw(chain.transitions, hidden[at_large], tables, rng)
            drawn = _draw(chain.events, hidden[at_large], tables, rng, union_event)
            surveyed = events[at_large, occasion] == 0
            # The dead are reported whether or not anyone looks for the living.
            events[at_large, occasion] = np.where(surveyed | chain.roles.is_dead(drawn), drawn, -1)

        new = np.flatnonzero(data.first == occasion)
        if len(new) and not chain.explains_first_captures:
            tables = data.subset(new).tables_at(chain, coefficients, occasion)
            observed = data.events[new, occasion]
            hidden[new] = _draw(chain.initial, chain.conditioning.given(observed), tables, rng)
            in_state = (np.arange(chain.n_hidden)[:, None] == hidden[new]) * 1.0
            events[new, occasion] = chain.conditioning.draw_first_event(observed, in_state, tables, rng)
    return events


def draw_events(
    chain: Chain, data: ChainData, coefficients: Coefficients, rng: np.random.Generator, *, all_are_seen: bool = True
) -> Annotated[Ints, "animal occasion"]:
    """New events for the data's animals, which keep their marking, their covariates and their survey gaps.

    If the chain explains first captures, those are drawn too; and unless `all_are_seen`, some animals have none.
    """
    events = np.empty(data.events.shape, dtype=np.int16)
    for start in range(0, data.n_histories, _ANIMALS_PER_BLOCK):
        rows = slice(start, start + _ANIMALS_PER_BLOCK)
        events[rows] = _draw_block(chain, data.subset(rows), coefficients, rng, all_are_seen)
    return events
