"""Choosing the back end for a problem."""

from typing import Any

from crgof._hmm.backends.interface import Likelihood
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData


def likelihood_of(
    chain: Chain, data: ChainData, device: Any = None, *, starts: int = 1, scores_only: bool = False
) -> Likelihood:
    """The chain's likelihood on these data.

    Args:
        chain: The model's matrices.
        data: The histories.
        device: As in `crgof.fit`.
        starts: How many points will be asked for at a time.
        scores_only: Only `scores` will be called, so nothing else need be made ready.
    """
    # JAX takes a second to import, which the tests of a model's assumptions must not pay.
    from crgof._hmm.backends.jax import JaxLikelihood

    return JaxLikelihood(chain, data, device, starts=starts, scores_only=scores_only)
