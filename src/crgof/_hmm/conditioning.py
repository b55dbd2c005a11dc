"""What a likelihood is conditional on, which decides how a history begins."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np

from crgof._arrays import Array, ArrayLibrary, Floats, Ints
from crgof._hmm.steps import Steps, TableValues, back_through, through


@dataclass(frozen=True)
class Conditioning(ABC):
    """How a history begins.

    Attributes:
        counts_first_event: Whether the first event has a probability of its own. If so, an animal that is never
            released still informs the model.
    """

    counts_first_event: ClassVar[bool]

    @abstractmethod
    def given(self, first_event: Annotated[Ints, "animal"]) -> Annotated[Ints, "animal"]:
        """The part of the first event that is taken as given, which is the row at which the initial steps start."""

    @abstractmethod
    def enter(
        self, initial: Steps, first_event: Annotated[Array, "event animal"], tables: TableValues, xp: ArrayLibrary
    ) -> Annotated[Array, "hidden animal"]:
        """The probability of each hidden state and of the first event, which comes as an indicator."""

    @abstractmethod
    def draw_first_event(
        self,
        observed: Annotated[Ints, "animal"],
        hidden: Annotated[Floats, "hidden animal"],
        tables: TableValues,
        rng: np.random.Generator,
    ) -> Annotated[Ints, "animal"]:
        """The first events of simulated animals, whose hidden states come as indicators."""


@dataclass(frozen=True)
class GivenFirstEvent(Conditioning):
    """Conditional on the first capture and on the state seen there, as in MARK."""

    counts_first_event = False

    def given(self, first_event: Ints) -> Ints:
        return first_event

    def enter(self, initial: Steps, first_event: Array, tables: TableValues, xp: ArrayLibrary) -> Array:
        return through(initial, first_event, tables, xp)

    def draw_first_event(self, observed: Ints, hidden: Floats, tables: TableValues, rng: np.random.Generator) -> Ints:
        return observed


@dataclass(frozen=True)
class GivenFirstCapture(Conditioning):
    """Conditional only on there being a capture at the first occasion, as in E-SURGE.

    Attributes:
        first_events: The steps from the hidden states to the events at that occasion.
    """

    first_events: Steps

    counts_first_event = True

    def given(self, first_event: Ints) -> Ints:
        return np.zeros_like(first_event)

    def enter(self, initial: Steps, first_event: Array, tables: TableValues, xp: ArrayLibrary) -> Array:
        any_encounter = (np.arange(len(first_event))[:, None] > 0) * 1.0
        p_encounter = back_through(self.first_events, any_encounter, tables, xp)
        p_this_event = back_through(self.first_events, first_event, tables, xp)
        hidden = through(initial, np.ones((1, 1)), tables, xp)
        return hidden * p_this_event / xp.where(p_encounter > 0, p_encounter, 1)

    def draw_first_event(self, observed: Ints, hidden: Floats, tables: TableValues, rng: np.random.Generator) -> Ints:
        cumulative = through(self.first_events, hidden, tables, np)[1:].cumsum(axis=0)
        threshold = rng.random(len(observed)) * cumulative[-1]
        return 1 + (cumulative[:-1] <= threshold).sum(axis=0)


@dataclass(frozen=True)
class FromTheStart(Conditioning):
    """Not conditional on a first capture: a history starts with its session, whether the animal is seen then or not.

    The chain has two further events. `ANY` is whatever may happen at an occasion, and `MARKED` the same once the animal
    has been caught in the session. So the chance of being caught in it at all is that of a history too.

    Attributes:
        arrival: The steps among the hidden states at the first occasion, such as that of capture.
        events: The steps from the hidden states to the events.
    """

    arrival: Steps
    events: Steps

    counts_first_event = True
    ANY: ClassVar[int] = 2
    MARKED: ClassVar[int] = 3

    def given(self, first_event: Ints) -> Ints:
        return np.zeros_like(first_event)

    def enter(self, initial: Steps, first_event: Array, tables: TableValues, xp: ArrayLibrary) -> Array:
        hidden = through((*initial, *self.arrival), np.ones((1, 1)), tables, xp)
        return hidden * back_through(self.events, first_event, tables, xp)

    def draw_first_event(self, observed: Ints, hidden: Floats, tables: TableValues, rng: np.random.Generator) -> Ints:
        return np.ones_like(observed)
