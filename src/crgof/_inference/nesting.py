"""Whether one model is a special case of another, from their design spaces.

The simpler model is given arbitrary coefficients. It is nested if the general one's formulas can give every animal
the same probabilities at every step, or approach them at a boundary.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Floats, Ints, distinct_rows
from crgof._design.design import Design
from crgof._design.design_data import DesignData
from crgof._design.fixed_cells import fixed_cells
from crgof._design.table_design import TableDesign
from crgof._estimation.problem import Problem
from crgof._estimation.solution import Solution
from crgof._histories.columns import table_of
from crgof._hmm.scales import LOGIT

# Values that agree to this are the same but for rounding. Arbitrary ones differ by a hundred thousand times more.
_SAME = 1e-6
# A probability of 0 or 1 is embedded at this logit, which changes no deviance.
_FARTHEST_LOGIT = 20.0
# Beside an example of each combination of the factors, this many animals stand for any continuous covariates.
_ANIMALS_SAMPLED = 2_000


@dataclass(frozen=True)
class Nesting:
    """The verdict: why the simpler model `cannot` be nested, or else why that is `unknown`; neither if it is nested."""

    cannot: str | None = None
    unknown: str | None = None


@dataclass(frozen=True)
class _Steps:
    """Steps of the likelihood that stand for all, by their rows among each model's pooled histories."""

    in_simple: Annotated[Ints, "step"]
    in_general: Annotated[Ints, "step"]
    occasion: Annotated[Ints, "step"]

    @classmethod
    def of(cls, simple: DesignData, general: DesignData, pairs: Annotated[Ints, "model pair"]) -> "_Steps":
        """`pairs` are the rows that the same animal has in each model."""
        pair, occasion = np.nonzero(simple.counted[pairs[0]] & general.counted[pairs[1]])
        design_rows = [
            np.broadcast_to(data.row_of, data.needed.shape)[rows[pair], occasion]
            for data, rows in zip((simple, general), pairs, strict=True)
        ]
        chosen, _ = distinct_rows([*design_rows, occasion], len(pair))
        if simple.continuous or general.continuous:
            sampled = np.random.default_rng(0).permutation(pairs.shape[1])[:_ANIMALS_SAMPLED]
            chosen = np.union1d(chosen, np.flatnonzero(np.isin(pair, sampled)))
        return cls(pairs[0, pair[chosen]], pairs[1, pair[chosen]], occasion[chosen])

    def before(self, occasion: int) -> "_Steps":
        kept = self.occasion < occasion
        return _Steps(self.in_simple[kept], self.in_general[kept], self.occasion[kept])


def _rows(data: DesignData, animal: Ints, occasion: Ints) -> pl.DataFrame:
    """The table's variables at some steps."""
    columns = [
        variable.levels.gather(np.broadcast_to(variable.codes, data.needed.shape)[animal, occasion]).alias(name)
        for name, variable in data.variables.items()
    ]
    return table_of(columns, len(animal))


def _values(design: Design, point: Floats, table: TableDesign, steps: _Steps) -> Annotated[Floats, "cell step"]:
    """A table of the simpler model at a point, without the random effects of groups.

    A survival is that over its whole interval, as that per unit of time may be too near 0 or 1 for a number to hold.
    """
    link = table.link
    rows = _rows(table.data, steps.in_simple, steps.occasion)
    fixed = fixed_cells(table.data, rows)
    beta = design.preconditioner.scaling[design.columns_of(table)] @ point * ~table.is_random
    predictors = (table.predictor_map(rows, fixed) @ beta).reshape(link.n_predictors, rows.height)
    intervals = design.data.intervals[steps.occasion]
    return link.for_step(predictors, fixed.reshape(link.rows, link.columns, -1), intervals, None, np)


def _counterparts(simple: Problem, general: Problem, own: DesignData, other: DesignData) -> list[list[int]] | None:
    """For each cell of the general table that has a parameter, the simpler one's cells for it; None if not known."""
    found = []
    for cell in other.table.cells:
        labels = general.model._labels_in(simple.model, cell.labels) if cell.parameter else {}
        if labels is None:
            return None
        places = [
            place
            for place, each in enumerate(own.table.cells)
            if cell.parameter
            and each.parameter == cell.parameter
            and all(labels.get(name, value) == value for name, value in each.labels.items())
        ]
        if cell.parameter and not places:
            return None
        found.append(places)
    return found


def _has_further_cells(own: DesignData, counterparts: list[list[int]]) -> bool:
    """Whether the simpler model's table has a parameter that none of the general one's stands for."""
    covered = {place for places in counterparts for place in places}
    return any(cell.parameter and place not in covered for place, cell in enumerate(own.table.cells))


def _wanted_values(
    values: Floats, counterparts: list[list[int]], n_columns: int
) -> Annotated[Floats, "cell step"] | None:
    """What the general table must hold, with NaN for a complement; None if a cell would need two values at once."""
    wanted = np.full((len(counterparts), values.shape[1]), np.nan)
    for cell, places in enumerate(counterparts):
        if not places:
            continue
        if np.ptp(values[places], axis=0).max() > _SAME:
            return None
        # Where a class is split in two, so is its share.
        first_of_row = cell - cell % n_columns
        wanted[cell] = values[places[0]] / counterparts[first_of_row : first_of_row + n_columns].count(places)
    return wanted


def _wanted_predictors(table: TableDesign, wanted: Floats, fixed: Floats) -> Annotated[Floats, "cell step"]:
    """The linear predictors that give these values: infinite at a boundary, and NaN where any would do."""
    link = table.link
    if link.scale is not LOGIT:
        return link.scale.link(wanted)
    by_row = (link.rows, link.columns, -1)
    has_predictor = link.has_predictor(fixed)
    others = np.where(has_predictor, wanted, np.nan_to_num(fixed)).reshape(by_row)
    reference = 1 - others.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        logits = np.log(wanted.reshape(by_row)) - np.log(np.where(reference < 1e-12, 0, reference))
    return logits.reshape(wanted.shape)


def _can_reach(matrix: Floats, targets: Floats) -> bool:
    """Whether some coefficients meet the finite targets, and can approach the infinite ones as well."""
    from scipy import optimize

    is_finite = np.isfinite(targets)
    is_infinite = np.isinf(targets)
    finite = matrix[is_finite]
    coefficients = np.linalg.lstsq(finite.T @ finite, finite.T @ targets[is_finite], rcond=1e-12)[0]
    if np.abs(finite @ coefficients - targets[is_finite]).max(initial=0) > _SAME * np.abs(targets[is_finite]).max(
        initial=1
    ):
        return False
    if not is_infinite.any():
        return True
    outwards = -np.sign(targets[is_infinite])[:, None] * matrix[is_infinite]
    search = optimize.linprog(
        np.zeros(matrix.shape[1]),
        A_ub=outwards,
        b_ub=-np.ones(len(outwards)),
        A_eq=np.linalg.qr(finite, mode="r"),
        b_eq=np.zeros(min(finite.shape)),
        bounds=(None, None),
    )
    return bool(search.success)


def _equations(
    simple: Problem,
    point: Floats,
    general: Problem,
    own: TableDesign,
    other: TableDesign,
    cells: list[list[int]],
    steps: _Steps,
    farthest: float = np.inf,
) -> tuple[Annotated[Floats, "equation coordinate"], Annotated[Floats, "equation"]] | None:
    """What the general model's point must satisfy to give a table the simpler one's values; None if none can.

    A probability of 0 or 1 is asked for at the `farthest` logit.
    """
    link = other.link
    wanted = _wanted_values(_values(simple.design, point, own, steps), cells, link.columns)
    if wanted is None:
        return None
    powers = np.repeat(link.powers(general.model_frame.intervals[steps.occasion]), link.columns, axis=0)

    rows = _rows(other.data, steps.in_general, steps.occasion)
    fixed = fixed_cells(other.data, rows)
    over_interval = np.where(powers < 0, 1 - (1 - fixed) ** np.abs(powers), fixed ** np.abs(powers))
    if (np.abs(wanted - over_interval) > _SAME).any():
        return None
    cell, step = np.nonzero(link.has_predictor(fixed))
    scaling = general.design.preconditioner.scaling[general.design.columns_of(other)] * ~other.is_random[:, None]
    predictors = other.predictor_map(rows, fixed)[link.predictor_of(cell) * rows.height + step]
    targets = _wanted_predictors(other, wanted, fixed)[cell, step]
    if link.scale is LOGIT:
        targets = np.nan_to_num(targets, nan=np.nan, posinf=farthest, neginf=-farthest)
    with np.errstate(all="ignore"):
        targets = np.where(np.isinf(targets), targets, link.scale.of_power(targets, 1 / powers[cell, step]))
    return predictors @ scaling, targets


def _imitates(
    simple: Solution, general: Problem, own: TableDesign, other: TableDesign, cells: list[list[int]], steps: _Steps
) -> bool:
    """Whether a table of the general model can take any values of the simpler one's at these steps."""
    if not len(steps.occasion):
        return True
    equations = _equations(simple.problem, simple.maximum.generic, general, own, other, cells, steps)
    if equations is None:
        return False
    matrix, targets = equations
    return not len(targets) or _can_reach(matrix[:, matrix.any(axis=0)], targets)


def _pairs(simple: Problem, general: Problem) -> Annotated[Ints, "model pair"] | None:
    """The pooled rows that one animal has in the two models, if their frames list the same animals."""
    orders = [each.histories.ids.arg_sort().to_numpy() for each in (simple, general)]
    own, other = (each.histories.events[order] for each, order in zip((simple, general), orders, strict=True))
    if not np.array_equal(own, other):
        return None
    rows = np.stack([each.pooled_row[order] for each, order in zip((simple, general), orders, strict=True)])
    examples, _ = distinct_rows(rows, rows.shape[1])
    return rows[:, examples]


def _may_follow_captures(problem: Problem) -> bool:
    """Such a covariate can do the work of another kind of model's hidden states."""
    return any(each.varies_by_animal and each.varies_by_occasion for each in problem.pooled.variables.values())


def nesting(simple: Solution, outer: Problem, *, has_ridges: bool = False) -> Nesting:
    """Whether the first model is a special case of the second, which `has_ridges` if it is known to be redundant."""
    inner = simple.problem
    for parameter, group in inner.design.groups:
        if (parameter, group) not in outer.design.groups:
            return Nesting(cannot=f"only {inner.model} has a random effect of {group} on {parameter}")
    # Only the product of the last survival and capture may count, so that a formula need not match either.
    last_may_be_confounded = has_ridges or bool(outer.model.fixed)
    pairs = _pairs(inner, outer)
    if pairs is None:
        return Nesting(unknown="their frames list the animals in different ways")
    own_tables = {table.link.name: table for table in inner.design.tables}
    are_alike = type(inner.model) is type(outer.model)
    unknown, is_sure = inner.model._lacks_a_counterpart_in(outer.model, inner.model_frame.intervals[1:]) or (
        None,
        False,
    )
    if is_sure:
        return Nesting(cannot=unknown)
    for other in outer.design.tables:
        own = own_tables.pop(other.link.name, None)
        if own is None:
            # The table is the general model's alone, and has no effect once the rest is as in the simpler model.
            if any(parameter.name in (outer.model.fixed or {}) for parameter in other.data.table.parameters):
                unknown = f"only one has {other.link.name}, and fixes it"
            continue
        cells = _counterparts(inner, outer, own.data, other.data)
        if cells is None or other.link.constraint not in (None, own.link.constraint):
            unknown = "their hidden states differ"
            continue
        if _has_further_cells(own.data, cells):
            # Fixed moves or shares may keep the animals out of the further states.
            if not set(inner.model.fixed or ()) - {"phi", "p"}:
                return Nesting(cannot=f"{inner.model} has values of {other.link.name} that {outer.model} lacks")
            unknown = "their hidden states differ"
            continue
        steps = _Steps.of(own.data, other.data, pairs)
        if _imitates(simple, outer, own, other, cells, steps):
            continue
        earlier = steps.before(len(inner.histories.occasions) - 1)
        if last_may_be_confounded and _imitates(simple, outer, own, other, cells, earlier):
            unknown = f"their {other.link.name} differs at the last occasion, where survival and capture are confounded"
        elif not are_alike and (_may_follow_captures(inner) or _may_follow_captures(outer)):
            unknown = "a covariate of one may stand for the hidden states of the other"
        elif other.link.constraint is not None:
            unknown = f"{other.link.name} is constrained"
        else:
            return Nesting(cannot=f"{outer.model} cannot give {other.link.name} the values that {inner.model} can")
    if own_tables:
        unknown = f"only the simpler has {next(iter(own_tables))}"
    return Nesting(unknown=unknown)


def nesting_of_fits(simple: Solution, general: Solution) -> Nesting:
    """The same where the general model has been fitted too, so that its ridges are known."""
    return nesting(simple, general.problem, has_ridges=bool(general.maximum.null_space.size))


def embedding(simple: Solution, outer: Problem) -> Annotated[Floats, "coordinate"]:
    """The point at which a model has the probabilities of a fit that is nested in it, and has the same tables."""
    inner = simple.problem
    pairs = _pairs(inner, outer)
    own_tables = {table.link.name: table for table in inner.design.tables}
    normal = np.zeros((outer.design.preconditioner.size,) * 2)
    right = np.zeros(len(normal))
    for other in outer.design.tables:
        own = own_tables[other.link.name]
        cells = _counterparts(inner, outer, own.data, other.data)
        equations = None
        if pairs is not None and cells is not None:
            steps = _Steps.of(own.data, other.data, pairs)
            equations = _equations(inner, simple.maximum.point, outer, own, other, cells, steps, _FARTHEST_LOGIT)
        if equations is None:
            raise ValueError(f"{inner.model} is not nested in {outer.model}.")
        matrix, targets = equations
        targets = np.nan_to_num(targets)
        normal += matrix.T @ matrix
        right += matrix.T @ targets
    return np.linalg.lstsq(normal, right, rcond=None)[0]
