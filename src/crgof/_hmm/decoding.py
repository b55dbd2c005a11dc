"""What each history says about the hidden states. These run once per fit, so NumPy spares them a compilation."""

from typing import Annotated

import numpy as np

from crgof._arrays import Floats, Ints
from crgof._hmm.chain import Chain
from crgof._hmm.data import Block, ChainData, Coefficients
from crgof._hmm.forward import forward
from crgof._hmm.steps import back_through, through


def first_impossible(chain: Chain, data: ChainData, coefficients: Coefficients) -> tuple[Ints, Ints]:
    """The histories that have probability 0, and the place of the occasion at which each becomes impossible."""
    factors = np.concatenate([forward(chain, block).factors.T for block in data.blocks(chain, coefficients)])
    # After a factor of 0 the others are NaN.
    impossible = ~(factors > 0)
    histories = np.flatnonzero(impossible.any(axis=1))
    return histories, impossible[histories].argmax(axis=1)


def smoothed(chain: Chain, block: Block) -> Annotated[Floats, "occasion hidden animal"]:
    """The probability of each hidden state given the whole history, by the forward–backward algorithm."""
    joint = forward(chain, block).filtered
    observations = block.data.observations()
    future = np.ones(joint.shape[1:])
    for occasion in range(block.data.n_occasions - 1, 0, -1):
        now = observations[occasion]
        tables = block.tables[occasion]
        earlier = back_through(chain.transitions, future * chain.emit(now.event, tables, np), tables, np)
        future = np.where(now.active & ~now.enters, earlier, 1)
        future /= future.max(axis=0)
        joint[occasion - 1] *= future
    total = joint.sum(axis=1, keepdims=True)
    return joint / np.where(total > 0, total, 1)


def most_likely_path(chain: Chain, block: Block) -> Annotated[Ints, "occasion animal"]:
    """The most likely sequence of hidden states, by Viterbi's algorithm."""
    n_histories = block.data.n_histories
    best_log_p = np.zeros((chain.n_hidden, n_histories))
    same_state = np.arange(chain.n_hidden)[:, None]
    # No animal changes its copy, so the moves from one state can be found in all the copies at once.
    copies = chain.copies
    origins_in_each_copy = np.repeat(np.eye(chain.n_hidden // copies), copies, axis=1)
    came_from = []
    with np.errstate(divide="ignore"):
        for tables, now in zip(block.tables, block.data.observations(), strict=True):
            moves = np.stack([through(chain.transitions, row[:, None], tables, np) for row in origins_in_each_copy])
            in_own_copy = np.tile(best_log_p.reshape(-1, copies, n_histories), (1, len(moves), 1))
            # A move that is what others leave over may be a little under 0, and must not win as NaN.
            routes = in_own_copy + np.log(np.maximum(moves, 0))
            onward = routes.max(axis=0) + np.log(chain.emit(now.event, tables, np))
            moving = now.active & ~now.enters
            best_log_p = np.where(moving, onward, best_log_p)
            best_log_p = np.where(now.enters, np.log(chain.enter(now.event, tables, np)), best_log_p)
            came_from.append(np.where(moving, routes.argmax(axis=0) * copies + same_state % copies, same_state))

    path = [best_log_p.argmax(axis=0)]
    for origins in reversed(came_from[1:]):
        path.append(origins[path[-1], np.arange(n_histories)])
    return np.stack(path[::-1])
