"""What a fit's frame says of the fieldwork: the groups within which histories are counted, and the gaps in surveys."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Bools, Ints
from crgof._errors import OptionError, listing, warn
from crgof._estimation.problem import Problem
from crgof._histories.columns import By, group_columns, is_text, other_columns
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.true_shapes import in_true_shapes, varying_both_ways
from crgof._inference.fieldwork import Fieldwork, Groups
from crgof._inference.gaps import gaps_of
from crgof._inference.history_covariates import is_made_from_history


def _with_columns(problem: Problem, frame: pl.DataFrame, names: list[str]) -> EncodedHistories:
    """The fitted histories with some columns of their frame, read as a formula would read them."""
    histories = EncodedHistories.of(HistoryMatrix(frame, names), names)
    reshaped = in_true_shapes(histories, problem.histories_as_read, varying_both_ways(histories, ()))
    return replace(histories, variables={**histories.variables, **reshaped})


def _asked_for(problem: Problem, frame: pl.DataFrame, names: list[str]) -> dict[str, Variable]:
    histories = _with_columns(problem, frame, names)
    groups = dict(histories.variables)
    if changing := [name for name, group in groups.items() if group.varies_by_occasion]:
        raise OptionError(f"by={listing(changing)} changes over time. Groups must be fixed for life.")
    given_first = not problem.chain.explains_first_captures
    for name, group in groups.items():
        if group.varies_by_animal and is_made_from_history(group.codes[:, 0], histories, given_first=given_first):
            warn(
                f"by={name!r} seems to be worked out from the captures. If so, its groups cannot have the histories "
                "that are expected of them, and the misfit is not the model's: leave it out."
            )
    return groups


def _cohort_groups(problem: Problem, frame: pl.DataFrame, by: By) -> Groups:
    """The columns `by` of the fitted frame, and the model's own individual factors."""
    names = group_columns(frame.schema, by)
    groups = _asked_for(problem, frame, names) if names else {}

    factors = {name for data in problem.model_frame.design_data for name in data.factors}
    one_value_each = (len(problem.pooled_row), 1)
    for name, variable in problem.histories_as_read.variables.items():
        if (name in factors or variable.is_label) and variable.codes.shape == one_value_each:
            groups[name] = variable
    return groups


def _groupings(problem: Problem, frame: pl.DataFrame) -> Iterator[Annotated[Ints, "animal"]]:
    """The animals' groups by each column that is fixed for life."""
    schema = frame.schema
    for name in other_columns(schema):
        if is_text(schema[name]) or schema[name].is_numeric() or schema[name] == pl.Boolean:
            variable = _with_columns(problem, frame, [name]).variables[name]
            if variable.varies_by_animal and not variable.varies_by_occasion:
                yield variable.codes[:, 0] + 1


def _survey_gaps(problem: Problem, frame: pl.DataFrame) -> Annotated[Bools, "animal occasion"]:
    """Where each animal would not have been looked for. Any column of the fitted frame may show that."""
    gaps = gaps_of(problem, _groupings(problem, frame))
    if gaps.are_in_doubt:
        occasions = np.array(problem.histories.occasions)[gaps.misjudged > 0]
        warn(
            f"At occasion {listing(occasions.tolist())} only some animals were surveyed, and nothing says whether "
            "those that were lost or found dead would have been. Expected counts and simulations are then off, and ĉ "
            "may be far too high. Fit a frame with a column, such as the site, whose groups were each surveyed alike."
        )
    return gaps.cells


def fieldwork_of(problem: Problem, frame: pl.DataFrame, by: By = None) -> Fieldwork:
    """That of a fit to a frame, with the further groups `by`."""
    return Fieldwork(_cohort_groups(problem, frame, by), _survey_gaps(problem, frame))
