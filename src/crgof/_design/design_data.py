"""Design data: the distinct situations in which a table of parameters is needed, a *design row* each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crgof._arrays import Bools, Floats, Ints, distinct_rows, sums_by
from crgof._design.calendar import CALENDAR, CALENDAR_FACTORS, calendar_of, calendar_variable
from crgof._design.formulas import INDIVIDUAL, parse
from crgof._errors import ModelError, listing
from crgof._histories.columns import table_of
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._histories.matrix import last_captures
from crgof._hmm.conditioning import Conditioning
from crgof._models.conventions import Conventions
from crgof._models.fixed_values import KnownValues, is_array, rules_for
from crgof._models.structure import Parameter, ParameterTable, Timing

# 240 MB of float64 for each array with a value for every cell in every design row.
_MOST_CELLS = 30_000_000


def distinct(frame: pl.DataFrame, names: Sequence[str]) -> tuple[pl.DataFrame, Annotated[Ints, "row"]]:
    """The distinct values of some columns, sorted, and each row's place among them."""
    ranks = (frame[name].rank("dense").to_numpy().astype(np.int64) for name in names)
    examples, places = distinct_rows(ranks, frame.height)
    return table_of([frame[name].gather(examples) for name in names], len(examples)), places


def variables_of(parameter: Parameter, known: KnownValues, *, with_groups: bool = True) -> list[str]:
    """All that a parameter depends on: through its formula, its cells' labels, or the rules that fix it."""
    in_rules = [name for rule in rules_for(parameter.name, known) for name in rule.variables]
    formula = parse(parameter.formula)
    in_formula = formula.variables if with_groups else formula.fixed_variables
    return list(dict.fromkeys([*in_formula, *parameter.shown, *in_rules]))


@dataclass
class DesignData:
    """The design rows of one table.

    Attributes:
        table: The table.
        known: The known values of the model's parameters.
        rows: A row for each combination of the discrete variables that the likelihood reads.
        row_of: The row for the step into each occasion, or −1 where there is none.
        needed: Where the likelihood reads the table.
        counted: Those of the steps whose covariates matter: the animal was not yet dead, and was being watched.
        variables: All that the table depends on, its own labels aside, for the step into each occasion.
        continuous: The individual covariates with many values, which are no part of a design row.
        exposure: Roughly how many animals inform each row.
    """

    table: ParameterTable
    known: KnownValues
    rows: pl.DataFrame
    row_of: Annotated[Ints, "#animal occasion"]
    needed: Annotated[Bools, "animal occasion"]
    counted: Annotated[Bools, "animal occasion"]
    variables: dict[str, Variable]
    continuous: dict[str, Variable]
    exposure: Annotated[Floats, "design_row"]

    @classmethod
    def of(
        cls,
        table: ParameterTable,
        histories: EncodedHistories,
        intervals: Floats,
        known: KnownValues,
        conditioning: Conditioning,
        conventions: Conventions,
        unwatched: Annotated[Bools, "animal occasion"] | None = None,
    ) -> "DesignData":
        """Find the design rows that these histories need. `unwatched` is as in `ModelStructure`."""
        needed = _needed(table, histories, conditioning)
        counted = needed & ~histories.is_gone if histories.roles.dead else needed
        variables = _variables(table, histories, intervals, known, needed, conventions)
        must_be_discrete = _must_be_discrete(table, known)
        continuous = {
            name: variable
            for name, variable in variables.items()
            if name not in must_be_discrete and _is_a_measurement(name, variable, table)
        }
        discrete = {name: variable for name, variable in variables.items() if name not in continuous}
        combinations = _Combinations(discrete)

        in_use = combinations.totals(needed) > 0
        n_rows = int(in_use.sum())
        if n_rows * len(table.cells) > _MOST_CELLS:
            raise ModelError(
                f"{listing(discrete)} take {n_rows:,} combinations of values, too many to treat as factors. "
                "Simplify the formula."
            )
        row_of_combination = np.where(in_use, in_use.cumsum() - 1, -1).astype(np.int32)
        row_of = row_of_combination[combinations.of_cell]

        # An animal informs a step if it is known to be alive at its start.
        known_alive = needed & (np.arange(needed.shape[1]) <= last_captures(histories.events)[:, None] + 1)
        exposure = combinations.totals(known_alive * histories.freq[:, None].astype(np.float32))[in_use] + 1
        return cls(
            table=table,
            known=known,
            rows=combinations.frame(in_use),
            row_of=np.broadcast_to(row_of, (len(row_of), needed.shape[1])),
            needed=needed,
            counted=counted if unwatched is None else counted & ~unwatched,
            variables=variables,
            continuous=continuous,
            exposure=exposure,
        )

    @property
    def factors(self) -> set[str]:
        """The variables that formulas code by level."""
        labels = {column.name for column in self.table.labels if not column.dtype.is_float()}
        columns = {
            column.name for column in self.rows if column.name in CALENDAR_FACTORS or not column.dtype.is_numeric()
        }
        return labels | columns | set(self.table.factors)

    def crossed(self, rows: pl.DataFrame, row: Annotated[Ints, "pair"], cell: Annotated[Ints, "pair"]) -> pl.DataFrame:
        """The variables of each pair of a row and a cell. A column of `rows` takes the place of a label."""
        labels = [column.gather(cell) for column in self.table.labels if column.name not in rows.columns]
        return table_of([*(column.gather(row) for column in rows), *labels], len(cell))

    def every_pair(self, parameter: Parameter, n_rows: int) -> tuple[Annotated[Ints, "pair"], Annotated[Ints, "pair"]]:
        """Each row with each of a parameter's cells, row by row."""
        cell, row = np.meshgrid(self.table.cells_of(parameter), np.arange(n_rows))
        return row.ravel(), cell.ravel()


class _Combinations:
    """The combinations of values that some variables take, over all animals and occasions."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._variables = variables
        shape = np.broadcast_shapes((1, 1), *(variable.codes.shape for variable in variables.values()))
        self._codes = {name: np.broadcast_to(variable.codes, shape).ravel() for name, variable in variables.items()}
        self._examples, places = distinct_rows(self._codes.values(), shape[0] * shape[1])
        self.of_cell: Annotated[Ints, "#animal #occasion"] = places.reshape(shape)

    def totals(self, values: Annotated[NDArray[np.generic], "animal occasion"]) -> Annotated[Floats, "combination"]:
        """The sum of the values in each combination."""
        shared_axes = tuple(axis for axis in (0, 1) if self.of_cell.shape[axis] == 1)
        return sums_by(self.of_cell.ravel(), values.sum(axis=shared_axes).ravel(), len(self._examples))

    def frame(self, chosen: Annotated[Bools, "combination"]) -> pl.DataFrame:
        """The variables' values in the chosen combinations."""
        examples = self._examples[chosen]
        columns = [
            self._variables[name].levels.gather(codes[examples]).alias(name) for name, codes in self._codes.items()
        ]
        return table_of(columns, len(examples))


def _needed(table: ParameterTable, histories: EncodedHistories, conditioning: Conditioning) -> Bools:
    occasions = np.arange(len(histories.occasions))
    first = histories.first[:, None]
    # The chance of being caught in a session counts all of it, though the animal was lost before its end.
    stop = histories.end_of_session(histories.stop)[:, None]
    if table.timing is Timing.MARKING:
        return (occasions == first) & ((stop > first) | conditioning.counts_first_event)
    skips_marking = table.timing in (Timing.INTERVAL, Timing.FIRST_INTERVAL, Timing.LATER_OCCASIONS)
    needed = (occasions >= first + skips_marking) & (occasions <= stop)
    if table.at_occasions is not None:
        needed &= np.array(table.at_occasions)
    if table.timing is Timing.CAPTURES:
        return needed & (histories.events > 0)
    is_all_detection = bool(table.link.detection) and all(table.link.detection)
    return needed & (histories.events >= 0) if is_all_detection else needed


def _is_a_measurement(name: str, variable: Variable, table: ParameterTable) -> bool:
    """Numbers that name groups elsewhere in a model are still numbers here, unless the table has a value for each."""
    is_label = variable.is_label and any(name in parameter.shown for parameter in table.parameters)
    return replace(variable, is_label=is_label).has_many_numbers


def _must_be_discrete(table: ParameterTable, known: KnownValues) -> set[str]:
    names = set(CALENDAR)
    for parameter in table.parameters:
        names |= parse(parameter.formula).must_be_discrete(table.labels.columns)
        # Known values are stored by design row.
        if is_array(known.get(parameter.name)):
            names.update(variables_of(parameter, known))
        for rule in rules_for(parameter.name, known):
            names.update(rule.variables)
    return names


def _variables(
    table: ParameterTable,
    histories: EncodedHistories,
    intervals: Floats,
    known: KnownValues,
    needed: Bools,
    conventions: Conventions,
) -> dict[str, Variable]:
    """All that the table depends on, its own labels aside, for the step into each occasion."""
    lag = int(table.timing in (Timing.INTERVAL, Timing.FIRST_INTERVAL))
    labels = [name for name in table.labels.columns if name != INDIVIDUAL]
    variables = {}
    if table.timing is Timing.FIRST_INTERVAL:
        variables["new"] = calendar_variable("new", histories, intervals, lag, conventions)
    for parameter in table.parameters:
        for name in variables_of(parameter, known):
            if name in calendar_of(histories) and not (table.spans_occasions and name in labels):
                variables[name] = calendar_variable(name, histories, intervals, lag, conventions)
            elif name in labels:
                continue
            elif name in histories.variables:
                variables[name] = _covariate(name, parameter, histories, needed, lag)
            else:
                raise ModelError(
                    f"{parameter.name} uses {name!r}, which is not a column of the frame. Besides columns it can use "
                    f"{', '.join([*calendar_of(histories), *labels])}."
                    + (f" R's {name} is written {name.title()}." if name in ("TRUE", "FALSE") else "")
                )
    return variables


def _covariate(name: str, parameter: Parameter, histories: EncodedHistories, needed: Bools, lag: int) -> Variable:
    """A column for the step into each occasion, read `lag` occasions earlier."""
    variable = histories.variables[name]
    if lag and variable.varies_by_occasion:
        variable = Variable(variable.levels, np.roll(variable.codes, lag, axis=1))
    if variable.codes.min() >= 0:
        return variable
    missing = needed & (variable.codes < 0)
    if missing.any():
        animal, place = np.argwhere(missing)[0]
        raise ModelError(
            f"{parameter.name} needs {name!r} for id {histories.ids[int(animal)]!r} at occasion "
            f"{histories.occasions[place - lag]}, where it is missing. Fill it in or filter out such animals; for a "
            "value known only at captures, use LatentCovariate."
        )
    return variable
