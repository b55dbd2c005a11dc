"""Values that a formula compares a variable with. One that the variable never has is most likely misspelt."""

import ast
from collections.abc import Iterator
from typing import Any

from crgof._design.design_data import DesignData
from crgof._design.formulas import Formula, is_plain_name
from crgof._errors import listing, warn


def _comparisons(formula: Formula) -> Iterator[tuple[str, Any]]:
    """Each variable that is tested for being equal to a value, with that value."""
    expressions = dict.fromkeys(factor.expr for term in formula.terms for factor in term if not is_plain_name(factor))
    for node in (node for each in expressions for node in ast.walk(ast.parse(each, mode="eval"))):
        match node:
            case ast.Compare(ast.Name(name), [ast.Eq() | ast.NotEq()], [ast.Constant(value)]) | ast.Compare(
                ast.Constant(value), [ast.Eq() | ast.NotEq()], [ast.Name(name)]
            ):
                yield formula.aliases.get(name, name), value


def warn_of_unknown_levels(formula: Formula, data: DesignData) -> None:
    """Such a comparison is the same for all animals, and its column would be dropped as aliased without a word."""
    for name, value in _comparisons(formula):
        levels = data.variables[name].levels if name in data.variables else data.table.labels[name].drop_nulls()
        if value not in (known := levels.unique().sort().to_list()):
            warn(f"The formula {formula.text!r} compares {name} with {value!r}, but it is only ever {listing(known)}.")
