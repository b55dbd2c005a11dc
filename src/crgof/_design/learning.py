"""The data from which `center`, `scale`, `poly` and the splines take their centres, spreads and knots.

As in R, that is a column with a value for each thing that the variable describes: for each animal if it is fixed for
life, for each occasion if all animals share it, and otherwise for each animal at each step that reads it.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints, distinct_rows, sums_by
from crgof._design.design_data import DesignData
from crgof._design.formulas import Formula, learns
from crgof._design.model_matrix import Learnt, ModelMatrix
from crgof._design.terms import Factor, Term
from crgof._errors import ModelError
from crgof._histories.encoded import EncodedHistories, Variable

# Values are repeated by their counts. Beyond this total the counts are scaled down, which moves a mean by a
# millionth of the range at most.
_MOST_ROWS = 5_000_000


def _repeated(values: pl.DataFrame, counts: Annotated[Floats, "row"]) -> pl.DataFrame:
    """Each row as often as it is counted, and once at least."""
    total = counts.sum()
    if total > _MOST_ROWS:
        counts = np.diff(np.round(counts.cumsum() * (_MOST_ROWS / total)), prepend=0)
    return values[np.repeat(np.arange(values.height), np.maximum(counts, 1).astype(np.int64))]


def _counted(variables: dict[str, Variable], weights: Annotated[Ints, "#animal #occasion"]) -> pl.DataFrame:
    """The variables' values wherever none is missing, each as often as its weights say."""
    shape = np.broadcast_shapes(weights.shape, *(variable.codes.shape for variable in variables.values()))
    counted = np.broadcast_to(weights > 0, shape).copy()
    for variable in variables.values():
        counted &= variable.codes >= 0
    codes = {name: np.broadcast_to(variable.codes, shape)[counted] for name, variable in variables.items()}
    examples, place = distinct_rows(codes.values(), int(counted.sum()))
    columns = [variables[name].levels.gather(own[examples]).alias(name) for name, own in codes.items()]
    return _repeated(pl.DataFrame(columns), sums_by(place, np.broadcast_to(weights, shape)[counted]))


def _samples(names: Sequence[str], data: DesignData, histories: EncodedHistories) -> list[pl.DataFrame]:
    """The columns to learn from, in order of preference; none if the variables label the model's own states."""
    freq = histories.freq[:, None]
    if all(name in data.variables for name in names):
        variables = {name: data.variables[name] for name in names}
    elif data.table.spans_occasions and set(names) <= set(data.table.labels.columns):
        # The last cell is the reference, of which the formula says nothing.
        return [data.table.labels.select(names)[:-1]]
    elif len(names) == 1 and names[0] in histories.variables:
        # A label that is also a column is a covariate measured at captures.
        return [_counted({names[0]: histories.variables[names[0]]}, freq * (histories.events > 0))]
    else:
        return []

    if not any(variable.varies_by_animal for variable in variables.values()):
        return [_counted(variables, np.any(data.needed, axis=0, keepdims=True).astype(int))]
    if any(variable.varies_by_occasion for variable in variables.values()):
        return [_counted(variables, freq * data.counted)]
    # An animal that was never released counts too, unless the formula cannot take its value.
    return [_counted(variables, freq), _counted(variables, freq * data.needed.any(axis=1, keepdims=True))]


def _learn(formula: Formula, factor: Factor, samples: list[pl.DataFrame], data: DesignData) -> Learnt:
    preferred, *others = samples
    try:
        return ModelMatrix(formula, [(factor,)], preferred, data.factors, sparse=False).learnt
    except ModelError:
        if not others:
            raise
        return _learn(formula, factor, others, data)


def _stretched(learnt: Learnt, formula: Formula, factor: Factor, in_use: pl.DataFrame, data: DesignData) -> Learnt:
    """With each B-spline's outer knots moved out to all the values in use. Within the data it is the same curve."""
    splines = [call for call in learnt if call.startswith("bs(")]
    if not splines:
        return learnt
    others = {call: state for call, state in learnt.items() if call not in splines}
    wide = ModelMatrix(formula, [(factor,)], in_use, data.factors, sparse=False, learnt=others).learnt
    for call in splines:
        old = learnt[call]
        lower = min(old["lower_bound"], wide[call]["lower_bound"])
        upper = max(old["upper_bound"], wide[call]["upper_bound"])
        moved = {old["lower_bound"]: lower, old["upper_bound"]: upper}
        knots = [moved.get(knot, knot) for knot in old["knots"]]
        others[call] = {"lower_bound": lower, "upper_bound": upper, "knots": knots}
    return others


def learn(
    formula: Formula, terms: Sequence[Term], in_use: pl.DataFrame, data: DesignData, histories: EncodedHistories | None
) -> Learnt:
    """The centres, spreads and knots of some terms.

    Args:
        formula: Their formula.
        terms: The terms.
        in_use: The distinct values of their variables that the likelihood reads.
        data: Their table's design data.
        histories: The animals to count. With None, each distinct value of a factor's variables counts once.
    """
    learnt: Learnt = {}
    for factor in dict.fromkeys(factor for term in terms for factor in term if learns(factor)):
        names = formula.variables_in([(factor,)])
        samples = [] if histories is None else _samples(names, data, histories)
        own = _learn(formula, factor, samples or [in_use.select(names).unique(maintain_order=True)], data)
        # The grid of a covariate that is measured at captures reaches beyond the measurements.
        is_on_a_grid = bool(samples) and not set(names) <= set(data.variables)
        learnt |= _stretched(own, formula, factor, in_use.select(names), data) if is_on_a_grid else own
    return learnt
