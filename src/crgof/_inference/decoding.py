"""Hidden states as a frame that joins back on id and occasion."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Bools, Floats, Ints
from crgof._estimation.problem import Problem
from crgof._estimation.solution import Solution
from crgof._histories.matrix import last_captures
from crgof._hmm.decoding import most_likely_path, smoothed
from crgof._inference.assessment import Assessment
from crgof._inference.coefficients import Beta
from crgof._inference.real_parameters import RealParameters
from crgof._models.structure import ModelStructure, Timing

# A probability this near 0 or 1 follows from the history alone, whatever the parameters.
_CERTAIN = 1e-12
# Between two maxima, a probability that moves by both of these, on the logit scale and on its own, is on a ridge.
_CHANGE_OF_LOGIT = 0.02
_LEAST_CHANGE = 1e-3


@dataclass(frozen=True)
class _Readout:
    """A column of the result: the mean of `weights` over the hidden states.

    Attributes:
        if_alive: The mean is over the live states alone.
        for_life: It never changes, so it is read at marking, when the animal is certainly alive.
    """

    name: str
    weights: Annotated[Floats, "hidden"]
    if_alive: bool = False
    for_life: bool = False


def _hidden_labels(structure: ModelStructure) -> pl.DataFrame:
    """A row per hidden state, starting with whether it is `alive`."""
    rows = [{"alive": labels is not None, **(labels or {})} for labels in structure.hidden]
    return pl.DataFrame(rows, infer_schema_length=None)


def _readouts(structure: ModelStructure) -> list[_Readout]:
    """The first is the probability of being alive."""
    readouts = []
    for labels in _hidden_labels(structure):
        if labels.name in structure.for_life:
            readouts.append(_Readout(f"mean_{labels.name}", labels.to_numpy(), for_life=True))
        elif labels.dtype.is_float():
            readouts.append(_Readout(f"mean_{labels.name}", labels.fill_null(0).to_numpy(), if_alive=True))
        elif labels.dtype == pl.Boolean:
            readouts.append(_Readout(f"p_{labels.name}", labels.fill_null(False).to_numpy() * 1.0))
        else:
            for_life = structure.classes is not None and labels.name == structure.classes.label
            for level in labels.drop_nulls().unique(maintain_order=True):
                has_level = (labels == level).fill_null(False).to_numpy() * 1.0
                readouts.append(_Readout(f"p_{labels.name}_{level}", has_level, for_life=for_life))
    return readouts


def _decoded_at(
    problem: Problem, point: Floats, readouts: list[_Readout]
) -> tuple[Annotated[Floats, "readout animal occasion"], Annotated[Ints, "animal occasion"]]:
    """The readouts and the most likely path of each pooled history."""
    data = problem.design.data
    weights = np.stack([readout.weights for readout in readouts])
    values = np.empty((len(readouts), *data.events.shape))
    paths = np.empty(data.events.shape, dtype=np.int32)
    for block in data.blocks(problem.chain, problem.coefficients(point)):
        values[:, block.rows] = np.einsum("rh,tha->rat", weights, smoothed(problem.chain, block))
        paths[block.rows] = most_likely_path(problem.chain, block).T

    p_alive = values[0]
    for place, readout in enumerate(readouts):
        if readout.for_life:
            values[place] = values[place, np.arange(data.n_histories), data.first][:, None]
        elif readout.if_alive:
            values[place] /= np.where(p_alive > 0, p_alive, np.nan)
    return values, paths


def _start_is_unknown(problem: Problem) -> Annotated[Bools, "animal"]:
    """An animal marked on the last occasion may fall in a cohort whose hidden states the model has no estimate for."""
    data = problem.design.data
    unknown = np.zeros(data.n_histories, dtype=bool)
    for design_data in problem.model_frame.design_data:
        if design_data.table.timing is Timing.MARKING:
            row_of = np.broadcast_to(design_data.row_of, data.events.shape)
            unknown |= row_of[np.arange(data.n_histories), data.first] < 0
    return unknown


def _equally_good_points(solution: Solution) -> list[Floats]:
    """Other maxima, along every ridge that moves a real parameter or the slope of a covariate."""
    problem = solution.problem
    reals = RealParameters.of(problem.design, problem.pooled.freq, pl.DataFrame())
    points = Assessment(solution, reals).equally_good_points()
    if any(table.n_covariates for table in problem.design.tables):
        points += Assessment(solution, Beta(problem.design)).equally_good_points()
    return points


def _differ(own: Floats, other: Floats, readout: _Readout) -> Bools:
    """Where a readout at two maxima differs by more than their rounding explains."""
    difference = np.abs(own - other)
    if readout.name.startswith("mean_"):
        return difference > _CHANGE_OF_LOGIT * np.ptp(readout.weights[readout.weights != 0]) / 4
    return (difference > _LEAST_CHANGE) & (difference > _CHANGE_OF_LOGIT * own * (1 - own))


def decode(solution: Solution) -> pl.DataFrame:
    """The result of `Fit.decode`."""
    problem = solution.problem
    hidden = _hidden_labels(problem.structure).drop(problem.structure.for_life)
    readouts = _readouts(problem.structure)
    values, paths = _decoded_at(problem, solution.maximum.point, readouts)
    no_state = hidden.height
    is_undecided = np.zeros((hidden.width, *paths.shape), dtype=bool)
    for point in _equally_good_points(solution):
        other_values, other_paths = _decoded_at(problem, point, readouts)
        for own, other, readout in zip(values, other_values, readouts, strict=True):
            own[_differ(own, other, readout)] = np.nan
        for undecided, labels in zip(is_undecided, hidden, strict=True):
            codes = labels.rank("dense").fill_null(0).to_numpy()
            undecided |= codes[paths] != codes[other_paths]

    unknown = _start_is_unknown(problem)
    is_certain = (values[:, unknown] < _CERTAIN) | (values[:, unknown] > 1 - _CERTAIN)
    values[:, unknown] = np.where(is_certain, values[:, unknown], np.nan)
    is_undecided[:, unknown] = True

    if (unwatched := problem.structure.unwatched) is not None:
        # The chain leaves an unwatched animal as it is, which says nothing of its life unless it turns up again.
        is_heard_of = (problem.pooled.events > 0) | (problem.structure.events > 0)
        is_lost_to_sight = unwatched & (np.arange(paths.shape[1]) > last_captures(is_heard_of)[:, None])
        values[:, is_lost_to_sight] = np.nan
        is_undecided[:, is_lost_to_sight] = True

    histories = problem.histories
    occasions = np.arange(len(histories.occasions))
    animal, occasion = np.nonzero((histories.first[:, None] <= occasions) & (occasions <= histories.stop[:, None]))
    row = problem.pooled_row[animal]
    columns = [histories.ids.gather(animal), pl.Series("occasion", histories.occasions).gather(occasion)]
    for readout, own in zip(readouts, values, strict=True):
        columns.append(pl.Series(readout.name, own[row, occasion], nan_to_null=True))
    for labels, undecided in zip(hidden, is_undecided, strict=True):
        states = np.where(undecided, no_state, paths)[row, occasion]
        columns.append(labels.extend_constant(None, 1).gather(states).alias(f"path_{labels.name}"))
    return pl.DataFrame(columns)
