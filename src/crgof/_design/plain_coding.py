"""The model matrix of plain variables and their interactions, the same as formulaic's and far sooner."""

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints
from crgof._design.formulas import Formula, is_plain_name
from crgof._design.terms import Term


class PlainCoding:
    """Treatment contrasts. In each row a term has a value in one of its columns at most.

    Attributes:
        names: The columns' names.
    """

    def __init__(self, formula: Formula, terms: Sequence[Term], levels: Mapping[str, pl.Series]) -> None:
        """`levels` are those of the variables that are factors."""
        self._terms = [formula.variables_in([term]) for term in terms]
        self._levels = {name: {level: place for place, level in enumerate(own)} for name, own in levels.items()}
        # With no intercept, the first factor's levels stand in for it.
        with_factors = (term for term in self._terms if levels.keys() & term)
        self._in_full = None if [] in self._terms else next(with_factors, None)
        self.names = [name for term in self._terms for name in self._names(term)]

    @staticmethod
    def suits(formula: Formula, terms: Sequence[Term], frame: pl.DataFrame, levels: Mapping[str, pl.Series]) -> bool:
        """Whether the variables stand as they are, and each interaction has all the terms that it is made of."""
        if not all(is_plain_name(factor) for term in terms for factor in term):
            return False
        if not all(name in levels or frame[name].dtype.is_numeric() for name in formula.variables_in(terms)):
            return False
        present = {frozenset(term) for term in terms}
        margins = [margin for term in terms if len(term) > 1 for margin in combinations(term, len(term) - 1)]
        has_numbers_alone = not levels and len(terms) == 1
        has_margins = not margins or present >= {frozenset(), *map(frozenset, margins)}
        return has_numbers_alone or has_margins

    def _names(self, term: list[str]) -> list[str]:
        def of_variable(name: str) -> list[str]:
            if name not in self._levels:
                return [name]
            levels = list(self._levels[name])
            if term is self._in_full:
                return [f"{name}[{level}]" for level in levels]
            return [f"{name}[T.{level}]" for level in levels[1:]]

        # The first variable changes fastest.
        return [":".join(parts[::-1]) or "Intercept" for parts in product(*map(of_variable, term[::-1]))]

    def entries(self, frame: pl.DataFrame) -> tuple[Annotated[Floats, "row term"], Annotated[Ints, "row term"]]:
        """Each term's value in each row, and the column that holds it, which is −1 where there is none."""
        codes = {
            name: np.array([own[level] for level in frame[name]], dtype=np.intp) for name, own in self._levels.items()
        }
        values = np.ones((frame.height, len(self._terms)))
        columns = np.zeros(values.shape, dtype=np.intp)
        first_column = 0
        for place, term in enumerate(self._terms):
            n_left_out = int(term is not self._in_full)
            is_reference = np.zeros(frame.height, dtype=bool)
            n_columns = 1
            for name in term:
                if name in codes:
                    is_reference |= codes[name] < n_left_out
                    columns[:, place] += n_columns * (codes[name] - n_left_out)
                    n_columns *= len(self._levels[name]) - n_left_out
                else:
                    values[:, place] *= frame[name].cast(pl.Float64).to_numpy()
            columns[:, place] = np.where(is_reference, -1, first_column + columns[:, place])
            first_column += n_columns
        return values, columns
