"""All that the optimiser asks of a back end."""

from typing import Annotated, Protocol

from crgof._arrays import Floats


class Likelihood(Protocol):
    """The log-likelihood Σ weight × log P(history) of one chain on one data set.

    Its argument is the flat vector of coefficients that `ChainData.split` cuts up. Arrays come and go in NumPy.
    """

    def log_likelihood_and_gradient(
        self, coefficients: Annotated[Floats, "point coefficient"]
    ) -> tuple[Annotated[Floats, "point"], Annotated[Floats, "point coefficient"]]:
        """The value and the gradient at each of several points."""

    def hessian_products(
        self, coefficients: Annotated[Floats, "coefficient"], directions: Annotated[Floats, "direction coefficient"]
    ) -> Annotated[Floats, "direction coefficient"]:
        """The Hessian at one point, times each direction."""

    def scores(
        self, coefficients: Annotated[Floats, "coefficient"], directions: Annotated[Floats, "direction coefficient"]
    ) -> Annotated[Floats, "direction history"]:
        """The derivative of each history's log-probability at one point, along each direction."""
