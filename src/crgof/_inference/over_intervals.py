"""Quantities that run over the study's intervals: the survival curve, and the realised growth."""

import inspect
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
import polars as pl

from crgof._arrays import Array, Bools, Floats, Ints
from crgof._design.design_data import distinct
from crgof._display import without_empty_columns
from crgof._errors import ModelError
from crgof._estimation.solution import Solution
from crgof._histories.matrix import take
from crgof._hmm.scales import LOG, LOGIT, Scale
from crgof._hmm.steps import Step, reachable
from crgof._inference.derived import derived_frame
from crgof._inference.prediction_points import asked_for
from crgof._inference.real_parameters import RealParameters, check_levels, result_name
from crgof._models.fixed_values import is_among
from crgof._models.pradel import Pradel
from crgof._models.structure import ModelStructure

# No formula can name a column so.
_INTERVAL, _PLACE = "`interval`", "`place`"
# From survival and the third parameter of Pradel's model to growth, all over one unit of time.
_GROWTH_FROM: dict[str, Callable[[Array, Array], Array]] = {
    "recruitment": lambda phi, recruitment: phi + recruitment,
    "growth": lambda phi, growth: growth,
    "seniority": lambda phi, seniority: phi / seniority,
}


def _calendar(solution: Solution, at: pl.DataFrame) -> pl.DataFrame:
    """A row for each interval after a marking, with what an animal marked then reads at its start.

    The marking is the study's first, or that of the one `cohort` in `at`.
    """
    problem = solution.problem
    histories = problem.pooled
    lengths = problem.model_frame.intervals[1:]
    first = int(histories.first.min())
    if "cohort" in at.columns:
        followed = pl.Series("cohort", histories.occasions[:-1])
        check_levels(followed.to_frame(), at.select("cohort"))
        first = int(is_among(followed, [at["cohort"][0]]).argmax())
    places = np.flatnonzero((lengths > 0) & (np.arange(len(lengths)) >= first))
    elapsed = (lengths.cumsum() - lengths).round(9)
    occasions = np.array(histories.occasions)
    columns = {
        _INTERVAL: places,
        "time": occasions[places],
        "occasion": occasions[places],
        "elapsed": elapsed[places],
        "age": (elapsed[places] - elapsed[first]).round(9),
        "new": places == places[0],
        "cohort": np.full(len(places), occasions[first]),
    }
    own = {
        name: take(each.levels, each.codes[0, places])
        for name, each in histories.variables.items()
        if not each.varies_by_animal and each.varies_by_occasion
    }
    return pl.DataFrame({name: values for name, values in columns.items() if name not in histories.variables} | own)


class _ByInterval:
    """Some parameters in each group and interval.

    Attributes:
        reals: Their real parameters.
        rows: A row for each group and interval, in that order.
        places: By parameter, each row's place among that parameter's values.
    """

    def __init__(self, solution: Solution, parameters: Sequence[str], at: pl.DataFrame) -> None:
        problem = solution.problem
        calendar = _calendar(solution, at)
        # A time chooses among the rows of the result, all of which need the whole calendar.
        self._asked = at.rename(result_name) if "time" in at.columns else None
        at = pl.DataFrame([column for column in at if column.name != "time"]).unique(maintain_order=True)
        used = [name for name in calendar.columns if name in problem.model_frame.variables() and name not in at.columns]
        points = calendar.select(used).unique(maintain_order=True) if used else at
        points = points.join(at, how="cross") if used and at.width else points
        reals = RealParameters.of(problem.design, problem.pooled.freq, points)
        self.reals = reals.only(np.flatnonzero(reals.frame["parameter"].is_in(parameters)))
        self.reals.check_covers(at)
        frames = {
            name: without_empty_columns(self.reals.frame.filter(parameter=name)).drop("parameter")
            for name in parameters
        }

        self.rows = calendar.select(_INTERVAL, *(pl.col(name).alias(result_name(name)) for name in used))
        groups = pl.DataFrame({_PLACE: [0]})
        for frame in frames.values():
            own, _ = distinct(frame, [name for name in frame.columns if name not in self.rows.columns])
            shared = [name for name in own.columns if name in groups.columns]
            if own.width:
                groups = groups.join(
                    own, on=shared or None, how="inner" if shared else "cross", maintain_order="left_right"
                )
        self.groups = [name for name in groups.columns if name != _PLACE]
        self.rows = groups.join(self.rows, how="cross", maintain_order="left_right").drop(_PLACE)
        self.places = {name: self._places(frame) for name, frame in frames.items()}
        self.lengths = problem.model_frame.intervals[1:][self.rows[_INTERVAL].to_numpy()]

    def _places(self, frame: pl.DataFrame) -> Annotated[Ints, "row"]:
        if not frame.width:
            return np.zeros(self.rows.height, dtype=int)
        keys = pl.DataFrame([self.rows[name].cast(dtype) for name, dtype in frame.schema.items()])
        places = keys.join(frame.with_row_index(_PLACE), on=frame.columns, how="left", maintain_order="left")[_PLACE]
        if places.has_nulls():
            raise ModelError("Some groups have no estimate in some intervals. Choose one that has, with at=.")
        return places.to_numpy().astype(int)

    def frame(
        self, solution: Solution, function: Callable[..., Floats], scale: Scale, c_hat: float, level: float, lag: int
    ) -> pl.DataFrame:
        """The estimates of a function of each row's parameters, by the occasion `lag` after the interval's start."""

        def of_reals(**values: Floats) -> Floats:
            return function(**{name: values[name][places] for name, places in self.places.items()})

        arguments = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in self.places]
        of_reals.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
        found = derived_frame(solution, self.reals, of_reals, scale, c_hat, level)
        time = pl.Series("time", solution.problem.pooled.occasions).gather(self.rows[_INTERVAL] + lag)
        frame = pl.DataFrame(
            [*(self.rows[name] for name in self.groups), time, *found[:, found.columns.index("estimate") :]]
        )
        if self._asked is None:
            return frame
        check_levels(frame, self._asked.select("time"))
        return frame.filter(
            asked_for(frame, self._asked, [name for name in self._asked.columns if name in (*self.groups, "time")])
        )


def _check_is_all_of_survival(structure: ModelStructure) -> None:
    """In a model that was written as matrices, `phi` may be only one of the ways to live or to die."""
    chain = structure.chain
    if "phi" not in structure.parameter_names:
        raise ModelError("A survival curve needs a parameter phi.")
    if not all(labels and "alive" in labels for labels in structure.hidden):
        return
    table = next(table for table in structure.tables if any(each.name == "phi" for each in table.parameters))
    is_live = np.array([labels["alive"] for labels in structure.hidden if labels])
    is_survival = table.link.is_per_unit_of_time & (len(table.parameters) == 1)
    may_kill = [step for step in chain.transitions if _kills(step, is_live)]
    if [step.table for step in may_kill] != [table.name] or not is_survival.all():
        raise ModelError("A survival curve needs phi to be all of survival, in a step of its own. Use derive instead.")


def _kills(step: Step, is_live: Bools) -> bool:
    """A step into states of its own may, for all that is known."""
    return step.shape != (len(is_live),) * 2 or bool(step.pattern()[is_live][:, ~is_live].any())


def _check_animals_keep(labels: Sequence[str], structure: ModelStructure) -> None:
    """A product of the survivals of one state is that of an animal only if it stays in that state."""
    is_live = np.array([each is not None and each.get("alive", True) for each in structure.hidden])
    origins, destinations = np.nonzero(reachable(structure.chain.transitions) & is_live & is_live[:, None])
    for label in labels:
        values = [(each or {}).get("state" if label == "to" else label) for each in structure.hidden]
        if any(values[old] != values[new] for old, new in zip(origins, destinations, strict=True)):
            raise ModelError(
                f"There is no survival curve, as phi depends on {label!r}, which changes in an animal's life. "
                "Use estimates for survival in each state."
            )


def survival_curve(solution: Solution, at: pl.DataFrame, c_hat: float, level: float) -> pl.DataFrame:
    """The result of `Fit.survival_curve`."""
    problem = solution.problem
    _check_is_all_of_survival(problem.structure)
    if "cohort" in at.columns and len(cohorts := at.sort("cohort").partition_by("cohort")) > 1:
        return pl.concat(survival_curve(solution, own, c_hat, level) for own in cohorts)
    own = _ByInterval(solution, ["phi"], at)
    labels = problem.model_frame.design_data_of("phi").table.labels.columns
    _check_animals_keep([name for name in labels if name in own.groups], problem.structure)
    n_intervals = own.rows[_INTERVAL].n_unique()

    def curve(phi: Floats) -> Floats:
        return (phi**own.lengths).reshape(-1, n_intervals).cumprod(axis=1).ravel()

    frame = own.frame(solution, curve, LOGIT, c_hat, level, lag=1)
    if "cohort" in at.columns and "cohort" not in frame.columns:
        return frame.select(
            pl.lit(problem.pooled.occasions[own.rows[_INTERVAL][0]], pl.Int64).alias("cohort"), pl.all()
        )
    return frame


def realised_growth(solution: Solution, at: pl.DataFrame, c_hat: float, level: float) -> pl.DataFrame:
    """The result of `Fit.realised_growth`."""
    if not isinstance(solution.problem.model, Pradel):
        raise ModelError(
            "The realised growth is estimated by Pradel. For the growth that survival implies, see growth."
        )
    name = next(name for name in _GROWTH_FROM if name in solution.problem.structure.parameter_names)
    own = _ByInterval(solution, [name] if name == "growth" else ["phi", name], at)

    def growth(phi: Floats | None = None, **other: Floats) -> Floats:
        return np.asarray(_GROWTH_FROM[name](phi, other[name]) ** own.lengths)

    return own.frame(solution, growth, LOG, c_hat, level, lag=0)
