"""A fit as a statsmodels result. It has a module to itself because statsmodels is slow to import."""

from typing import Any

import numpy as np
import pandas
from statsmodels.base.model import GenericLikelihoodModel, LikelihoodModelResults
from statsmodels.iolib.summary import Summary, summary_params

from crgof._hmm.chain import Array


class Results(LikelihoodModelResults):
    """Coefficients on the link scale, with normal inference."""

    def __init__(self, title: str, names: list[str], values: Array, covariance: Array, facts: dict[str, float]) -> None:
        # statsmodels takes the coefficients' names from the columns of a model's data.
        model = GenericLikelihoodModel(
            pandas.Series([0.0], name="history"),
            pandas.DataFrame(np.ones((1, len(names))), columns=names),
            hasconst=False,
        )
        super().__init__(model, pandas.Series(values, names), pandas.DataFrame(covariance, names, names), use_t=False)
        self.title, self._facts = title, facts
        self.nobs, self.aic, self.df_model = facts["releases"], facts["AIC"], facts["parameters"]
        self.df_resid = self.nobs - self.df_model
        self._cache = {"llf": -facts["deviance"] / 2}

    def conf_int(self, alpha: float = 0.05) -> Any:
        return pandas.DataFrame(np.asarray(super().conf_int(alpha)), self.params.index)

    def summary(self, alpha: float = 0.05) -> Any:
        summary = Summary()
        table = summary_params(
            (
                self,
                *(
                    np.asarray(each)
                    for each in (self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha))
                ),
            ),
            xname=list(self.params.index),
            alpha=alpha,
            use_t=False,
            title=self.title,
        )
        summary.tables.append(table)
        summary.add_extra_txt([", ".join(f"{name} {value:.10g}" for name, value in self._facts.items())])
        return summary
