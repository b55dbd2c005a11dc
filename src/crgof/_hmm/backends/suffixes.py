"""The distinct endings of some histories, which the NumPy back end goes through once each, however many share them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Array, Ints, distinct_rows


class Tally:
    """Sums items by their kind.

    Attributes:
        kinds: Those that have an item, in rising order.
    """

    def __init__(self, kind_of_item: Annotated[Ints, "item"]) -> None:
        is_sorted = bool((np.diff(kind_of_item) >= 0).all())
        self._order = None if is_sorted else np.argsort(kind_of_item, kind="stable")
        in_order = kind_of_item if self._order is None else kind_of_item[self._order]
        self._starts = np.flatnonzero(np.diff(in_order, prepend=-1))
        self.kinds = in_order[self._starts]

    def in_order(self, values: Annotated[Array, "... item point"]) -> Annotated[Array, "... item point"]:
        return values if self._order is None else values.take(self._order, axis=-2)

    def sums(self, in_order: Annotated[Array, "... item point"]) -> Annotated[Array, "... kind point"]:
        has_no_repeat = len(self._starts) == in_order.shape[-2]
        return in_order if has_no_repeat else np.add.reduceat(in_order, self._starts, axis=-2)


@dataclass(frozen=True)
class Level:
    """The `suffixes` that start with the move into one occasion, and the `tally` of what follows each."""

    suffixes: slice
    tally: Tally

    @cached_property
    def rests(self) -> Ints | slice:
        """The distinct suffixes that follow them. They are usually a run, which is far quicker to index."""
        kinds = self.tally.kinds
        return slice(kinds[0], kinds[-1] + 1) if kinds[-1] - kinds[0] < len(kinds) else kinds


class Suffixes:
    """A *suffix* is a move followed by a shorter suffix. Number 0 is the empty one, with which every history ends.

    Attributes:
        move: The kind of the first move of each, the empty one aside.
        rest: The suffix that follows that move.
        levels: The suffixes by the occasion of their first move, from the last backwards.
        of_history: The suffix that is all of each history's moves.
    """

    def __init__(self, n_histories: int, history: Ints, occasion: Ints, move: Ints) -> None:
        """Each `history` makes a `move` of some kind into the `occasion` beside it. The occasions are in order."""
        self.of_history = np.zeros(n_histories, dtype=np.intp)
        self.levels: list[Level] = []
        moves: list[Ints] = [np.zeros(0, dtype=np.intp)]
        rests = [np.zeros(0, dtype=np.intp)]
        count = 1
        ends = np.cumsum(np.bincount(occasion)).tolist()
        for start, end in reversed(list(zip([0, *ends], ends, strict=False))):
            if start == end:
                continue
            rest = self.of_history[history[start:end]]
            examples, suffix = distinct_rows([rest, move[start:end]], end - start)
            self.of_history[history[start:end]] = count + suffix
            self.levels.append(Level(slice(count, count + len(examples)), Tally(rest[examples])))
            moves.append(move[start:end][examples])
            rests.append(rest[examples])
            count += len(examples)
        self.move = np.concatenate(moves)
        self.rest = np.concatenate(rests)
