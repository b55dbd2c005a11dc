"""The lazy plan behind every test and summary.

Polars checks the frame and reduces it to a few small tables; one Python step at the end turns those into the result.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from crgof._errors import DataError, OptionError, listing, warn
from crgof._histories import columns, deaths, rules, surveys
from crgof._histories.columns import By, Frame
from crgof._waiting import with_forecast

Row = dict[str, Any]
Schema = Mapping[str, Any]

_POSITION = pl.int_range(pl.len(), dtype=pl.Int32)
_N_OCCASIONS = pl.len().cast(pl.Int32)


@dataclass(frozen=True)
class Study:
    """The occasions and states of the histories, in order."""

    occasions: list[int]
    states: list[Any]
    has_recoveries: bool = False


@dataclass(frozen=True)
class Group:
    """One group: its value in each `by` column, its study, and its part of each table."""

    labels: Row
    study: Study
    tables: dict[str, pl.DataFrame]


def in_turn(groups: Sequence[Group]) -> Iterator[Group]:
    """The groups, for work that is done on each."""
    return with_forecast(groups, "groups", "Is by= the right column? A test needs dozens of animals in each group.")


class ResultColumns:
    """The columns of a result: the groups, its `own`, and any that were `added` after release 1.0.

    A group column may not share the name of one of its own. Against an added one the group wins, and the added
    column gets an underscore.
    """

    def __init__(self, groups: Schema, own: Schema, added: Schema) -> None:
        if clash := [name for name in groups if name in own]:
            raise OptionError(f"by={listing(clash)} is also a column of the result. Rename it first.")
        for name, dtype in groups.items():
            if dtype.is_float():
                raise OptionError(f"by={name!r} holds decimal numbers. Cast it to integers or text to make groups.")
        self._groups = list(groups)
        self.schema = dict(groups)
        self._shown_as = {}
        for key, dtype in {**own, **added}.items():
            name = key
            while name in self.schema:
                name += "_"
            self._shown_as[key] = name
            self.schema[name] = dtype

    def frame(self, labelled: Sequence[tuple[Row, Row]]) -> pl.DataFrame:
        """The result, from each row with its group's labels. What a row lacks is null."""
        groups = {name: [labels[name] for labels, _ in labelled] for name in self._groups}
        own = {name: [row.get(key) for _, row in labelled] for key, name in self._shown_as.items()}
        return pl.DataFrame(groups | own, schema=self.schema)


class Plan:
    """`captures` has a row per capture, sorted by id and occasion, with the groups under the names in `keys`."""

    def __init__(self, frame: Frame, by: By = None) -> None:
        self.schema = columns.check_columns(frame)
        self.by = columns.group_columns(self.schema, by)
        self.frame = frame.lazy()
        self.state_type = columns.state_type(self.schema)
        self._engine = columns.engine_for(frame)
        # Under names of our own, the user's groups cannot collide with the columns that the counts add.
        self.keys = [f"group_{number}" for number in range(len(self.by))]
        self.groups = [pl.col(name).alias(key) for name, key in zip(self.by, self.keys, strict=True)]
        self._occasion = pl.col("occasion").cast(pl.Int64, strict=False)
        self._is_in_order = isinstance(frame, pl.DataFrame) and rules.is_in_order(frame)
        self.captures = self._sorted_captures()

        broken = pl.any_horizontal(rule.broken for rule in rules.row_rules(self.schema))
        self._cells = (
            self.frame.select(self._occasion, columns.state_of(self.schema), broken.alias("suspect"))
            .group_by("occasion", "state")
            .agg(pl.col("suspect").any())
        )
        self._flags = rules.screen(self.frame, self.captures, self.keys, is_distinct=self._is_in_order)

    def _sorted_captures(self) -> pl.LazyFrame:
        optional = {"freq": columns.freq_of(self.schema), "lost": columns.lost_of(self.schema)}
        stored = [value for name, value in optional.items() if name in self.schema]
        # A constant column is added after the sort, which then has less to move.
        constant = [value for name, value in optional.items() if name not in self.schema]
        captures = self.frame.filter(columns.captured(self.schema))
        captures = captures.select(*self.groups, "id", self._occasion, columns.state_of(self.schema), *stored)
        return (captures if self._is_in_order else captures.sort("id", "occasion")).with_columns(constant)

    def _occasions(self) -> pl.LazyFrame:
        # A frame with too many occasions is refused, but only at the end; until then this bounds the work.
        return self._cells.select("occasion").unique().sort("occasion").head(columns.MAX_OCCASIONS)

    def placed_captures(self) -> pl.LazyFrame:
        """The captures with their occasion's `position`, from 0, among the `n_occasions` of their group."""
        positions = self._occasions().with_columns(position=_POSITION, n_occasions=_N_OCCASIONS)
        return self.captures.join(positions, on="occasion", maintain_order="left")

    def _checks(self) -> dict[str, pl.LazyFrame]:
        """The small tables from which `_judge` tells whether the frame keeps the rules."""
        return {"cells": self._cells, "flags": self._flags}

    def _judge(self, found: Mapping[str, pl.DataFrame]) -> Study:
        cells = found["cells"]
        if cells["suspect"].any() or found["flags"]["suspect"].any():
            rules.raise_on_bad_rows(self.frame, self.by)
        not_seen = columns.not_seen_label(self.state_type)
        states = [state for state in cells["state"].drop_nulls().unique().sort() if state != not_seen]
        occasions = cells["occasion"].unique().sort().to_list()
        rules.check_size(len(occasions), states)
        return Study(occasions, states)

    def _collect(self, tables: Mapping[str, pl.LazyFrame]) -> dict[str, pl.DataFrame]:
        return dict(zip(tables, pl.collect_all(tables.values(), engine=self._engine), strict=True))

    def study(self) -> Study:
        """Check the frame now."""
        return self._judge(self._collect(self._checks()))

    def then(
        self,
        tables: Mapping[str, pl.LazyFrame],
        step: Callable[[Study, dict[str, pl.DataFrame]], pl.DataFrame],
        schema: Schema,
    ) -> pl.LazyFrame:
        """Run `step` on the collected `tables` once the frame has passed its checks."""
        # A lazy step takes one frame, so each table travels as one cell of a single row.
        wanted = {**self._checks(), **tables}
        packed = [table.select(pl.struct(pl.all()).implode().alias(name)) for name, table in wanted.items()]

        def finish(row: pl.DataFrame) -> pl.DataFrame:
            found = {cell.name: cell.item().struct.unnest() for cell in row}
            return step(self._judge(found), found)

        return pl.concat(packed, how="horizontal").map_batches(
            finish,
            schema=pl.Schema(schema),
            predicate_pushdown=False,
            projection_pushdown=False,
            slice_pushdown=False,
            streamable=False,
        )

    def guarded(self, result: pl.LazyFrame) -> pl.LazyFrame:
        """`result`, in a plan that first checks the frame."""
        schema = result.collect_schema()
        checked = self.then({}, lambda *_: pl.DataFrame(schema=schema), schema)
        return pl.concat([checked, result])

    def result_columns(self, own: Schema, added: Schema | None = None) -> ResultColumns:
        return ResultColumns({name: self.schema[name] for name in self.by}, own, added or {})

    def _group_keys(self) -> pl.LazyFrame:
        return self.captures.select(*self.keys, "occasion").unique().select(self.keys).unique()

    def _group_tables(self) -> dict[str, pl.LazyFrame]:
        """The small tables from which `_split` learns the groups."""
        return {"groups": self._group_keys()} if self.keys else {}

    def _split(self, study: Study, found: Mapping[str, pl.DataFrame], names: Iterable[str]) -> list[Group]:
        if not self.keys:
            return [Group({}, study, {name: found[name] for name in names})]
        parts = {name: found[name].partition_by(self.keys, as_dict=True) for name in names}
        groups = []
        for values in found["groups"].sort(self.keys, nulls_last=True).iter_rows():
            own = {name: part.get(values, found[name].clear()) for name, part in parts.items()}
            groups.append(Group(dict(zip(self.by, values, strict=True)), study, own))
        return groups

    def count(self, study: Study, **tables: pl.LazyFrame) -> list[Group]:
        """Collect the tables of a frame that is checked already, in one pass, and split them by group."""
        found = self._collect({**tables, **self._group_tables()})
        return self._split(study, found, tables)

    def per_group(
        self,
        step: Callable[..., Iterable[Row]],
        schema: Schema,
        *,
        added: Schema | None = None,
        review: Callable[[list[Row]], None] | None = None,
        **tables: pl.LazyFrame,
    ) -> pl.LazyFrame:
        """Call `step(study, **tables)` on each group's part of the tables, and stack the rows that it gives.

        `added` is as in `ResultColumns`, and `review` sees the rows of all the groups together.
        """
        result = self.result_columns(schema, added)

        def finish(study: Study, found: dict[str, pl.DataFrame]) -> pl.DataFrame:
            groups = in_turn(self._split(study, found, tables))
            labelled = [(group.labels, row) for group in groups for row in step(group.study, **group.tables)]
            if review:
                review([row for _, row in labelled])
            return result.frame(labelled)

        return self.then({**tables, **self._group_tables()}, finish, result.schema)


class TestPlan(Plan):
    """A plan for tests. An occasion at which nobody of a group was surveyed is no occasion in that group's study.

    It warns of occasions at which only some were, which no contingency test can allow for. The animals found `dead` are
    among its `encounters`, but not its `captures`; unless the test `uses_the_dead`, it warns that they are left out.
    """

    def __init__(self, frame: Frame, by: By = None, dead: Any = None, *, uses_the_dead: bool = False) -> None:
        super().__init__(frame, by)
        self.encounters = self.captures
        self.dead = columns.DEAD if dead is None else dead
        self.may_have_dead = dead is not None or self.state_type == pl.String
        if self.may_have_dead and dead is None and isinstance(frame, pl.DataFrame):
            self.may_have_dead = bool(frame.select(deaths.is_dead().any()).item())
        if self.may_have_dead:
            self.captures = self.encounters.filter(~deaths.is_dead(self.dead))
        self._must_have_dead = dead is not None
        self._uses_the_dead = uses_the_dead
        self._may_have_gaps = isinstance(frame, pl.LazyFrame) or frame["state"].has_nulls()

    def _gaps(self, keys: list[str]) -> pl.LazyFrame:
        nulls = self.frame.filter(pl.col("state").is_null()).select("id", self._occasion)
        encounters = self.encounters
        if self.may_have_dead:
            # After its recovery, as after a loss, an animal's rows say nothing of the surveys.
            encounters = encounters.with_columns(pl.col("lost") | deaths.is_dead(self.dead))
        return surveys.count_gaps(nulls, encounters, keys)

    def unsurveyed(self) -> list[int]:
        """The occasions at which nobody of any group was surveyed, in a frame that is checked already."""
        if not self._may_have_gaps:
            return []
        return self._gaps([]).filter("unsurveyed").collect(engine=self._engine)["occasion"].to_list()

    def placed_captures(self) -> pl.LazyFrame:
        if not self._may_have_gaps:
            return super().placed_captures()
        cell = [*self.keys, "occasion"]
        occasions = self._group_keys().join(self._occasions(), how="cross") if self.keys else self._occasions()
        unsurveyed = self._gaps(self.keys).filter("unsurveyed")
        surveyed = occasions.join(unsurveyed, on=cell, how="anti", nulls_equal=True).sort("occasion")
        places = {"position": _POSITION, "n_occasions": _N_OCCASIONS}
        if self.keys:
            places = {name: value.over(self.keys) for name, value in places.items()}
        return self.captures.join(surveyed.with_columns(**places), on=cell, nulls_equal=True, maintain_order="left")

    def _checks(self) -> dict[str, pl.LazyFrame]:
        gaps = {"gaps": self._gaps(self.keys)} if self._may_have_gaps else {}
        of_deaths = {"deaths": deaths.impossible_deaths(self.encounters, self.dead)} if self.may_have_dead else {}
        return super()._checks() | gaps | of_deaths

    def _without_the_dead(self, study: Study, found: Mapping[str, pl.DataFrame]) -> Study:
        if self._must_have_dead and str(self.dead) != columns.DEAD:
            place_of_state(study.states, self.dead, "dead")
        live = [state for state in study.states if str(state) != str(self.dead)]
        if live == study.states:
            return study
        deaths.refuse_impossible_deaths(found["deaths"])
        if not self._uses_the_dead:
            warn("This test is of live captures, and leaves out the recoveries. gof has tests that use them.")
        return Study(study.occasions, live, has_recoveries=True)

    def _judge(self, found: Mapping[str, pl.DataFrame]) -> Study:
        study = self._without_the_dead(super()._judge(found), found)
        if self._may_have_gaps and found["gaps"]["uneven"].any():
            uneven = found["gaps"].filter("uneven")["occasion"].unique().sort()
            warn(
                f"At occasion {listing(uneven)} only some animals were surveyed. "
                "The tests count the others as not seen, which can look like a trap response or heterogeneity; "
                "split them with by= if the surveys follow groups. Fitted models do allow for the gaps."
            )
        return study

    def _group_tables(self) -> dict[str, pl.LazyFrame]:
        return super()._group_tables() | ({"gaps": self._gaps(self.keys)} if self._may_have_gaps else {})

    def _split(self, study: Study, found: Mapping[str, pl.DataFrame], names: Iterable[str]) -> list[Group]:
        if not self._may_have_gaps:
            return super()._split(study, found, names)
        groups = []
        for group in super()._split(study, found, [*names, "gaps"]):
            unsurveyed = set(group.tables.pop("gaps").filter("unsurveyed")["occasion"])
            surveyed = [occasion for occasion in study.occasions if occasion not in unsurveyed]
            groups.append(replace(group, study=replace(study, occasions=surveyed)))
        return groups


def place_of_state(states: list[Any], label: Any, argument: str) -> int:
    """Find a state by its label; 3 and "3" are the same state."""
    spellings = [str(state) for state in states]
    if str(label) not in spellings:
        raise OptionError(f"{argument}={label!r} does not occur in the data, whose states are {listing(states)}.")
    return spellings.index(str(label))


def require_captures(states: list[Any]) -> None:
    if not states:
        raise DataError("The frame holds no capture. Check the filter, and that 'state' is not 0 everywhere.")
