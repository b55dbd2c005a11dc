"""Models that the user writes as pattern matrices."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from crgof._arrays import Bools
from crgof._errors import ModelError, listing
from crgof._histories.columns import NOT_SEEN_TEXT
from crgof._histories.encoded import EncodedHistories
from crgof._histories.event_roles import EventRoles
from crgof._hmm.chain import Chain
from crgof._hmm.conditioning import GivenFirstCapture
from crgof._hmm.links import KnownLink
from crgof._hmm.steps import ONE, Step, Steps, reachable
from crgof._models.base import Model
from crgof._models.found_dead import with_covariates_after_death, with_the_dead
from crgof._models.patterns import ZERO, Pattern, names_in, parse_steps, step_and_table
from crgof._models.structure import Labels, ModelStructure, ParameterTable, Timing

Patterns = str | Sequence[Any]
_SURVIVAL_NAME = r"phi\w*"
_DETECTION_NAME = r"p([_\dA-Z]\w*)?"
# No pattern can name a table so.
_COLLECTED = "recoveries collected"


@dataclass(frozen=True, kw_only=True)
class Multievent(Model):
    """Any model, given by its pattern matrices as in E-SURGE.

    A pattern is text with its rows on lines or between semicolons, or a list of rows. A cell is a parameter's name,
    `*` for the row's complement, or `-` for 0. The likelihood includes the first event, given that the animal is seen
    then. `CJS` explains how to write formulas.

    Args:
        states: The names of the hidden states, with the dead last.
        initial: One row over the states; the last state may be left out, as in E-SURGE.
        transitions: A pattern, or a list of steps, from the states to the states.
        events: The same, from the states to the `codes`.
        codes: The value of `state` in the data for each column of `events`, starting with 0 for not seen. By default
            0 and then the states of the data, in order.
        formulas: By parameter; "~1" by default. A cell's row is `state` and its column is `to`.
        survival: The parameters that are raised to the length of the interval; by default those named phi….
        detection: The parameters that are 0 where nobody looked, and are read at the capture occasion; by default
            p and those such as p1, pB and p_adult.
        dead: The code that means found dead, if any, or a list of them. Such an animal is no release, and is dead in
            `decode`. None is found at an occasion at which all the marked animals are null.
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
        transients: The formula of the share of newly marked animals that leave for good at once, if there are any.

    Examples:
        The Cormack–Jolly–Seber model, written out:

        >>> import crgof
        >>> model = crgof.Multievent(
        ...     states=["alive", "dead"], initial="* -", transitions="phi *; - *", events="* p; * -"
        ... )
        >>> round(crgof.fit(crgof.example(), model).deviance, 2)
        2887.58

    References:
        Pradel (2005). *Biometrics* 61, 442–447.
    """

    states: Sequence[str]
    initial: Patterns
    transitions: Patterns
    events: Patterns
    codes: Sequence[int | str] | None = None
    formulas: Mapping[str, str] | None = None
    survival: Sequence[str] | None = None
    detection: Sequence[str] | None = None
    dead: int | str | Sequence[int | str] | None = None

    _default_starts = 10
    _ambiguous_label = "state"
    _declares_its_states = True

    def __post_init__(self) -> None:
        if self.formulas is not None and not isinstance(self.formulas, Mapping):
            raise ModelError(
                f"formulas must map parameters to formulas, as in {{'phi': '~time'}}, not {self.formulas!r}."
            )
        super().__post_init__()
        if not isinstance(self.states, tuple) or len({str(each) for each in self.states}) != len(self.states):
            raise ModelError(f"states must be a list of different names, not {self.states!r}.")
        self._check_shapes()
        self._check_names()
        if self.codes is not None and (
            str(self.codes[0]) != NOT_SEEN_TEXT or len(set(map(str, self.codes))) < len(self.codes)
        ):
            raise ModelError(f"codes must start with 0, for not seen, and must differ; they are {listing(self.codes)}.")

    def _patterns(self) -> dict[str, tuple[Pattern, ...]]:
        """The steps of `initial`, `transitions` and `events`."""
        patterns = {name: parse_steps(name, getattr(self, name)) for name in ("initial", "transitions", "events")}
        *earlier, last = patterns["initial"]
        if len(last[0]) == len(self.states) - 1:
            patterns["initial"] = (*earlier, tuple((*row, ZERO) for row in last))
        return patterns

    def _dead_codes(self) -> list[str]:
        return [] if self.dead is None else list(map(str, self.dead if isinstance(self.dead, tuple) else [self.dead]))

    def _n_events(self) -> int:
        return len(self._patterns()["events"][-1][0])

    def _check_shapes(self) -> None:
        n_states = len(self.states)
        wanted = {
            "initial": (1, n_states),
            "transitions": (n_states, n_states),
            "events": (n_states, len(self.codes) if self.codes else self._n_events()),
        }
        for argument, steps in self._patterns().items():
            rows = len(steps[0])
            columns = len(steps[-1][0])
            if (rows, columns) != wanted[argument]:
                raise ModelError(
                    f"{argument} leads from {rows} rows to {columns} columns, but must lead from "
                    f"{wanted[argument][0]} to {wanted[argument][1]}."
                )

    def _check_names(self) -> None:
        step_of: dict[str, str] = {}
        for argument, steps in self._patterns().items():
            for number, pattern in enumerate(steps, 1):
                step = f"{argument}, step {number}"
                for name in names_in(pattern):
                    if step_of.setdefault(name, step) != step:
                        raise ModelError(
                            f"{name!r} is in both {step_of[name]} and {step}. Give each step its own names."
                        )
        for argument in ("formulas", "survival", "detection"):
            unknown = [name for name in getattr(self, argument) or () if name not in step_of]
            if unknown:
                raise ModelError(f"{argument} names {listing(unknown)}, but the patterns hold {listing(step_of)}.")

    def _formulas(self) -> Mapping[str, str]:
        return self.formulas or {}

    def _settings(self) -> dict[str, Any]:
        # The patterns would make a model's name many lines long.
        return {name: value for name, value in super()._settings().items() if name in ("states", "fixed", "intervals")}

    def _labels_in(self, simpler: Model, labels: Labels) -> Labels | None:
        layout = ("states", "initial", "transitions", "events")
        is_alike = all(getattr(simpler, name, None) == getattr(self, name) for name in layout)
        return labels if is_alike else None

    def _shown_states(self, states: list[Any] | None) -> list[Any]:
        if self.codes:
            return list(self.codes[1:])
        return states or list(range(1, self._n_events()))

    def _named_like(self, spelling: str, *arguments: str) -> list[str]:
        patterns = self._patterns()
        names = [name for argument in arguments for pattern in patterns[argument] for name in names_in(pattern)]
        return [name for name in names if re.fullmatch(spelling, name)]

    def _survival(self) -> Sequence[str]:
        return self._named_like(_SURVIVAL_NAME, "transitions") if self.survival is None else self.survival

    def _detection(self) -> Sequence[str]:
        return self._named_like(_DETECTION_NAME, "transitions", "events") if self.detection is None else self.detection

    def _check_survival_is_named(self, histories: EncodedHistories) -> None:
        """Survival under another name would not be raised to the interval's length, and nothing would show it."""
        lengths = set(self.intervals or np.diff(histories.occasions).tolist())
        if self.survival is not None or lengths == {1}:
            return
        may_kill = tuple(row for pattern in self._patterns()["transitions"] for row in pattern if row[-1] != ZERO)
        unscaled = [name for name in names_in(may_kill) if name not in self._survival()]
        if unscaled:
            raise ModelError(
                f"The intervals are not all 1, and {listing(dict.fromkeys(unscaled))} may be survival. "
                "List the parameters to raise to the interval's length in survival=[...], which may be empty."
            )

    def _check_detection_is_named(self, histories: EncodedHistories) -> None:
        """Detection under another name would not be 0 where nobody looked, and nothing would show it."""
        if not (histories.events < 0).any():
            return
        patterns = self._patterns()
        detection = self._detection()
        ways = np.ones(len(self.states))
        for pattern in (*patterns["transitions"], *patterns["events"]):
            ways = ways @ ~np.isin(pattern, [ZERO, *detection])
        is_live = [str(code) not in self._dead_codes() for code in self._codes(histories)[1:]]
        if ways[1:][is_live].any():
            raise ModelError(
                f"Some occasions were not surveyed, but with {listing(dict.fromkeys(detection)) or 'no parameter'} "
                "at 0 an animal can still be seen. List every capture probability in detection=[...]."
            )

    def _codes(self, histories: EncodedHistories) -> list[Any]:
        """The value of `state` for each event."""
        codes = list(self.codes or [0, *histories.states])
        spellings = [str(code) for code in codes]
        if len(codes) != self._n_events() or any(str(state) not in spellings for state in histories.states):
            raise ModelError(
                f"The data hold the states {listing(histories.states)}, which do not match the {self._n_events()} "
                "columns of events. List the code of each column in codes=, starting with 0."
            )
        return codes

    def _labels_after(self, argument: str, n_steps: int, codes: list[str]) -> list[str]:
        """Names for what lies after so many steps. Part-way to an event, each outcome is named for its one state."""
        steps = self._patterns()[argument]
        names = [str(state) for state in self.states]
        if argument != "events" or not n_steps:
            size = len(steps[n_steps - 1][0]) if n_steps else len(steps[0])
            return names if size == len(names) else [str(place + 1) for place in range(size)]
        if n_steps == len(steps):
            return codes
        origins = np.eye(len(names))
        for pattern in steps[:n_steps]:
            origins = origins @ (np.array(pattern) != ZERO) > 0
        return [names[own.argmax()] if own.sum() == 1 else f"column {place + 1}" for place, own in enumerate(origins.T)]

    def _step(self, argument: str, place: int, timing: Timing, codes: list[str], tables: list[ParameterTable]) -> Step:
        """One pattern's step. Its table, if it has one, is added to `tables`."""
        pattern = self._patterns()[argument][place]
        detection = self._detection()
        if timing is Timing.INTERVAL and any(name in detection for name in names_in(pattern)):
            timing = Timing.LATER_OCCASIONS
        step, table = step_and_table(
            f"{argument}, step {place + 1}",
            pattern,
            self._labels_after(argument, place, codes),
            self._labels_after(argument, place + 1, codes),
            timing,
            self._formulas(),
            self._survival(),
            detection,
        )
        if table is not None:
            tables.append(table)
        return step

    def _ways_to_be_seen(self, later_steps: Steps) -> Annotated[Bools, "hidden column"]:
        """The cells of the first event step that can lead to an encounter."""
        possible = np.array(self._patterns()["events"][0]) != ZERO
        if later_steps:
            return possible & reachable(later_steps)[:, 1:].any(axis=1)
        return possible & (np.arange(self._n_events()) > 0)

    def _hidden_labels(self, chain: Chain) -> list[Labels]:
        is_last = np.arange(len(self.states)) == len(self.states) - 1
        is_dead = chain.found_dead | (chain.absorbing & is_last)
        # A state that is never seen and leads only to the dead is one of them, such as "just died, and not reported".
        is_dead |= chain.absorbing & ~reachable(chain.transitions)[:, ~is_dead].any(axis=1)
        return [{"state": str(name), "alive": not dead} for name, dead in zip(self.states, is_dead, strict=True)]

    def _prepared(self, histories: EncodedHistories) -> EncodedHistories:
        dead = self._dead_codes()
        if not dead:
            return histories
        if not set(dead) <= set(map(str, self._codes(histories)[1:])):
            raise ModelError(f"dead={self.dead!r} is not among the codes of the events. Name one or more of them.")
        histories = with_the_dead(histories, *dead)
        # A pattern may hold the chance of a recovery among its events, which are read at their own occasion.
        return with_covariates_after_death(replace(histories, roles=replace(histories.roles, reads_recoveries=True)))

    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        codes = self._codes(histories)
        spellings = [str(code) for code in codes]
        self._check_survival_is_named(histories)
        self._check_detection_is_named(histories)
        tables: list[ParameterTable] = []

        def steps(argument: str, timing: Timing, start: int = 0) -> Steps:
            places = range(start, len(self._patterns()[argument]))
            return tuple(self._step(argument, place, timing, spellings, tables) for place in places)

        initial = steps("initial", Timing.MARKING)
        transitions = steps("transitions", Timing.INTERVAL)
        later = steps("events", Timing.EVERY_OCCASION, start=1)
        ways = self._ways_to_be_seen(later)
        # Where the first step only decides whether an animal is seen, it cancels at marking and is not needed there.
        if (ways.sum(axis=1) <= 1).all():
            first = self._step("events", 0, Timing.LATER_OCCASIONS, spellings, tables)
            at_marking = Step(first.shape, tuple((row, column, ONE) for row, column in np.argwhere(ways).tolist()))
        else:
            first = at_marking = self._step("events", 0, Timing.EVERY_OCCASION, spellings, tables)

        starts_unseen = reachable(initial)[0] & ~ways.any(axis=1)
        if starts_unseen.any():
            place = int(starts_unseen.argmax())
            raise ModelError(
                f"initial starts animals in {self.states[place]!r}, where none can be seen or marked. "
                f"Write - in column {place + 1}."
            )
        if not tables:
            raise ModelError("The patterns hold no parameter.")

        # The last entry serves the event −1.
        event_of = np.array([0, *(spellings.index(str(state)) for state in histories.states), -1], dtype=np.int16)
        roles = EventRoles(frozenset(int(event_of[event]) for event in histories.roles.dead))
        by_occasion = {}
        events = (first, *later)
        if roles.dead and histories.unsought.any():
            by_occasion[_COLLECTED] = np.stack([~histories.unsought, histories.unsought]) * 1.0
            events += (_unless_uncollected(len(codes), roles),)
        chain = Chain(
            links=(*(table.link for table in tables), *(KnownLink(name, 1, 2) for name in by_occasion)),
            initial=initial,
            transitions=transitions,
            events=events,
            conditioning=GivenFirstCapture((at_marking, *later)),
            roles=roles,
        )
        shown = codes[1:] if all(isinstance(code, int) for code in codes[1:]) else spellings[1:]
        hidden = self._hidden_labels(chain)
        return ModelStructure(
            chain, tuple(tables), hidden, event_of[histories.events], {"state": shown}, by_occasion=by_occasion
        )


def _unless_uncollected(n_events: int, roles: EventRoles) -> Step:
    """The step that turns a recovery into "not seen" at an occasion at which nobody looked."""
    kept = [(event, event, 0 if event in roles.dead else ONE) for event in range(n_events)]
    return Step((n_events, n_events), (*kept, *((event, 0, 1) for event in sorted(roles.dead))), _COLLECTED)
