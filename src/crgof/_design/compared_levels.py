"""Comparisons in a formula that always come out the same, and empty classes. A value is most likely misspelt."""

import ast
import operator
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from crgof._design.design_data import DesignData
from crgof._design.formulas import Formula, is_plain_name, learns
from crgof._design.model_matrix import ModelMatrix
from crgof._errors import ModelError, listing, warn

_OPERATORS: dict[type[ast.cmpop], Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def _variable_in(node: ast.AST) -> str | None:
    match node:
        case ast.Name(name) | ast.Call(func=ast.Name("C"), args=[ast.Name(name)]):
            return name
    return None


def _value_in(node: ast.AST) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as value)):
            return -value
    return None


def _comparisons(formula: Formula) -> Iterator[tuple[str, Any, Callable[[Any], Any]]]:
    """Each variable that is compared with a value, that value, and the comparison as a function of the variable."""
    expressions = dict.fromkeys(factor.expr for term in formula.terms for factor in term if not is_plain_name(factor))
    for node in (node for each in expressions for node in ast.walk(ast.parse(each, mode="eval"))):
        if not (isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) in _OPERATORS):
            continue
        compare = _OPERATORS[type(node.ops[0])]
        left, right = node.left, node.comparators[0]
        if (name := _variable_in(left)) and (value := _value_in(right)) is not None:
            yield formula.aliases.get(name, name), value, partial(_with_right, compare, value)
        elif (name := _variable_in(right)) and (value := _value_in(left)) is not None:
            yield formula.aliases.get(name, name), value, partial(compare, value)


def _with_right(compare: Callable[[Any, Any], Any], right: Any, left: Any) -> Any:
    return compare(left, right)


def _idle_comparisons(formula: Formula, parameter: str, data: DesignData, cells: pl.DataFrame) -> Iterator[str]:
    for name, value, comparison in _comparisons(formula):
        column = _values_in_use(name, data, cells)
        is_text = not (column.dtype.is_numeric() or column.dtype == pl.Boolean)
        levels = (column.cast(pl.String) if is_text else column).sort().to_numpy()
        # Text against a number is an error of the formula, or else never equal.
        if isinstance(value, str) != is_text or len(set(comparison(levels).tolist())) == 1:
            yield (
                f"The formula {formula.text!r} compares {name} with {value!r}, which always comes out the same: for "
                f"{parameter}, it is only ever {listing(levels.tolist())}."
            )


def _idle_columns(formula: Formula, parameter: str, data: DesignData, cells: pl.DataFrame) -> Iterator[str]:
    """Those of `cut`, and of comparisons of something that is computed from one variable."""
    for factor in dict.fromkeys(factor for term in formula.terms for factor in term):
        names = formula.variables_in([(factor,)])
        if is_plain_name(factor) or learns(factor) or len(names) != 1 or not re.search(r"[<>]|^cut\(", factor.expr):
            continue
        values = _values_in_use(names[0], data, cells)
        try:
            matrix = ModelMatrix(formula, [(factor,)], values.to_frame(), data.factors, sparse=False)
        except ModelError:
            # A value that the likelihood never reads need not suit the formula.
            continue
        is_empty = ~np.any(matrix.values, axis=0)
        if is_empty.any() or not np.ptp(matrix.values, axis=0).any():
            yield (
                f"In the formula {formula.text!r}, {matrix.names[is_empty.argmax()]} is the same for all, and has no "
                f"coefficient: for {parameter}, {names[0]} runs from {values.min()!r} to {values.max()!r}."
            )


def _values_in_use(name: str, data: DesignData, cells: pl.DataFrame) -> pl.Series:
    column = cells[name] if name in cells.columns else data.continuous[name].levels
    return column.drop_nulls().unique().alias(name)


def warn_of_idle_comparisons(formula: Formula, parameter: str, data: DesignData, cells: pl.DataFrame) -> None:
    """Such a column would be dropped as aliased without a word. `cells` has the discrete variables that are in use."""
    arguments = formula, parameter, data, cells
    for message in list(_idle_comparisons(*arguments)) or _idle_columns(*arguments):
        warn(message)
