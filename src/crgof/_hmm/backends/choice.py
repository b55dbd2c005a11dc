"""Choosing the back end for a problem."""

import sys
from dataclasses import dataclass
from typing import Any

from crgof._hmm.backends.interface import Likelihood
from crgof._hmm.backends.numpy import NumpyLikelihood, values_per_point
from crgof._hmm.chain import Chain
from crgof._hmm.data import ChainData

# JAX takes about three seconds to import and compile, and is then about twice as fast as NumPy. That is repaid beyond
# this many values in the histories' matrices, at all the starts together.
_MOST_NUMPY_VALUES = 2_000_000
# NumPy works out whole matrices, which with more hidden states costs far more than JAX's sparse steps.
_MOST_NUMPY_STATES = 17


class BySize:
    """In place of a device: NumPy for a small problem, and JAX's first device for any other."""


@dataclass(frozen=True)
class Placement:
    """Where a fit was computed, so that its later work runs there too.

    Attributes:
        device: As in `crgof.fit`, or `BySize`.
    """

    device: Any = None

    @classmethod
    def of(cls, device: Any) -> "Placement":
        """The devices that an argument stands for now: JAX's default may be another by the time of that work."""
        if _is_left_open(device):
            return cls(BySize)
        from crgof._hmm.backends.jax import find_devices

        return cls(find_devices(device))

    def __reduce__(self) -> tuple[Any, ...]:
        # A device belongs to its process. Another process takes its own devices of the same platform.
        is_list = isinstance(self.device, list)
        platform = self.device[0].platform if is_list else self.device
        return Placement, (None if platform == "cpu" else platform,)


def _is_left_open(device: Any) -> bool:
    """Whether no device was asked for: by the argument, or as JAX's default, which needs JAX to be imported."""
    if device is not None:
        return device is BySize
    return "jax" not in sys.modules or not sys.modules["jax"].default_device.value


def _is_small(chain: Chain, data: ChainData, starts: int) -> bool:
    most = _MOST_NUMPY_VALUES // starts
    return chain.n_hidden // chain.copies <= _MOST_NUMPY_STATES and values_per_point(chain, data) <= most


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
    if _is_left_open(device) and _is_small(chain, data, starts):
        return NumpyLikelihood(chain, data)
    from crgof._hmm.backends.jax import JaxLikelihood, first_device

    device = first_device() if device is BySize else device
    return JaxLikelihood(chain, data, device, starts=starts, scores_only=scores_only)
