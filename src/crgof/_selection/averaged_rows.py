"""The rows of a model average, and which estimate of each model belongs in each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Ints
from crgof._design.calendar import calendar_of
from crgof._design.design_data import DesignData
from crgof._errors import OptionError, listing
from crgof._estimation.problem import Problem
from crgof._estimation.solution import Solution
from crgof._histories.encoded import EncodedHistories
from crgof._inference.prediction_points import asked_for
from crgof._inference.real_parameters import RealParameters, result_name
from crgof._inference.reported import reals_at
from crgof._models.fixed_values import is_among
from crgof._models.structure import Parameter
from crgof._selection.class_matching import Membership, are_swapped, matched

# Models with less weight than this, in all, cannot move a conclusion.
NEGLIGIBLE = 0.05


@dataclass(frozen=True)
class Member:
    """One model's part in an average: its `reals`, and their `labels` in terms that all the models share."""

    solution: Solution
    weight: float
    reals: RealParameters
    labels: pl.DataFrame


def _class_label(solution: Solution, reals: RealParameters, parameter: str) -> str | None:
    """The label of the classes that a parameter tells apart, if the data may leave their order open."""
    problem = solution.problem
    label = problem.model._ambiguous_label
    if label is None or label in reals.variables:
        return label
    if problem.structure.classes is not None:
        return None
    # A pattern may give a parameter to only some states, whatever its formula.
    cells = problem.model_frame.design_data_of(parameter).table.cells
    having = {cell.labels.get(label) for cell in cells if cell.parameter == parameter}
    live = {labels[label] for labels in problem.structure.hidden if labels and labels.get("alive", True)}
    return label if "to" in reals.variables or (having != {None} and not live <= having) else None


def _meaning(problem: Problem, parameter: str) -> str | None:
    """What sets apart parameters that merely share a name, such as the shares of classes and of previous states."""
    table = problem.model_frame.design_data_of(parameter).table
    own = next(each for each in table.parameters if each.name == parameter)
    return own.apart


def _in_reference_terms(
    solution: Solution, weight: float, label: str, reference: Membership, parameter: str, at: pl.DataFrame
) -> Member | None:
    """A fit's estimates under the reference's numbering of the classes; None if it has other classes."""
    membership = Membership(solution, label)
    if solution.problem.structure.classes is None:
        # States that have names cannot be renumbered, as formulas and other labels refer to them.
        reals = reals_at(solution, at, parameter)
        return None if are_swapped(membership, reference) else Member(solution, weight, reals, reals.frame)
    own_class = matched(membership, reference)
    if own_class is None:
        return None
    if label in at.columns:
        classes = pl.Series(reference.classes)
        asked = [classes.filter(is_among(classes, [value])).first() for value in at[label]]
        at = at.with_columns(pl.Series(label, [own_class[value] for value in asked]))
    reals = reals_at(solution, at, parameter)
    shared = pl.col(label).replace_strict({own: theirs for theirs, own in own_class.items()})
    return Member(solution, weight, reals, reals.frame.with_columns(shared.cast(reals.frame.schema[label])))


def _agree(one: EncodedHistories, other: EncodedHistories, name: str) -> bool:
    """Whether a column has the same values in two frames; and if it is fixed for life, the same animals at each."""
    own, theirs = one.variables[name], other.variables[name]
    if not own.levels.equals(theirs.levels):
        return False
    if not all(each.varies_by_animal and not each.varies_by_occasion for each in (own, theirs)):
        return True
    sizes = np.bincount(own.codes[:, 0] + 1, one.freq), np.bincount(theirs.codes[:, 0] + 1, other.freq)
    return np.array_equal(*sizes) and (
        own.has_many_numbers or one.fingerprint_of_groups([name]) == other.fingerprint_of_groups([name])
    )


def check_same_values(problems: Sequence[Problem], names: Iterable[str], subject: str) -> None:
    """Refuse to average by a column that means different things in the fits' frames."""
    for name in sorted(names):
        having = [each.histories for each in problems if name in each.histories.variables]
        if not all(_agree(having[0], other, name) for other in having[1:]):
            raise OptionError(
                f"{subject} cannot be averaged, as the fits' frames have different values of {name!r}. Fit all the "
                "models to one frame."
            )


def _check_same_terms(members: Sequence[Member], parameter: str) -> None:
    """Refuse estimates that are per different units of time, or whose labels mean different things."""
    problems = [member.solution.problem for member in members]
    of_time = [
        {"age", "elapsed"} & member.reals.variables - set(own.histories.variables)
        for member, own in zip(members, problems, strict=True)
    ]
    if any(of_time) or any(part.is_per_unit_of_time.any() for member in members for part in member.reals.parts):
        typical = [problem.design.typical_interval for problem in problems]
        if not np.allclose(typical, typical[0]):
            raise OptionError(
                f"The models' intervals are in different units, so their {parameter} cannot be averaged. Give them all "
                "the same intervals=."
            )
    units = {problem.model._unit_of(parameter) for problem in problems} - {None}
    if len(units) > 1 and not np.isin(problems[0].model_frame.intervals, (0, 1)).all():
        raise OptionError(
            f"{parameter} cannot be averaged, as it is per {' or per '.join(sorted(map(str, units)))}, by the model. "
            "Average the random and the Markovian models apart."
        )
    check_same_values(problems, {name for member in members for name in member.reals.variables}, parameter)
    codings = {member.solution.problem.model._coding(member.reals.variables) for member in members} - {None}
    if len(codings) > 1:
        raise OptionError(
            f"{parameter} cannot be averaged: its variables mean different things with "
            f"{listing(sorted(map(str, codings)))}. Give all one such value, and let their formulas differ."
        )


def members_of(
    solutions: Sequence[Solution], weights: Sequence[float], parameter: str, at: pl.DataFrame
) -> list[Member]:
    """The models, best first, whose estimates mean what those of the best model mean."""
    members = []
    left_out = []
    with_classes: Member | None = None
    reference: Membership | None = None
    for solution, weight in zip(solutions, weights, strict=True):
        reals = RealParameters.of(solution.problem.design, solution.problem.pooled.freq, pl.DataFrame(), parameter)
        label = _class_label(solution, reals, parameter)
        member: Member | None
        if _meaning(solution.problem, parameter) != _meaning(solutions[0].problem, parameter):
            member = None
        elif label is None or with_classes is None:
            reals = reals_at(solution, at, parameter)
            member = Member(solution, weight, reals, reals.frame)
            with_classes = member if label else with_classes
        else:
            reference = reference or Membership(with_classes.solution, label)
            member = _in_reference_terms(solution, weight, label, reference, parameter, at)

        if member is None:
            left_out.append((weight, solution.problem.model))
        else:
            members.append(member)
    if sum(weight for weight, _ in left_out) > NEGLIGIBLE:
        first = (with_classes or members[0]).solution.problem.model
        label = first._ambiguous_label or _meaning(solutions[0].problem, parameter)
        raise OptionError(
            f"{parameter} cannot be averaged by class: under {first} and {left_out[0][1]}, the same animals have "
            f"different values of {label!r}. Report the models one by one, or compare only those with the same classes."
        )
    _check_same_terms(members, parameter)
    return members


def _with_common_types(frames: list[pl.DataFrame]) -> list[pl.DataFrame]:
    for name in {name for frame in frames for name in frame.columns}:
        if len({frame.schema[name] for frame in frames if name in frame.columns}) > 1:
            frames = [frame.cast({name: pl.String}) if name in frame.columns else frame for frame in frames]
        if len({frozenset(frame[name]) for frame in frames if name in frame.columns}) > 1:
            raise OptionError(
                f"The models have different values of {name!r}, so their estimates do not line up. Choose some with "
                "at=."
            )
    return frames


def _occurring(rows: pl.DataFrame, problems: Sequence[Problem], parameter: str, at: pl.DataFrame) -> pl.DataFrame:
    """Leave out combinations that no animal had, such as a flood in a year without one, unless `at` asks for them."""
    base = problems[0]
    alike = [each.histories for each in problems if each.histories.ids.equals(base.histories.ids)]
    animals = replace(
        base.histories_as_read, variables={name: each for own in alike for name, each in own.variables.items()}
    )
    table = base.model_frame.design_data_of(parameter).table
    given = (*at.columns, *table.labels.columns)
    covariates = [name for name in rows.columns if name in animals.variables and name not in given]
    union = Parameter(
        parameter, "~1", shown=(*(name for name in rows.columns if name in calendar_of(animals)), *covariates)
    )
    table = replace(table, parameters=(union,))
    seen = DesignData.of(
        table, animals, base.model_frame.intervals, {}, base.chain.conditioning, base.model_frame.conventions
    ).rows
    names = [name for name in seen.columns if name in rows.columns and set(rows[name]) <= set(seen[name])]
    if len(names) < 2:
        return rows
    return rows.join(seen.select(pl.col(name).cast(rows.schema[name]) for name in names), on=names, how="semi")


def _with_possible_labels(rows: pl.DataFrame, problems: Sequence[Problem], parameter: str) -> pl.DataFrame:
    """Leave out combinations of labels that no hidden state has, such as unaware just after a capture."""
    for problem in problems:
        labels = problem.model_frame.design_data_of(parameter).table.labels
        names = [each.name for each in labels if each.name in rows.columns and not each.dtype.is_float()]
        # A label may have been left out of the table, or have other levels in another model.
        if len(names) > 1 and all(set(rows[name]) <= set(labels[name]) for name in names):
            return rows.join(labels.select(names), on=names, how="semi")
    return rows


def _check_patterns_have_the_cells(members: Sequence[Member], rows: pl.DataFrame, parameter: str) -> None:
    """A parameter that does not vary by state is not thereby in every cell: a pattern may give it to only some."""
    names = [name for name in ("state", "to") if name in rows.columns]
    for member in members:
        problem = member.solution.problem
        table = problem.model_frame.design_data_of(parameter).table
        cells = [cell.labels for cell in table.cells if cell.parameter == parameter]
        if not all("to" in labels for labels in cells):
            continue
        own = {tuple(str(labels.get(name)) for name in names) for labels in cells}
        if names and (lacking := set(rows.select(pl.col(names).cast(pl.String)).rows()) - own):
            cell = ", ".join(f"{name} {value}" for name, value in zip(names, min(lacking), strict=True))
            raise OptionError(
                f"{parameter} cannot be averaged, as {problem.model} does not have it for {cell}. Give the models one "
                "pattern, and set a cell to 0 with fixed=."
            )


def lined_up(
    members: Sequence[Member], parameter: str, at: pl.DataFrame
) -> tuple[pl.DataFrame, Annotated[Ints, "member row"]]:
    """Each combination of the variables that any model uses, and the place of each model's estimate for it."""
    labels = _with_common_types([member.labels for member in members])
    rows = reduce(lambda left, right: left.join(right, on=[name for name in right.columns if name in left]), labels)
    problems = [member.solution.problem for member in members]
    rows = _occurring(_with_possible_labels(rows, problems, parameter), problems, parameter, at).sort(rows.columns)
    # Models with different variables would cross the rows of a frame.
    asked = at.rename(result_name)
    if len(names := [name for name in asked.columns if name in rows.columns]) > 1:
        rows = rows.filter(asked_for(rows, asked, names))
    _check_patterns_have_the_cells(members, rows, parameter)
    # No variable can be called "estimate" in a result.
    joined = [
        rows.join(own.with_row_index("estimate"), on=own.columns, how="left", maintain_order="left") for own in labels
    ]
    return rows, np.stack([each["estimate"].to_numpy() for each in joined])
