"""The design matrix of one formula, kept as a discrete part and continuous covariates.

A column such as `sex[T.m]:log(mass)` is the product of a discrete column over the design rows, `sex[T.m]`, and a
continuous covariate over the animals, `log(mass)`. The product is never formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats, Ints, Sparse, distinct_rows
from crgof._design.booleans import with_both_levels
from crgof._design.compared_levels import warn_of_idle_comparisons
from crgof._design.design_data import DesignData, distinct
from crgof._design.formulas import INDIVIDUAL, Formula, parse
from crgof._design.learning import learn
from crgof._design.model_frame import ModelFrame
from crgof._design.model_matrix import ModelMatrix, discrete_matrix
from crgof._design.terms import Term
from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._models.structure import Parameter

CovariateValues = Annotated[Floats, "animal #occasion"]

# The name of the coefficient of an animal's deviate.
INDIVIDUAL_SD = "sd(id)"
# The Laplace approximation takes a Hessian, and two gradients for each level, at every step of its search.
_MOST_RANDOM_LEVELS = 1_000


@dataclass(frozen=True)
class _ValuesInUse:
    """The `distinct` values of some variables where they are `needed`, and the `place` of each such step's values."""

    distinct: pl.DataFrame
    needed: Annotated[Bools, "animal #occasion"]
    place: Annotated[Ints, "needed"]

    @classmethod
    def of(cls, data: DesignData, names: Sequence[str]) -> "_ValuesInUse":
        variables = {name: data.continuous.get(name) or Variable(data.rows[name], data.row_of) for name in names}
        shape = np.broadcast_shapes(*(variable.codes.shape for variable in variables.values()))
        needed = data.needed if shape[1] > 1 else np.any(data.needed, axis=1, keepdims=True)
        codes = {name: np.broadcast_to(variable.codes, shape)[needed] for name, variable in variables.items()}
        examples, place = distinct_rows(codes.values(), int(needed.sum()))
        columns = [variable.levels.gather(codes[name][examples]).alias(name) for name, variable in variables.items()]
        return cls(pl.DataFrame(columns), needed, place)

    def spread(self, matrix: Annotated[Floats, "distinct covariate"]) -> list[CovariateValues]:
        """Each column of a matrix over the distinct values, for all animals; NaN where it is not needed."""
        values = np.full((matrix.shape[1], *self.needed.shape), np.nan)
        values[:, self.needed] = matrix[self.place].T
        return list(values)


@dataclass(frozen=True)
class _Product:
    """Each `discrete` column times each `continuous` one, or times 1 where there is none."""

    discrete: ModelMatrix
    continuous: ModelMatrix | None

    @property
    def n_covariates(self) -> int:
        return 0 if self.continuous is None else len(self.continuous.names)

    def names(self) -> list[str]:
        if self.continuous is None:
            return self.discrete.names
        return [
            covariate if name == "Intercept" else f"{covariate}:{name}"
            for covariate in self.continuous.names
            for name in self.discrete.names
        ]


def _by_continuous_part(formula: Formula, data: DesignData) -> dict[Term, list[Term]]:
    """The discrete parts of the terms, under the continuous part that they share. Those with none come first."""
    groups: dict[Term, list[Term]] = {(): []}
    for term in formula.terms:
        continuous = [factor for factor in term if any(name in data.continuous for name in formula.uses[factor.expr])]
        discrete = tuple(factor for factor in term if factor not in continuous)
        groups.setdefault(tuple(sorted(continuous)), []).append(discrete)
    return {continuous: terms for continuous, terms in groups.items() if terms}


def _levels_of(group: str, cells: pl.DataFrame, formula: Formula) -> pl.Series:
    levels = cells[group].unique().sort()
    if not 2 <= len(levels) <= _MOST_RANDOM_LEVELS:
        raise ModelError(
            f"In {formula.text!r}, (1 | {group}) needs 2 to {_MOST_RANDOM_LEVELS:,} levels, and {group} has "
            f"{len(levels):,}. For an effect of each animal, write (1 | id)."
        )
    return levels


def _indicators(values: pl.Series, levels: pl.Series) -> Annotated[Sparse, "value level"]:
    """A level that the data never informed has the effect 0."""
    from scipy import sparse

    places = values.replace_strict(levels, range(len(levels)), default=-1, return_dtype=pl.Int64).to_numpy()
    (known,) = np.nonzero(places >= 0)
    return sparse.csr_array((np.ones(len(known)), (known, places[known])), shape=(len(values), len(levels)))


class ParameterDesign:
    """The columns of one parameter's formula.

    Attributes:
        parameter: The parameter.
        names: The columns' names.
        covariate_of: For each column, 1 + the place of its continuous covariate, or 0 if it has none.
        covariates: Those covariates, for the animals that the design was learnt from.
        levels: Those of each group that has random effects. Their columns come last, after that of any `(1 | id)`.
    """

    def __init__(self, parameter: Parameter, data: DesignData, cells: pl.DataFrame, model_frame: ModelFrame) -> None:
        """`cells` has the variables of each pair of a design row and a cell in which the parameter is free."""
        self.parameter = parameter
        self.names: list[str] = []
        self.covariates: list[CovariateValues] = []
        self._products: list[_Product] = []
        conventions = model_frame.conventions
        formula = replace(
            parse(parameter.formula, conventions.caret_is_power), counts_booleans=conventions.counts_booleans
        )
        warn_of_idle_comparisons(formula, parameter.name, data, cells)
        if conventions.counts_booleans:
            booleans = formula.booleans_among(cells.schema)
            formula = replace(formula, terms=with_both_levels(formula, booleans, data.factors))
        animals = model_frame.histories if conventions.learns_from_animals else None
        covariate_of: list[int] = []
        for continuous_part, terms in _by_continuous_part(formula, data).items():
            levels, _ = distinct(cells, formula.variables_in(terms))
            discrete = discrete_matrix(
                formula, terms, levels, data.factors, learn(formula, terms, levels, data, animals)
            )
            first_covariate = 1 + len(self.covariates)
            continuous = self._learn_continuous(formula, continuous_part, data, animals) if continuous_part else None
            product = _Product(discrete, continuous)
            self._products.append(product)
            self.names += product.names()
            own = range(first_covariate, first_covariate + product.n_covariates) or [0]
            covariate_of += [covariate for covariate in own for _ in discrete.names]

        self.has_individual_effect = formula.has_individual_effect
        if self.has_individual_effect:
            self.names.append(INDIVIDUAL_SD)
        self.levels = {group: _levels_of(group, cells, formula) for group in formula.groups}
        self.names += [f"{group}[{level!r}] at random" for group, levels in self.levels.items() for level in levels]
        covariate_of += [0] * (len(self.names) - len(covariate_of))

        self._levels_apart = cells[parameter.apart].unique().sort() if parameter.apart else None
        if self._levels_apart is not None:
            self.names = [f"{parameter.apart}[{level}]:{name}" for level in self._levels_apart for name in self.names]
            covariate_of *= len(self._levels_apart)
        self.covariate_of: Annotated[Ints, "column"] = np.array(covariate_of)

    def _learn_continuous(
        self, formula: Formula, term: Term, data: DesignData, animals: EncodedHistories | None
    ) -> ModelMatrix:
        """Add the covariates of a continuous part. They are computed once for each distinct value."""
        values = _ValuesInUse.of(data, formula.variables_in([term]))
        learnt = learn(formula, [term], values.distinct, data, animals)
        matrix = ModelMatrix(formula, [term], values.distinct, data.factors, sparse=False, learnt=learnt)
        self.covariates += values.spread(matrix.values)
        return matrix

    def _continuous_matrices(self) -> list[ModelMatrix]:
        return [product.continuous for product in self._products if product.continuous is not None]

    def covariates_in(self, data: DesignData) -> list[CovariateValues]:
        """The continuous covariates for other steps than those that the design was learnt from."""
        covariates = []
        for matrix in self._continuous_matrices():
            values = _ValuesInUse.of(data, matrix.variables)
            covariates += values.spread(matrix.at(values.distinct))
        return covariates

    def covariates_at(self, rows: pl.DataFrame) -> list[Annotated[Floats, "row"]]:
        """The continuous covariates in each row of a frame that has their variables."""
        return [column for matrix in self._continuous_matrices() for column in matrix.at(rows).T]

    def discrete_part(self, cells: pl.DataFrame) -> Annotated[Sparse, "pair column"]:
        """The discrete part of each column, in each of some cells."""
        from scipy import sparse

        blocks = []
        for product in self._products:
            levels, place = distinct(cells, product.discrete.variables)
            blocks += [product.discrete.at(levels)[place]] * max(product.n_covariates, 1)
        if self.has_individual_effect:
            blocks.append(sparse.csr_array(cells[INDIVIDUAL].to_numpy()[:, None]))
        blocks += [_indicators(cells[group], levels) for group, levels in self.levels.items()]
        matrix = sparse.hstack(blocks, format="csr") if len(blocks) > 1 else blocks[0]
        if self._levels_apart is None:
            return matrix
        own_level = cells[self._levels_apart.name]
        by_level = [matrix.multiply((own_level == level).to_numpy()[:, None]) for level in self._levels_apart]
        return sparse.hstack(by_level, format="csr")
