"""What a fit says of the population: the part of `Fit` that holds those methods."""

import polars as pl

from crgof._estimation.solution import Solution
from crgof._inference import numbers, over_intervals
from crgof._inference.abundance import abundance_frame, kind_of_number
from crgof._inference.prediction_points import At, points_in
from crgof._inference.reported import check_names_in


class PopulationEstimates:
    _solution: Solution
    _c_hat: float

    def _points(self, at: At, *known: str) -> pl.DataFrame:
        points = points_in(at)
        check_names_in(points, [*self._solution.problem.model_frame.variables(), *known])
        return points

    def abundance(self, total: bool = False, *, gross: bool = False, level: float = 0.95) -> pl.DataFrame:
        """The number of animals, from a fit of `JollySeber`, `Closed` or `RobustDesign`.

        Intervals are log-normal, as in MARK, or from the profile where that would mislead. Neither an estimate nor a
        limit is ever under the number that was seen.

        Args:
            total: Count all the animals that were present at any occasion, the superpopulation.
            gross: With `total`, count those too that entered and died between two occasions.
            level: That of the intervals.

        Returns:
            A row for each group and each `time` or session, or with `total` for each group: `estimate`, `se`, `lower`,
            `upper`, `status` and `interval_method`.

        Examples:
            >>> import crgof
            >>> frame = crgof.simulate(crgof.Closed(), {"p": 0.3}, releases=200, occasions=5)
            >>> crgof.fit(frame, crgof.Closed()).abundance().columns
            ['estimate', 'se', 'lower', 'upper', 'status', 'interval_method']
        """
        return abundance_frame(self._solution, kind_of_number(total=total, gross=gross), self._c_hat, level)

    def births(self, *, gross: bool = False, level: float = 0.95) -> pl.DataFrame:
        """The animals that enter in each interval, by birth or immigration, and live to its end; from `JollySeber`.

        Args:
            gross: Count those too that died before its end.
            level: That of the intervals.

        Returns:
            The columns of `abundance`, by the `time` at which the interval starts.

        Examples:
            >>> import crgof
            >>> crgof.fit(crgof.example(), crgof.JollySeber()).births()["time"].to_list()
            [1, 2, 3, 4, 5, 6, 7]
        """
        return abundance_frame(self._solution, numbers.GROSS_BIRTHS if gross else numbers.BIRTHS, self._c_hat, level)

    def realised_growth(self, at: At = None, *, level: float = 0.95) -> pl.DataFrame:
        """The factor λ by which the population changed over each whole interval, from a fit of `Pradel`.

        Args:
            at: Values of covariates, as in `estimates`.
            level: That of the intervals.

        Returns:
            A row for each group and each `time` at which an interval starts, with the columns of `estimates`.

        Examples:
            >>> import crgof
            >>> crgof.fit(crgof.example(), crgof.Pradel()).realised_growth().height
            7
        """
        return over_intervals.realised_growth(self._solution, self._points(at, "time"), self._c_hat, level)

    def survival_curve(self, at: At = None, *, level: float = 0.95) -> pl.DataFrame:
        """The chance that an animal which is marked at the start of the study lives to each later occasion.

        With `KnownFate("~time")` it is Kaplan and Meier's curve. Intervals are symmetric on the logit scale, or from
        the profile where that would mislead. With `transients=` it is the curve of a resident, and with `(1 | id)` that
        of the median animal. An animal's own covariates stay at the values that are shown, and so does one that varies
        by both site and year. For the curve of one site, multiply its survivals with `derive`.

        Args:
            at: Values of covariates, as in `estimates`. A `cohort` is followed from its own marking.
            level: That of the intervals.

        Returns:
            A row for each group and each `time` but the first, with the columns of `estimates`.

        Raises:
            ModelError: Survival depends on a state that changes, such as the site, awareness or a latent covariate.

        Examples:
            >>> import crgof
            >>> curve = crgof.fit(crgof.example(), crgof.CJS()).survival_curve()
            >>> curve["estimate"].is_sorted(descending=True)
            True
        """
        return over_intervals.survival_curve(self._solution, self._points(at, "time", "cohort"), self._c_hat, level)
