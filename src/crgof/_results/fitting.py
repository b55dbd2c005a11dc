"""Fitting models to a frame."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from functools import partial
from threading import Event
from typing import Any

import polars as pl

from crgof._design.model_frame import columns_used
from crgof._display import progress_bar
from crgof._errors import check_count
from crgof._estimation.problem import Problem, check_same_basis
from crgof._estimation.solving import solve
from crgof._histories.columns import Frame, check_columns
from crgof._histories.encoded import EncodedHistories
from crgof._histories.from_pandas import takes_pandas
from crgof._histories.plan import require_captures
from crgof._inference.history_covariates import check_covariates_are_external
from crgof._models.base import Model, check_model
from crgof._results.checked_frames import history_matrix
from crgof._results.doubts import warn_of_doubts
from crgof._results.fit import Fit, checked_c_hat
from crgof._waiting import n_cores, result_of, results_of

# Up to this many cells, fits run side by side, so that one searches while another compiles.
# Larger ones need the memory.
_MOST_CELLS_SIDE_BY_SIDE = 1_000_000
# More would only wait for the interpreter.
_MOST_FITS_SIDE_BY_SIDE = 4


class Fitter:
    """A frame, read and checked once for some models, and the settings of `fit` with which to fit them."""

    def __init__(
        self,
        frame: Frame,
        models: Sequence[Model],
        starts: int | None = None,
        seed: int = 0,
        c_hat: float = 1.0,
        device: Any = None,
    ) -> None:
        schema = check_columns(frame)
        for model in models:
            check_model(model)
        self._starts = None if starts is None else check_count("starts", starts)
        self._seed = check_count("seed", seed, 0)
        self._c_hat = checked_c_hat(c_hat)
        self._device = device
        names = list(dict.fromkeys(name for model in models for name in columns_used(model, schema)))
        matrix = history_matrix(frame, names)
        require_captures(matrix.states)
        self._frame = frame.clone() if isinstance(frame, pl.DataFrame) else matrix.frame
        self._histories = EncodedHistories.of(matrix, names)

    def problem(self, model: Model) -> Problem:
        """One of the models, on the histories with only the covariates that it reads."""
        problem = Problem(model, self._histories.with_only(columns_used(model, self._frame.schema)))
        # Such a likelihood imagines that each animal was never caught.
        if problem.chain.explains_first_captures:
            check_covariates_are_external(problem)
        return problem

    def _solve(self, problem: Problem, tick: Callable[[], object]) -> Fit:
        solution = solve(problem, starts=self._starts, seed=self._seed, device=self._device, tick=tick)
        return Fit(solution, self._frame, self._c_hat, self._seed)

    def fit(self, model: Model, progress: bool | None) -> Fit:
        with progress_bar(None, "fitting", progress, " rounds") as bar:
            return self._solve(self.problem(model), bar.update)

    def _fit_elsewhere(self, problems: Sequence[Problem], progress: bool | None, executor: Executor) -> list[Fit]:
        jobs = [partial(solve, each, starts=self._starts, seed=self._seed, device=self._device) for each in problems]
        fits = []
        with progress_bar(len(jobs), "fitting", progress, "model") as bar:
            for solution in results_of(jobs, executor):
                fits.append(Fit(solution, self._frame, self._c_hat, self._seed))
                bar.update()
        return fits

    def fit_all(self, models: Sequence[Model], progress: bool | None, executor: Executor | None = None) -> list[Fit]:
        """Fit models whose deviances can be compared."""
        problems = [self.problem(model) for model in models]
        check_same_basis(problems)
        if executor is not None:
            return self._fit_elsewhere(problems, progress, executor)
        are_small = max(problem.design.data.events.size for problem in problems) <= _MOST_CELLS_SIDE_BY_SIDE
        n_threads = min(n_cores(), _MOST_FITS_SIDE_BY_SIDE) if are_small else 1
        stopped = Event()

        def tick() -> None:
            if stopped.is_set():
                raise CancelledError

        with progress_bar(len(models), "fitting", progress, "model") as bar, ThreadPoolExecutor(n_threads) as pool:
            try:
                futures = [pool.submit(self._solve, problem, tick) for problem in problems]
                for future in futures:
                    result_of(future)
                    bar.update()
            finally:
                # After an error or Ctrl-C, the fits that are running stop at their next round.
                stopped.set()
                pool.shutdown(cancel_futures=True)
        return [future.result() for future in futures]


@takes_pandas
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

    It warns if the search did not converge, if only one of several starts reached the best deviance, if a state ends
    every history as a recovery would, or if the bins of a latent covariate are too coarse.

    Args:
        frame: The histories. A lazy frame is read now.
        model: The model, such as `CJS(phi="~time")`.
        starts: How many starting points to search from. By default it suits the model, and more are tried while only
            one has reached the best deviance.
        seed: That of the random starts. Equal seeds give equal fits.
        c_hat: The overdispersion factor by which variances are multiplied.
        device: A JAX device, a list of them among which to share the histories, or a platform such as "gpu".
        progress: Show a progress bar; by default on a terminal or in a notebook, once a fit has taken two seconds.

    Returns:
        The fitted model.

    Raises:
        ModelError: The model does not suit the data, or rules out a history that occurs.

    Examples:
        >>> import crgof
        >>> fit = crgof.fit(crgof.example(), crgof.CJS())
        >>> round(fit.deviance, 2), fit.n_params
        (2887.58, 2)
    """
    result = Fitter(frame, [model], starts, seed, c_hat, device).fit(model, progress)
    warn_of_doubts([result])
    return result
