"""Reading formulas. They may compute with columns, but can run no other code."""

import ast
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import polars as pl

from crgof._design.operators import check_nesting, with_operators_of_r
from crgof._design.random_terms import without_random_terms
from crgof._design.terms import Factor, Term, terms_of
from crgof._errors import ModelError

# The group of an individual effect, and the label of its deviate.
INDIVIDUAL = "id"

MATHS = ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "sin", "cos", "minimum", "maximum", "where")
_N_ARGUMENTS = {"minimum": 2, "maximum": 2, "where": 3}
# These learn a centre, a spread or knots from the data.
_LEARNING = ("center", "scale", "poly", "bs", "cr", "cc")
_CONTRASTS = ("contr.treatment", "contr.sum")
_FUNCTIONS = ("I", "C", "cut", *_LEARNING, *_CONTRASTS, *MATHS)
_CALLABLE = {*_FUNCTIONS, *(f"np.{name}" for name in MATHS)}
_CONSTANTS = ("np.pi", *_CONTRASTS)
_ARITHMETIC = (
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.Constant),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.expr_context),
)
_FACTOR_OF_A_NAME = re.compile(r"C\(\s*\w+\s*[,)]")
_QUOTED = re.compile(r"`([^`]*)`")


@dataclass(frozen=True)
class Formula:
    """A formula that has been read and checked.

    Attributes:
        text: As the user wrote it.
        terms: Its terms of fixed effects.
        uses: The variables of each factor, by its expression.
        aliases: The names that were given in backticks, by the plain names that stand for them in the expressions.
        groups: The variables whose levels have random effects, the animals aside.
        has_individual_effect: Whether it has `(1 | id)`.
        counts_booleans: As in `Conventions`.
    """

    text: str
    terms: tuple[Term, ...]
    uses: dict[str, list[str]]
    aliases: dict[str, str]
    groups: tuple[str, ...] = ()
    has_individual_effect: bool = False
    counts_booleans: bool = True

    @property
    def fixed_variables(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.uses.values() for name in names))

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self.fixed_variables, *self.groups]))

    @property
    def labels(self) -> list[str]:
        """The variables that it takes as names of groups, be they numbers or not."""
        in_c = [
            name for expression, names in self.uses.items() if _FACTOR_OF_A_NAME.match(expression) for name in names
        ]
        return [*in_c, *self.groups]

    def variables_in(self, terms: Iterable[Term]) -> list[str]:
        """The variables of some of the terms."""
        return list(dict.fromkeys(name for term in terms for factor in term for name in self.uses[factor.expr]))

    def booleans_among(self, types: Mapping[str, Any]) -> set[str]:
        """The names by which its expressions know the variables that are booleans."""
        booleans = {name for name, dtype in types.items() if dtype == pl.Boolean}
        return booleans | {alias for alias, name in self.aliases.items() if name in booleans}

    def must_be_discrete(self, labels: Collection[str]) -> set[str]:
        """The variables that are coded as factors, or computed together with one of a table's `labels`."""
        discrete = set(self.groups)
        for expression, names in self.uses.items():
            if re.search(r"\b(C|cut)\(", expression) or any(name in labels for name in names):
                discrete.update(names)
        return discrete


def learns(factor: Factor) -> bool:
    """Whether a factor takes a centre, a spread or knots from the data."""
    return re.search(rf"\b({'|'.join(_LEARNING)})\(", factor.expr) is not None


def is_plain_name(factor: Factor) -> bool:
    """Whether a factor is a variable as it stands, and not an expression."""
    return factor.method == "lookup"


def _is_harmless(node: ast.AST) -> bool:
    if isinstance(node, ast.keyword):
        # formulaic passes its own state to transforms in keywords that start with an underscore.
        return node.arg is not None and not node.arg.startswith("_")
    return isinstance(node, _ARITHMETIC)


def _check_calls(terms: tuple[Term, ...], formula: str) -> None:
    """NumPy would take a further argument for the place to write its result."""
    trees = [ast.parse(factor.expr, mode="eval") for term in terms for factor in term if not is_plain_name(factor)]
    for call in (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name = ast.unparse(call.func).removeprefix("np.")
        wanted = _N_ARGUMENTS.get(name, 1)
        if name in MATHS and len(call.args) != wanted:
            raise ModelError(f"In the formula {formula!r}, {name} takes {wanted} argument{'s' * (wanted > 1)}.")


def _variables_in_code(node: ast.AST, formula: str) -> list[str]:
    """The variables in an expression, which must hold only arithmetic and the known functions."""
    if isinstance(node, ast.Name):
        return [node.id]
    if isinstance(node, ast.Attribute) and ast.unparse(node) in _CONSTANTS:
        return []
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "c":
        raise ModelError(f"The formula {formula!r} uses R's c(). Write a list in square brackets: cut(age, [1, 3]).")
    if (
        isinstance(node, ast.Compare)
        and isinstance(node.ops[0], ast.In | ast.NotIn)
        and isinstance(node.left, ast.Name)
    ):
        raise ModelError(f"The formula {formula!r} uses in. Join comparisons instead: I((time == 2) | (time == 3)).")
    if isinstance(node, ast.Call) and ast.unparse(node.func) in _CALLABLE:
        children.remove(node.func)
    elif not _is_harmless(node):
        raise ModelError(
            f"The formula {formula!r} uses {ast.unparse(node)!r}. Formulas may use columns, arithmetic and the "
            f"functions {', '.join(sorted(_FUNCTIONS))}. Compute anything else as a column."
        )
    return [name for child in children for name in _variables_in_code(child, formula)]


def _uses(terms: tuple[Term, ...], code: str, text: str) -> dict[str, list[str]]:
    """Each factor's variables, in the order in which the factors were written."""
    factors = sorted((factor for term in terms for factor in term), key=lambda factor: code.find(factor.expr))
    uses = {}
    for factor in factors:
        if is_plain_name(factor):
            uses[factor.expr] = [factor.expr]
        else:
            uses[factor.expr] = _variables_in_code(ast.parse(factor.expr, mode="eval").body, text)
    return uses


def has_operators_of_r(text: str) -> bool:
    """Whether a formula means something else by Python's operators than by R's."""
    code = _QUOTED.sub("name", text)
    return with_operators_of_r(code) != code


@lru_cache(maxsize=1024)
def parse(text: str, caret_is_power: bool = True) -> Formula:
    """Read a formula such as "~sex * time", or say what is wrong with it."""
    # Quoted names are replaced before formulaic sees them, so what is checked here is exactly what it evaluates.
    alias_of = {name: f"_quoted{number}_" for number, name in enumerate(dict.fromkeys(_QUOTED.findall(text)))}
    aliases = {alias: name for name, alias in alias_of.items()}
    code = _QUOTED.sub(lambda match: alias_of[match[1]], text).lstrip().removeprefix("~")
    if caret_is_power:
        check_nesting(code, text)
        code = with_operators_of_r(code)
    code, random = without_random_terms(code, text)
    try:
        terms = terms_of(code)
        uses = _uses(terms, code, text)
        if caret_is_power:
            _check_calls(terms, text)
    except ModelError:
        raise
    except Exception as error:
        # formulaic and Python's parser raise many kinds.
        reason = str(error).splitlines()[0] if str(error) else "bad syntax"
        raise ModelError(f"The formula {text!r} cannot be read: {reason}") from error
    if not terms:
        raise ModelError(f"The formula {text!r} has no term. Use '~1' for a constant, or fixed= for a known value.")
    uses = {expression: [aliases.get(name, name) for name in names] for expression, names in uses.items()}
    groups = [aliases.get(name, name) for name in random]
    shared = tuple(name for name in groups if name != INDIVIDUAL)
    return Formula(text, terms, uses, aliases, shared, INDIVIDUAL in groups)
