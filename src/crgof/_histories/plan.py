"""The lazy plan behind every test and summary.

Polars checks the frame and reduces it to a few small tables; one Python step at the end turns those into the result.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from crgof._errors import DataError, OptionError, listing, warn
from crgof._histories import columns, rules
from crgof._histories.columns import By, Frame

Row = dict[str, Any]
Schema = Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    """The occasions and states of the histories, in order."""

    occasions: list[int]
    states: list[Any]


@dataclass(frozen=True)
class Group:
    """One group: its value in each `by` column, its study, and its part of each table."""

    labels: Row
    study: Study
    tables: dict[str, pl.DataFrame]


class Plan:
    """`captures` has a row per capture, sorted by id and occasion, with the groups under the names in `keys`."""

    def __init__(self, frame: Frame, by: By = None) -> None:
        self.schema = columns.check_columns(frame)
        self.by = columns.group_columns(self.schema, by)
        self.frame = frame.lazy()
        self.state_type = columns.state_type(self.schema)
        self._engine = columns.engine_for(frame)
        self._may_have_gaps = isinstance(frame, pl.LazyFrame) or frame["state"].has_nulls()
        # Under names of our own, the user's groups cannot collide with the columns that the counts add.
        self.keys = [f"group_{number}" for number in range(len(self.by))]
        self.groups = [pl.col(name).alias(key) for name, key in zip(self.by, self.keys, strict=True)]
        self._occasion = pl.col("occasion").cast(pl.Int64, strict=False)
        self.captures = self._sorted_captures()

        broken = pl.any_horizontal(rule.broken for rule in rules.row_rules(self.schema))
        self._cells = (
            self.frame.select(self._occasion, columns.state_of(self.schema), broken.alias("suspect"))
            .group_by("occasion", "state")
            .agg(pl.col("suspect").any())
        )
        self._flags = rules.screen(self.frame, self.captures, self.keys)

    def _sorted_captures(self) -> pl.LazyFrame:
        optional = {"freq": columns.freq_of(self.schema), "lost": columns.lost_of(self.schema)}
        stored = [value for name, value in optional.items() if name in self.schema]
        # A constant column is added after the sort, which then has less to move.
        constant = [value for name, value in optional.items() if name not in self.schema]
        return (
            self.frame.filter(columns.captured(self.schema))
            .select(*self.groups, "id", self._occasion, columns.state_of(self.schema), *stored)
            .sort("id", "occasion")
            .with_columns(constant)
        )

    def positions(self) -> pl.LazyFrame:
        """Each occasion's `position`, from 0."""
        # A frame with too many occasions is refused, but only at the end; until then this bounds the work.
        occasions = self._cells.select("occasion").unique().sort("occasion").head(columns.MAX_OCCASIONS)
        return occasions.with_columns(position=pl.int_range(pl.len(), dtype=pl.Int32))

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

    def with_groups(self, schema: Schema) -> Schema:
        """The columns of a result: the groups, and then its own."""
        if clash := [name for name in self.by if name in schema]:
            raise OptionError(f"by={listing(clash)} is also a column of the result. Rename it first.")
        for name in self.by:
            if self.schema[name].is_float():
                raise OptionError(f"by={name!r} holds decimal numbers. Cast it to integers or text to make groups.")
        return {**{name: self.schema[name] for name in self.by}, **schema}

    def _group_tables(self) -> dict[str, pl.LazyFrame]:
        """The small tables from which `_split` learns the groups."""
        if not self.keys:
            return {}
        return {"groups": self.captures.select(*self.keys, "occasion").unique().select(self.keys).unique()}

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

    def per_group(self, step: Callable[..., Iterable[Row]], schema: Schema, **tables: pl.LazyFrame) -> pl.LazyFrame:
        """Call `step(study, **tables)` on each group's part of the tables, and stack the rows that it gives."""
        full_schema = self.with_groups(schema)

        def finish(study: Study, found: dict[str, pl.DataFrame]) -> pl.DataFrame:
            groups = self._split(study, found, tables)
            rows = [group.labels | row for group in groups for row in step(group.study, **group.tables)]
            return frame_of(rows, full_schema)

        return self.then({**tables, **self._group_tables()}, finish, full_schema)


class TestPlan(Plan):
    """A plan that also warns of uneven surveys, which no contingency test can allow for."""

    def _checks(self) -> dict[str, pl.LazyFrame]:
        if not self._may_have_gaps:
            return super()._checks()
        gaps = self.frame.filter(pl.col("state").is_null()).select(*self.groups, self._occasion, "id")
        # A gap misleads only where it falls on a marked animal while others of its group were being captured.
        with_gaps = self.captures.join(gaps.select("id").unique(), on="id")
        marked = with_gaps.group_by("id").agg(first=pl.col("occasion").min())
        uneven = (
            gaps.join(marked, on="id")
            .filter(pl.col("occasion") > pl.col("first"))
            .select(*self.keys, "occasion")
            .unique()
            .join(self.captures, on=[*self.keys, "occasion"], how="semi", nulls_equal=True)
        )
        return super()._checks() | {"uneven": uneven.select("occasion").unique()}

    def _judge(self, found: Mapping[str, pl.DataFrame]) -> Study:
        study = super()._judge(found)
        if "uneven" in found and found["uneven"].height:
            warn(
                f"At occasion {listing(found['uneven']['occasion'].sort())} only some animals were surveyed. "
                "The tests count the others as not seen, which can look like a trap response or heterogeneity; "
                "split them with by= if the surveys follow groups. Fitted models do allow for the gaps."
            )
        return study


def frame_of(rows: list[Row], schema: Schema) -> pl.DataFrame:
    """The rows as a frame with exactly these columns; what a row lacks is null."""
    return pl.DataFrame({name: [row.get(name) for row in rows] for name in schema}, schema=schema)


def place_of_state(states: list[Any], label: Any, argument: str) -> int:
    """Find a state by its label; 3 and "3" are the same state."""
    spellings = [str(state) for state in states]
    if str(label) not in spellings:
        raise OptionError(f"{argument}={label!r} does not occur in the data, whose states are {listing(states)}.")
    return spellings.index(str(label))


def require_captures(states: list[Any]) -> None:
    if not states:
        raise DataError("The frame holds no capture. Check the filter, and that 'state' is not 0 everywhere.")
