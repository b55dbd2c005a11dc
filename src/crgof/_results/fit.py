"""The result of fitting a model."""

import math
import os
from collections.abc import Callable
from html import escape
from typing import Any, Literal

import numpy as np
import polars as pl

from crgof._display import html_table, text_table
from crgof._errors import ModelError, OptionError, check_choice, check_count, check_share, listing, warn
from crgof._histories.columns import By, group_columns
from crgof._histories.matrix import HistoryMatrix
from crgof._models import wald
from crgof._models.animals import Animals, Variable
from crgof._models.base import Model
from crgof._models.bootstrap import bootstrap
from crgof._models.decoded import decode
from crgof._models.derived import LINK_KINDS, coefficient_frame, derived_frame
from crgof._models.expected import Expectations
from crgof._models.profile import profile_interval, rise_for
from crgof._models.reals import At, Reals, points_in, variable_names
from crgof._models.solution import Solution
from crgof._results import storage


def checked_c_hat(c_hat: float) -> float:
    if isinstance(c_hat, bool) or not isinstance(c_hat, int | float | np.number) or not 0 < c_hat < math.inf:
        raise OptionError(f"c_hat must be a positive number, such as crgof.c_hat(frame).item(), not {c_hat!r}.")
    if c_hat < 1:
        warn(f"c_hat={c_hat:.3g} is under 1, which would overstate precision. 1 is used instead.")
    return max(float(c_hat), 1.0)


class Fit:
    """A fitted model, from `crgof.fit`. Every error and interval is inflated by `c_hat`.

    An estimate's `status` is "ok", "fixed", "boundary" (see `profile` for its interval) or "not identifiable".
    """

    def __init__(self, solution: Solution, frame: pl.DataFrame, c_hat: float, seed: int) -> None:
        self._solution, self._frame, self._c_hat, self._seed = solution, frame, c_hat, seed

    @property
    def model(self) -> Model:
        return self._solution.problem.model

    @property
    def deviance(self) -> float:
        """−2 log L, without multinomial constants."""
        return self._solution.deviance

    @property
    def n_params(self) -> int:
        """The number of parameters that the data can identify."""
        return self._solution.n_params

    @property
    def n_releases(self) -> int:
        """Releases before the last occasion: the sample size in AICc."""
        return self._solution.problem.encoding.animals.releases

    @property
    def c_hat(self) -> float:
        return self._c_hat

    @property
    def seed(self) -> int:
        return self._seed

    @property
    def aic(self) -> float:
        return self.deviance + 2 * self.n_params

    def _penalty(self) -> float:
        spare = self.n_releases - self.n_params - 1
        return 2 * self.n_params * self.n_releases / spare if spare > 0 else math.inf

    @property
    def aicc(self) -> float:
        """Infinite when there are too few releases for the parameters."""
        return self.deviance + self._penalty()

    @property
    def qaicc(self) -> float:
        return self.deviance / self.c_hat + self._penalty()

    @property
    def converged(self) -> bool:
        """Whether the exact Hessian confirms a maximum."""
        return self._solution.summit.converged

    @property
    def starts(self) -> int:
        return self._solution.starts

    @property
    def starts_at_optimum(self) -> int:
        """How many starts ended within 0.01 of the best deviance."""
        return self._solution.starts_at_optimum

    def with_c_hat(self, c_hat: float) -> "Fit":
        """The same fit with another overdispersion factor."""
        return Fit(self._solution, self._frame, checked_c_hat(c_hat), self.seed)

    def _reals(self, at: At, parameter: str | None = None) -> Reals:
        problem, points = self._solution.problem, points_in(at)
        known = variable_names(problem.design)
        if strangers := [name for name in points.columns if name not in known]:
            raise OptionError(
                f"at names {listing(strangers)}, but the model depends on {listing(known) or 'no variable'}."
            )
        reals = problem.reals(points, parameter)
        reals.check_covers(points)
        return reals

    def _wald(self, reals: Reals, level: float) -> pl.DataFrame:
        return wald.estimates(reals, self._solution, self.c_hat, level)

    def estimates(self, at: At = None, *, level: float = 0.95) -> pl.DataFrame:
        """A row per real parameter, with intervals that are symmetric on the logit scale.

        `at` predicts at given values: every combination in a dict such as `{"mass": [80, 100]}`, or the rows of a
        frame. Otherwise an individual covariate with many values is set to its mean.
        """
        return self._wald(self._reals(at), level)

    def coefficients(self, *, level: float = 0.95) -> pl.DataFrame:
        """The formulas' coefficients, on the link scale and in the covariates' own units."""
        return coefficient_frame(self._solution, self.c_hat, level)

    def profile(self, parameter: str | None = None, at: At = None, *, level: float = 0.95) -> pl.DataFrame:
        """As `estimates`, for one parameter or all, with profile-likelihood intervals, which hold at boundaries too."""
        check_share("level", level)
        reals, summit, problem = self._reals(at, parameter), self._solution.summit, self._solution.problem
        frame, surface, rise = self._wald(reals, level), problem.surface(), rise_for(level, self.c_hat)
        limits = np.full((frame.height, 2), np.nan)
        for row, (se, status) in enumerate(frame.select("se", "status").iter_rows()):
            if status in (wald.OK, wald.BOUNDARY):
                limits[row] = profile_interval(
                    surface, problem.design.guess, summit, reals.only(row), se or math.nan, rise
                )
        return frame.with_columns(
            pl.Series(name, side, nan_to_null=True) for name, side in zip(("lower", "upper"), limits.T, strict=True)
        )

    def derive(
        self,
        function: Callable[..., Any],
        at: At = None,
        *,
        link: Literal["identity", "log", "logit"] = "identity",
        level: float = 0.95,
    ) -> pl.DataFrame:
        """A function of the real parameters, by the delta method: `fit.derive(lambda phi: phi**4, link="logit")`.

        Each argument is named after a parameter and gets its estimates as an array, in the order of `estimates`.
        The interval is symmetric on the scale of `link`.
        """
        check_choice("link", link, LINK_KINDS)
        return derived_frame(self._solution, self._reals(at), function, link, self.c_hat, level)

    def decode(self) -> pl.DataFrame:
        """A row per id and occasion, from marking to the end or the loss, given the animal's whole history.

        `p_alive`, `p_state_…` and the like are probabilities; `p_mixture_…` is class membership, and `mean_…` a
        latent covariate's mean if alive. The `path_…` columns are the most likely sequence of hidden states.
        """
        return decode(self._solution)

    def _groups(self, by: By) -> dict[str, Variable]:
        """`by`, and the model's own individual factors."""
        problem, names = self._solution.problem, group_columns(self._frame.schema, by)
        groups = dict(Animals.of(HistoryMatrix(self._frame, names), names).variables) if names else {}
        n = len(problem.kind)
        if varying := [name for name, each in groups.items() if each.codes.shape[1] > 1]:
            raise OptionError(f"by={listing(varying)} changes over time. Groups must be fixed for life.")
        factors = {name for each in problem.encoding.contexts for name in each.factors}
        own = {
            name: each
            for name, each in problem.animals.variables.items()
            if name in factors and each.codes.shape == (n, 1)
        }
        return groups | own

    def expected_marray(self) -> pl.DataFrame:
        """The m-array with `observed` and `expected` counts and Pearson residuals, given each release's past."""
        return Expectations(self._solution).marray()

    def expected_histories(self, *, by: By = None) -> pl.DataFrame:
        """`observed` and `expected` counts of each history that occurs, within the model's groups and those in `by`."""
        return Expectations(self._solution).histories(self._groups(by)).frame()

    def fletcher_c_hat(self, *, by: By = None) -> float:
        """Fletcher's ĉ from the counts of `expected_histories`, as MARK computes it."""
        return Expectations(self._solution).histories(self._groups(by)).fletcher_c_hat()

    def bootstrap(
        self, replicates: int = 200, *, by: By = None, seed: int = 0, progress: bool | None = None
    ) -> pl.DataFrame:
        """Test the fit against data simulated from it, each fitted again; `c_hat` is the statistic over its mean.

        The statistics are the deviance of the history counts, and the Freeman–Tukey statistic of the m-array.
        """
        return bootstrap(
            self._solution,
            self._groups(by),
            check_count("replicates", replicates),
            check_count("seed", seed, 0),
            progress,
        )

    def to_statsmodels(self) -> Any:
        """A statsmodels result with `summary`, `t_test`, `wald_test` and `conf_int`, for the sound coefficients.

        They are named like `phi.Intercept` and `p.sex[T.male]`.
        """
        from crgof._results.statsmodels_bridge import results

        frame, design = self.coefficients(), self._solution.problem.design
        names, sound = (frame["parameter"] + "." + frame["term"]).to_numpy(), (frame["status"] == wald.OK).to_numpy()
        if not sound.any():
            raise ModelError("No coefficient has a standard error. Use profile, or a simpler model.")
        if not sound.all():
            warn(f"{listing(names[~sound])} are on a boundary or not identifiable, and are left out of the result.")
        scaling = design.coordinates.scaling[design.kept][sound]
        covariance = self.c_hat * scaling @ self._solution.summit.curvature.covariance @ scaling.T
        facts = {
            "releases": self.n_releases,
            "parameters": self.n_params,
            "deviance": self.deviance,
            "AIC": self.aic,
            "c-hat": self.c_hat,
        }
        return results(str(self.model), names[sound].tolist(), frame["estimate"].to_numpy()[sound], covariance, facts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the fit, with the histories it was fitted to, for `crgof.load`."""
        storage.save(path, self._solution, self._frame, {"c_hat": self.c_hat, "seed": self.seed})

    def _headline(self) -> str:
        parts = [f"deviance {self.deviance:.2f}", f"{self.n_params} parameters", f"AICc {self.aicc:.2f}"]
        parts += [f"c-hat {self.c_hat:.2f}"] if self.c_hat > 1 else []
        parts += [f"reached by {self.starts_at_optimum} of {self.starts} starts"] if self.starts > 1 else []
        return ", ".join(parts if self.converged else [*parts, "NOT CONVERGED"])

    def __repr__(self) -> str:
        return f"{self.model}\n{self._headline()}\n{text_table(self.estimates(), 40)}"

    def _repr_html_(self) -> str:
        return f"<p><code>{escape(str(self.model))}</code><br>{self._headline()}</p>{html_table(self.estimates())}"


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` stored. Loading runs no code from the file, and does not fit again."""
    solution, frame, extras = storage.load(path)
    return Fit(solution, frame, checked_c_hat(extras["c_hat"]), extras["seed"])
