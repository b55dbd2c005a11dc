"""The summed Akaike weights of the models that have each term."""

from collections.abc import Mapping, Sequence

import polars as pl

from crgof._design.formulas import INDIVIDUAL, parse

_SCHEMA = {"parameter": pl.String, "term": pl.String, "weight": pl.Float64}


def _terms(formula_text: str) -> list[str]:
    """A formula's terms, each spelt in one way however it was written."""
    formula = parse(formula_text)
    terms = []
    for term in filter(None, formula.terms):
        expressions = [factor.expr for factor in term]
        for alias, name in formula.aliases.items():
            expressions = [expression.replace(alias, name) for expression in expressions]
        terms.append(":".join(sorted(expressions)))
    groups = [*formula.groups, *[INDIVIDUAL] * formula.has_individual_effect]
    return [*terms, *(f"(1 | {group})" for group in groups)]


def importance(formulas: Sequence[Mapping[str, str]], weights: Sequence[float]) -> pl.DataFrame:
    """The result of `Comparison.importance`, from each model's formulas by parameter."""
    rows = []
    for own, weight in zip(formulas, weights, strict=True):
        for parameter, formula in own.items():
            # That a model has the parameter at all is a term, where others lack it.
            presence = [] if all(parameter in each for each in formulas) else ["Intercept"]
            rows += [(parameter, term, weight) for term in (*presence, *_terms(formula))]
    summed = (
        pl.DataFrame(rows, schema=_SCHEMA, orient="row")
        .group_by("parameter", "term", maintain_order=True)
        .agg(pl.col("weight").sum().clip(upper_bound=1), n_models=pl.len().cast(pl.Int64))
    )
    return summed.sort("weight", descending=True, maintain_order=True)
