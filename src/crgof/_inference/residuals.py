"""Randomised quantile residuals by animal (Dunn & Smyth 1996, *J. Comput. Graph. Stat.* 5, 236–244).

Each is the normal quantile of where an animal's record lies among those that the fit expects of it, drawn at random
within the tie. If the model is right they are standard normal, and unrelated to any covariate.
"""

from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints
from crgof._hmm.chain import Chain
from crgof._hmm.data import Block
from crgof._hmm.steps import back_through, through
from crgof._inference.expectations import Expectations
from crgof._inference.fieldwork import losses_of
from crgof._inference.simulation import one_row_per_animal

# A quantile is kept this far from 0 and 1, which is 8 standard deviations out.
_SMALLEST = 1e-15
# The joint distribution has the square of the occasions in cells for each animal: 32 MB for a block.
_CELLS_PER_BLOCK = 4_000_000

# The probabilities that an animal's value is lower than it was, and equal.
Ranks = Annotated[Floats, "2 animal"]


def _never_seen_again(chain: Chain, block: Block) -> list[Annotated[Floats, "hidden #animal"]]:
    """At each occasion, the probability of that from each hidden state."""
    after: list[Floats] = [np.ones((chain.n_hidden, 1))]
    for tables in block.tables[:0:-1]:
        missed = chain.emit(np.zeros(1, dtype=int), tables, np)
        after.append(back_through(chain.transitions, missed * after[-1], tables, np))
    return after[::-1]


def _joint(
    chain: Chain, block: Block, losses: Annotated[Floats, "animal occasion"]
) -> Annotated[Floats, "last_seen recaptures animal"]:
    """The distribution of the last encounter and the number of recaptures, given the first event."""
    data = block.data
    never_again = _never_seen_again(chain, block)
    joint = np.zeros((data.n_occasions, data.n_occasions, data.n_histories))
    by_count = np.zeros((data.n_occasions, chain.n_hidden, data.n_histories))
    for occasion, tables in enumerate(block.tables):
        missed = chain.emit(np.zeros(1, dtype=int), tables, np)
        seen = np.zeros_like(by_count)
        for count in range(occasion):
            arrived = through(chain.transitions, by_count[count], tables, np)
            by_count[count] = arrived * missed
            seen[count + 1] = arrived * (1 - missed)
        is_lost = losses[:, occasion] * ~chain.found_dead[:, None]
        joint[occasion] = (seen * is_lost).sum(axis=1)
        seen *= 1 - is_lost

        is_new = data.first == occasion
        entry = np.broadcast_to(chain.enter(data.events[:, occasion], tables, np), seen[0].shape)[:, is_new]
        seen[0][:, is_new] = entry / entry.sum(axis=0)
        joint[occasion] += (seen * never_again[occasion]).sum(axis=1)
        by_count += seen
    return joint


def _ranks(distribution: Annotated[Floats, "value animal"], observed: Annotated[Ints, "animal"]) -> Ranks:
    values = np.arange(len(distribution))[:, None]
    sums = [(distribution * is_counted).sum(axis=0) for is_counted in (values < observed, values == observed)]
    return np.array(sums) / distribution.sum(axis=0)


def _block_ranks(chain: Chain, block: Block, losses: Floats) -> dict[str, Ranks]:
    data = block.data
    joint = _joint(chain, block, losses)
    last_seen = data.last_seen
    recaptures = (data.events > 0).sum(axis=1) - 1
    given_last = joint[last_seen, :, np.arange(data.n_histories)].T
    # With no occasion between its first and last, an animal says nothing of capture.
    could_differ = (given_last > 0).sum(axis=0) > 1
    with np.errstate(invalid="ignore"):
        return {
            "residual": _ranks(joint.sum(axis=0), recaptures),
            "survival_residual": _ranks(joint.sum(axis=1), last_seen),
            "capture_residual": np.where(could_differ, _ranks(given_last, recaptures), np.nan),
        }


def residual_frame(expectations: Expectations, seed: int) -> pl.DataFrame:
    """The result of `Fit.residuals`."""
    from scipy.special import ndtri

    problem = expectations.problem
    data = expectations.data
    # The animals of a row of the data are in the same groups of the model.
    _, examples = np.unique(expectations.row, return_index=True)
    losses = losses_of(expectations.histories, {}).of_animals(examples)
    size = max(_CELLS_PER_BLOCK // data.n_occasions**2, 1)
    parts = [
        _block_ranks(expectations.chain, block, losses[some][block.rows])
        for some in (slice(start, start + size) for start in range(0, data.n_histories, size))
        for block in expectations.blocks(some)
    ]
    animals = one_row_per_animal(problem.histories)
    rows = expectations.row[animals]
    was_released = (data.first < data.stop)[rows]
    rng = np.random.default_rng(seed)
    columns = [problem.histories.ids.gather(animals)]
    for name in parts[0]:
        lower, equal = np.concatenate([part[name] for part in parts], axis=1)[:, rows]
        quantile = (lower + equal * rng.random(len(rows))).clip(_SMALLEST, 1 - _SMALLEST)
        columns.append(pl.Series(name, np.where(was_released, ndtri(quantile), np.nan), nan_to_null=True))
    return pl.DataFrame(columns)
