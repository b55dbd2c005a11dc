"""Known values of parameters: the `fixed` of a model, and the `parameters` of a simulation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import ModelError
from crgof._hmm.chain import Array


@dataclass(frozen=True)
class Rule:
    """The parameter is `value` wherever each variable has one of the values in `where`."""

    where: Mapping[str, Sequence[Any]]
    value: float | pl.Expr

    @property
    def variables(self) -> list[str]:
        return [*self.where, *(self.value.meta.root_names() if isinstance(self.value, pl.Expr) else ())]

    def matches(self, cells: pl.DataFrame) -> Array:
        keep = np.ones(cells.height, dtype=bool)
        for name, wanted in self.where.items():
            keep &= is_among(cells[name], wanted)
        return keep

    def values(self, cells: pl.DataFrame) -> Array:
        if not isinstance(self.value, pl.Expr):
            return np.full(cells.height, float(self.value))
        return np.broadcast_to(cells.select(self.value.cast(pl.Float64)).to_numpy()[:, 0], cells.height)


def is_among(values: pl.Series, wanted: Sequence[Any]) -> Array:
    """Labels match whether they are given as numbers or as text."""
    spelled = {str(each) for each in wanted}
    levels = values.drop_nulls().unique()
    chosen = levels.filter(pl.Series([level in wanted or str(level) in spelled for level in levels], dtype=pl.Boolean))
    return values.is_in(chosen.implode()).fill_null(False).to_numpy()


def is_array(given: Any) -> bool:
    return isinstance(given, np.ndarray | list | tuple) and not any(isinstance(each, Mapping) for each in given)


def rules_in(parameter: str, given: Any) -> list[Rule]:
    """The first rule that matches a cell gives its value."""
    rules = []
    for each in given if isinstance(given, list | tuple) and not is_array(given) else [given]:
        where = dict(each) if isinstance(each, Mapping) else {"value": each}
        value = where.pop("value", None)
        if not isinstance(value, int | float | np.number | pl.Expr):
            raise ModelError(
                f"The value of {parameter} must be a number, or rules such as [{{'time': 3, 'value': 0}}], not "
                f"{each!r}."
            )
        listed = {
            name: list(values) if isinstance(values, list | tuple | range) else [values]
            for name, values in where.items()
        }
        rules.append(Rule(listed, value if isinstance(value, pl.Expr) else float(value)))
    return rules
