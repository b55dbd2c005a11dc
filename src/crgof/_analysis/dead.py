"""Studies in which animals are found dead: their kinds, their findings and their models."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, Literal

import numpy as np

from crgof._analysis.reading import Reading
from crgof._histories.encoded import EncodedHistories
from crgof._models.base import Model
from crgof._models.known_fate import KnownFate
from crgof._models.live_dead import LiveDead
from crgof._models.recoveries import Recoveries

Kind = Literal["recoveries", "joint", "known fate"]

# Where fates are known, animals are unwatched at fewer than this share of the occasions between their captures.
_MOST_GAPS = 0.1
# With more than this share of the animals gone without trace, deaths are plainly being missed.
_MOST_VANISHED = 0.5
_AMONG = 2
AGE = (
    "Newly marked animals are found dead sooner or more often than the others, as the young are. Give survival age "
    "classes, as in phi='~cut(age, [1])'. A model without them underestimates the survival of adults."
)
MORE_LIVING = "Newly marked animals are recovered otherwise than the old ({evidence}), but not as the young would be."
ONLY_YOUNG = (
    "With recoveries alone, the survival of an age class can be told from its reporting only if some animals were "
    "marked older. If all were marked young, the estimates rest on equal reporting at all ages."
)
EITHER_KIND = {
    True: "The animals that vanish are taken to be censored. If they may be dead but not found, pass known_fate=False.",
    False: "The animals that vanish are taken to be dead or gone. If they are only censored, pass known_fate=True.",
}
NO_TESTS = "Each interval of known fates is a trial of its own, so the tests have nothing to compare."


def kind_of(histories: EncodedHistories, known_fate: bool | None) -> tuple[Kind, bool]:
    """That of histories whose roles are known, and whether it is a guess between known fates and joint data."""
    if known_fate:
        return "known fate", False
    is_live = histories.roles.is_live(histories.events)
    is_dead = histories.roles.is_dead(histories.events)
    n_captures = is_live.sum(axis=1)
    if n_captures.max() < 2:
        return "recoveries", False
    last = is_live.shape[1] - 1 - is_live[:, ::-1].argmax(axis=1)
    spans = (last - histories.first + 1) @ histories.freq
    has_few_gaps = n_captures @ histories.freq >= (1 - _MOST_GAPS) * spans
    dies_watched = not (is_dead[:, 1:] & ~is_live[:, :-1]).any()
    has_vanished = ~is_dead.any(axis=1) & ~histories.lost & (last < is_live.shape[1] - 2)
    vanished = np.average(has_vanished, weights=histories.freq)
    if known_fate is not None or not dies_watched:
        return "joint", False
    return "known fate" if has_few_gaps and vanished < _MOST_VANISHED else "joint", bool(vanished > 0)


def model_of(kind: Kind, formulas: Mapping[str, str], **options: Any) -> Model:
    """The model of this kind of study, with those of the formulas that it has."""
    if kind == "known fate":
        return KnownFate(formulas["phi"], **options)
    if kind == "recoveries":
        return Recoveries(formulas["phi"], formulas["r"], **options)
    further: dict[str, Any] = {name: formulas[name] for name in ("fidelity", "psi") if name in formulas}
    return LiveDead(formulas["phi"], formulas["p"], formulas["r"], **further, **options)


def read_recoveries(reading: Reading, tests: Sequence[str]) -> None:
    """`tests` are those that show an effect of age on the recoveries. The young give the first a z above 0."""
    signs = reading.any_significant(tests)
    if not (signs or reading.direction(tests[0], among=_AMONG)):
        return
    reading.needs.add("new")
    reading.modelled.update([*tests, "Brownie"])
    if reading.direction(tests[0]) < 0 and tests[0] == "R.direct":
        reading.notes.append(MORE_LIVING.format(evidence=reading.cite(tests)))
    else:
        reading.add("age", signs or tests[:1], AGE)


def models(kind: Kind, needs: set[str], groups: list[str], *, has_states: bool, **options: Any) -> list[Model]:
    """The candidates: with and without time, the groups and what the findings call for."""

    def formula(*terms: str) -> str:
        return "~" + (" + ".join(filter(None, terms)) or "1")

    found = []
    news = ["", "new"] if "new" in needs else [""]
    state = "state" * (has_states and kind == "joint")
    for time, group, young, leaving in product(["", "time"], dict.fromkeys(["", " + ".join(groups)]), news, news):
        formulas = {"phi": formula(state, young, group, time), "p": formula(state, time), "r": formula(state)}
        formulas |= {"psi": "~state:to"} if state else {}
        found.append(model_of(kind, formulas | {"fidelity": formula(leaving)}, **options))
    return list(dict.fromkeys(found))
