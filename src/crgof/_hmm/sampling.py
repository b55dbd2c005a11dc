"""Drawing histories from a chain."""

import numpy as np

from crgof._hmm.chain import ONE, Array, Chain, Step, Tables, through
from crgof._hmm.sample import Sample

_BLOCK = 20_000


def _draw(
    steps: tuple[Step, ...], row: Array, tables: Tables, rng: np.random.Generator, skip: int | None = None
) -> Array:
    """Follow each animal through the steps. The last step's column `skip` is never drawn."""
    for step in steps:
        entries = [entry for entry in step.entries if step is not steps[-1] or entry[1] != skip]
        options: list[list[tuple[int, int]]] = [[] for _ in range(step.shape[0])]
        for source, column, cell in entries:
            options[source].append((column, cell))
        width = max(map(len, options))
        # A short row repeats its last option, which takes whatever probability is left.
        columns, cells = np.array(
            [(own or [(0, ONE)]) + (own or [(0, ONE)])[-1:] * (width - max(len(own), 1)) for own in options]
        ).T
        choice = np.zeros(len(row), dtype=np.intp)
        if width > 1 and step.table is not None:
            table = tables[step.table]
            animal = np.arange(len(row)) if table.shape[1] > 1 else 0
            left = rng.random(len(row))
            for cell in cells[:-1]:
                left -= table[cell[row], animal]
                choice += left >= 0
        row = columns[choice, row]
    return row


def _first_events(
    chain: Chain, steps: tuple[Step, ...], hidden: Array, tables: Tables, rng: np.random.Generator
) -> Array:
    """The event at marking, given that it is a capture."""
    chances = through(steps, (np.arange(chain.n_hidden)[:, None] == hidden) * 1.0, tables, np)[1:].cumsum(axis=0)
    return 1 + (chances[:-1] <= rng.random(len(hidden)) * chances[-1]).sum(axis=0)


def draw_events(chain: Chain, sample: Sample, coefficients: Tables, rng: np.random.Generator) -> Array:
    """New events for the sample's animals, which keep their marking, their covariates and their survey gaps."""
    result = np.minimum(sample.events, 0).astype(np.int16)
    skip = chain.n_events - 1 if chain.unions else None
    for start in range(0, len(result), _BLOCK):
        part, events = sample.subset(slice(start, start + _BLOCK)), result[start : start + _BLOCK]
        hidden = np.zeros(len(events), dtype=np.intp)
        for t in range(part.first.min(), events.shape[1]):
            marked = np.flatnonzero((part.first < t) & ~chain.gone[hidden])
            if len(marked):
                tables = part.subset(marked).tables_at(chain, coefficients, t)
                hidden[marked] = _draw(chain.transitions, hidden[marked], tables, rng)
                events[marked, t] += _draw(chain.events, hidden[marked], tables, rng, skip) * (events[marked, t] == 0)
            new = np.flatnonzero(part.first == t)
            if len(new):
                tables, event = part.subset(new).tables_at(chain, coefficients, t), part.events[new, t]
                hidden[new] = _draw(chain.initial, event * (chain.first_events is None), tables, rng)
                events[new, t] = (
                    event
                    if chain.first_events is None
                    else _first_events(chain, chain.first_events, hidden[new], tables, rng)
                )
    return result
