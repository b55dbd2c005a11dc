"""A fit as a statsmodels result. It has a module to itself because statsmodels is slow to import."""

from typing import Any

import numpy as np
import pandas
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModelResults, LikelihoodResultsWrapper
from statsmodels.iolib.summary import Summary, summary_params

from crgof._arrays import Floats
from crgof._errors import check_share


class Results(LikelihoodModelResults):
    """Coefficients on the link scale, with normal inference."""

    def __init__(
        self, title: str, names: list[str], values: Floats, covariance: Floats, facts: dict[str, float]
    ) -> None:
        # statsmodels takes the coefficients' names from the columns of a model's data.
        model = GenericLikelihoodModel(
            pandas.Series([0.0], name="history"),
            pandas.DataFrame(np.ones((1, len(names))), columns=names),
            hasconst=False,
        )
        super().__init__(model, values, covariance, use_t=False)
        self.title, self._facts = title, facts
        self.nobs, self.aic, self.df_model = facts["releases"], facts["AIC"], facts["parameters"]
        self.df_resid = self.nobs - self.df_model
        self._cache = {"llf": -facts["deviance"] / 2}

    def summary(self, alpha: float = 0.05) -> Any:
        check_share("alpha", alpha)
        summary = Summary()
        names = self.model.exog_names
        summary.tables.append(summary_params(self, "history", names, alpha, use_t=False, title=self.title))
        summary.add_extra_txt([", ".join(f"{name} {value:.10g}" for name, value in self._facts.items())])
        return summary


def results(title: str, names: list[str], values: Floats, covariance: Floats, facts: dict[str, float]) -> Any:
    """The wrapper labels the arrays with the coefficients' names."""
    return LikelihoodResultsWrapper(Results(title, names, values, covariance, facts))
