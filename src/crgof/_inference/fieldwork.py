"""What the checks of a fit take from the study as it was: its groups, the gaps in its surveys, and its losses."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

from crgof._arrays import Bools, Ints
from crgof._histories.encoded import EncodedHistories, Variable
from crgof._inference.losses import Losses

Groups = Mapping[str, Variable]


def labels_of(groups: Groups) -> list[Annotated[Ints, "animal"]]:
    """The codes of those that part the animals."""
    return [group.codes[:, 0] for group in groups.values() if group.varies_by_animal]


def losses_of(histories: EncodedHistories, groups: Groups) -> Losses:
    """The rates, which may differ among some groups and among the model's own."""
    return Losses.of(histories, [*labels_of(groups), *histories.lifelong_labels])


class Fieldwork(NamedTuple):
    """What sets cohorts apart beside their marking: the `groups`, and the `gaps` in each animal's surveys."""

    groups: Groups
    gaps: Annotated[Bools, "animal occasion"]

    def of_animals(self, animals: Ints) -> "Fieldwork":
        return Fieldwork({name: group.of_animals(animals) for name, group in self.groups.items()}, self.gaps[animals])
