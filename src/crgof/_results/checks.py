"""Whether a fitted model fits: the part of `Fit` that holds those methods."""

from concurrent.futures import Executor

import polars as pl

from crgof._design.model_frame import columns_used
from crgof._errors import ModelError, check_count
from crgof._estimation.problem import Problem
from crgof._estimation.solution import Solution
from crgof._histories.columns import By
from crgof._histories.encoded import EncodedHistories
from crgof._inference.bootstrap import bootstrap
from crgof._inference.expectations import Expectations
from crgof._inference.expected_histories import HistoryCounts
from crgof._inference.expected_marray import expected_marray
from crgof._inference.fieldwork import Fieldwork
from crgof._inference.history_covariates import check_for_other_captures
from crgof._inference.median_c_hat import median_c_hat
from crgof._inference.residuals import residual_frame
from crgof._inference.score_test import SCORE_SCHEMA, score_row
from crgof._models.base import Model, models_in
from crgof._results.checked_frames import history_matrix
from crgof._results.groups import fieldwork_of


class ChecksOfFit:
    _solution: Solution
    _frame: pl.DataFrame
    _c_hat: float

    def _check_given_first_capture(self, what: str) -> None:
        if self._solution.problem.chain.explains_first_captures:
            raise ModelError(f"{what} needs a model that is conditional on first capture. Use bootstrap instead.")

    def _expectations(self) -> Expectations:
        return Expectations(self._solution, self._fieldwork().gaps)

    def _fieldwork(self, by: By = None) -> Fieldwork:
        """Every check imagines other captures, and so starts here."""
        check_for_other_captures(self._solution.problem)
        return fieldwork_of(self._solution.problem, self._frame, by)

    def _history_counts(self, by: By) -> HistoryCounts:
        groups, gaps = self._fieldwork(by)
        return HistoryCounts.of(Expectations(self._solution, gaps), groups)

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
        self._check_given_first_capture("Fletcher's c-hat")
        return self._history_counts(by).fletcher_c_hat()

    def bootstrap(
        self,
        replicates: int = 200,
        *,
        by: By = None,
        seed: int = 0,
        progress: bool | None = None,
        executor: Executor | None = None,
    ) -> pl.DataFrame:
        """Test the fit against data simulated from it, each fitted again.

        Args:
            replicates: How many data sets to simulate.
            by: Further group columns, as in `expected_histories`.
            seed: That of the simulation.
            progress: Show a progress bar, as in `crgof.fit`.
            executor: Where to run the replicates, as in `crgof.compare`.

        Returns:
            A row for each `test`, the deviance of the history counts and the Freeman–Tukey statistic of the m-array:
            its `statistic`, its `expected` value in the simulations, `p_value`, `c_hat` (the ratio of those two), and
            the `replicates` that could be fitted.

        Examples:
            >>> import crgof
            >>> crgof.fit(crgof.example(), crgof.CJS(phi="~new")).bootstrap(5)["test"].to_list()
            ['history deviance', 'm-array']
        """
        replicates = check_count("replicates", replicates)
        return bootstrap(
            self._solution, self._fieldwork(by), replicates, check_count("seed", seed, 0), progress, executor
        )

    def median_c_hat(
        self, replicates: int = 200, *, by: By = None, seed: int = 0, progress: bool | None = None
    ) -> float:
        """Estimate overdispersion by MARK's median ĉ: that at which half of the simulated data sets fit worse.

        Data are simulated with animals that share their fates in clusters, and the model is fitted to each again.

        Args:
            replicates: How many data sets to simulate, over a range of overdispersion.
            by: Further group columns, as in `expected_histories`.
            seed: That of the simulation.
            progress: Show a progress bar, as in `crgof.fit`.

        Returns:
            The median ĉ. It is under 1 if the data fit better than those without overdispersion.

        Raises:
            ModelError: The data leave no degrees of freedom, or a covariate makes nearly every animal different.

        Examples:
            >>> import crgof
            >>> crgof.fit(crgof.example(), crgof.CJS(phi="~new")).median_c_hat(30) < 1.5
            True

        References:
            Cooch & White. *Program MARK: A Gentle Introduction*, chapter 5.
        """
        replicates = check_count("replicates", replicates)
        self._check_given_first_capture("The median c-hat")
        return median_c_hat(self._solution, self._fieldwork(by), replicates, check_count("seed", seed, 0), progress)

    def residuals(self, *, seed: int = 0) -> pl.DataFrame:
        """Randomised quantile residuals: standard normal, and unrelated to any covariate, if the model is right.

        Args:
            seed: That of the random draws that break the ties.

        Returns:
            A row for each animal, so an `id` is repeated `freq` times. `residual` is that of its number of recaptures,
            `survival_residual` that of how long it was seen for, and `capture_residual` that of how often it was seen
            within that time. Each is positive if that is more than expected, and null if it could not have differed.

        Examples:
            >>> import crgof
            >>> residuals = crgof.fit(crgof.example(), crgof.CJS(phi="~new")).residuals()
            >>> 0.9 < residuals["residual"].std() < 1.1
            True

        References:
            Dunn & Smyth (1996). *Journal of Computational and Graphical Statistics* 5, 236–244.
        """
        self._check_given_first_capture("A residual")
        return residual_frame(self._expectations(), check_count("seed", seed, 0))

    def score_test(self, *models: Model) -> pl.DataFrame:
        """Test whether larger models would fit better, without fitting them. The statistics are divided by ĉ.

        Args:
            *models: Models in which this one is nested, each as its own argument or in a list. They can use any column
                of the fitted frame, unless that was lazy.

        Returns:
            A row for each: `model`, `statistic`, `df`, `p_value` and `note`. Where the test does not hold, as for
            hidden classes, transients or a variance, the numbers are null and the note says why.

        Raises:
            ModelError: This model is not nested in one of them.

        Examples:
            >>> import crgof
            >>> fit = crgof.fit(crgof.example(), crgof.CJS())
            >>> (fit.score_test(crgof.CJS("~new"), crgof.CJS("~sex"))["p_value"] < 0.01).to_list()
            [True, False]
        """
        conventions = self._solution.problem.model_frame.conventions
        rows = []
        for model in models_in(models):
            names = columns_used(model, self._frame.schema)
            larger = Problem(model, EncodedHistories.of(history_matrix(self._frame, names), names), conventions)
            rows.append(score_row(self._solution, larger, self._c_hat))
        return pl.DataFrame(rows, schema=SCORE_SCHEMA)
