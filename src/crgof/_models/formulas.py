"""Formulas, by formulaic. They may compute with columns, but can run no other code."""

import ast
import re
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from crgof._errors import ModelError, listing
from crgof._hmm.chain import Array

_MATHS = ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "sin", "cos", "minimum", "maximum", "where")
_FUNCTIONS = {
    *("I", "C", "center", "scale", "poly", "bs", "cr", "cc", "contr.treatment", "contr.sum"),
    *_MATHS,
    *(f"np.{name}" for name in _MATHS),
}
_LEARNS = re.compile(r"\b(center|scale|poly|bs|cr|cc)\(")
_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.Constant, ast.keyword)
_OPERATORS = (ast.operator, ast.unaryop, ast.cmpop, ast.expr_context)


def _names_in_code(node: ast.AST, formula: str) -> list[str]:
    """The variables in an expression, which must hold only arithmetic and the known functions."""
    if isinstance(node, ast.Name):
        return [node.id]
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS:
        children.remove(node.func)
    elif isinstance(node, ast.Attribute) and ast.unparse(node) in ("np.pi", "contr.treatment", "contr.sum"):
        return []
    elif not isinstance(node, _SYNTAX + _OPERATORS) or (
        isinstance(node, ast.keyword) and (node.arg or "_").startswith("_")
    ):
        raise ModelError(
            f"The formula {formula!r} uses {ast.unparse(node)!r}. Formulas may use columns, arithmetic and the "
            "functions "
            f"{', '.join(sorted(name for name in _FUNCTIONS if not name.startswith('np.')))}. Compute anything else "
            "as a column."
        )
    return [name for child in children for name in _names_in_code(child, formula)]


@dataclass(frozen=True)
class Parsed:
    """`terms` lists each term's factors, `uses` each factor's variables, and `aliases` the names given in backticks."""

    text: str
    terms: tuple[tuple[Any, ...], ...]
    uses: dict[str, list[str]]
    aliases: dict[str, str]

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for names in self.uses.values() for name in names))

    def must_be_discrete(self, labels: Collection[str]) -> set[str]:
        """The variables that are coded as factors, or computed together with a hidden state's label."""
        bound = [
            names
            for factor, names in self.uses.items()
            if re.search(r"\bC\(", factor) or any(name in labels for name in names)
        ]
        return {name for names in bound for name in names}


@lru_cache(maxsize=1024)
def parse(text: str) -> Parsed:
    import formulaic

    # Quoted names are replaced before formulaic sees them, so what is checked here is exactly what it evaluates.
    quoted = {name: f"_quoted{number}_" for number, name in enumerate(dict.fromkeys(re.findall(r"`([^`]*)`", text)))}
    aliases = {alias: name for name, alias in quoted.items()}
    code = re.sub(r"`([^`]*)`", lambda match: quoted[match[1]], text).lstrip().removeprefix("~")
    try:
        if "`" in code:
            raise SyntaxError("a backtick is not closed")
        formula = formulaic.Formula(code)
        if not isinstance(formula, formulaic.SimpleFormula):
            raise SyntaxError("it has several parts")
        terms = tuple(tuple(factor for factor in term.factors if factor.expr != "1") for term in formula)
        factors = sorted((factor for term in terms for factor in term), key=lambda factor: code.find(factor.expr))
        uses = {
            factor.expr: [factor.expr]
            if factor.eval_method.value == "lookup"
            else _names_in_code(ast.parse(factor.expr, mode="eval").body, text)
            for factor in factors
        }
    except ModelError:
        raise
    except Exception as error:
        # formulaic and Python's parser raise many kinds.
        raise ModelError(
            f"The formula {text!r} cannot be read: {str(error).splitlines()[0] if str(error) else 'bad syntax'}"
        ) from error
    if not terms:
        raise ModelError(f"The formula {text!r} has no term. Use '~1' for a constant, or fixed= for a known value.")
    return Parsed(
        text, terms, {factor: [aliases.get(name, name) for name in names] for factor, names in uses.items()}, aliases
    )


class Columns:
    """The model matrix of some terms of a formula: learnt from one frame, and then applied to any."""

    def __init__(
        self,
        formula: Parsed,
        terms: Iterable[tuple[Any, ...]],
        frame: pl.DataFrame,
        factors: Collection[str],
        *,
        sparse: bool,
    ) -> None:
        import formulaic
        from formulaic.parser.types import Factor, Term

        self.formula, self._sparse = formula, sparse
        terms = list(terms)
        self.variables = list(
            dict.fromkeys(name for term in terms for factor in term for name in formula.uses[factor.expr])
        )
        self._levels = {name: frame[name].unique().sort() for name in self.variables if name in factors}

        # A factor such as `time` also gets a name for its levels, so that arithmetic can still use its numbers.
        plain = sorted({factor.expr for term in terms for factor in term if factor.eval_method.value == "lookup"})
        coded = {expr: f"_levels{place}_" for place, expr in enumerate(plain) if formula.uses[expr][0] in self._levels}
        self._coded = {alias: formula.uses[expr][0] for expr, alias in coded.items()}

        def marked(factor: Any) -> Any:
            return Factor(coded[factor.expr], eval_method="lookup") if factor.expr in coded else factor

        built = [Term([marked(factor) for factor in term] or [Factor("1", eval_method="literal")]) for term in terms]
        options = {"output": "sparse" if sparse and frame.height > 200 else "numpy", "na_action": "ignore"}
        # A centre or a knot comes from its own variables' values, not from how often other terms repeat them.
        state: dict[str, Any] = {}
        for factor in {factor for term in terms for factor in term if _LEARNS.search(factor.expr)}:
            if len(own := dict.fromkeys(formula.uses[factor.expr])) < len(self.variables):
                alone = Columns(
                    formula, [(factor,)], frame.select(*own).unique(maintain_order=True), factors, sparse=False
                )
                state |= alone._spec.transform_state
        self._spec: Any = formulaic.ModelSpec(formula=formulaic.SimpleFormula(built), transform_state=state, **options)
        self._frame, self.matrix = frame, self._evaluate(frame)
        originals = formula.aliases | self._coded
        self.names = [
            re.sub(r"_(quoted|levels)\d+_", lambda match: originals.get(match[0], match[0]), name)
            for name in self._spec.column_names
        ]

    def _pandas(self, frame: pl.DataFrame) -> Any:
        import pandas

        def categorical(name: str) -> Any:
            return pandas.Categorical(list(map(str, frame[name])), list(map(str, self._levels[name])))

        data = {}
        for name in self.variables:
            values = frame[name]
            if name in self._levels and (unseen := set(values.unique()) - set(self._levels[name])):
                raise ModelError(
                    f"{self.formula.text!r} has no estimate for {name} = {listing(unseen)}; it knows "
                    f"{listing(self._levels[name])}."
                )
            if values.dtype.is_numeric() or values.dtype == pl.Boolean:
                column = values.cast(
                    pl.Int64
                    if name in self._levels and values.dtype.is_integer()
                    else pl.Float64
                    if values.dtype.is_numeric()
                    else pl.Boolean
                ).to_numpy()
            else:
                column = categorical(name)
            data[name] = column
        data |= {alias: data[name] for alias, name in self.formula.aliases.items() if name in data}
        data |= {alias: categorical(name) for alias, name in self._coded.items()}
        return pandas.DataFrame(data, index=pandas.RangeIndex(frame.height))

    def __call__(self, frame: pl.DataFrame) -> Array:
        known = frame.height == self._frame.height and all(each.equals(frame[each.name]) for each in self._frame)
        return self.matrix if known else self._evaluate(frame)

    def _evaluate(self, frame: pl.DataFrame) -> Array:
        from formulaic.errors import DataMismatchWarning
        from scipy import sparse

        data = self._pandas(frame)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                matrix = self._spec.get_model_matrix(data, context={name: getattr(np, name) for name in _MATHS})
            self._spec = matrix.model_spec
            result: Any = (
                sparse.csr_array(matrix.__wrapped__, dtype=float)
                if self._sparse
                else np.asarray(matrix.__wrapped__, dtype=float)
            )
        except Exception as error:
            # The expressions are the user's, and can fail in any way.
            raise ModelError(
                f"The formula {self.formula.text!r} cannot be evaluated: {str(error).splitlines()[0]}"
            ) from error
        if not np.isfinite(result.data if self._sparse else result).all():
            row = int(np.argmin(np.isfinite(result @ np.ones(result.shape[1]))))
            values = {name: frame[name][row] for name in self.variables}
            raise ModelError(
                f"The formula {self.formula.text!r} is not finite at {values}. Correct that value or the formula."
            )
        return result


_learnt: dict[Any, Columns] = {}


def discrete_columns(
    formula: Parsed, terms: list[tuple[Any, ...]], frame: pl.DataFrame, factors: Collection[str]
) -> Columns:
    """Small model matrices are remembered: formulaic takes longer over one than a small fit does over its search."""
    if frame.height > 1_000:
        return Columns(formula, terms, frame, factors, sparse=True)
    columns = tuple((each.name, each.dtype, each.name in factors, *each.to_list()) for each in frame)
    key = formula.text, tuple(terms), columns
    if (found := _learnt.get(key)) is None:
        if len(_learnt) >= 256:
            _learnt.clear()
        found = _learnt[key] = Columns(formula, terms, frame, factors, sparse=True)
    return found
