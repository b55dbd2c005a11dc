"""Known values of parameters: the `fixed` of a model, and the `parameters` of a simulation.

A parameter's values are given as a number, as an array over its variables, or as rules such as
`[{"time": 3, "value": 0}]`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats
from crgof._errors import ModelError

# What is given for each parameter, by name.
KnownValues = Mapping[str, Any]


def is_among(values: pl.Series, wanted: Sequence[Any]) -> Annotated[Bools, "value"]:
    """Which values are wanted. Labels match whether they are given as numbers or as text."""
    spellings = {str(each) for each in wanted}
    levels = values.drop_nulls().unique()
    is_wanted = pl.Series([level in wanted or str(level) in spellings for level in levels], dtype=pl.Boolean)
    return values.is_in(levels.filter(is_wanted).implode()).fill_null(False).to_numpy()


def rows_where(frame: pl.DataFrame, where: Mapping[str, Sequence[Any]]) -> Annotated[Bools, "row"]:
    """The rows in which each variable has one of its values in `where`."""
    matches = np.ones(frame.height, dtype=bool)
    for name, wanted in where.items():
        matches &= is_among(frame[name], wanted)
    return matches


@dataclass(frozen=True)
class ValueRule:
    """The parameter is `value` wherever each variable has one of the values in `where`."""

    where: Mapping[str, Sequence[Any]]
    value: float | pl.Expr

    @property
    def variables(self) -> list[str]:
        in_value = self.value.meta.root_names() if isinstance(self.value, pl.Expr) else []
        return [*self.where, *in_value]

    def values(self, cells: pl.DataFrame) -> Annotated[Floats, "cell"]:
        """The value in each cell, whether or not the rule holds there."""
        if not isinstance(self.value, pl.Expr):
            return np.full(cells.height, float(self.value))
        return np.broadcast_to(cells.select(self.value.cast(pl.Float64)).to_numpy()[:, 0], cells.height)


def is_array(given: Any) -> bool:
    """Whether values are given as an array, and not as a number or as rules."""
    return isinstance(given, np.ndarray | list | tuple) and not any(isinstance(each, Mapping) for each in given)


def _rule(parameter: str, given: Any) -> ValueRule:
    conditions = dict(given) if isinstance(given, Mapping) else {"value": given}
    value = conditions.pop("value", None)
    if not isinstance(value, int | float | np.number | pl.Expr):
        raise ModelError(
            f"The value of {parameter} must be a number, or rules such as [{{'time': 3, 'value': 0}}], not {given!r}."
        )
    where = {
        name: list(levels) if isinstance(levels, list | tuple | range) else [levels]
        for name, levels in conditions.items()
    }
    return ValueRule(where, value if isinstance(value, pl.Expr) else float(value))


def rules_in(parameter: str, given: Any) -> list[ValueRule]:
    """A number, a rule or a list of rules, as a list of rules. The first that matches a cell gives its value."""
    is_list = isinstance(given, list | tuple) and not is_array(given)
    return [_rule(parameter, each) for each in (given if is_list else [given])]


def rules_for(parameter: str, known: KnownValues) -> list[ValueRule]:
    """A parameter's rules; none if it is free, or is given as an array."""
    given = known.get(parameter)
    return [] if given is None or is_array(given) else rules_in(parameter, given)
