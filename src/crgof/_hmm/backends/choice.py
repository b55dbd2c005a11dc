"""Choosing the back end for a problem."""

from dataclasses import dataclass
from typing import Any

from crgof._hmm.backends.interface import Likelihood
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData


@dataclass(frozen=True)
class Placement:
    """Where a fit was computed, so that its later work runs there too.

    Attributes:
        device: As in `crgof.fit`.
    """

    device: Any = None

    @classmethod
    def of(cls, device: Any) -> "Placement":
        """The devices that an argument stands for now: JAX's default may be another by the time of that work."""
        from crgof._hmm.backends.jax import find_devices

        return cls(find_devices(device))

    def __reduce__(self) -> tuple[Any, ...]:
        # A device belongs to its process. Another process takes its own devices of the same platform.
        is_list = isinstance(self.device, list)
        platform = self.device[0].platform if is_list else self.device
        return Placement, (None if platform == "cpu" else platform,)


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
