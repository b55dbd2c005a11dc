"""Drawing histories from a chain."""

from typing import Annotated

import numpy as np

from crgof._arrays import Ints
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData, Coefficients
from crgof._hmm.steps import ONE, Step, Steps, TableValues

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


def _draw_block(chain: Chain, data: ChainData, coefficients: Coefficients, rng: np.random.Generator) -> Ints:
    events = np.minimum(data.events, 0).astype(np.int16)
    hidden = np.zeros(data.n_histories, dtype=np.intp)
    union_event = chain.n_events - 1 if chain.unions else None
    for occasion in range(data.first.min(), data.n_occasions):
        at_large = np.flatnonzero((data.first < occasion) & ~chain.absorbing[hidden])
        if len(at_large):
            tables = data.subset(at_large).tables_at(chain, coefficients, occasion)
            hidden[at_large] = _draw(chain.transitions, hidden[at_large], tables, rng)
            drawn = _draw(chain.events, hidden[at_large], tables, rng, union_event)
            surveyed = events[at_large, occasion] == 0
            events[at_large, occasion] += drawn * surveyed

        new = np.flatnonzero(data.first == occasion)
        if len(new):
            tables = data.subset(new).tables_at(chain, coefficients, occasion)
            observed = data.events[new, occasion]
            hidden[new] = _draw(chain.initial, chain.conditioning.given(observed), tables, rng)
            in_state = (np.arange(chain.n_hidden)[:, None] == hidden[new]) * 1.0
            events[new, occasion] = chain.conditioning.draw_first_event(observed, in_state, tables, rng)
    return events


def draw_events(
    chain: Chain, data: ChainData, coefficients: Coefficients, rng: np.random.Generator
) -> Annotated[Ints, "animal occasion"]:
    """New events for the data's animals, which keep their marking, their covariates and their survey gaps."""
    events = np.empty(data.events.shape, dtype=np.int16)
    for start in range(0, data.n_histories, _ANIMALS_PER_BLOCK):
        rows = slice(start, start + _ANIMALS_PER_BLOCK)
        events[rows] = _draw_block(chain, data.subset(rows), coefficients, rng)
    return events
