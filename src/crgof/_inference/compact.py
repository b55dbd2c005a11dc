"""A row for each distinct parameter, as MARK prints them, in place of one for each combination of variables."""

from dataclasses import replace
from itertools import groupby
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints, distinct_rows
from crgof._design.formulas import parse
from crgof._design.model_matrix import ModelMatrix
from crgof._inference.real_parameters import RealParameters, result_name
from crgof._models.fixed_values import rules_for

# At a generic point, parameters that agree to this many decimals on the link scale are one parameter.
_DECIMALS = 10
# A list of more values than this is cut short.
_MOST_LISTED = 6


def _classes(reals: RealParameters) -> tuple[list[pl.Series], dict[str, list[str]]]:
    """Each `cut` in the formulas, as a column of each row's class; and by variable, who uses it only there."""
    classes: dict[str, np.ndarray] = {}
    only_in_classes: dict[str, list[str]] = {}
    designs = [(each, table.data.known) for table in reals.design.tables for each in table.parameters]
    for design, known in designs:
        formula = parse(design.parameter.formula)
        is_own = (reals.frame["parameter"] == design.parameter.name).to_numpy()
        cuts = {factor for term in formula.terms for factor in term if factor.expr.startswith("cut(")}
        for factor in sorted(cuts) if is_own.any() else ():
            names = formula.uses[factor.expr]
            rows = reals.frame.filter(is_own).select(pl.col(result_name(name)).alias(name) for name in names)
            factors = [column.name for column in rows if not column.dtype.is_numeric()]
            matrix = ModelMatrix(formula, [(factor,)], rows, factors, sparse=False)
            # The columns are named like "cut(age, [1, 3])[<1]".
            parts = [name.partition(")[") for name in matrix.names]
            labels = np.array([label[:-1] for _, _, label in parts], dtype=object)
            column = classes.setdefault(f"{parts[0][0]})", np.full(len(is_own), None))
            column[is_own] = labels[matrix.values.argmax(axis=1)]
        in_cuts = {name for factor in cuts for name in formula.uses[factor.expr]}
        elsewhere = {name for code, names in formula.uses.items() if not code.startswith("cut(") for name in names}
        ruled = {name for rule in rules_for(design.parameter.name, known) for name in rule.variables}
        for name in in_cuts - elsewhere - ruled - set(formula.groups):
            only_in_classes.setdefault(result_name(name), []).append(design.parameter.name)
    return [pl.Series(name, column.tolist(), dtype=pl.String) for name, column in classes.items()], only_in_classes


def _described(values: pl.Series, levels: pl.Series) -> str | None:
    """Some of a variable's levels in words, such as "1, 3–7"."""
    places = np.flatnonzero(levels.is_in(values.drop_nulls().implode()).to_numpy())
    parts = []
    for _, run in groupby(enumerate(places.tolist()), key=lambda pair: pair[1] - pair[0]):
        texts = [str(levels[place]) for _, place in run]
        parts += [f"{texts[0]}–{texts[-1]}"] if len(texts) > 2 and levels.dtype.is_numeric() else texts
    return ", ".join(parts[:_MOST_LISTED]) + (", …" if len(parts) > _MOST_LISTED else "") or None


def _codes(column: pl.Series) -> Ints:
    return column.rank("dense").fill_null(0).to_numpy().astype(np.int64)


def compacted(reals: RealParameters, generic: Annotated[Floats, "coordinate"]) -> RealParameters:
    """One of each set of real parameters that the model makes equal, labelled for the whole set."""
    frame = reals.frame
    classes, only_in_classes = _classes(reals)
    shown = {name for table in reals.design.tables for each in table.data.table.parameters for name in each.shown}
    evaluation = reals.evaluate(generic)
    numbers = (evaluation.linked, evaluation.aliased.sum(axis=1))
    keys: list[Ints] = [np.unique(each.round(_DECIMALS), return_inverse=True)[1] for each in numbers]
    keys += [_codes(column) for column in (*frame, *classes) if column.name in shown or column.name not in frame]
    _, same = distinct_rows([_codes(frame["parameter"]), *keys], frame.height)
    example_of_set = np.unique(same, return_index=True)[1]
    examples = np.sort(example_of_set)

    columns = [frame["parameter"].gather(examples), *(column.gather(examples) for column in classes)]
    for column in frame.drop("parameter"):
        differs = _codes(column) != _codes(column)[example_of_set[same]]
        if not differs.any():
            columns.append(column.gather(examples))
            continue
        levels = column.drop_nulls().unique().sort()
        texts = pl.Series(column.name, [_described(column.filter(same == each), levels) for each in same[examples]])
        # The class says it all, in the rows of a parameter that uses the variable in no other way.
        texts = texts.set(columns[0].is_in(only_in_classes.get(column.name, [])), None)
        if texts.null_count() < len(texts):
            columns.append(texts)
    return replace(reals.only(examples), frame=pl.DataFrame(columns))
