"""Links: how linear predictors become a table of parameter values."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from crgof._arrays import Array, ArrayLibrary, Bools, Floats, Ints
from crgof._hmm.scales import IDENTITY, LOG, LOGIT, Scale

Constraint = Callable[[Array, ArrayLibrary], Array]

# Past this a probability is 0 or 1 to 40 digits, and the exponential's derivatives would overflow soon after.
_LARGEST_PREDICTOR = 100.0
# Decimals typed by hand, such as 0.1 + 0.2 + 0.7, miss 1 by rounding alone.
_ROUNDING = 1e-9


def _safe_exp(predictors: Array, xp: ArrayLibrary) -> Array:
    # The real part is compared, so that derivatives by the complex step pass through.
    too_large = abs(predictors.real) > _LARGEST_PREDICTOR
    return xp.exp(xp.where(too_large, xp.sign(predictors.real) * _LARGEST_PREDICTOR, predictors))


def _with_fixed(values: Array, fixed: Array | None, xp: ArrayLibrary) -> Array:
    return values if fixed is None else xp.where(xp.isnan(fixed), values, xp.nan_to_num(fixed))


@dataclass(frozen=True)
class Link(ABC):
    """A table of `rows` × `columns` values, whose cells are counted row by row.

    Attributes:
        name: The name by which steps refer to the table.
        per_time: By row: whether its first cell is a survival, to be raised to the interval's length.
        detection: By row: whether it is a chance of detection, which falls to its last cell where nobody looked.
        constraint: A last transformation of the whole table, which may tie its rows together.
    """

    name: str
    rows: int = 1
    columns: int = 1
    per_time: tuple[bool, ...] = ()
    detection: tuple[bool, ...] = ()
    constraint: Constraint | None = None

    scale: ClassVar[Scale]

    @property
    def predictors_per_row(self) -> int:
        return self.columns

    @property
    def n_predictors(self) -> int:
        return self.rows * self.predictors_per_row

    def predictor_of(self, cells: Array) -> Array:
        """The place of each cell's linear predictor."""
        row, column = divmod(cells, self.columns)
        return row * self.predictors_per_row + column

    def powers(self, interval: Floats | float) -> Annotated[Floats, "row #interval"]:
        """Those that take each row's value per unit of time to what `for_step` gives, as in `Scale.of_power`."""
        return np.where(self.is_per_unit_of_time[:, None], interval, 1.0)

    @property
    def is_per_unit_of_time(self) -> Annotated[Bools, "row"]:
        return np.array(self.per_time or (False,) * self.rows)

    def has_predictor(self, fixed: Annotated[Floats, "cell design_row"]) -> Annotated[Bools, "cell design_row"]:
        """Which cells have a linear predictor, given the fixed values (NaN where there is none)."""
        return np.isnan(fixed)

    def stand_ins(self, fixed: Annotated[Floats, "cell design_row"]) -> Annotated[Ints, "row design_row"]:
        """Where a choice's reference is fixed, the cell against which the chain takes its logits instead; else −1."""
        return np.full((self.rows, fixed.shape[1]), -1)

    def contradictions(self, fixed: Annotated[Floats, "cell design_row"]) -> Annotated[Bools, "row design_row"]:
        """The rows of the table whose fixed values cannot all hold."""
        return np.zeros((self.rows, fixed.shape[1]), dtype=bool)

    def values(
        self,
        predictors: Annotated[Array, "predictor #animal"],
        fixed: Annotated[Array, "row column #animal"] | None,
        xp: ArrayLibrary,
    ) -> Annotated[Array, "row column #animal"]:
        """The table, with `fixed` wherever that is not NaN."""
        by_row = predictors.reshape(self.rows, self.predictors_per_row, predictors.shape[-1])
        table = self._inverse(by_row, fixed, xp)
        return table if self.constraint is None else self.constraint(table, xp)

    @abstractmethod
    def _inverse(self, predictors: Array, fixed: Array | None, xp: ArrayLibrary) -> Array: ...

    def for_step(
        self,
        predictors: Annotated[Array, "predictor #animal"],
        fixed: Annotated[Array, "row column #animal"] | None,
        interval: Annotated[Array, "#animal"] | None,
        surveyed: Annotated[Array, "#animal"] | None,
        xp: ArrayLibrary,
    ) -> Annotated[Array, "cell #animal"]:
        """The table over an interval of this length, and at an occasion at which these animals were looked for.

        None stands for intervals of 1, and for no animal that was not looked for.
        """
        table = self.values(predictors, fixed, xp)
        if interval is not None and any(self.per_time):
            over_interval = self._survival_over(interval, predictors, fixed, table, xp)
            table = xp.where(np.array(self.per_time)[:, None, None], over_interval, table)
        if surveyed is not None and any(self.detection):
            undetectable = np.array(self.detection)[:, None, None] & ~surveyed
            table = xp.where(undetectable, self._is_column(-1), table)
        return table.reshape(self.rows * self.columns, -1)

    def _is_column(self, column: int) -> Annotated[Bools, "column 1"]:
        return (np.arange(self.columns) == column % self.columns)[:, None]

    def _survival_over(
        self, interval: Array, predictors: Array, fixed: Array | None, table: Array, xp: ArrayLibrary
    ) -> Annotated[Array, "row column #animal"]:
        """Each row as if it were one of survival: its first cell to the power of the interval, its last the rest."""
        # From the logit itself: over a day, a yearly survival of 1e-500 is ordinary, and no float holds that.
        logit = predictors.reshape(self.rows, self.predictors_per_row, predictors.shape[-1])[:, :1]
        log_survival = -xp.logaddexp(0, -logit)
        possible: Array = True
        if fixed is not None:
            is_free = xp.isnan(fixed[:, :1])
            possible = is_free | (table[:, :1] > 0)
            log_survival = xp.where(is_free, log_survival, xp.log(xp.where(is_free | ~possible, 1, table[:, :1])))
            possible = possible | (interval == 0)
        exponent = interval * log_survival
        is_last = self._is_column(-1)
        live_or_die = xp.where(is_last, -xp.expm1(exponent), xp.exp(exponent))
        # Any cells between the first and the last are fillers, and stay 0.
        return xp.where(possible, live_or_die, is_last) * (self._is_column(0) | is_last)


@dataclass(frozen=True)
class KnownLink(Link):
    """A table with no parameter, whose values are all given as fixed ones."""

    scale = IDENTITY

    @property
    def predictors_per_row(self) -> int:
        return 0

    def _inverse(self, predictors: Array, fixed: Array | None, xp: ArrayLibrary) -> Array:
        return fixed


@dataclass(frozen=True)
class IdentityLink(Link):
    """Any real number, such as a mean."""

    scale = IDENTITY

    def _inverse(self, predictors: Array, fixed: Array | None, xp: ArrayLibrary) -> Array:
        return _with_fixed(predictors, fixed, xp)


@dataclass(frozen=True)
class LogLink(Link):
    """A positive number, such as a standard deviation."""

    scale = LOG

    def _inverse(self, predictors: Array, fixed: Array | None, xp: ArrayLibrary) -> Array:
        return _with_fixed(_safe_exp(predictors, xp), fixed, xp)


@dataclass(frozen=True)
class RateLink(LogLink):
    """A factor per unit of time. The chain gets that over the time `span`, which a number can hold in any unit."""

    span: float = 1.0

    @property
    def is_per_unit_of_time(self) -> Bools:
        return np.ones(self.rows, dtype=bool)

    def powers(self, interval: Floats | float) -> Floats:
        return np.full((self.rows, np.size(interval)), self.span)

    def for_step(
        self, predictors: Array, fixed: Array | None, interval: Array | None, surveyed: Array | None, xp: ArrayLibrary
    ) -> Array:
        return super().for_step(predictors * self.span, None if fixed is None else fixed**self.span, None, None, xp)


@dataclass(frozen=True)
class MultinomialLogitLink(Link):
    """Each row is a choice among its cells, with a logit for each against the last. Two columns give the plain logit.

    The free cells of a row share what its fixed cells leave.
    """

    scale = LOGIT

    @property
    def predictors_per_row(self) -> int:
        return self.columns - 1

    def has_predictor(self, fixed: Floats) -> Bools:
        free = np.isnan(fixed).reshape(self.rows, self.columns, -1)
        free_from_here_on = free[:, ::-1].cumsum(axis=1)[:, ::-1]
        # A row's last free cell is its reference.
        return (free & (free_from_here_on > 1)).reshape(fixed.shape)

    def stand_ins(self, fixed: Floats) -> Ints:
        free = np.isnan(fixed).reshape(self.rows, self.columns, -1)
        last_free = self.columns * np.arange(1, self.rows + 1)[:, None] - 1 - free[:, ::-1].argmax(axis=1)
        return np.where(~free[:, -1] & (free.sum(axis=1) > 1), last_free, -1)

    def contradictions(self, fixed: Floats) -> Bools:
        by_row = fixed.reshape(self.rows, self.columns, -1)
        total = np.nansum(by_row, axis=1)
        all_fixed = ~np.isnan(by_row).any(axis=1)
        return (total > 1 + _ROUNDING) | (all_fixed & (total < 1 - _ROUNDING))

    def _inverse(self, predictors: Array, fixed: Array | None, xp: ArrayLibrary) -> Array:
        own_odds = _safe_exp(predictors, xp)
        odds = xp.concatenate([own_odds, xp.ones((self.rows, 1, own_odds.shape[-1]))], axis=1)
        if fixed is None:
            # Without a sum, the plain logit fuses into one loop with its neighbours.
            return odds / (1 + (own_odds if self.columns == 2 else own_odds.sum(axis=1, keepdims=True)))
        free = xp.isnan(fixed)
        given = xp.nan_to_num(fixed)
        odds = xp.where(free, odds, 0)
        # A row with no free cell would otherwise divide 0 by 0.
        total_odds = odds.sum(axis=1, keepdims=True) + ~free.any(axis=1, keepdims=True)
        left_over = xp.maximum(1 - given.sum(axis=1, keepdims=True), 0)
        return given + odds / total_odds * left_over


@dataclass(frozen=True)
class LeavingLink(MultinomialLogitLink):
    """Each row is the chance of leaving in one unit of time, and that of staying, which is what lasts like survival."""

    def powers(self, interval: Floats | float) -> Floats:
        of_staying = super().powers(interval)
        return np.where(of_staying == 1, 1, -of_staying)

    def for_step(
        self, predictors: Array, fixed: Array | None, interval: Array | None, surveyed: Array | None, xp: ArrayLibrary
    ) -> Array:
        # Only the first cell of a row is ever given, and the other stays NaN.
        staying_first = super().for_step(-predictors, None if fixed is None else 1 - fixed, interval, surveyed, xp)
        return staying_first[np.arange(2 * self.rows).reshape(-1, 2)[:, ::-1].ravel()]
