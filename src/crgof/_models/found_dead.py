"""What the models of animals that are found dead share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crgof._arrays import Bools
from crgof._errors import DataError, ModelError, listing
from crgof._histories.encoded import EncodedHistories
from crgof._histories.event_roles import EventRoles
from crgof._hmm.steps import ONE, Entry, Step
from crgof._models.base import Model
from crgof._models.builder import SURVIVAL_SPREAD, SURVIVAL_START, Builder
from crgof._models.structure import Labels, ModelStructure, Parameter, Timing

# Few of the dead are reported: starts lie around 0.18.
RECOVERY_START = -1.5
_COLLECTED = "recoveries collected"
RECOVERIES_ALONE = "the recoveries alone"


def with_the_dead(histories: EncodedHistories, *dead: Any) -> EncodedHistories:
    """The histories with the role of each state in `dead`, unless an animal is encountered after it or never before."""
    spellings = set(map(str, dead))
    codes = [1 + place for place, state in enumerate(histories.states) if str(state) in spellings]
    is_dead = np.isin(histories.events, codes)
    n_encounters = (histories.events > 0).cumsum(axis=1)
    faults = {
        "is encountered again after it was found dead": is_dead & (n_encounters < n_encounters[:, -1:]),
        "is found dead without having been marked": is_dead & (n_encounters == 1),
    }
    for fault, where in faults.items():
        if where.any():
            animal, place = np.argwhere(where)[0]
            raise DataError(
                f"Id {histories.ids[int(animal)]!r} {fault}, at occasion {histories.occasions[place]}; "
                f"{histories.freq @ where.any(axis=1):,} animals are in all. Correct their histories."
            )
    # A recovery ends a history by itself.
    return replace(histories, roles=EventRoles(frozenset(codes)), lost=histories.lost & ~is_dead.any(axis=1))


def with_covariates_filled(histories: EncodedHistories, is_unread: Bools) -> EncodedHistories:
    """With an earlier value of a changing covariate where the likelihood does not depend on it, and it has none.

    A value that occurs only there is mere padding, and would pass for a level with a parameter of its own.
    """
    variables = dict(histories.variables)
    is_read = histories.is_in_study & ~is_unread
    for name, variable in variables.items():
        if variable.varies_by_animal and variable.varies_by_occasion:
            codes = variable.codes
            is_real = (codes >= 0) & np.isin(codes, codes[is_read])
            places = np.maximum.accumulate(np.where(is_real, np.arange(codes.shape[1]), 0), axis=1)
            carried = np.take_along_axis(codes, places, axis=1)
            stand_in = np.where(np.take_along_axis(is_real, places, axis=1), carried, codes[is_real].max(initial=0))
            variables[name] = replace(variable, codes=np.where(is_unread, stand_in, codes))
    return replace(histories, variables=variables)


def with_covariates_after_death(histories: EncodedHistories) -> EncodedHistories:
    """The same from each recovery on, or from just after it if its own row is read."""
    has_died = histories.roles.is_dead(histories.events).cumsum(axis=1) > 0
    return with_covariates_filled(histories, has_died & ~histories.is_in_study)


@dataclass(frozen=True)
class DeadModel(Model):
    """The base of those models. `dead` is the state that means found dead."""

    dead: Any = field(default="dead", kw_only=True)

    _declares_its_states = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.transients is not None:
            raise ModelError(
                f"{type(self).__name__} cannot have transients, as an animal that leaves can still be found dead. In "
                "LiveDead, write fidelity='~new'."
            )

    def _prepared(self, histories: EncodedHistories) -> EncodedHistories:
        histories = with_the_dead(histories, self.dead)
        is_to_be_drawn = not (histories.events > 0).sum(axis=1).max() > 1
        if not histories.roles.dead and not is_to_be_drawn and self._needs_recoveries(histories):
            raise ModelError(
                f"No animal has the state {self.dead!r}; the states are {listing(histories.states)}. Name the one "
                f"that means found dead with dead=, or {self._without_recoveries()}."
            )
        return with_covariates_after_death(histories)

    def _needs_recoveries(self, histories: EncodedHistories) -> bool:
        return True

    def _without_recoveries(self) -> str:
        """What to do if no animal was found dead."""
        return "use CJS"

    def _live_states(self, histories: EncodedHistories) -> list[Any]:
        return [state for state in histories.states if str(state) != str(self.dead)]


class RecoveryBuilder(Builder):
    """A builder with one more hidden state for each of the `places`: just found dead, having lived there.

    The events are the `states`, and then `dead`.
    """

    def __init__(
        self, live: Sequence[Labels], states: Sequence[Any], dead: Any, places: Sequence[Labels] = ({},)
    ) -> None:
        super().__init__(live, states)
        self._dead_label = dead
        self._places_of_death = list(places)
        self.found = list(range(len(live), len(live) + len(places)))
        self.dead = self.found[-1] + 1
        self.n_hidden = self.dead + 1
        self.recovered = len(states) + 1

    def found_from(self, state: int) -> int:
        """The hidden state into which the animals of a live one die."""
        labels = self.live[state].items()
        return next(
            found for found, own in zip(self.found, self._places_of_death, strict=True) if own.items() <= labels
        )

    def die(self, formula: str) -> Step:
        """Add `phi`, and give the step in which animals live or die, and those that were found are dead for good."""
        phi = Parameter("phi", formula, SURVIVAL_START, SURVIVAL_SPREAD)
        entries = [(found, self.dead, ONE) for found in self.found]
        for state, cell in enumerate(self.binary(phi, Timing.INTERVAL, list(self._places_of_death[0]), per_time=True)):
            entries += [(state, state, cell), (state, self.found_from(state), cell + 1)]
        return self.transition(entries, "phi")

    def report(self, formula: str) -> Step:
        """Add `r`, and give the step in which those that have just died are found, or not."""
        cells = self.binary(Parameter("r", formula, RECOVERY_START), Timing.INTERVAL, list(self._places_of_death[0]))
        cell_of = {self.found_from(state): cell for state, cell in enumerate(cells)}
        entries = [
            entry for found, cell in cell_of.items() for entry in ((found, found, cell), (found, self.dead, cell + 1))
        ]
        return self.passing(entries, "r")

    def collect(self, histories: EncodedHistories, rate: str) -> list[Step]:
        """Any step in which none is found, nor has a `rate` of that, as nobody looked for the marked animals then."""
        is_collected = ~histories.unsought
        if is_collected.all():
            return []
        self.known_by_occasion(_COLLECTED, is_collected)
        self.change(rate, at_occasions=tuple(is_collected.tolist()))
        entries = [entry for found in self.found for entry in ((found, found, 0), (found, self.dead, 1))]
        return [self.passing(entries, _COLLECTED)]

    def encounters(self, entries: Sequence[Entry], table: str | None) -> Step:
        """The step to the events, from those `entries` for the living."""
        return self.emission(
            [*entries, *((found, self.recovered, ONE) for found in self.found)], table, self.recovered + 1
        )

    def marking(self) -> Step:
        """The step that marks each animal in the first hidden state that shows its event."""
        states = {self.event(labels): state for state, labels in reversed(list(enumerate(self.live)))}
        return Step((self.recovered + 1, self.n_hidden), tuple((*pair, ONE) for pair in sorted(states.items())))

    def finished(
        self,
        histories: EncodedHistories,
        transitions: Sequence[Step],
        emissions: Sequence[Step],
        derive: Any = None,
        **attributes: Any,
    ) -> ModelStructure:
        """With one live state, every live capture counts as that one. `attributes` are those of the structure."""
        codes = [
            self.recovered
            if 1 + place in histories.roles.dead
            else self.event({"state": state} if len(self.states) > 1 else {})
            for place, state in enumerate(histories.states)
        ]
        roles = EventRoles(frozenset([self.recovered]))
        structure = self.structure(histories.events, self.marking(), transitions, emissions, roles=roles, derive=derive)
        dead = next((state for state in histories.states if str(state) == str(self._dead_label)), self._dead_label)
        labels = [*self.states, dead]
        defaults: dict[str, Any] = {
            "events": np.array([0, *codes, -1], dtype=np.int8)[histories.events],
            "hidden": [*self.live, *(None for _ in self.found), None],
            "outcomes": {"state": list(map(str, labels)) if isinstance(dead, str) else labels},
        }
        return replace(structure, **(defaults | attributes))
