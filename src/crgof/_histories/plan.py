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
    """What holds for the whole frame, before any split into groups."""

    occasions: list[int]
    states: list[Any]


class Plan:
    """`captures` has a row per capture, sorted by id and occasion, with the groups under the names in `keys`."""

    def __init__(self, frame: Frame, by: By = None) -> None:
        self.schema = columns.check_columns(frame)
        self.by = columns.group_columns(self.schema, by)
        self.frame, self._engine = frame.lazy(), columns.engine_for(frame)
        self._may_have_gaps = isinstance(frame, pl.LazyFrame) or frame["state"].has_nulls()
        self.state_type = columns.state_type(self.schema)
        # Under names of our own, the user's groups cannot collide with the columns that the counts add.
        self.keys = [f"group_{number}" for number in range(len(self.by))]
        self.groups = [pl.col(name).alias(key) for name, key in zip(self.by, self.keys, strict=True)]
        self._occasion = pl.col("occasion").cast(pl.Int64, strict=False)
        optional = {"freq": columns.freq_of(self.schema), "lost": columns.lost_of(self.schema)}
        stored = [value for name, value in optional.items() if name in self.schema]
        self.captures = (
            self.frame.filter(columns.captured(self.schema))
            .select(*self.groups, "id", self._occasion, columns.state_of(self.schema), *stored)
            .sort("id", "occasion")
            .with_columns(value for name, value in optional.items() if name not in self.schema)
        )
        broken = pl.any_horizontal(rule.broken for rule in rules.row_rules(self.schema))
        self._cells = (
            self.frame.select(self._occasion, columns.state_of(self.schema), broken.alias("suspect"))
            .group_by("occasion", "state")
            .agg(pl.col("suspect").any())
        )
        self._flags = rules.screen(self.frame, self.captures, self.keys)

    def positions(self) -> pl.LazyFrame:
        """Each occasion's `position`, from 0."""
        occasions = self._cells.select("occasion").unique().sort("occasion").head(columns.MAX_OCCASIONS)
        return occasions.with_columns(position=pl.int_range(pl.len(), dtype=pl.Int32))

    def _evidence(self) -> dict[str, pl.LazyFrame]:
        return {"cells": self._cells, "flags": self._flags}

    def _judge(self, found: Mapping[str, pl.DataFrame]) -> Study:
        cells = found["cells"]
        if cells["suspect"].any() or found["flags"]["suspect"].any():
            rules.raise_on_bad_rows(self.frame, self.by)
        blank = columns.not_seen_label(self.state_type)
        states = [state for state in cells["state"].drop_nulls().unique().sort() if state != blank]
        occasions = cells["occasion"].unique().sort().to_list()
        rules.check_size(len(occasions), states)
        return Study(occasions, states)

    def then(
        self,
        tables: Mapping[str, pl.LazyFrame],
        step: Callable[[Study, dict[str, pl.DataFrame]], pl.DataFrame],
        schema: Schema,
    ) -> pl.LazyFrame:
        """Run `step` on the collected `tables` once the frame has passed its checks."""
        packed = [
            table.select(pl.struct(pl.all()).implode().alias(name))
            for name, table in {**self._evidence(), **tables}.items()
        ]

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

    def per_group(self, step: Callable[..., Iterable[Row]], schema: Schema, **tables: pl.LazyFrame) -> pl.LazyFrame:
        """Call `step(study, **tables)` on each group's part of the tables, and stack the rows that it gives."""
        if clash := [name for name in self.by if name in schema]:
            raise OptionError(f"by={listing(clash)} is also a column of the result. Rename it first.")
        full = {**{name: self.schema[name] for name in self.by}, **schema}
        present = self.captures.select(*self.keys, "occasion").unique()

        def finish(study: Study, found: dict[str, pl.DataFrame]) -> pl.DataFrame:
            if not self.keys:
                rows = list(step(study, **{name: found[name] for name in tables}))
            else:
                rows = []
                parts = {name: found[name].partition_by(self.keys, as_dict=True) for name in tables}
                for group in found["groups"].sort(self.keys, nulls_last=True).iter_rows():
                    own = {name: parts[name].get(group, found[name].clear()) for name in tables}
                    labels = dict(zip(self.by, group, strict=True))
                    rows += [labels | row for row in step(study, **own)]
            return pl.DataFrame({name: [row.get(name) for row in rows] for name in full}, schema=full)

        groups = {"groups": present.select(self.keys).unique()} if self.keys else {}
        for name in self.by:
            if self.schema[name].is_float():
                raise OptionError(f"by={name!r} holds decimal numbers. Cast it to integers or text to make groups.")
        return self.then({**tables, **groups}, finish, full)

    def study(self) -> Study:
        """Check the frame now."""
        evidence = self._evidence()
        return self._judge(dict(zip(evidence, pl.collect_all(evidence.values(), engine=self._engine), strict=True)))

    def guarded(self, result: pl.LazyFrame) -> pl.LazyFrame:
        """`result`, in a plan that first checks the frame."""
        schema = result.collect_schema()
        return pl.concat([self.then({}, lambda *_: pl.DataFrame(schema=schema), schema), result])


class TestPlan(Plan):
    """A plan that also warns of uneven surveys, which no contingency test can allow for."""

    def _evidence(self) -> dict[str, pl.LazyFrame]:
        if not self._may_have_gaps:
            return super()._evidence()
        gaps = self.frame.filter(pl.col("state").is_null()).select(*self.groups, self._occasion, "id")
        # A gap misleads only where it falls on a marked animal while others of its group were being captured.
        marked = (
            self.captures.join(gaps.select("id").unique(), on="id").group_by("id").agg(first=pl.col("occasion").min())
        )
        uneven = (
            gaps.join(marked, on="id")
            .filter(pl.col("occasion") > pl.col("first"))
            .select(*self.keys, "occasion")
            .unique()
            .join(self.captures, on=[*self.keys, "occasion"], how="semi", nulls_equal=True)
        )
        return super()._evidence() | {"uneven": uneven.select("occasion").unique()}

    def _judge(self, found: Mapping[str, pl.DataFrame]) -> Study:
        study = super()._judge(found)
        if "uneven" in found and found["uneven"].height:
            warn(
                f"At occasion {listing(found['uneven']['occasion'].sort())} only some animals were surveyed. "
                "The tests count the others as not seen, which can look like a trap response or heterogeneity; "
                "split them with by= if the surveys follow groups. Fitted models do allow for the gaps."
            )
        return study


def place_of_state(states: list[Any], label: Any, argument: str) -> int:
    """Find a state by its label; 3 and "3" are the same state."""
    spellings = [str(state) for state in states]
    if str(label) not in spellings:
        raise OptionError(f"{argument}={label!r} does not occur in the data, whose states are {listing(states)}.")
    return spellings.index(str(label))


def require_captures(states: list[Any]) -> None:
    if not states:
        raise DataError("The frame holds no capture. Check the filter, and that 'state' is not 0 everywhere.")
