"""Sums of booleans in a formula. R counts them, as in `(age > 1) + (age > 3)`, where NumPy would take their or."""

import ast
from collections.abc import Collection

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
