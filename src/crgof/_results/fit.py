"""The result of fitting a model."""

import math
import os
from collections.abc import Callable
from functools import cached_property
from html import escape
from typing import Any, Literal

import numpy as np
import polars as pl

from crgof._display import html_table, text_table
from crgof._errors import ModelError, OptionError, check_choice, check_count, listing, warn
from crgof._estimation.solution import Solution
from crgof._histories.columns import By
from crgof._hmm.scales import SCALES
from crgof._inference.bootstrap import bootstrap
from crgof._inference.coefficients import coefficient_frame
from crgof._inference.decoding import decode
from crgof._inference.derived import derived_frame
from crgof._inference.estimates import OK
from crgof._inference.expectations import Expectations
from crgof._inference.expected_histories import HistoryCounts
from crgof._inference.expected_marray import expected_marray
from crgof._inference.history_covariates import check_covariates_are_external
from crgof._inference.neighbourhood import neighbourhood_of
from crgof._inference.prediction_points import At, points_in
from crgof._inference.real_parameters import RealParameters
from crgof._inference.reported import check_names_in, estimate_frame, reals_at
from crgof._models.base import Model
from crgof._results import storage
from crgof._results.groups import cohort_groups

# About a screen.
_ROWS_PRINTED = 40


def checked_c_hat(c_hat: float) -> float:
    """A user's overdispersion factor, which is never taken to be under 1."""
    if isinstance(c_hat, bool) or not isinstance(c_hat, int | float | np.number) or not 0 < c_hat < math.inf:
        raise OptionError(f"c_hat must be a positive number, such as crgof.c_hat(frame).item(), not {c_hat!r}.")
    if c_hat < 1:
        warn(f"c_hat={c_hat:.3g} is under 1, which would overstate precision. 1 is used instead.")
    return max(float(c_hat), 1.0)


class Fit:
    """A fitted model, as `crgof.fit` and `crgof.load` give it. Every error and interval is inflated by `c_hat`.

    Examples:
        >>> import crgof
        >>> fit = crgof.fit(crgof.example(), crgof.CJS(phi="~new"))
        >>> fit.converged, fit.n_params
        (True, 3)
    """

    def __init__(self, solution: Solution, frame: pl.DataFrame, c_hat: float, seed: int) -> None:
        self._solution = solution
        self._frame = frame
        self._c_hat = c_hat
        self._seed = seed

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._solution.problem.model

    @property
    def deviance(self) -> float:
        """−2 log L, without multinomial constants."""
        return self._solution.deviance

    @property
    def n_params(self) -> int:
        """The number of parameters that the data can identify. One on a boundary counts."""
        return self._solution.n_params

    @property
    def n_releases(self) -> int:
        """Releases before the last occasion: the sample size in AICc."""
        return self._solution.problem.pooled.releases

    @property
    def c_hat(self) -> float:
        """The overdispersion factor ĉ, which is 1 or more."""
        return self._c_hat

    @property
    def seed(self) -> int:
        """The seed of the random starts."""
        return self._seed

    @property
    def aic(self) -> float:
        """Akaike's criterion: the deviance, plus twice the number of parameters."""
        return self.deviance + 2 * self.n_params

    def _penalty(self) -> float:
        spare = self.n_releases - self.n_params - 1
        return 2 * self.n_params * self.n_releases / spare if spare > 0 else math.inf

    @property
    def aicc(self) -> float:
        """AIC corrected for small samples; infinite when there are too few releases for the parameters."""
        return self.deviance + self._penalty()

    @property
    def qaicc(self) -> float:
        """AICc with the deviance divided by ĉ."""
        return self.deviance / self.c_hat + self._penalty()

    @property
    def converged(self) -> bool:
        """Whether the exact Hessian confirms a maximum."""
        return self._solution.maximum.converged

    @property
    def starts(self) -> int:
        """How many starts were tried."""
        return self._solution.starts

    @property
    def starts_at_optimum(self) -> int:
        """How many starts ended within 0.01 of the best deviance."""
        return self._solution.starts_at_optimum

    def with_c_hat(self, c_hat: float) -> "Fit":
        """Allow for overdispersion, without fitting again.

        Args:
            c_hat: The factor by which variances are multiplied, such as `crgof.c_hat(frame).item()`.

        Returns:
            The same fit with that factor.

        Examples:
            >>> import crgof
            >>> crgof.fit(crgof.example(), crgof.CJS()).with_c_hat(1.4).c_hat
            1.4
        """
        return Fit(self._solution, self._frame, checked_c_hat(c_hat), self.seed)

    def _reals(self, at: At, parameter: str | None = None) -> RealParameters:
        points = points_in(at)
        check_names_in(points, self._solution.problem.model_frame.variables())
        return reals_at(self._solution, points, parameter)

    def estimates(self, at: At = None, *, level: float = 0.95) -> pl.DataFrame:
        """The real parameters, such as survival in each year, with their errors and intervals.

        An interval is Wald's, symmetric on the logit scale, unless that is missing or misleading: at or beside a
        boundary, or where the likelihood is flat. It then comes from the profile likelihood.

        Args:
            at: Where to estimate: every combination in a dict such as `{"mass": [80, 100]}`, or the rows of a frame.
                An individual covariate with over 12 values that it leaves out is set to its mean.
            level: That of the intervals.

        Returns:
            A row for each value: `parameter`, the variables that it depends on, `estimate`, `se`, `lower`, `upper`,
            `status` and `interval_method` ("Wald" or "profile"). The status is "ok"; "fixed"; "boundary", with an
            interval and no error; or "not identifiable", with no number, as other values fit as well.

        Examples:
            >>> import crgof
            >>> fit = crgof.fit(crgof.example(), crgof.CJS())
            >>> fit.estimates()["estimate"].round(3).to_list()
            [0.689, 0.544]
        """
        if at is None and level == 0.95:
            return self._usual_estimates.clone()
        return estimate_frame(self._solution, self._reals(at), self.c_hat, level)

    @cached_property
    def _usual_estimates(self) -> pl.DataFrame:
        """Kept, as every printing shows them, and their profiles may take as long as the fit did."""
        return estimate_frame(self._solution, self._reals(None), self.c_hat, 0.95)

    def coefficients(self, *, level: float = 0.95) -> pl.DataFrame:
        """The formulas' coefficients, on the link scale and in the covariates' own units.

        Args:
            level: That of the intervals.

        Returns:
            A row for each: `parameter`, `term`, and the columns of `estimates` from `estimate` on. A coefficient that
            a boundary sends to infinity is "not identifiable".

        Examples:
            >>> import crgof
            >>> crgof.fit(crgof.example(), crgof.CJS(phi="~sex")).coefficients()["term"].to_list()
            ['Intercept', 'sex[T.male]', 'Intercept']
        """
        return coefficient_frame(self._solution, self.c_hat, level)

    def profile(self, parameter: str | None = None, at: At = None, *, level: float = 0.95) -> pl.DataFrame:
        """The real parameters, with every interval from the profile likelihood.

        Args:
            parameter: The one to profile; by default all.
            at: Where to estimate, as in `estimates`.
            level: That of the intervals.

        Returns:
            The columns of `estimates`.

        Examples:
            >>> import crgof
            >>> phi = crgof.fit(crgof.example(), crgof.CJS()).profile("phi")
            >>> round(phi["lower"].item(), 2), round(phi["upper"].item(), 2)
            (0.66, 0.72)
        """
        return estimate_frame(self._solution, self._reals(at, parameter), self.c_hat, level, always_profile=True)

    def derive(
        self,
        function: Callable[..., Any],
        at: At = None,
        *,
        link: Literal["identity", "log", "logit"] = "identity",
        level: float = 0.95,
    ) -> pl.DataFrame:
        """Any function of the real parameters, with its error by the delta method, and an interval as in `estimates`.

        Args:
            function: Each of its arguments is named after a parameter, and gets that parameter's estimates as an
                array, in the order of `estimates`. It gives a number or an array.
            at: Where to estimate, as in `estimates`.
            link: The scale on which a Wald interval is symmetric.
            level: That of the intervals.

        Returns:
            A row for each value: the columns of `estimates` from `estimate` on. Where each value comes from one
            estimate, its variables come first.

        Examples:
            >>> import crgof
            >>> fit = crgof.fit(crgof.example(), crgof.CJS())
            >>> round(fit.derive(lambda phi: phi**4, link="logit")["estimate"].item(), 3)
            0.225
        """
        check_choice("link", link, SCALES)
        return derived_frame(self._solution, self._reals(at), function, SCALES[link], self.c_hat, level)

    def decode(self) -> pl.DataFrame:
        """Each animal's hidden states, given its whole history.

        Returns:
            A row for each `id` and `occasion`, from marking to the end or the loss. `p_alive`, `p_state_…` and the
            like are probabilities; `p_mixture_…` is class membership, and `mean_…` a latent covariate's mean if
            alive. The `path_…` columns are the most likely sequence of hidden states. What depends on a parameter
            that is not identifiable is null.

        Examples:
            >>> import crgof
            >>> crgof.fit(crgof.example(), crgof.CJS()).decode().columns
            ['id', 'occasion', 'p_alive', 'path_alive']
        """
        return decode(self._solution)

    def _expectations(self) -> Expectations:
        check_covariates_are_external(self._solution.problem)
        return Expectations(self._solution)

    def _history_counts(self, by: By) -> HistoryCounts:
        return HistoryCounts.of(self._expectations(), cohort_groups(self._solution.problem, self._frame, by))

    def expected_marray(self) -> pl.DataFrame:
        """The m-array beside the counts that the fit expects, given each release's past.

        Returns:
            A row for each cell: `occasion`, `state`, `next_occasion` and `next_state` (null for never seen again),
            `observed`, `expected` and Pearson's `residual`.
        """
        return expected_marray(self._expectations())

    def expected_histories(self, *, by: By = None) -> pl.DataFrame:
        """The count of each history that occurs, beside the count that the fit expects.

        Args:
            by: Further group columns. The model's own individual factors are always kept apart.

        Returns:
            A row for each group and history: the groups, `history`, `lost`, `observed`, `expected` and Pearson's
            `residual`.
        """
        return self._history_counts(by).frame()

    def fletcher_c_hat(self, *, by: By = None) -> float:
        """Estimate overdispersion from the counts of `expected_histories`, as MARK does.

        Args:
            by: Further group columns, as in `expected_histories`.

        Returns:
            Fletcher's ĉ.

        Raises:
            ModelError: The data leave no degrees of freedom, or a covariate depends on the capture history.

        Examples:
            >>> import crgof
            >>> 0.8 < crgof.fit(crgof.example(), crgof.CJS(phi="~new")).fletcher_c_hat() < 1.2
            True

        References:
            Fletcher (2012). *Biometrika* 99, 230–237.
        """
        return self._history_counts(by).fletcher_c_hat()

    def bootstrap(
        self, replicates: int = 200, *, by: By = None, seed: int = 0, progress: bool | None = None
    ) -> pl.DataFrame:
        """Test the fit against data simulated from it, each fitted again.

        Args:
            replicates: How many data sets to simulate.
            by: Further group columns, as in `expected_histories`.
            seed: That of the simulation.
            progress: Show a progress bar, as in `crgof.fit`.

        Returns:
            A row for each `test`, the deviance of the history counts and the Freeman–Tukey statistic of the m-array:
            its `statistic`, its `expected` value in the simulations, `p_value`, `c_hat` (the ratio of those two), and
            the `replicates` that could be fitted.

        Examples:
            >>> import crgof
            >>> crgof.fit(crgof.example(), crgof.CJS(phi="~new")).bootstrap(5)["test"].to_list()
            ['history deviance', 'm-array']
        """
        groups = cohort_groups(self._solution.problem, self._frame, by)
        replicates = check_count("replicates", replicates)
        check_covariates_are_external(self._solution.problem)
        return bootstrap(self._solution, groups, replicates, check_count("seed", seed, 0), progress)

    def to_statsmodels(self) -> Any:
        """The coefficients as a statsmodels result. Those without a standard error are left out, with a warning.

        Returns:
            A result with `summary`, `t_test`, `wald_test` and `conf_int`, whose coefficients are named like
            `phi.Intercept` and `p.sex[T.male]`.
        """
        from crgof._results.statsmodels_bridge import results

        frame = self.coefficients()
        names = (frame["parameter"] + "." + frame["term"]).to_numpy()
        has_error = ((frame["status"] == OK) & frame["se"].is_not_null()).to_numpy()
        if not has_error.any():
            raise ModelError("No coefficient has a standard error. Use profile, or a simpler model.")
        if not has_error.all():
            warn(f"{listing(names[~has_error])} are on a boundary or not identifiable, and are left out of the result.")
        design = self._solution.problem.design
        scaling = design.preconditioner.scaling[design.kept][has_error]
        covariance = self.c_hat * scaling @ neighbourhood_of(self._solution).covariance @ scaling.T
        facts = {
            "releases": self.n_releases,
            "parameters": self.n_params,
            "deviance": self.deviance,
            "AIC": self.aic,
            "c-hat": self.c_hat,
        }
        values = frame["estimate"].to_numpy()[has_error]
        return results(str(self.model), names[has_error].tolist(), values, covariance, facts)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the fit, with the histories that it was fitted to, for `crgof.load`. Later releases will open it.

        Args:
            path: The file to write. An existing one is replaced only once the new one is whole.

        Examples:
            >>> import crgof
            >>> crgof.fit(crgof.example(), crgof.CJS()).save("constant.crgof")
        """
        storage.save(path, storage.StoredFit(self._solution, self._frame, self.c_hat, self.seed))

    def _headline(self) -> str:
        parts = [f"deviance {self.deviance:.2f}", f"{self.n_params} parameters", f"AICc {self.aicc:.2f}"]
        if self.c_hat > 1:
            parts.append(f"c-hat {self.c_hat:.2f}")
        if self.starts > 1:
            parts.append(f"reached by {self.starts_at_optimum} of {self.starts} starts")
        if not self.converged:
            parts.append("NOT CONVERGED")
        return ", ".join(parts)

    def __repr__(self) -> str:
        return f"{self.model}\n{self._headline()}\n{text_table(self.estimates(), _ROWS_PRINTED)}"

    def _repr_html_(self) -> str:
        return f"<p><code>{escape(str(self.model))}</code><br>{self._headline()}</p>{html_table(self.estimates())}"


def solution_of(fit: Fit) -> Solution:
    """The maximum behind a fit, for the rest of crgof. It is a function so as to stay out of the public interface."""
    return fit._solution


def variables_known_to(fit: Fit) -> list[str]:
    """Those on which the fit depends, and the other columns of its frame."""
    return [*fit._solution.problem.model_frame.variables(), *fit._frame.columns]


def estimates_of(fit: Fit, parameter: str, at: At = None, level: float = 0.95) -> pl.DataFrame:
    """As `Fit.estimates`, for one parameter."""
    return estimate_frame(fit._solution, fit._reals(at, parameter), fit.c_hat, level)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` stored. Loading runs no code from the file, and does not fit again.

    Args:
        path: The file, from this or any earlier release.

    Returns:
        The fit, with all its methods.

    Raises:
        ReadError: The file is damaged, or comes from a later release.

    Examples:
        >>> import crgof
        >>> crgof.fit(crgof.example(), crgof.CJS()).save("constant.crgof")
        >>> crgof.load("constant.crgof").n_params
        2
    """
    stored = storage.load(path)
    return Fit(stored.solution, stored.frame, checked_c_hat(stored.c_hat), stored.seed)
