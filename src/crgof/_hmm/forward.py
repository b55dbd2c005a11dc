"""The forward pass in NumPy, block by block, for work that needs the filtered states and no derivatives."""

from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Floats
from crgof._hmm.chain import Chain
from crgof._hmm.data import Block, ChainData, Coefficients


class ForwardPass(NamedTuple):
    """The hidden states given the history so far, and the factors whose product is each history's probability."""

    filtered: Annotated[Floats, "occasion hidden animal"]
    factors: Annotated[Floats, "occasion animal"]


def forward(chain: Chain, block: Block) -> ForwardPass:
    """Run the forward pass over a block of histories."""
    filtered = np.zeros((chain.n_hidden, block.data.n_histories))
    every_filtered = []
    factors = []
    # An impossible history divides 0 by 0, which its caller looks for.
    with np.errstate(invalid="ignore", divide="ignore"):
        for tables, now in zip(block.tables, block.data.observations(), strict=True):
            filtered, factor = chain.advance(filtered, tables, now, np)
            every_filtered.append(filtered)
            factors.append(factor)
    return ForwardPass(np.stack(every_filtered), np.stack(factors))


def log_probabilities(chain: Chain, data: ChainData, coefficients: Coefficients) -> Annotated[Floats, "history"]:
    """The log of each history's probability; not finite for one that is impossible."""
    with np.errstate(all="ignore"):
        parts = [np.log(forward(chain, block).factors).sum(axis=0) for block in data.blocks(chain, coefficients)]
    return np.concatenate(parts)
