"""The groups within which a fit's expected histories are counted."""

import polars as pl

from crgof._errors import OptionError, listing
from crgof._estimation.problem import Problem
from crgof._histories.columns import By, group_columns
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import HistoryMatrix
from crgof._inference.expected_histories import Groups


def cohort_groups(problem: Problem, frame: pl.DataFrame, by: By) -> Groups:
    """The columns `by` of the fitted frame, and the model's own individual factors."""
    names = group_columns(frame.schema, by)
    groups = dict(EncodedHistories.of(HistoryMatrix(frame, names), names).variables) if names else {}
    changing = [name for name, group in groups.items() if group.varies_by_occasion]
    if changing:
        raise OptionError(f"by={listing(changing)} changes over time. Groups must be fixed for life.")

    factors = {name for data in problem.model_frame.design_data for name in data.factors}
    one_value_each = (len(problem.pooled_row), 1)
    for name, variable in problem.histories.variables.items():
        if name in factors and variable.codes.shape == one_value_each:
            groups[name] = variable
    return groups
