"""The model matrix of some terms of a formula: by formulaic, unless they are plain."""

import re
import warnings
from collections.abc import Collection, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._arrays import Array
from crgof._design.booleans import counting_booleans
from crgof._design.classes import cut
from crgof._design.formulas import MATHS, Formula, is_plain_name
from crgof._design.plain_coding import PlainCoding
from crgof._design.terms import Factor, Term
from crgof._errors import ModelError, listing

# Centres, spreads and knots, in formulaic's form.
Learnt = dict[str, Any]

# NumPy would give the root of a Boolean or of a small integer only three digits.
_MATHS = {
    name: getattr(np, name)
    if name in ("abs", "minimum", "maximum", "where")
    else partial(getattr(np, name), dtype=float)
    for name in MATHS
}
_FUNCTIONS = {"cut": cut, "np": SimpleNamespace(pi=np.pi, **_MATHS), **_MATHS}

# formulaic's sparse output costs more than it saves on fewer rows.
_FEWEST_SPARSE_ROWS = 201
# The matrices that are remembered: few and small enough to take a few MB in all.
_MOST_REMEMBERED_ROWS = 1_000
_MOST_REMEMBERED_MATRICES = 256


class ModelMatrix:
    """The columns of some terms: learnt from one frame, and then applied to any.

    Attributes:
        names: The columns' names.
        variables: The variables that they read.
        values: The matrix of the frame that they were learnt from.
    """

    def __init__(
        self,
        formula: Formula,
        terms: Sequence[Term],
        frame: pl.DataFrame,
        factors: Collection[str],
        *,
        sparse: bool,
        learnt: Learnt | None = None,
    ) -> None:
        """`factors` are the variables to code by level. What is not in `learnt` is learnt from the frame."""
        self.variables = formula.variables_in(terms)
        self._formula = formula
        self._sparse = sparse
        self._frame = frame
        self._levels = {name: frame[name].unique().sort() for name in self.variables if name in factors}
        self._plain = None
        if PlainCoding.suits(formula, terms, frame, self._levels):
            self._plain = PlainCoding(formula, terms, self._levels)
            self.values = self._evaluate(frame)
            self.names = self._plain.names
        else:
            self._learn_by_formulaic(terms, learnt)

    def _learn_by_formulaic(self, terms: Sequence[Term], learnt: Learnt | None) -> None:
        import formulaic

        formula = self._formula
        frame = self._frame
        # A factor such as `time` also gets a name for its levels, so that arithmetic can still use its numbers.
        plain = sorted({factor.expr for term in terms for factor in term if is_plain_name(factor)})
        level_names = {
            expression: f"_levels{place}_"
            for place, expression in enumerate(plain)
            if formula.uses[expression][0] in self._levels
        }
        self._variable_of_levels = {alias: formula.uses[expression][0] for expression, alias in level_names.items()}

        booleans = formula.booleans_among(frame.schema)
        computed = [factor.expr for term in terms for factor in term if not is_plain_name(factor)]
        rewritten = {code: counting_booleans(code, booleans) for code in computed if formula.counts_booleans}

        self._spec: Any = formulaic.ModelSpec(
            formula=formulaic.SimpleFormula([_formulaic_term(term, level_names, rewritten) for term in terms]),
            transform_state=dict(learnt or {}),
            output="sparse" if self._sparse and frame.height >= _FEWEST_SPARSE_ROWS else "numpy",
            na_action="ignore",
        )
        self.values = self._evaluate(frame)
        users_names = formula.aliases | self._variable_of_levels
        self.names = [
            re.sub(r"_(quoted|levels)\d+_", lambda match: users_names.get(match[0], match[0]), name)
            for name in (_as_written(each, rewritten) for each in self._spec.column_names)
        ]

    @property
    def learnt(self) -> Learnt:
        """The centres, spreads and knots."""
        return {} if self._plain else dict(self._spec.transform_state)

    def at(self, frame: pl.DataFrame) -> Annotated[Array, "row column"]:
        """The matrix for a frame."""
        same_height = frame.height == self._frame.height
        if same_height and all(column.equals(frame[column.name]) for column in self._frame):
            return self.values
        return self._evaluate(frame)

    def _check_levels(self, values: pl.Series) -> None:
        """formulaic would code a level that it has not seen as the reference."""
        known = self._levels[values.name]
        unseen = set(values.unique()) - set(known)
        if unseen:
            raise ModelError(
                f"{self._formula.text!r} has no estimate for {values.name} = {listing(unseen)}; it knows "
                f"{listing(known)}."
            )

    def _as_categories(self, values: pl.Series) -> Any:
        import pandas

        return pandas.Categorical(list(map(str, values)), list(map(str, self._levels[values.name])))

    def _as_column(self, values: pl.Series) -> Any:
        if values.dtype == pl.Boolean:
            return values.to_numpy()
        if values.dtype.is_integer() and values.name in self._levels:
            return values.cast(pl.Int64).to_numpy()
        if values.dtype.is_numeric():
            return values.cast(pl.Float64).to_numpy()
        return self._as_categories(values)

    def _as_pandas(self, frame: pl.DataFrame) -> Any:
        import pandas

        data = {name: self._as_column(frame[name]) for name in self.variables}
        data |= {alias: data[name] for alias, name in self._formula.aliases.items() if name in data}
        data |= {alias: self._as_categories(frame[name]) for alias, name in self._variable_of_levels.items()}
        return pandas.DataFrame(data, index=pandas.RangeIndex(frame.height))

    def _by_plain_coding(self, coding: PlainCoding, frame: pl.DataFrame) -> Array:
        from scipy import sparse

        values, columns = coding.entries(frame)
        is_held = (columns >= 0) & (values != 0)
        row_starts = np.append(0, is_held.sum(axis=1).cumsum())
        matrix = sparse.csr_array((values[is_held], columns[is_held], row_starts), (frame.height, len(coding.names)))
        return matrix if self._sparse else matrix.toarray()

    def _by_formulaic(self, frame: pl.DataFrame) -> Array:
        from formulaic.errors import DataMismatchWarning
        from scipy import sparse

        data = self._as_pandas(frame)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                result = self._spec.get_model_matrix(data, context=_FUNCTIONS)
            self._spec = result.model_spec
            return (sparse.csr_array if self._sparse else np.asarray)(result.__wrapped__, dtype=float)
        except Exception as error:
            # The expressions are the user's, and can fail in any way.
            raise ModelError(
                f"The formula {self._formula.text!r} cannot be evaluated: {str(error).splitlines()[0]}"
            ) from error

    def _evaluate(self, frame: pl.DataFrame) -> Array:
        for name in self._levels:
            self._check_levels(frame[name])
        matrix = self._by_plain_coding(self._plain, frame) if self._plain else self._by_formulaic(frame)
        if not np.isfinite(matrix.data if self._sparse else matrix).all():
            row = int(np.argmin(np.isfinite(matrix @ np.ones(matrix.shape[1]))))
            values = {name: frame[name][row] for name in self.variables}
            raise ModelError(
                f"The formula {self._formula.text!r} is not finite at {values}. Correct that value or the formula."
            )
        return matrix


def _as_written(name: str, rewritten: dict[str, str]) -> str:
    for written, evaluated in rewritten.items():
        name = name.replace(evaluated, written)
    return name


def _formulaic_term(term: Term, level_names: dict[str, str], rewritten: dict[str, str]) -> Any:
    from formulaic.parser import types

    def renamed(factor: Factor) -> Any:
        if rewritten.get(factor.expr, factor.expr) != factor.expr:
            return types.Factor(rewritten[factor.expr], eval_method="python")
        return types.Factor(level_names.get(factor.expr, factor.expr), eval_method=factor.method)

    return types.Term([renamed(factor) for factor in term] or [types.Factor("1", eval_method="literal")])


# It holds the distinct levels of factors, and nothing of any animal.
_remembered: dict[Any, ModelMatrix] = {}


def discrete_matrix(
    formula: Formula, terms: Sequence[Term], frame: pl.DataFrame, factors: Collection[str], learnt: Learnt
) -> ModelMatrix:
    """A sparse model matrix. Small ones are remembered: formulaic takes longer over one than a small fit's search."""
    if learnt or frame.height > _MOST_REMEMBERED_ROWS:
        return ModelMatrix(formula, terms, frame, factors, sparse=True, learnt=learnt)
    content = tuple((column.name, column.dtype, column.name in factors, *column.to_list()) for column in frame)
    key = formula.text, formula.counts_booleans, tuple(terms), content
    matrix = _remembered.get(key)
    if matrix is None:
        if len(_remembered) >= _MOST_REMEMBERED_MATRICES:
            _remembered.clear()
        matrix = _remembered[key] = ModelMatrix(formula, terms, frame, factors, sparse=True)
    return matrix
