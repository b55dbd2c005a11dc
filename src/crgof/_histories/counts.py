"""The release count that nearly every test reads, and the m-array and summary."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import Bools, Ints
from crgof._errors import OptionError
from crgof._histories.columns import DEAD, By, FrameT, like
from crgof._histories.deaths import is_dead
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import Plan, Row, Study, place_of_state

# Releases by their next capture. One more place after the last occasion holds those never seen again, in state 0.
ByNextCapture = Annotated[Ints, "row next_occasion next_state"]

_SUMMARY_COLUMNS = (
    "animals",
    "recaptured",
    "occasions",
    "first_occasion",
    "last_occasion",
    "states",
    "captures",
    "releases",
    "losses",
)


def of_same_animal(name: str, offset: int) -> pl.Expr:
    """In sorted captures, a column at the animal's previous (1) or next (-1) capture."""
    return pl.when(pl.col("id") == pl.col("id").shift(offset)).then(pl.col(name).shift(offset))


def count_releases(plan: Plan) -> pl.LazyFrame:
    """Releases by occasion, state, previous state, and occasion and state of the next capture."""
    return (
        plan.captures.with_columns(
            previous=of_same_animal("state", 1),
            next_occasion=of_same_animal("occasion", -1),
            next_state=of_same_animal("state", -1),
        )
        .filter(~pl.col("lost"))
        .group_by(*plan.keys, "occasion", "state", "previous", "next_occasion", "next_state")
        .agg(n=pl.col("freq").sum())
    )


def _places(labels: pl.Series, place_of: Mapping[Any, int]) -> Annotated[Ints, "entry"]:
    return np.array([place_of[label] for label in labels.to_list()], dtype=np.int64)


class Releases:
    """One group's release count, by position: occasions from 0, and states in the order of `states`.

    `known` lists the places of the real states, without the code for an `unknown` one. The count's columns are
    arrays of the same names, in which a null `previous` or `next_occasion` is one place past the end.
    """

    def __init__(
        self, study: Study, count: pl.DataFrame, *, merge_states: bool = False, unknown: object = None
    ) -> None:
        self.occasions = study.occasions
        self.states = [None] if merge_states else study.states
        self.n_occasions = len(self.occasions)
        self.n_states = len(self.states)
        unknown_state = None if unknown is None else place_of_state(study.states, unknown, "unknown")
        self.known = [place for place in range(self.n_states) if merge_states or place != unknown_state]
        if self.states and not self.known:
            raise OptionError(f"unknown={unknown!r} is the only state in the data.")

        place_of_occasion = {label: place for place, label in enumerate([*self.occasions, None])}
        state_places = {label: 0 if merge_states else place for place, label in enumerate(study.states)}
        self.occasion = _places(count["occasion"], place_of_occasion)
        self.state = _places(count["state"], state_places)
        self.previous = _places(count["previous"], state_places | {None: self.n_states})
        self.next_occasion = _places(count["next_occasion"], place_of_occasion)
        self.next_state = _places(count["next_state"], state_places | {None: 0})
        self.n = count["n"].to_numpy()

    @cached_property
    def moves(self) -> Annotated[Ints, "state next_state"]:
        """All recaptures, by the state of the release and that of the next capture."""
        return self.released_before(self.n_occasions)[:, :-1].sum(axis=1)

    def _by_next_capture(
        self, keep: Annotated[Bools, "entry"], rows: Annotated[Ints, "entry"], n_rows: int
    ) -> ByNextCapture:
        table = np.zeros((n_rows, self.n_occasions + 1, self.n_states), dtype=np.int64)
        np.add.at(table, (rows[keep], self.next_occasion[keep], self.next_state[keep]), self.n[keep])
        return table

    def by_previous(self, occasion: int, state: int) -> ByNextCapture:
        """The releases at an occasion in a state: a row for each previous state, and a last one for new animals."""
        keep = (self.occasion == occasion) & (self.state == state)
        return self._by_next_capture(keep, self.previous, self.n_states + 1)

    def released(self, occasion: int) -> ByNextCapture:
        """The releases at an occasion, with a row for each state."""
        return self._by_next_capture(self.occasion == occasion, self.state, self.n_states)

    def released_before(self, occasion: int) -> ByNextCapture:
        """As `released`, summed over all earlier occasions."""
        return self._by_next_capture(self.occasion < occasion, self.state, self.n_states)


def _marray_rows(study: Study, count: pl.DataFrame) -> Iterator[Row]:
    releases = Releases(study, count)
    for start, occasion in enumerate(releases.occasions[:-1]):
        for state, table in zip(releases.states, releases.released(start).tolist(), strict=True):
            if state == DEAD:
                continue
            release = {"occasion": occasion, "state": state, "released": sum(map(sum, table))}
            for end in range(start + 1, releases.n_occasions):
                for next_state, n in zip(releases.states, table[end], strict=True):
                    yield release | {"next_occasion": releases.occasions[end], "next_state": next_state, "n": n}
            never_seen_again = table[-1][0]
            yield release | {"n": never_seen_again}


@takes_pandas
def marray(frame: FrameT, *, by: By = None) -> FrameT:
    """Give the m-array, single or multistate, as a long frame.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group has its own m-array.

    Returns:
        A row per cell, after the groups: of the animals `released` at `occasion` in `state`, `n` were next captured
            at `next_occasion` in `next_state`. The row with a null `next_occasion` counts those never seen again.
            Recoveries have the `next_state` "dead", and are no releases.

    Examples:
        >>> import crgof
        >>> cells = crgof.marray(crgof.example("dolphins")).filter(occasion=9)
        >>> cells.select("released", "next_occasion", "n").rows()
        [(23, 10, 11), (23, 11, 4), (23, None, 8)]
    """
    plan = Plan(frame, by)
    schema = {
        "occasion": pl.Int64,
        "state": plan.state_type,
        "released": pl.Int64,
        "next_occasion": pl.Int64,
        "next_state": plan.state_type,
        "n": pl.Int64,
    }
    return like(frame, plan.per_group(_marray_rows, schema, count=count_releases(plan)))


def _summary_rows(study: Study, count: pl.DataFrame) -> Iterator[Row]:
    first_occasion = min(study.occasions, default=None)
    last_occasion = max(study.occasions, default=None)
    n = pl.col("n")
    is_release = ~pl.col("lost") & (pl.col("occasion") < pl.lit(last_occasion))
    totals = count.filter(~is_dead()).select(
        animals=n.filter("new").sum(),
        recaptured=n.filter("new", "again").sum(),
        states=pl.col("state").n_unique(),
        captures=n.sum(),
        releases=n.filter(is_release).sum(),
        losses=n.filter("lost").sum(),
    )
    calendar = {"occasions": len(study.occasions), "first_occasion": first_occasion, "last_occasion": last_occasion}
    yield totals.row(0, named=True) | calendar | {"found_dead": count.filter(is_dead())["n"].sum()}


@takes_pandas
def summary(frame: FrameT, *, by: By = None) -> FrameT:
    """Count the animals, occasions and captures. Ids without a capture are not animals.

    Args:
        frame: The histories. A lazy frame gives a lazy result.
        by: Group columns; each group is counted alone.

    Returns:
        A row per group, with the groups, `animals`, `recaptured` (those seen more than once), `occasions`,
            `first_occasion`, `last_occasion`, `states`, `captures`, `releases` (before the last occasion) and `losses`.
            If the states are text, `found_dead` counts the animals with the state "dead", which is no capture.

    Examples:
        >>> import crgof
        >>> crgof.summary(crgof.example(), by="sex").select("sex", "occasions").rows()
        [('female', 8), ('male', 8)]
    """
    plan = Plan(frame, by)
    is_new = of_same_animal("occasion", 1).is_null()
    is_seen_again = of_same_animal("occasion", -1).is_not_null() & ~is_dead().shift(-1, fill_value=False)
    count = (
        plan.captures.with_columns(new=is_new, again=is_seen_again)
        .group_by(*plan.keys, "occasion", "state", "new", "again", "lost")
        .agg(n=pl.col("freq").sum())
    )
    schema = dict.fromkeys(_SUMMARY_COLUMNS, pl.Int64)
    added = {"found_dead": pl.Int64} if plan.state_type == pl.String else None
    return like(frame, plan.per_group(_summary_rows, schema, added=added, count=count))
