"""Ranking fitted models, averaging over them, and testing one against another."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from crgof._display import html_table, text_table
from crgof._errors import ModelError, OptionError, warn
from crgof._estimation.problem import check_same_basis
from crgof._histories.columns import Frame
from crgof._inference.prediction_points import At, points_in
from crgof._models.base import Model
from crgof._results.fit import Fit, checked_c_hat, solution_of
from crgof._results.fitting import Fitter, doubts_about
from crgof._selection.averaging import average


def check_comparable(fits: Sequence[Fit]) -> None:
    if not fits or not all(isinstance(each, Fit) for each in fits):
        raise OptionError("Expected one or more results of crgof.fit.")
    problems = [solution_of(each).problem for each in fits]
    check_same_basis(problems)
    if len({each.pooled.fingerprint() for each in problems}) > 1:
        raise ModelError("These fits are of different histories, so their deviances cannot be compared.")


class Comparison:
    """Fits of the same histories, best first by AICc, or by QAICc when ĉ is over 1. `crgof.compare` makes one."""

    def __init__(self, fits: Iterable[Fit], *, c_hat: float | None = None) -> None:
        fits = list(fits)
        check_comparable(fits)
        if c_hat is None and len({each.c_hat for each in fits}) > 1:
            raise OptionError("The fits have different values of c_hat. Give the one to use as c_hat=.")
        self._c_hat = fits[0].c_hat if c_hat is None else checked_c_hat(c_hat)
        self._fits = sorted((each.with_c_hat(self._c_hat) for each in fits), key=lambda each: round(each.qaicc, 6))
        if math.isinf(self.best.qaicc):
            raise ModelError(
                f"{self.best.n_releases} releases are too few for the AICc of any of these models. Fit simpler ones."
            )

    @property
    def fits(self) -> list[Fit]:
        """In the order of `table`."""
        return list(self._fits)

    @property
    def best(self) -> Fit:
        return self._fits[0]

    @property
    def c_hat(self) -> float:
        return self._c_hat

    @property
    def table(self) -> pl.DataFrame:
        """A row per model. One with too many parameters for an AICc has nulls, and no weight."""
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

        There is a row for each combination of the variables on which any model makes `parameter` depend. `weight` is
        the share of the model weight that could estimate it; under 0.95 the row is not identifiable.
        """
        return average(self._fits, self.table["weight"].fill_null(0).to_list(), parameter, points_in(at), level)

    def __repr__(self) -> str:
        return text_table(self.table)

    def _repr_html_(self) -> str:
        return html_table(self.table)


def compare(
    frame: Frame,
    *models: Model,
    c_hat: float = 1.0,
    starts: int | None = None,
    seed: int = 0,
    device: Any = None,
    progress: bool | None = None,
) -> Comparison:
    """Fit the models and rank them. The options are those of `fit`."""
    if not models:
        raise OptionError("Give one or more models, as in compare(frame, CJS(), CJS(phi='~time')).")
    fitter = Fitter(frame, models, starts, seed, c_hat, device)
    comparison = Comparison(fitter.fit_all(list(dict.fromkeys(models)), progress))
    if doubts := [doubt for each in comparison.fits if (doubt := doubts_about(each))]:
        warn("\n".join(doubts))
    return comparison
