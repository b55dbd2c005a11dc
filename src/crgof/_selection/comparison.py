"""Ranking fitted models."""

import math
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import polars as pl

from crgof._display import html_table, text_table
from crgof._errors import ModelError, OptionError, warn
from crgof._estimation.problem import check_same_basis
from crgof._histories.columns import Frame
from crgof._histories.from_pandas import takes_pandas
from crgof._inference.abundance import kind_of_number
from crgof._inference.prediction_points import At, points_in
from crgof._models.base import Model, models_in
from crgof._results import storage
from crgof._results.doubts import warn_of_doubts
from crgof._results.fit import Fit, checked_c_hat, formulas_of, solution_of, stored
from crgof._results.fitting import Fitter
from crgof._selection.averaged_abundance import averaged_abundance
from crgof._selection.averaging import average
from crgof._selection.importance import importance
from crgof._waiting import check_executor

# Criteria that agree to this many decimals are tied, and the models then keep the order in which they were given.
_DECIMALS_RANKED = 6


def check_comparable(fits: Sequence[Fit]) -> None:
    """Refuse fits whose deviances are not of the same data."""
    if not fits or not all(isinstance(each, Fit) for each in fits):
        raise OptionError("Expected one or more results of crgof.fit.")
    problems = [solution_of(each).problem for each in fits]
    check_same_basis(problems)
    if len({each.pooled.fingerprint() for each in problems}) > 1:
        raise ModelError("These fits are of different histories, so their deviances cannot be compared.")
    for name in problems[0].structure.basis.measurements:
        if len({each.pooled.fingerprint([name]) for each in problems}) > 1:
            raise ModelError(
                f"These fits have different measurements of {name!r}, whose density is part of the deviance, so they "
                "cannot be compared. Fit all to one column, and transform it in the formula."
            )
        if len({tuple(each.structure.outcomes[name]) for each in problems}) > 1:
            warn(
                f"These fits cut {name!r} into different bins, which moves a deviance. Give all one bins= and limits=."
            )


class Comparison:
    """Fits of the same histories, best first by AICc, or by QAICc when ĉ is over 1. `crgof.compare` makes one.

    Args:
        fits: The fits to rank.
        c_hat: The overdispersion factor for all of them; by default their own, which must then agree.

    Examples:
        >>> import crgof
        >>> fits = [crgof.fit(crgof.example(), crgof.CJS(phi)) for phi in ("~1", "~new")]
        >>> print(crgof.Comparison(fits, c_hat=1.2).best.model)
        CJS(phi=~new, p=~1)

    References:
        Burnham & Anderson (2002). *Model Selection and Multimodel Inference*, 2nd edition. Springer.
    """

    def __init__(self, fits: Iterable[Fit], *, c_hat: float | None = None) -> None:
        fits = list(fits)
        check_comparable(fits)
        if c_hat is None and len({each.c_hat for each in fits}) > 1:
            raise OptionError("The fits have different values of c_hat. Give the one to use as c_hat=.")
        self._c_hat = fits[0].c_hat if c_hat is None else checked_c_hat(c_hat)
        self._fits = sorted(
            (each.with_c_hat(self._c_hat) for each in fits), key=lambda each: round(each.qaicc, _DECIMALS_RANKED)
        )
        if math.isinf(self.best.qaicc):
            raise ModelError(
                f"{self.best.n_releases} releases are too few for the AICc of any of these models. Fit simpler ones."
            )

    @property
    def fits(self) -> list[Fit]:
        """The fits, in the order of `table`."""
        return list(self._fits)

    @property
    def best(self) -> Fit:
        """The fit that ranks first."""
        return self._fits[0]

    @property
    def c_hat(self) -> float:
        """The overdispersion factor ĉ that all the fits share."""
        return self._c_hat

    @property
    def table(self) -> pl.DataFrame:
        """A row per model, best first.

        The columns are `model`, `n_params`, `deviance`, `aic`, `aicc`, `qaicc` (when ĉ is over 1), `delta`, Akaike's
        `weight` and `converged`, and then each parameter's formula under its name. A model with too many parameters for
        an AICc has nulls, and no weight.
        """
        table = self._ranking()
        formulas = list(map(formulas_of, self._fits))
        for parameter in dict.fromkeys(name for own in formulas for name in own):
            texts = [own[parameter].strip() if parameter in own else None for own in formulas]
            table = table.with_columns(pl.Series(parameter + "_" * (parameter in table), texts, dtype=pl.String))
        return table

    def _ranking(self) -> pl.DataFrame:
        delta = np.array([each.qaicc - self.best.qaicc for each in self._fits]).clip(0)
        names = ["n_params", "deviance", "aic", "aicc", *(["qaicc"] if self.c_hat > 1 else [])]
        table = pl.DataFrame(
            {
                "model": [str(each.model) for each in self._fits],
                **{name: [getattr(each, name) for each in self._fits] for name in names},
                "delta": delta,
                "weight": np.exp(-delta / 2) / np.exp(-delta / 2).sum(),
                "converged": [each.converged for each in self._fits],
            }
        )
        return table.with_columns(pl.when(pl.col("delta").is_finite()).then(pl.col(*names[3:], "delta", "weight")))

    def average(self, parameter: str, at: At = None, *, level: float = 0.95) -> pl.DataFrame:
        """Model-averaged estimates, with Burnham and Anderson's unconditional standard error.

        Where models with a profile interval have weight, or a model lies far out on one side, the average has Fletcher
        and Turek's tail-area interval. `interval_method` is then "profile", or "tail area" if no model needed its
        profile. Hidden classes are matched by the animals in them, and numbered as in the best model that has any.

        Args:
            parameter: The parameter to average, such as "phi".
            at: Where to estimate, as in `Fit.estimates`.
            level: That of the intervals.

        Returns:
            A row for each combination of the variables on which any model makes the parameter depend, with the
            columns of `Fit.estimates`. `weight` is the share of the model weight that could estimate it; under 0.95
            the row is not identifiable.

        Raises:
            OptionError: The parameter varies by class, and the models divide the animals into different classes.

        Examples:
            >>> import crgof
            >>> ranking = crgof.compare(crgof.example(), crgof.CJS("~new"), crgof.CJS("~new + sex"))
            >>> ranking.average("phi", {"new": False})["sex"].to_list()
            ['female', 'male']

        References:
            Fletcher & Turek (2011). *Journal of Agricultural, Biological, and Environmental Statistics* 17, 38–51.
        """
        return average(self._fits, self.table["weight"].fill_null(0).to_list(), parameter, points_in(at), level)

    def abundance(self, total: bool = False, *, gross: bool = False, level: float = 0.95) -> pl.DataFrame:
        """The model-averaged number of animals, with Burnham and Anderson's error and a log-normal interval.

        If any model's interval is from its profile, or a model lies far out on one side, the average's is from the
        models' tail areas, as in `average`.

        Args:
            total: As in `Fit.abundance`.
            gross: As in `Fit.abundance`.
            level: That of the intervals.

        Returns:
            The columns of `Fit.abundance`, by the groups that all the models have, and the `weight` of the models that
            can estimate each number.

        Examples:
            >>> import crgof
            >>> frame = crgof.simulate(crgof.Closed(), {"p": 0.3}, releases=200, occasions=5)
            >>> size = crgof.compare(frame, crgof.Closed(), crgof.Closed("~time")).abundance()
            >>> size["lower"].item() < 200 < size["upper"].item()
            True
        """
        weights = self._ranking()["weight"].fill_null(0).to_numpy()
        what = kind_of_number(total=total, gross=gross)
        return averaged_abundance(list(map(solution_of, self._fits)), weights, what, self.c_hat, level)

    def importance(self) -> pl.DataFrame:
        """The summed weight of the models that have each term. It is fair only if all terms are in equally many.

        Returns:
            A row for each `parameter` and `term`, highest first, with the `weight` and the number `n_models` of the
            models that have it. A parameter that only some models have, such as `transients`, has the term "Intercept".

        Examples:
            >>> import crgof
            >>> models = crgof.candidates(crgof.CJS, phi=["~1", "~new", "~sex", "~new + sex"])
            >>> crgof.compare(crgof.example(), models).importance()["term"].to_list()
            ['new', 'sex']
        """
        return importance(list(map(formulas_of, self._fits)), self._ranking()["weight"].fill_null(0).to_list())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store all the fits, with their histories, for `crgof.load`. Later releases will open the file.

        Args:
            path: The file to write. An existing one is replaced only once the new one is whole.

        Examples:
            >>> import crgof
            >>> crgof.compare(crgof.example(), crgof.CJS(), crgof.CJS("~new")).save("models.crgof")
            >>> len(crgof.load("models.crgof").fits)
            2
        """
        storage.save_comparison(path, [stored(each) for each in self._fits])

    def __repr__(self) -> str:
        return text_table(self._ranking())

    def _repr_html_(self) -> str:
        return html_table(self._ranking())


def ranking_of(comparison: Comparison) -> pl.DataFrame:
    """Its table as people see it: without the formulas, which each model's name shows."""
    return comparison._ranking()


@takes_pandas
def compare(
    frame: Frame,
    *models: Model | Sequence[Model],
    c_hat: float = 1.0,
    starts: int | None = None,
    seed: int = 0,
    device: Any = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Comparison:
    """Fit several models to the same histories, and rank them.

    Args:
        frame: The histories. A lazy frame is read now.
        *models: The models, each as its own argument or in a list, such as `candidates` gives.
        c_hat: The overdispersion factor. Over 1, models are ranked by QAICc and variances are multiplied by it.
        starts: How many starting points to search from for each model, as in `fit`.
        seed: That of the random starts.
        device: Where to compute, as in `fit`.
        progress: Show a progress bar, as in `fit`.
        executor: Where to run the fits: any `concurrent.futures` executor, such as a Dask client's
            `get_executor()`. It changes no result.

    Returns:
        The ranked fits.

    Raises:
        ModelError: The models do not explain the same data, as when only some ignore the states.

    Examples:
        >>> import crgof
        >>> ranking = crgof.compare(crgof.example(), crgof.CJS(), crgof.CJS(phi="~new"))
        >>> ranking.table["model"].to_list()
        ['CJS(phi=~new, p=~1)', 'CJS(phi=~1, p=~1)']
    """
    check_executor(executor)
    distinct = list(dict.fromkeys(models_in(models)))
    comparison = Comparison(Fitter(frame, distinct, starts, seed, c_hat, device).fit_all(distinct, progress, executor))
    warn_of_doubts(comparison.fits)
    return comparison
