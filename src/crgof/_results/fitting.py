"""Fitting models to a frame."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from threading import Event
from typing import Any

import polars as pl

from crgof._display import progress_bar
from crgof._errors import ModelError, check_count, warn
from crgof._histories.columns import Frame, check_columns
from crgof._histories.matrix import HistoryMatrix
from crgof._histories.plan import require_captures
from crgof._models.animals import Animals
from crgof._models.base import Model
from crgof._models.encoding import check_model, columns_used
from crgof._models.solution import Problem, solve
from crgof._results.fit import Fit, checked_c_hat
from crgof._waiting import result_of

_SMALL_FRAME = 100_000
_last_grid: list[HistoryMatrix] = []


def _grid_of(frame: Frame, names: list[str]) -> HistoryMatrix:
    """The last small frame is remembered, as checking it again would take as long as fitting another formula."""
    if isinstance(frame, pl.LazyFrame) or frame.height > _SMALL_FRAME or pl.Object in frame.dtypes:
        return HistoryMatrix(frame, names)
    for grid in _last_grid[:]:
        if grid.frame.schema == frame.schema and grid.frame.equals(frame):
            return grid
    _last_grid[:] = [grid := HistoryMatrix(frame)]
    return grid


class Fitter:
    """A frame, read and checked once, and the settings with which to fit models to it."""

    def __init__(
        self, frame: Frame, models: Sequence[Model], starts: int | None, seed: int, c_hat: float, device: Any
    ) -> None:
        schema = check_columns(frame)
        for model in models:
            check_model(model)
        self.starts = None if starts is None else check_count("starts", starts)
        self.seed, self.c_hat, self.device = check_count("seed", seed, 0), checked_c_hat(c_hat), device
        names = list(dict.fromkeys(name for model in models for name in columns_used(model, schema)))
        grid = _grid_of(frame, names)
        require_captures(grid.states)
        self.frame = frame.clone() if isinstance(frame, pl.DataFrame) else grid.frame
        self.animals = Animals.of(grid, names)

    def animals_for(self, model: Model) -> Animals:
        return self.animals.with_only(columns_used(model, self.frame.schema))

    def _solve(self, problem: Problem, tick: Callable[[], object]) -> Fit:
        solution = solve(problem, starts=self.starts, seed=self.seed, device=self.device, tick=tick)
        return Fit(solution, self.frame, self.c_hat, self.seed)

    def fit(self, model: Model, progress: bool | None) -> Fit:
        with progress_bar(None, "fitting", progress, " rounds") as bar:
            return self._solve(Problem(model, self.animals_for(model)), bar.update)

    def fit_all(self, models: Sequence[Model], progress: bool | None) -> list[Fit]:
        """Small fits run side by side, so that one searches while another compiles."""
        problems = [Problem(model, self.animals_for(model)) for model in models]
        check_same_basis(problems)
        small = max(each.design.sample.events.size for each in problems) <= 1_000_000
        stopped = Event()

        def tick() -> None:
            if stopped.is_set():
                raise CancelledError

        with (
            progress_bar(len(models), "fitting", progress, "model") as bar,
            ThreadPoolExecutor(min(os.cpu_count() or 1, 4) if small else 1) as pool,
        ):
            try:
                futures = [pool.submit(self._solve, problem, tick) for problem in problems]
                for future in futures:
                    result_of(future)
                    bar.update()
            finally:
                stopped.set()
                pool.shutdown(cancel_futures=True)
        return [future.result() for future in futures]


def check_same_basis(problems: Sequence[Problem]) -> None:
    first = problems[0]
    for other in problems:
        if other.encoding.layout.basis != first.encoding.layout.basis:
            raise ModelError(
                f"These deviances cannot be compared: {first.model} {first.encoding.layout.basis}, but {other.model} "
                f"{other.encoding.layout.basis}. Compare models of one kind; to ignore states in all, merge them with "
                "crgof.recode."
            )


def doubts_about(fit: Fit) -> str | None:
    if not fit.converged:
        return f"{fit.model} did not converge. Try more starts, another seed or a simpler model."
    if fit.starts > 1 and fit.starts_at_optimum == 1:
        return (
            f"Only one of {fit.starts} starts reached the best deviance of {fit.model}, so a better one may exist. "
            f"Try starts={4 * fit.starts}."
        )
    return None


def fit(
    frame: Frame,
    model: Model,
    *,
    starts: int | None = None,
    seed: int = 0,
    c_hat: float = 1.0,
    device: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model by maximum likelihood.

    Args:
        starts: How many starting points to search from. By default it suits the model, and more are tried while only
            one has reached the best deviance.
        c_hat: The overdispersion factor by which variances are multiplied.
        device: A JAX device, a list of them among which to share the histories, or a platform such as "gpu".
        progress: Show a progress bar; by default on a terminal or in a notebook, once a fit has taken two seconds.
    """
    result = Fitter(frame, [model], starts, seed, c_hat, device).fit(model, progress)
    if doubts := doubts_about(result):
        warn(doubts)
    return result
