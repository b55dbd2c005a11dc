"""Models that the user writes as pattern matrices."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crgof._errors import ModelError, listing
from crgof._hmm.chain import ONE, Chain, Step, reachable
from crgof._models.animals import Animals
from crgof._models.base import Model
from crgof._models.layout import CAPTURES_ONLY, WITH_FIRST_EVENT, Layout, Table, Timing
from crgof._models.patterns import ZERO, Pattern, lay_out, names_in, parse_steps

Patterns = str | Sequence[Any]
_USUAL_NAMES = {"survival": r"phi\w*", "detection": r"p([_\dA-Z]\w*)?"}


@dataclass(frozen=True, kw_only=True)
class Multievent(Model):
    """A model given by its patterns, in which a cell is a parameter's name, `*` for the row's complement or `-` for 0.

    The likelihood includes the first event, given that the animal is seen then.

    Args:
        states: The hidden states, dead included.
        initial: One row over the states; the last state may be left out, as in E-SURGE.
        transitions: A pattern, or a list of steps, from the states to the states.
        events: The same, from the states to the `codes`.
        codes: The value of `state` in the data for each column of `events`, starting with 0 for not seen. By default
            0 and then the states of the data, in order.
        formulas: By parameter; "~1" by default. A cell's row is `state` and its column is `to`.
        survival: The parameters that are raised to the length of the interval; by default those named phi….
        detection: The parameters that are 0 where nobody looked, and are read at the capture occasion; by default
            p and those such as p1, pB and p_adult.
    """

    states: Sequence[str]
    initial: Patterns
    transitions: Patterns
    events: Patterns
    codes: Sequence[int | str] | None = None
    formulas: Mapping[str, str] | None = None
    survival: Sequence[str] | None = None
    detection: Sequence[str] | None = None

    _default_starts = 10

    def __post_init__(self) -> None:
        if self.formulas is not None and not isinstance(self.formulas, Mapping):
            raise ModelError(
                f"formulas must map parameters to formulas, as in {{'phi': '~time'}}, not {self.formulas!r}."
            )
        super().__post_init__()
        if not isinstance(self.states, tuple) or len({str(each) for each in self.states}) != len(self.states):
            raise ModelError(f"states must be a list of different names, not {self.states!r}.")
        steps, size = self._patterns(), len(self.states)
        wanted = {
            "initial": (1, size),
            "transitions": (size, size),
            "events": (size, len(self.codes or steps["events"][-1][0])),
        }
        for argument, (rows, columns) in wanted.items():
            found = len(steps[argument][0]), len(steps[argument][-1][0])
            if found != (rows, columns):
                raise ModelError(
                    f"{argument} leads from {found[0]} rows to {found[1]} columns, but must lead from {rows} to "
                    f"{columns}."
                )
        homes: dict[str, str] = {}
        for argument, patterns in steps.items():
            for number, pattern in enumerate(patterns, 1):
                for name in names_in(pattern):
                    if homes.setdefault(name, f"{argument}, step {number}") != f"{argument}, step {number}":
                        raise ModelError(
                            f"{name!r} is in both {homes[name]} and {argument}, step {number}. Give each step its "
                            "own names."
                        )
        for argument in ("formulas", "survival", "detection"):
            if strangers := [name for name in getattr(self, argument) or () if name not in homes]:
                raise ModelError(f"{argument} names {listing(strangers)}, but the patterns hold {listing(homes)}.")
        if self.codes is not None and (str(self.codes[0]) != "0" or len(set(map(str, self.codes))) < len(self.codes)):
            raise ModelError(f"codes must start with 0, for not seen, and must differ; they are {listing(self.codes)}.")

    def _patterns(self) -> dict[str, tuple[Pattern, ...]]:
        steps = {
            argument: parse_steps(argument, getattr(self, argument))
            for argument in ("initial", "transitions", "events")
        }
        *early, last = steps["initial"]
        if len(last[0]) == len(self.states) - 1:
            steps["initial"] = (*early, tuple((*row, ZERO) for row in last))
        return steps

    def _formulas(self) -> Mapping[str, str]:
        return self.formulas or {}

    def _settings(self) -> dict[str, Any]:
        return {name: value for name, value in super()._settings().items() if name in ("states", "fixed", "intervals")}

    def _role(self, role: str) -> Sequence[str]:
        if (given := getattr(self, role)) is not None:
            return tuple(given)
        arguments = ["transitions"] if role == "survival" else ["transitions", "events"]
        names = [name for argument in arguments for pattern in self._patterns()[argument] for name in names_in(pattern)]
        return [name for name in names if re.fullmatch(_USUAL_NAMES[role], name)]

    def _check_roles(self, animals: Animals, survival: Sequence[str], detection: Sequence[str]) -> None:
        """A survival or detection parameter under another name would bias the estimates without a sign."""
        steps = self._patterns()
        if self.survival is None and set(self.intervals or np.diff(animals.occasions).tolist()) != {1}:
            fatal = tuple(row for pattern in steps["transitions"] for row in pattern if row[-1] != ZERO)
            if unscaled := [name for name in names_in(fatal) if name not in survival]:
                raise ModelError(
                    f"The intervals are not all 1, and {listing(dict.fromkeys(unscaled))} may be survival. "
                    "List the parameters to raise to the interval's length in survival=[...], which may be empty."
                )
        if (animals.events < 0).any():
            possible = np.ones(len(self.states))
            for pattern in (*steps["transitions"], *steps["events"]):
                possible = possible @ ~np.isin(pattern, [ZERO, *detection])
            if possible[1:].any():
                raise ModelError(
                    "Some occasions were not surveyed, but with "
                    f"{listing(dict.fromkeys(detection)) or 'no parameter'} at 0 an animal "
                    "can still be seen. List every capture probability in detection=[...]."
                )

    def _axis(self, patterns: tuple[Pattern, ...], after: int, argument: str) -> list[str]:
        """Names for what lies `after` so many steps. Part-way to an event, each outcome is named for its one state."""
        names = [str(state) for state in self.states]
        size = len(patterns[after - 1][0] if after else patterns[0])
        if argument != "events" or not after:
            return names if size == len(names) else [str(place + 1) for place in range(size)]
        origins = np.eye(len(names))
        for pattern in patterns[:after]:
            origins = origins @ (np.array(pattern) != ZERO) > 0
        return [names[own.argmax()] if own.sum() == 1 else f"column {place + 1}" for place, own in enumerate(origins.T)]

    def _shown_states(self, states: list[Any] | None) -> list[Any]:
        return list(self.codes[1:]) if self.codes else states or list(range(1, len(self._patterns()["events"][-1][0])))

    def _layout(self, animals: Animals) -> Layout:
        steps = self._patterns()
        codes = list(self.codes or [0, *animals.states])
        spelled = [str(code) for code in codes]
        if len(codes) != len(steps["events"][-1][0]) or any(str(state) not in spelled for state in animals.states):
            raise ModelError(
                f"The data hold the states {listing(animals.states)}, which do not match the "
                f"{len(steps['events'][-1][0])} "
                "columns of events. List the code of each column in codes=, starting with 0."
            )
        survival, detection = self._role("survival"), self._role("detection")
        self._check_roles(animals, survival, detection)
        tables: list[Table] = []

        def build(argument: str, number: int, timing: Timing) -> Step:
            pattern = steps[argument][number]
            labels = self._axis(steps[argument], number, argument), self._axis(steps[argument], number + 1, argument)
            if argument == "events" and number == len(steps["events"]) - 1:
                labels = labels[0], spelled
            if timing == "interval" and any(name in detection for name in names_in(pattern)):
                timing = "occasion"
            step, table = lay_out(
                f"{argument}, step {number + 1}", pattern, labels, timing, self._formulas(), survival, detection
            )
            tables.extend([table] if table else [])
            return step

        initial = tuple(build("initial", number, "marking") for number in range(len(steps["initial"])))
        transitions = tuple(build("transitions", number, "interval") for number in range(len(steps["transitions"])))
        later = tuple(build("events", number, "every") for number in range(1, len(steps["events"])))
        # Where the first step only decides whether an animal is seen, it cancels at marking and is not needed there.
        visible = reachable(later)[:, 1:].any(axis=1) if later else np.arange(len(codes)) > 0
        ways = np.array([[cell != ZERO for cell in row] for row in steps["events"][0]]) & visible
        cancels = bool((ways.sum(axis=1) <= 1).all())
        first = build("events", 0, "occasion" if cancels else "every")
        caught = (
            Step(first.shape, tuple((row, column, ONE) for row, column in np.argwhere(ways).tolist()))
            if cancels
            else first
        )
        if (unseen := reachable(initial)[0] & ~ways.any(axis=1)).any():
            raise ModelError(
                f"initial starts animals in {self.states[unseen.argmax()]!r}, where none can be seen or marked. "
                f"Write - in column {unseen.argmax() + 1}."
            )
        if not tables:
            raise ModelError("The patterns hold no parameter.")
        chain = Chain(tuple(table.link for table in tables), initial, transitions, (first, *later), (caught, *later))
        recoded = np.array([0, *(spelled.index(str(state)) for state in animals.states), -1], dtype=np.int16)
        hidden = [
            {"state": str(name), "alive": not (gone and name == self.states[-1])}
            for name, gone in zip(self.states, chain.gone, strict=True)
        ]
        outcomes = codes[1:] if all(isinstance(code, int) for code in codes[1:]) else spelled[1:]
        basis = CAPTURES_ONLY if len(codes) == 2 else WITH_FIRST_EVENT
        return Layout(chain, tuple(tables), hidden, recoded[animals.events], {"state": outcomes}, basis)
