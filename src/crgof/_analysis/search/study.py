"""The frame made ready for any candidate model, with the lines of Python that would do the same."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import polars as pl

from crgof._analysis import dead
from crgof._analysis.gaps import Calendar
from crgof._analysis.search.columns import CHANGING, GROUP, LEFT_OUT, OCCASION, Column, survey
from crgof._arrays import Floats
from crgof._design.calendar import CALENDAR, YIELDING, interval_lengths
from crgof._errors import OptionError, listing
from crgof._gof.results import NUMBERS
from crgof._histories.columns import DEAD, captured
from crgof._histories.encoded import EncodedHistories
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.plan import TestPlan, place_of_state, require_captures
from crgof._models.catalogue import LABELS
from crgof._models.cjs import CJS
from crgof._models.found_dead import with_the_dead

_OF_THE_MODELS = {*CALENDAR, *YIELDING, *LABELS} - {"occasion", "state"}
_OF_THE_TESTS = {"test", *NUMBERS, "method", "note", "sign", "finding", "evidence"}
_UNKNOWN = "unknown"


@dataclass(frozen=True)
class Covariate:
    """A column that the models may use.

    Attributes:
        name: Its name in the user's frame.
        variable: That in the study's frame, where it must not be taken for a variable of the models.
        kind: As in `Column`.
        values: As in `Column`, with none missing.
        completion: The expression that completes it, and the same as Python; None if it is complete.
    """

    name: str
    variable: str
    kind: str
    values: pl.Series
    completion: tuple[pl.Expr, str] | None

    @cached_property
    def levels(self) -> list[Any]:
        return self.values.unique().sort().to_list()

    @property
    def is_of_occasions(self) -> bool:
        return self.kind == OCCASION

    @property
    def is_factor(self) -> bool:
        return self.kind == GROUP or not self.values.dtype.is_numeric()


def _covariate(column: Column, variable: str, schema: pl.Schema, freq: Floats) -> Covariate:
    values = column.values
    assert values is not None
    if not column.is_patchy or column.kind == CHANGING:
        return Covariate(column.name, variable, column.kind, values, None)
    expression = pl.col(variable)
    code = f"pl.col({variable!r})"
    if schema[column.name].is_float():
        expression = expression.fill_nan(None)
        code += ".fill_nan(None)"
    if column.at_marking:
        is_seen = captured(schema)
        expression = expression.filter(is_seen).sort_by(pl.col("occasion").filter(is_seen))
        code += ".filter(seen).sort_by(pl.col('occasion').filter(seen))"
    else:
        expression = expression.drop_nulls()
        code += ".drop_nulls()"
    owner = "occasion" if column.kind == OCCASION else "id"
    expression = expression.first().over(owner)
    code += f".first().over({owner!r})"

    if values.has_nulls():
        filling: Any = _UNKNOWN
        dtype: Any = pl.String
        if values.dtype.is_numeric() and column.kind != GROUP:
            weights = None if column.kind == OCCASION else freq[values.is_not_null().to_numpy()]
            filling = float(np.average(values.drop_nulls().to_numpy(), weights=weights))
            dtype = pl.Float64
        values = values.cast(dtype).fill_null(filling)
        expression = expression.cast(dtype).fill_null(filling)
        code += f".cast(pl.{dtype}).fill_null({filling!r})"
    return Covariate(column.name, variable, column.kind, values, (expression, code))


def _new_names(names: Sequence[str]) -> dict[str, str]:
    """For the columns whose names a formula would take for a model's own variable, or cannot quote."""
    new_names: dict[str, str] = {}
    for name in names:
        if name in _OF_THE_MODELS or "`" in name:
            new_name = name.replace("`", "'") + "_"
            while new_name in names or new_name in new_names.values():
                new_name += "_"
            new_names[name] = new_name
    return new_names


def as_groups(frame: pl.DataFrame, names: Sequence[str]) -> tuple[pl.DataFrame, list[str]]:
    """The frame with these columns made fit to be the `by` of the tests, and their names in it."""
    by = []
    for name in names:
        new_name = name
        while new_name in _OF_THE_TESTS or (new_name != name and new_name in frame.columns):
            new_name += "_"
        column = frame[name]
        frame = frame.with_columns((column.cast(pl.String) if column.dtype.is_float() else column).alias(new_name))
        by.append(new_name)
    return frame, by


class Study:
    """One frame, as the search sees it. Occasions that nobody surveyed are left out, and their intervals joined.

    Attributes:
        columns: Every column of the user's frame beside those of the histories.
        covariates: Those that the models may use, by their names there.
        completed: The user's frame with those completed, under their own names.
        frame: The same without the unsurveyed occasions, and under the names that the models use.
        new_names: Those names, where they differ.
        calendar: The occasions of the user's frame.
        histories: The frame's histories, with all the covariates.
        unknown: The code of captures whose state was not recorded, if any.
        states: The other live states.
        of_dead: The kind of study, if some animals were found dead.
        may_be_of_either_kind: Whether that is a guess between known fates and joint data.
        intervals: The argument of that name for every model.
        lengths: The intervals' lengths.
    """

    def __init__(
        self,
        frame: pl.DataFrame,
        covariates: Sequence[str] | None,
        by: Sequence[str],
        unknown: Any,
        intervals: Sequence[float] | None,
        known_fate: bool | None = None,
    ) -> None:
        plan = TestPlan(frame, [], uses_the_dead=True)
        checked = plan.study()
        require_captures(checked.states)
        self.unknown = None if unknown is None else checked.states[place_of_state(checked.states, unknown, "unknown")]
        self.states = [state for state in checked.states if state != self.unknown]
        if unknown is not None and len(self.states) < 2:
            raise OptionError(
                f"Beside unknown={unknown!r} there is only {listing(self.states) or 'nothing'}. "
                "Merge them with crgof.recode."
            )
        self.calendar = Calendar(checked.occasions, [] if checked.has_recoveries else plan.unsurveyed())
        self.intervals = self.calendar.closed_model(CJS(intervals=intervals)).intervals

        matrix = HistoryMatrix(self.calendar.closed_frame(frame))
        self.columns = survey(matrix, covariates, by)
        self.new_names = _new_names(frame.columns)
        freq = EncodedHistories.of(matrix, []).freq.astype(float)
        self.covariates = {
            column.name: _covariate(column, self.new_names.get(column.name, column.name), frame.schema, freq)
            for column in self.columns
            if column.kind != LEFT_OUT
        }
        completions = [each.completion[0] for each in self.covariates.values() if each.completion]
        completed = frame.rename(self.new_names).with_columns(completions)
        self.completed = completed.rename({new: old for old, new in self.new_names.items()})
        self.frame = self.calendar.closed_frame(completed)
        variables = [each.variable for each in self.covariates.values()]
        if completions or self.new_names:
            matrix = HistoryMatrix(self.frame, variables)
        self.histories = EncodedHistories.of(matrix, variables)
        self.of_dead: dead.Kind | None = None
        self.may_be_of_either_kind = False
        if checked.has_recoveries or known_fate:
            if unknown is not None:
                raise OptionError("No model here has both unknown states and the dead. Write a Multievent with dead=.")
            self.histories = with_the_dead(self.histories, DEAD)
            self.of_dead, self.may_be_of_either_kind = dead.kind_of(self.histories, known_fate)
            # Only live recaptures show movement.
            self.states = self.states if self.of_dead == "joint" else self.states[:1]
        self.lengths: Annotated[Floats, "interval"] = interval_lengths(CJS(intervals=self.intervals), self.histories)[
            1:
        ]

    @property
    def is_multistate(self) -> bool:
        return len(self.states) > 1

    @property
    def has_equal_intervals(self) -> bool:
        return bool(np.allclose(self.lengths, self.lengths[0], atol=0))

    @cached_property
    def typical_interval(self) -> float:
        return float(np.quantile(self.lengths, 0.5, method="lower"))

    @cached_property
    def n_intervals(self) -> int:
        """Those from the first release on."""
        return len(self.lengths) - int(self.histories.first.min())

    @cached_property
    def n_recaptures(self) -> int:
        return int(((self.histories.events > 0).sum(axis=1) - 1) @ self.histories.freq)

    @cached_property
    def has_second_releases(self) -> bool:
        """Whether any animal is followed beyond a recapture, as none is in histories made from an m-array."""
        histories = self.histories
        return bool(histories.releases > histories.freq @ (histories.first < histories.stop))
