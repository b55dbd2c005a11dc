"""The distinct situations in which each table is needed, and its known values in each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import ModelError, listing
from crgof._histories.columns import table_of
from crgof._histories.matrix import last_captures
from crgof._hmm.chain import Array
from crgof._hmm.sample import distinct_rows
from crgof._models.animals import Animals, Variable
from crgof._models.formulas import parse
from crgof._models.layout import Parameter, Table
from crgof._models.rules import Rule, is_among, is_array, rules_in

CALENDAR = ("time", "occasion", "cohort", "age", "new")
# An individual covariate with more values than this is multiplied in, and reported at its mean.
_MOST_LEVELS = 12
_MOST_CELLS = 30_000_000


def _calendar(name: str, animals: Animals, intervals: Array, lag: int) -> Variable:
    """A built-in variable for the step into each occasion, read `lag` occasions earlier."""
    places = np.arange(len(animals.occasions))
    read, numbers = np.maximum(places - lag, 0), pl.Series(name, animals.occasions, dtype=pl.Int64)
    if name in ("time", "occasion"):
        return Variable(numbers, read[None])
    if name == "cohort":
        return Variable(numbers, animals.first[:, None])
    if name == "new":
        return Variable(pl.Series(name, [False, True]), (places == animals.first[:, None] + 1).astype(np.int8))
    clock = intervals.cumsum()
    ages = np.maximum(clock[read] - clock[:, None], 0).round(9)
    by_cohort = Variable.of_array(name, ages.astype(np.int64) if (ages % 1 == 0).all() else ages)
    return Variable(by_cohort.levels, by_cohort.codes[animals.first])


def _needed(table: Table, animals: Animals, counts_first_event: bool) -> Array:
    """[animal, occasion]: where the likelihood reads the table."""
    places, first, stop = np.arange(len(animals.occasions)), animals.first[:, None], animals.stop[:, None]
    if table.timing == "marking":
        return (places == first) & ((stop > first) | counts_first_event)
    needed = (places >= first + (table.timing in ("interval", "occasion"))) & (places <= stop)
    if table.timing == "capture":
        return needed & (animals.events > 0)
    return needed & (animals.events >= 0) if table.link.detection and all(table.link.detection) else needed


def known_rules(parameter: Parameter, known: Mapping[str, Any]) -> list[Rule]:
    given = known.get(parameter.name)
    return [] if given is None or is_array(given) else rules_in(parameter.name, given)


def variables_of(parameter: Parameter, known: Mapping[str, Any]) -> list[str]:
    ruled = [name for rule in known_rules(parameter, known) for name in rule.variables]
    return list(dict.fromkeys([*parse(parameter.formula).variables, *parameter.shown, *ruled]))


@dataclass
class Contexts:
    """`frame` has a row per context, and `index[animal or 1, occasion]` points into it (−1: no such context).

    `continuous` variables are not part of a context. `exposure` is roughly how many animals inform each context.
    """

    table: Table
    known: Mapping[str, Any]
    frame: pl.DataFrame
    index: Array
    needed: Array
    continuous: dict[str, Variable]
    exposure: Array

    @classmethod
    def of(
        cls, table: Table, animals: Animals, intervals: Array, known: Mapping[str, Any], counts_first_event: bool
    ) -> "Contexts":
        needed, lag = _needed(table, animals, counts_first_event), int(table.timing == "interval")
        labels, variables, discrete = table.labels.columns, {}, set()
        for parameter in table.parameters:
            discrete |= parse(parameter.formula).must_be_discrete(labels)
            discrete |= set(variables_of(parameter, known) if is_array(known.get(parameter.name)) else ())
            discrete |= {name for rule in known_rules(parameter, known) for name in rule.variables}
            for name in variables_of(parameter, known):
                if name in CALENDAR:
                    variables[name] = _calendar(name, animals, intervals, lag)
                elif name not in labels:
                    variables[name] = _covariate(name, parameter, table, animals, needed, lag)
        continuous = {
            name: each
            for name, each in variables.items()
            if name not in (*discrete, *CALENDAR)
            and len(each.codes) > 1
            and each.levels.dtype.is_numeric()
            and len(each.levels) > _MOST_LEVELS
        }
        keys = {name: each for name, each in variables.items() if name not in continuous}
        shape = np.broadcast_shapes((1, 1), *(each.codes.shape for each in keys.values()))
        flat = {name: np.broadcast_to(each.codes, shape).ravel() for name, each in keys.items()}
        example, kind = distinct_rows(flat.values(), shape[0] * shape[1])

        def totals(cells: Array) -> Array:
            return np.bincount(
                kind, cells.sum(axis=tuple(axis for axis in (0, 1) if shape[axis] == 1)).ravel(), len(example)
            )

        used = totals(needed) > 0
        if used.sum() * len(table.cells) > _MOST_CELLS:
            raise ModelError(
                f"{listing(keys)} take {used.sum():,} combinations of values, too many to treat as factors. "
                "Simplify the formula."
            )
        alive = needed & (np.arange(needed.shape[1]) <= last_captures(animals.events)[:, None] + 1)
        index = np.where(used, used.cumsum() - 1, -1).astype(np.int32)[kind].reshape(shape)
        frame = table_of(
            [keys[name].levels.gather(codes[example[used]]).alias(name) for name, codes in flat.items()],
            int(used.sum()),
        )
        exposure = totals(alive * animals.freq[:, None].astype(np.float32))[used] + 1
        return cls(
            table, known, frame, np.broadcast_to(index, (shape[0], needed.shape[1])), needed, continuous, exposure
        )

    @property
    def factors(self) -> set[str]:
        """The variables that formulas code by level."""
        labels = {each.name for each in self.table.labels if not each.dtype.is_float()}
        return labels | {
            each.name for each in self.frame if each.name in ("time", "cohort") or not each.dtype.is_numeric()
        }

    def crossed(self, frame: pl.DataFrame, contexts: Array, cells: Array) -> pl.DataFrame:
        """The variables of each (context, cell) pair. A column of `frame` takes the place of a label."""
        labels = [each.gather(cells) for each in self.table.labels if each.name not in frame.columns]
        return table_of([*(each.gather(contexts) for each in frame), *labels], len(cells))

    def held(self, frame: pl.DataFrame) -> Array:
        """[cell, row of `frame`]: the known values, with NaN where a value is to be estimated."""
        table, link = self.table, self.table.link
        held = np.full((len(table.cells), frame.height), np.nan)
        held[[cell.empty for cell in table.cells]] = 0
        for parameter in table.parameters:
            if parameter.name in self.known:
                cells, contexts = (
                    each.ravel() for each in np.meshgrid(table.cells_of(parameter), np.arange(frame.height))
                )
                held[cells, contexts] = self._given(
                    parameter, self.crossed(frame, contexts, cells), frame is self.frame
                )
        if link.kind == "multinomial":
            rows = held.reshape(link.rows, link.columns, -1)
            total, closed = np.nansum(rows, axis=1), ~np.isnan(rows).any(axis=1)
            if (wrong := (total > 1 + 1e-9) | (closed & (total < 1 - 1e-9))).any():
                row, context = np.argwhere(wrong)[0]
                where = {name: value for name, value in table.cells[row * link.columns].labels.items() if name != "to"}
                names = " and ".join(parameter.name for parameter in table.parameters)
                raise ModelError(
                    f"The given values of {names} sum to {total[row, context]:.6g} in the row of {where}, and a row "
                    "must sum to 1. Give each cell its own value, in an array or by rules."
                )
        return held

    def _given(self, parameter: Parameter, cells: pl.DataFrame, strict: bool) -> Array:
        given, values = self.known[parameter.name], np.full(cells.height, np.nan)
        covered = np.zeros(cells.height, dtype=bool)
        if is_array(given):
            values, covered = self._from_array(parameter, given, cells), ~covered
        for rule in known_rules(parameter, self.known):
            matches = rule.matches(cells)
            unused = (not is_among(cells[name], [value]).any() for name, own in rule.where.items() for value in own)
            if strict and cells.height and (not matches.any() or any(unused)):
                known = {name: cells[name].unique().sort().to_list() for name in rule.where}
                raise ModelError(
                    f"Not every value of {parameter.name} is used where {dict(rule.where)}; it is used at {known}. "
                    "Correct "
                    "or remove the rule."
                )
            values = np.where(matches & ~covered, rule.values(cells), values)
            covered |= matches
        low, high = {"multinomial": (0, 1), "log": (1e-300, 1e300), "identity": (-1e300, 1e300)}[self.table.link.kind]
        if (wrong := covered & ~((values >= low) & (values <= high))).any():
            raise ModelError(
                f"{parameter.name} cannot be {values[wrong][0]}" + (": it is a probability." if high == 1 else ".")
            )
        return values

    def _from_array(self, parameter: Parameter, given: Sequence[Any], cells: pl.DataFrame) -> Array:
        """The array has an axis for each of the parameter's variables, over its values in sorted order."""
        every = self.crossed(
            self.frame,
            *(each.ravel() for each in np.meshgrid(np.arange(self.frame.height), self.table.cells_of(parameter))),
        )
        axes = [every[name].unique().sort() for name in variables_of(parameter, self.known)]
        try:
            array = np.array(given, dtype=float)
        except (TypeError, ValueError):
            array = np.zeros(0)
        if array.shape != tuple(map(len, axes)):
            wanted = (
                " by ".join(f"{axis.name} ({len(axis)})" for axis in axes)
                or "a single number, as its formula has no variable"
            )
            raise ModelError(f"The values of {parameter.name} must be laid out as {wanted}.")
        return array[
            tuple(
                cells[axis.name].replace_strict(axis, range(len(axis)), return_dtype=pl.Int64).to_numpy()
                for axis in axes
            )
        ]


def _covariate(name: str, parameter: Parameter, table: Table, animals: Animals, needed: Array, lag: int) -> Variable:
    if name not in animals.variables:
        raise ModelError(
            f"{parameter.name} uses {name!r}, which is not a column of the frame. Besides columns it can use "
            f"{', '.join([*CALENDAR, *table.labels.columns])}."
        )
    variable = animals.variables[name]
    if lag and variable.codes.shape[1] > 1:
        variable = Variable(variable.levels, np.roll(variable.codes, 1, axis=1))
    if variable.codes.min() < 0 and (missing := needed & (variable.codes < 0)).any():
        animal, place = np.argwhere(missing)[0]
        raise ModelError(
            f"{parameter.name} needs {name!r} for id {animals.ids[int(animal)]!r} at occasion "
            f"{animals.occasions[place - lag]}, "
            "where it is missing. Fill it in or filter out such animals; for a value known only at captures, use "
            "LatentCovariate."
        )
    return variable


def predictor_cells(table: Table, held: Array) -> Array:
    """[cell, context]: which cells have a linear predictor. Each row's last free cell is its reference."""
    free = np.isnan(held).reshape(table.link.rows, table.link.columns, -1)
    if table.link.kind == "multinomial":
        free = free & (free[:, ::-1].cumsum(axis=1)[:, ::-1] > 1)
    return free.reshape(held.shape)
