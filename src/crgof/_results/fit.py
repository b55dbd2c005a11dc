"""The result of fitting a model."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from html import escape
from typing import Any, Literal

import numpy as np
import polars as pl

from crgof._display import html_table, text_table
from crgof._errors import ModelError, OptionError, check_choice, check_count, check_share, is_number, listing, warn
from crgof._estimation.solution import Solution
from crgof._hmm.scales import SCALES
from crgof._inference.coefficients import coefficient_frame
from crgof._inference.compact import compacted
from crgof._inference.decoding import decode
from crgof._inference.derived import derived_frame, warn_of_order
from crgof._inference.estimates import METHOD_COLUMN, OK, PROFILE
from crgof._inference.neighbourhood import neighbourhood_of
from crgof._inference.prediction_points import At, points_in
from crgof._inference.real_parameters import RealParameters
from crgof._inference.reported import estimate_frame, reals_at
from crgof._inference.variances import variance_frame
from crgof._models.base import Model
from crgof._results import storage
from crgof._results.checks import ChecksOfFit
from crgof._results.population import PopulationEstimates

# About a screen.
_ROWS_PRINTED = 40


def checked_c_hat(c_hat: float) -> float:
    """A user's overdispersion factor, which is never taken to be under 1."""
    if not (is_number(c_hat) and c_hat > 0):
        raise OptionError(f"c_hat must be a positive number, such as crgof.c_hat(frame).item(), not {c_hat!r}.")
    if c_hat < 1:
        warn(f"c_hat={c_hat:.3g} is under 1, which would overstate precision. 1 is used instead.")
    return max(float(c_hat), 1.0)


class Fit(ChecksOfFit, PopulationEstimates):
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
        self._estimates: dict[tuple[float, bool, str], pl.DataFrame] = {}

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._solution.problem.model

    @property
    def deviance(self) -> float:
        """−2 log L, without multinomial constants, and with any random effects integrated out."""
        return self._solution.deviance

    @property
    def n_params(self) -> int:
        """The number of parameters that the data can identify. One on a boundary counts, as does each variance."""
        return self._solution.n_params

    @property
    def n_releases(self) -> int:
        """The sample size in AICc: the releases before the last occasion, unless the model says that it is another."""
        return self._solution.problem.sample_size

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

    def with_n_params(self, k: int) -> "Fit":
        """Count the parameters by hand, as MARK allows, without fitting again.

        crgof counts a parameter on a boundary, and MARK often does not. Use this to reproduce such a table.

        Args:
            k: The number of parameters, for the information criteria and for degrees of freedom.

        Returns:
            The same fit with that count.

        Examples:
            >>> import crgof
            >>> fit = crgof.fit(crgof.example(), crgof.CJS())
            >>> round(fit.with_n_params(3).aic - fit.aic)
            2
        """
        return Fit(replace(self._solution, given_n_params=check_count("k", k, 0)), self._frame, self.c_hat, self.seed)

    def _reals(self, at: At, parameter: str | None = None, *, with_groups: bool = True) -> RealParameters:
        return reals_at(self._solution, self._points(at), parameter, with_groups=with_groups)

    def estimates(
        self,
        at: At = None,
        *,
        level: float = 0.95,
        compact: bool = False,
        random: Literal["each", "median", "mean"] = "each",
    ) -> pl.DataFrame:
        """The real parameters, such as survival in each year, with their errors and intervals.

        An interval is Wald's, symmetric on the logit scale, unless that is missing or misleading: at or beside a
        boundary, or where the likelihood is flat. It then comes from the profile likelihood.

        Args:
            at: Where to estimate: every combination in a dict such as `{"mass": [80, 100]}`, or the rows of a frame.
                An individual covariate with over 12 values that it leaves out is set to its mean.
            level: That of the intervals.
            compact: Give one row for the values that the model makes equal. Each `cut` then has a column of classes,
                and a variable that differs within a row lists its values as text.
            random: What to do with random effects. "each" gives the median animal in each level of a group, such as
                the shrunken value of each year; "median" the median animal in the median level; and "mean" the mean
                over all of them, with the standard deviation around it as `process_sd`. The mean's error takes
                the variances of groups as known, and its interval does not.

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
        check_choice("random", random, ("each", "median", "mean"))
        check_share("level", level)
        # Those without `at` are kept, as every printing shows them, and their profiles may take as long as the fit.
        key = level, compact, random
        if at is None and key in self._estimates:
            return self._estimates[key].clone()
        reals = self._reals(at, with_groups=random == "each")
        if compact:
            reals = compacted(reals, self._solution.maximum.generic)
        frame = estimate_frame(self._solution, reals, self.c_hat, level, means=random == "mean")
        if at is None:
            self._estimates[key] = frame.clone()
        return frame

    def variances(self, *, level: float = 0.95) -> pl.DataFrame:
        """The standard deviations of the random effects, on the logit scale, with profile-likelihood intervals.

        Args:
            level: That of the intervals.

        Returns:
            A row for each random term: `parameter`, `group`, `sd`, `se`, `lower`, `upper`, `status` and
            `interval_method`. An `sd` of 0 is on the "boundary", and has an upper limit but no error.

        Examples:
            >>> import crgof
            >>> fit = crgof.fit(crgof.example(), crgof.CJS(phi="~new + (1 | time)"))
            >>> fit.variances().select("parameter", "group", "lower").row(0)
            ('phi', 'time', 0.0)
        """
        return variance_frame(self._solution, self.c_hat, level)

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
        reals = self._reals(at)
        frame = derived_frame(self._solution, reals, function, SCALES[link], self.c_hat, level)
        if frame.columns[0] == "estimate":
            warn_of_order(reals, function, points_in(at))
        return frame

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

    @property
    def log_likelihood(self) -> Callable[[Any], Any]:
        """The log-likelihood as a JAX function of a vector of coefficients, in the order of `coefficients`.

        `jax.jit`, `jax.grad` and `jax.hessian` accept it, once JAX is set to float64. It is not divided by ĉ. A model
        with random effects of groups has none: give their levels fixed effects, and a prior of your own.
        """
        from crgof._hmm.backends.traceable import traceable_log_likelihood

        problem = self._solution.problem
        design = problem.design
        if design.groups:
            raise ModelError(
                "With random effects of groups, the likelihood is no function of the coefficients alone. Fit the "
                "levels as fixed effects, as in '~0 + time', and give those a prior of your own."
            )
        if problem.counts_the_unseen:
            raise ModelError("The term of the animals never seen is not available in JAX. Fit with unseen=None.")
        to_coefficients = design.preconditioner.design[:, design.is_reported].toarray()
        return traceable_log_likelihood(problem.chain, problem.summed_data, to_coefficients, problem.structure.offset)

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
            warn(f"{listing(names[~has_error])} have no standard error, and are left out of the result.")
        is_skewed = has_error & (frame[METHOD_COLUMN] == PROFILE).fill_null(False).to_numpy()
        if is_skewed.any():
            warn(f"Wald's tests and intervals may mislead for {listing(names[is_skewed])}. See coefficients().")
        design = self._solution.problem.design
        scaling = design.preconditioner.scaling[design.is_reported][has_error]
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
        storage.save(path, stored(self))

    def _headline(self) -> str:
        parts = [f"deviance {self.deviance:.2f}", f"{self.n_params} parameters", f"AICc {self.aicc:.2f}"]
        if self.c_hat > 1:
            parts.append(f"c-hat {self.c_hat:.2f}")
        if self.starts > 1:
            parts.append(f"reached by {self.starts_at_optimum} of {self.starts} starts")
        if self._solution.problem.design.individual_sds:
            parts.append("estimates for the median animal")
        if not self.converged:
            parts.append("NOT CONVERGED")
        return ", ".join(parts)

    def _printed(self) -> list[pl.DataFrame]:
        design = self._solution.problem.design
        has_variances = design.groups or design.individual_sds
        return [self.estimates(compact=True), *([self.variances()] if has_variances else [])]

    def __repr__(self) -> str:
        tables = "\n\n".join(text_table(each, _ROWS_PRINTED) for each in self._printed())
        return f"{self.model}\n{self._headline()}\n{tables}"

    def _repr_html_(self) -> str:
        tables = "".join(map(html_table, self._printed()))
        return f"<p><code>{escape(str(self.model))}</code><br>{self._headline()}</p>{tables}"


def solution_of(fit: Fit) -> Solution:
    """The maximum behind a fit, for the rest of crgof. It is a function so as to stay out of the public interface."""
    return fit._solution


def formulas_of(fit: Fit) -> dict[str, str]:
    """That of each parameter, with those that the model leaves to their defaults."""
    given = dict(fit.model._every_formula())
    tables = fit._solution.problem.structure.tables
    return given | {each.name: each.formula for table in tables for each in table.parameters if each.name not in given}


def variables_known_to(fit: Fit) -> list[str]:
    """Those on which the fit depends, and the other columns of its frame."""
    return [*fit._solution.problem.model_frame.variables(), *fit._frame.columns]


def frame_of(fit: Fit) -> pl.DataFrame:
    """The histories that it was fitted to."""
    return fit._frame


def estimates_of(fit: Fit, parameter: str, at: At, keeping: str | None) -> pl.DataFrame:
    """One parameter's estimates: compact, unless that would lose the values of the variable `keeping`."""
    reals = fit._reals(at, parameter)
    compact = compacted(reals, fit._solution.maximum.generic)
    keeps = keeping is None or compact.frame.schema.get(keeping) == reals.frame.schema.get(keeping, pl.String)
    return estimate_frame(fit._solution, compact if keeps else reals, fit.c_hat, 0.95)


def first_estimates(fit: Fit, most: int | None) -> tuple[pl.DataFrame, int]:
    """The compact estimates, up to so many of each parameter, and how many there are in all."""
    if most is None:
        estimates = fit.estimates(compact=True)
        return estimates, estimates.height
    reals = compacted(fit._reals(None), fit._solution.maximum.generic)
    is_shown = reals.frame.select(pl.int_range(pl.len()).over("parameter") < most).to_series().to_numpy()
    return estimate_frame(fit._solution, reals.only(np.flatnonzero(is_shown)), fit.c_hat, 0.95), reals.frame.height


def stored(fit: Fit) -> storage.StoredFit:
    """All that a fit is made of, to be saved."""
    return storage.StoredFit(fit._solution, fit._frame, fit.c_hat, fit.seed)
