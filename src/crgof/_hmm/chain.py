"""A hidden Markov chain, and one step of its forward pass."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from crgof._arrays import Array, ArrayLibrary, Bools
from crgof._histories.event_roles import EventRoles
from crgof._hmm.conditioning import Conditioning, FromTheStart, GivenFirstEvent
from crgof._hmm.links import Link
from crgof._hmm.steps import Steps, TableValues, back_through, reachable, through

# Up to this many hidden states, adding their rows one by one fuses with the loop around it, and a reduction does not.
_MOST_STATES_ADDED_BY_ROW = 5


class Observation(NamedTuple):
    """What is known of each animal at one occasion.

    Attributes:
        event: What was recorded, with −1 for not surveyed.
        enters: Whether its history starts here.
        active: Whether the occasion is part of its history.
        seen_later: Whether it is encountered after this occasion.
    """

    event: Annotated[Array, "animal"]
    enters: Annotated[Array, "animal"]
    active: Annotated[Array, "animal"]
    seen_later: Annotated[Array, "animal"]


@dataclass(frozen=True)
class Chain:
    """The matrices of a model, with no data and no parameter values. Event 0 is "not seen".

    Attributes:
        links: One for each table of parameters.
        initial: The steps into the hidden states at the start of a history, from what `conditioning` takes as given.
        transitions: The steps from the hidden states at one occasion to those at the next.
        events: The steps from the hidden states to the events.
        conditioning: What the likelihood is conditional on.
        roles: Which events are encounters of a live animal, and which of a dead one.
        derive: Computes further tables from those of the links.
        unions: How many of the last events stand for a set of the others. They are never drawn.
        copies: The hidden states come in this many copies, between which no animal moves. The copy changes fastest.
    """

    links: tuple[Link, ...]
    initial: Steps
    transitions: Steps
    events: Steps
    conditioning: Conditioning = field(default_factory=GivenFirstEvent)
    roles: EventRoles = field(default_factory=EventRoles)
    derive: Callable[[TableValues, ArrayLibrary], TableValues] | None = None
    unions: int = 0
    copies: int = 1

    @property
    def n_hidden(self) -> int:
        return self.events[0].shape[0]

    @property
    def n_events(self) -> int:
        return self.events[-1].shape[1]

    @property
    def explains_first_captures(self) -> bool:
        return isinstance(self.conditioning, FromTheStart)

    @cached_property
    def absorbing(self) -> Annotated[Bools, "hidden"]:
        """The hidden states from which an animal is never encountered again, such as dead."""
        leads_to = reachable(self.transitions)
        ever_visible = np.any(reachable(self.events)[:, 1:], axis=1)
        while (also_visible := leads_to[:, ever_visible].any(axis=1) & ~ever_visible).any():
            ever_visible |= also_visible
        return ~ever_visible

    @cached_property
    def found_dead(self) -> Annotated[Bools, "hidden"]:
        """The hidden states in which an animal can be found dead."""
        dead_events = self.roles.is_dead(np.arange(self.n_events))
        return np.any(reachable(self.events)[:, dead_events], axis=1)

    def _indicator(self, event: Annotated[Array, "animal"]) -> Annotated[Array, "event animal"]:
        # An animal that was not surveyed was not seen; its detection table makes that certain.
        return (np.arange(self.n_events)[:, None] == event.clip(0)) * 1.0

    def emit(self, event: Array, tables: TableValues, xp: ArrayLibrary) -> Annotated[Array, "hidden animal"]:
        """The probability of each animal's event in each hidden state."""
        return back_through(self.events, self._indicator(event), tables, xp)

    def enter(self, event: Array, tables: TableValues, xp: ArrayLibrary) -> Annotated[Array, "hidden animal"]:
        """The probability of each hidden state, and of the event if that counts, at the start of a history."""
        return self.conditioning.enter(self.initial, self._indicator(event), tables, xp)

    def all_tables(self, of_links: TableValues, constants: TableValues, xp: ArrayLibrary) -> TableValues:
        """All that the steps read: the links' tables, the constant ones, and those derived from them."""
        tables = {**constants, **of_links}
        return tables if self.derive is None else {**tables, **self.derive(tables, xp)}

    def joint(
        self, filtered: Annotated[Array, "hidden animal"], tables: TableValues, now: Observation, xp: ArrayLibrary
    ) -> Annotated[Array, "hidden animal"]:
        """The joint probability of each hidden state and the event, from the filtered states at the occasion before.

        Mass on the absorbing states is dropped while an animal is still to be seen. Rescaling then keeps the other
        states in range over a gap of any length.
        """
        onward = through(self.transitions, filtered, tables, xp) * self.emit(now.event, tables, xp)
        joint = xp.where(now.enters, self.enter(now.event, tables, xp), onward)
        return xp.where(self.absorbing[:, None] & now.seen_later, 0, joint)

    def advance(
        self, filtered: Annotated[Array, "hidden animal"], tables: TableValues, now: Observation, xp: ArrayLibrary
    ) -> tuple[Annotated[Array, "hidden animal"], Annotated[Array, "animal"]]:
        """One step of the forward pass: the new filtered states, and the factor that it adds to the likelihood."""
        joint = self.joint(filtered, tables, now, xp)
        total = sum(joint) if len(joint) <= _MOST_STATES_ADDED_BY_ROW else joint.sum(axis=0)
        factor = xp.where(now.active, total, 1)
        return xp.where(now.active, joint / factor, filtered), factor
