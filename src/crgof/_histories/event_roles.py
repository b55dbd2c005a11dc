"""What an event in a history means: the animal was missed, seen alive, or found dead."""

from dataclasses import dataclass

import numpy as np

from crgof._arrays import Bools, Ints

MISSED = 0


@dataclass(frozen=True)
class EventRoles:
    """The role of each event code. 0 is missed, and any code above it is an encounter.

    Attributes:
        dead: The encounters in which the animal is found dead. In all others it is alive, and is released unless it
            is lost on capture.
        reads_recoveries: Whether the model may read a covariate in the row of a recovery, as it does at a capture.
    """

    dead: frozenset[int] = frozenset()
    reads_recoveries: bool = False

    def is_dead(self, events: Ints) -> Bools:
        """Where the animal was found dead."""
        return np.isin(events, list(self.dead))

    def is_live(self, events: Ints) -> Bools:
        """Where the animal was seen alive."""
        encountered = events > MISSED
        return encountered & ~self.is_dead(events) if self.dead else encountered
