"""The release count that nearly every test reads, and the m-array and summary."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crgof._errors import OptionError
from crgof._histories.columns import By, FrameT, like
from crgof._histories.plan import Plan, Row, Study, place_of_state

Counts = NDArray[np.int64]


def of_same_animal(name: str, offset: int) -> pl.Expr:
    """In sorted captures, a column at the animal's previous (1) or next (-1) capture."""
    return pl.when(pl.col("id") == pl.col("id").shift(offset)).then(pl.col(name).shift(offset))


def count_releases(plan: Plan) -> pl.LazyFrame:
    """Releases by occasion, state, previous state, and occasion and state of the next capture."""
    when, where = of_same_animal("occasion", -1), of_same_animal("state", -1)
    return (
        plan.captures.with_columns(previous=of_same_animal("state", 1), next_occasion=when, next_state=where)
        .filter(~pl.col("lost"))
        .group_by(*plan.keys, "occasion", "state", "previous", "next_occasion", "next_state")
        .agg(n=pl.col("freq").sum())
    )


class Releases:
    """One group's release count, by position: occasions from 0, and states in the order of `states`.

    `known` lists the places of the real states, without the code for an `unknown` one.
    """

    def __init__(
        self, study: Study, count: pl.DataFrame, *, merge_states: bool = False, unknown: object = None
    ) -> None:
        self.occasions = study.occasions
        self.states = [None] if merge_states else study.states
        self.n_occasions, self.n_states = len(self.occasions), len(self.states)
        vague = None if unknown is None else place_of_state(study.states, unknown, "unknown")
        self.known = [place for place in range(self.n_states) if merge_states or place != vague]
        if self.states and not self.known:
            raise OptionError(f"unknown={unknown!r} is the only state in the data.")

        def positions(name: str, places: dict[object, int]) -> Counts:
            return np.array([places[value] for value in count[name].to_list()], dtype=np.int64)

        when: dict[object, int] = {value: place for place, value in enumerate([*self.occasions, None])}
        where: dict[object, int] = {value: 0 if merge_states else place for place, value in enumerate(study.states)}
        self._occasion, self._next = positions("occasion", when), positions("next_occasion", when)
        self._state, self._next_state = positions("state", where), positions("next_state", where | {None: 0})
        self._previous = positions("previous", where | {None: self.n_states})
        self._n = count["n"].to_numpy()

    def _by_next_capture(self, keep: NDArray[np.bool_], rows: Counts, n_rows: int) -> Counts:
        table = np.zeros((n_rows, self.n_occasions + 1, self.n_states), dtype=np.int64)
        np.add.at(table, (rows[keep], self._next[keep], self._next_state[keep]), self._n[keep])
        return table

    def by_previous(self, occasion: int, state: int) -> Counts:
        """[previous state, or last for new; next occasion, or last for never; next state]."""
        keep = (self._occasion == occasion) & (self._state == state)
        return self._by_next_capture(keep, self._previous, self.n_states + 1)

    def released(self, occasion: int) -> Counts:
        """[state; next occasion, or last for never; next state]."""
        return self._by_next_capture(self._occasion == occasion, self._state, self.n_states)

    def released_before(self, occasion: int) -> Counts:
        """As `released`, summed over all earlier occasions."""
        return self._by_next_capture(self._occasion < occasion, self._state, self.n_states)


def marray_schema(plan: Plan) -> Row:
    state = plan.state_type
    return {
        "occasion": pl.Int64,
        "state": state,
        "released": pl.Int64,
        "next_occasion": pl.Int64,
        "next_state": state,
        "n": pl.Int64,
    }


def marray_rows(releases: Releases) -> Iterator[Row]:
    for start, occasion in enumerate(releases.occasions[:-1]):
        for state, table in zip(releases.states, releases.released(start).tolist(), strict=True):
            row = {"occasion": occasion, "state": state, "released": sum(map(sum, table))}
            for end in range(start + 1, releases.n_occasions):
                for next_state, n in zip(releases.states, table[end], strict=True):
                    yield row | {"next_occasion": releases.occasions[end], "next_state": next_state, "n": n}
            yield row | {"n": table[-1][0]}


def marray(frame: FrameT, *, by: By = None) -> FrameT:
    """The m-array, single or multistate, as a long frame.

    Of the animals `released` at `occasion` in `state`, `n` were next captured at `next_occasion` in `next_state`.
    The row with a null `next_occasion` counts those never seen again.
    """
    plan = Plan(frame, by)
    result = plan.per_group(
        lambda study, count: marray_rows(Releases(study, count)), marray_schema(plan), count=count_releases(plan)
    )
    return like(frame, result)


def summary(frame: FrameT, *, by: By = None) -> FrameT:
    """A row per group: its animals, occasions, states, captures, releases before the last occasion, and losses.

    `recaptured` is the number of animals seen more than once. Ids without a capture are not animals.
    """
    plan = Plan(frame, by)
    earlier = of_same_animal("occasion", 1)
    count = (
        plan.captures.with_columns(new=earlier.is_null(), again=of_same_animal("occasion", -1).is_not_null())
        .group_by(*plan.keys, "occasion", "state", "new", "again", "lost")
        .agg(n=pl.col("freq").sum())
    )

    def step(study: Study, count: pl.DataFrame) -> Iterator[Row]:
        n, new, lost = pl.col("n"), pl.col("new"), pl.col("lost")
        first, last = (study.occasions[0], study.occasions[-1]) if study.occasions else (None, None)
        totals = count.select(
            animals=n.filter(new).sum(),
            recaptured=n.filter(new & pl.col("again")).sum(),
            states=pl.col("state").n_unique(),
            captures=n.sum(),
            releases=n.filter(~lost & (pl.col("occasion") < pl.lit(last))).sum(),
            losses=n.filter(lost).sum(),
        )
        yield totals.row(0, named=True) | {
            "occasions": len(study.occasions),
            "first_occasion": first,
            "last_occasion": last,
        }

    names = [
        "animals",
        "recaptured",
        "occasions",
        "first_occasion",
        "last_occasion",
        "states",
        "captures",
        "releases",
        "losses",
    ]
    return like(frame, plan.per_group(step, dict.fromkeys(names, pl.Int64), count=count))
