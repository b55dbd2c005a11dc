"""Booleans in a formula, as R reads them.

R counts them in a sum, as in `(age > 1) + (age > 3)`, where NumPy would take their or. And it takes a comparison for a
factor, where formulaic takes it for a number.
"""

import ast
from collections.abc import Collection

from crgof._design.formulas import Formula, is_plain_name
from crgof._design.terms import Factor, Term

# Their result is a boolean if their arguments are.
_KEEP_THE_TYPE = ("I", "abs", "minimum", "maximum", "where")


class _Counter(ast.NodeTransformer):
    def __init__(self, booleans: Collection[str]) -> None:
        self._booleans = booleans
        self.has_changed = False

    def _may_be_boolean(self, node: ast.AST) -> bool:
        match node:
            case ast.Compare():
                return True
            case ast.Name(id=name):
                return name in self._booleans
            case ast.UnaryOp(operand=operand):
                return self._may_be_boolean(operand)
            case ast.BinOp(left=left, right=right):
                return self._may_be_boolean(left) and self._may_be_boolean(right)
            case ast.Call(func=function, args=arguments):
                keeps_type = ast.unparse(function).removeprefix("np.") in _KEEP_THE_TYPE
                return keeps_type and any(map(self._may_be_boolean, arguments))
        return False

    def _as_number(self, node: ast.expr) -> ast.expr:
        self.has_changed = True
        return ast.BinOp(ast.Constant(1), ast.Mult(), node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub) and self._may_be_boolean(node):
            node.left = self._as_number(node.left)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub) and self._may_be_boolean(node):
            node.operand = self._as_number(node.operand)
        return node


def counting_booleans(expression: str, booleans: Collection[str]) -> str:
    """The expression with booleans as 0 and 1 wherever they are added or subtracted. `booleans` name such columns."""
    counter = _Counter(booleans)
    tree = counter.visit(ast.parse(expression, mode="eval"))
    return ast.unparse(tree) if counter.has_changed else expression


def _is_boolean(node: ast.AST, booleans: Collection[str]) -> bool:
    match node:
        case ast.Compare():
            return True
        case ast.Name(id=name):
            return name in booleans
        case ast.UnaryOp(op=ast.Invert() | ast.Not(), operand=inner) | ast.Call(func=ast.Name(id="I"), args=[inner]):
            return _is_boolean(inner, booleans)
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr(), left=left, right=right):
            return _is_boolean(left, booleans) and _is_boolean(right, booleans)
    return False


def with_both_levels(formula: Formula, booleans: Collection[str], factors: Collection[str]) -> tuple[Term, ...]:
    """The terms, and those that give the level "false" of a comparison a value wherever that of a factor has one.

    So `I(age > 0):mass` gains `mass`. `booleans` and `factors` name the variables of those kinds.
    """

    def is_comparison(factor: Factor) -> bool:
        return not is_plain_name(factor) and _is_boolean(ast.parse(factor.expr, mode="eval").body, booleans)

    def has_levels(factor: Factor) -> bool:
        if is_plain_name(factor):
            return formula.uses[factor.expr][0] in factors
        return factor.expr.startswith(("C(", "cut("))

    terms = list(formula.terms)
    # The terms that are added get their turn too.
    for term in terms:
        for comparison in filter(is_comparison, term):
            rest = tuple(factor for factor in term if factor != comparison)
            # A term that adds only factors to the rest holds it already.
            if not any(set(rest) <= set(other) and all(map(has_levels, set(other) - set(rest))) for other in terms):
                terms.append(rest)
    return formula.terms if len(terms) == len(formula.terms) else tuple(sorted(terms, key=len))
