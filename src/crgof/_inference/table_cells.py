"""Chosen cells of one table as functions of a point, with their exact gradients on the link scale."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np

from crgof._arrays import Array, Bools, Floats, Ints
from crgof._hmm.links import Link
from crgof._hmm.scales import LOG, LOGIT
from crgof._inference.quantities import Evaluation
from crgof._optimize.profiler import Quantity

# The complex step takes no difference, so it can be far under the rounding error, and is then exact.
_COMPLEX_STEP = 1e-30


def _log_and_derivative(values: Array) -> tuple[Floats, Floats]:
    """From values that carry a complex step. One that is 0 is fixed there, and has no derivative."""
    with np.errstate(divide="ignore"):
        return np.log(values.real), values.imag / np.where(values.real > 0, values.real, np.inf) / _COMPLEX_STEP


def _logit_in_a_free_choice(to_predictors: Annotated[Floats, "predictor coordinate"], column: int) -> Quantity:
    """That of one cell against all the others. The last cell is the reference, and has no predictor."""
    to_logits = np.pad(to_predictors, ((0, 1), (0, 0)))
    to_log_odds = np.delete(to_logits, column, axis=0) - to_logits[column]

    def quantity(point: Floats) -> tuple[float, Floats]:
        log_odds = to_log_odds @ point
        against = np.logaddexp.reduce(log_odds)
        return float(-against), -np.exp(log_odds - against) @ to_log_odds

    return quantity


@dataclass(frozen=True)
class TableCells:
    """Some cells of a table, each in one of some prediction rows.

    Attributes:
        link: The table's link.
        predictor_map: From a point to the linear predictors in each prediction row.
        aliased_map: The same from the combinations of columns that the data cannot tell from 0.
        fixed: The known values in those rows.
        cell: The cell of each real parameter.
        row: Its prediction row.
    """

    link: Link
    predictor_map: Annotated[Floats, "predictor*prediction_row coordinate"]
    aliased_map: Annotated[Floats, "predictor*prediction_row direction"]
    fixed: Annotated[Floats, "row column prediction_row"]
    cell: Annotated[Ints, "real"]
    row: Annotated[Ints, "real"]

    @property
    def _n_rows(self) -> int:
        return self.fixed.shape[-1]

    @cached_property
    def _has_fixed(self) -> bool:
        return not np.isnan(self.fixed).all()

    @cached_property
    def is_per_unit_of_time(self) -> Annotated[Bools, "real"]:
        return self.link.is_per_unit_of_time[self.cell // self.link.columns]

    def powers(self, interval: float) -> Annotated[Floats, "real"]:
        return self.link.powers(interval)[self.cell // self.link.columns, 0]

    @cached_property
    def _is_its_predictor(self) -> Annotated[Bools, "real"]:
        """Which are their linear predictor on the link scale: a free log, or the logit between two free cells."""
        table_row, column = divmod(self.cell, self.link.columns)
        if self.link.scale is LOG:
            return np.isnan(self.fixed[table_row, column, self.row])
        if self.link.scale is not LOGIT or self.link.constraint is not None:
            return np.zeros(len(self.cell), dtype=bool)
        fixed = self.fixed[table_row, :, self.row]
        is_free = np.isnan(fixed)
        between_two = is_free[:, 0] & is_free[:, -1] & (is_free.sum(axis=1) == 2) & (np.nansum(fixed, axis=1) == 0)
        return between_two & (column == 0)

    def _linked(self, predictors: Array) -> tuple[Floats, Floats, Floats]:
        """The values, the linked values and their derivatives, from predictors that carry a complex step."""
        table_row, column = divmod(self.cell, self.link.columns)
        rows = self.link.values(predictors, self.fixed if self._has_fixed else None, np)[table_row, :, self.row]
        values = rows[np.arange(len(rows)), column]
        if self.link.scale is LOG:
            return values.real, *_log_and_derivative(values)
        if self.link.scale is not LOGIT:
            return values.real, values.real, values.imag / _COMPLEX_STEP
        # The rest of the row is summed, as 1 − value would lose every digit near a boundary.
        rest = (rows * (np.arange(self.link.columns) != column[:, None])).sum(axis=1)
        log_value, of_value = _log_and_derivative(values)
        log_rest, of_rest = _log_and_derivative(rest)
        # A fixed value does not move, though rounding may move the sum of the free cells beside it.
        return values.real, log_value - log_rest, np.where(of_value == 0, 0, of_value - of_rest)

    def evaluate(self, point: Floats) -> Evaluation:
        link = self.link
        predictors = (self.predictor_map @ point).reshape(-1, self._n_rows)
        # The rows of a table are independent unless it is constrained, so one step can move a column in all of them.
        if link.constraint is None:
            n_steps = link.predictors_per_row
            first_predictor = self.cell // link.columns * n_steps
        else:
            n_steps = link.n_predictors
            first_predictor = np.zeros_like(self.cell)

        gradients = np.zeros((len(self.cell), len(point)))
        aliased = np.zeros((len(self.cell), self.aliased_map.shape[1]))
        is_plain = self._is_its_predictor
        for step in range(n_steps):
            moved = predictors.astype(complex)
            moved[step::n_steps] += _COMPLEX_STEP * 1j
            values, linked, derivatives = self._linked(moved)
            derivatives = np.where(is_plain, step == 0, derivatives)[:, None]
            places = (first_predictor + step) * self._n_rows + self.row
            gradients += derivatives * self.predictor_map[places]
            aliased += derivatives * self.aliased_map[places]

        # Taken as it is, a predictor keeps its meaning however far out it lies.
        linked = np.where(is_plain, predictors[first_predictor, self.row], linked)
        with np.errstate(over="ignore"):
            values = np.where(is_plain, link.scale.inverse(linked), values)
        return Evaluation(values, linked, gradients, aliased)

    def one(self, place: int) -> Quantity:
        row = int(self.row[place])
        own_map = self.predictor_map[row :: self._n_rows]
        if self._is_its_predictor[place]:
            gradient = own_map[self.link.predictor_of(self.cell[place])]
            return lambda point: (float(gradient @ point), gradient)

        if self.link.scale is LOGIT and self.link.constraint is None:
            table_row, column = divmod(int(self.cell[place]), self.link.columns)
            if np.isnan(self.fixed[table_row, :, row]).all():
                by_row = own_map.reshape(self.link.rows, self.link.predictors_per_row, -1)
                return _logit_in_a_free_choice(by_row[table_row], column)

        alone = replace(
            self,
            predictor_map=own_map,
            aliased_map=own_map[:, :0],
            fixed=self.fixed[..., [row]],
            cell=self.cell[[place]],
            row=np.array([0]),
        )

        def quantity(point: Floats) -> tuple[float, Floats]:
            found = alone.evaluate(point)
            return float(found.linked[0]), found.gradients[0]

        return quantity
