"""What all models share."""

import dataclasses
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from crgof._arrays import Floats
from crgof._errors import ModelError, OptionError
from crgof._histories.columns import MAX_STATES
from crgof._histories.encoded import EncodedHistories
from crgof._models.conventions import Conventions
from crgof._models.structure import Labels, ModelStructure

# A model that remembers the previous state has the square of this many hidden states, and the cube of it in moves.
MOST_STATES_WITH_MEMORY = 15


class FrozenDict(dict[str, Any]):
    """A mapping that can be part of a frozen value."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError("A model cannot be changed. Make a new one, for example with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> Any:
        return FrozenDict, (dict(self),)


def frozen(value: Any) -> Any:
    """The value with its lists as tuples and its dicts frozen, so that it can be hashed and saved."""
    if isinstance(value, np.ndarray | np.generic):
        return frozen(value.tolist())
    if isinstance(value, Mapping):
        return FrozenDict({key: frozen(each) for key, each in value.items()})
    if isinstance(value, list | tuple | range):
        return tuple(map(frozen, value))
    if value is None or isinstance(value, str | int | float):
        return value
    raise ModelError(f"A model holds text, numbers, lists and dicts, not {type(value).__name__}.")


def _are_lengths(values: Any) -> bool:
    return isinstance(values, tuple) and all(isinstance(each, int | float) and 0 < each < np.inf for each in values)


@dataclass(frozen=True)
class Model(ABC):
    """The base of all models: a small frozen value that holds formulas and no data.

    Models are equal if their arguments are. Vary one with `dataclasses.replace`. `CJS` explains how to write formulas.

    Args:
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
        transients: The formula of the share of newly marked animals that leave for good at once, if there are any.
    """

    intervals: Sequence[float] | None = field(default=None, kw_only=True)
    fixed: Mapping[str, Any] | None = field(default=None, kw_only=True)
    transients: str | None = field(default=None, kw_only=True)

    # What follows is how a model speaks to the rest of crgof. The underscores keep it out of the public interface.
    _formula_fields: ClassVar[tuple[str, ...]] = ()
    _default_starts: ClassVar[int] = 1
    # The label of hidden states that the data may not tell apart, so that two fits can have them in another order.
    _ambiguous_label: ClassVar[str | None] = None
    # Whether the user says what each state means, so that one which ends every history is no surprise.
    _declares_its_states: ClassVar[bool] = False
    # Whether a null is a gap in surveys that other animals share, and not in the watch over one animal.
    _has_surveys: ClassVar[bool] = True
    # Whether the animals of a simulation are a whole population, and no cohorts of releases; and whether all are seen.
    _simulates_population: ClassVar[bool] = False
    _simulates_the_unseen: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for each in dataclasses.fields(self):
            object.__setattr__(self, each.name, frozen(getattr(self, each.name)))
            if isinstance(each.default, bool) and getattr(self, each.name) not in (True, False, None):
                raise ModelError(
                    f"{each.name} must be True or False, not {getattr(self, each.name)!r}. For both, make two models."
                )
        for name, formula in self._every_formula().items():
            if not isinstance(formula, str) or not formula.lstrip().startswith("~"):
                raise ModelError(
                    f"{name}={formula!r} is not a formula. Write one such as '~time'; for a known value use fixed=."
                )
        if self.intervals is not None and not _are_lengths(self.intervals):
            raise ModelError(f"intervals must be a list of positive lengths, not {self.intervals!r}.")
        if self.fixed is not None and not isinstance(self.fixed, Mapping):
            raise ModelError(f"fixed must map parameters to values, as in {{'p': 1}}, not {self.fixed!r}.")

    def _formulas(self) -> Mapping[str, str]:
        """Each parameter's formula."""
        return {name: getattr(self, name) for name in self._formula_fields}

    def _every_formula(self) -> Mapping[str, str]:
        """The same, with that of the transients."""
        return {**self._formulas(), **({} if self.transients is None else {"transients": self.transients})}

    def _columns(self) -> tuple[str, ...]:
        """Columns of the frame that the model observes, beside `state`."""
        return ()

    def _prepared(self, histories: EncodedHistories) -> EncodedHistories:
        """The histories as the model reads them: with its roles of the events, say, or its sessions."""
        return histories

    def _lengths(self, histories: EncodedHistories) -> Sequence[float] | None:
        """Those of the intervals between the occasions; None for the differences between their numbers."""
        return self.intervals

    def _to_simulate(self, histories: EncodedHistories) -> EncodedHistories:
        """The animals of a scenario, which have nothing yet but their marking, as the model must be given them."""
        return histories

    def _for_simulation(self) -> "Model":
        """The model without the parameters that simulation has no use for."""
        return self

    def _starts(self, n_states: int) -> int:
        """How many starts to search from, by default."""
        return self._default_starts

    def _shown_states(self, states: list[Any] | None) -> list[Any]:
        """The values of `state` in data simulated with these states."""
        return states or [1]

    def _n_components(self) -> int:
        """Of how many kinds of animal the model is a mixture, where captures do not tell them apart."""
        return 1

    def _loses_a_parameter_as(self, simpler: "Model") -> bool:
        """Whether some parameter has no meaning once this model is reduced to the simpler one."""
        return self._n_components() != simpler._n_components()

    @abstractmethod
    def _structure(self, histories: EncodedHistories) -> ModelStructure:
        """The model's matrices for these histories."""

    def _structure_under(self, conventions: Conventions, histories: EncodedHistories) -> ModelStructure:
        """The same, for a model whose meaning has been corrected since some fits were saved."""
        return self._structure(histories)

    def _smoother_form(self) -> "Model | None":
        """The same model in terms of seniority, if it is in those of recruitment."""
        return None

    def _doubts(self, structure: ModelStructure, values: Callable[[str], Floats]) -> str | None:
        """Why the model cannot be trusted when each parameter, by name, has these values; if there is a reason."""
        return None

    def _labels_in(self, simpler: "Model", labels: Labels) -> Labels | None:
        """What a cell with these labels is in a model that may be nested in this one; None if that is not known."""
        return labels

    def _lacks_a_counterpart_in(self, general: "Model", lengths: Floats) -> tuple[str, bool] | None:
        """Why a parameter that only the general model has may be unable to imitate this one; and whether surely so."""
        return None

    def _unit_of(self, parameter: str) -> str | None:
        """What a parameter is per, if that depends on the model's arguments."""
        return None

    def _coding(self, variables: Collection[str]) -> str | None:
        """The argument on which the meaning of some of these variables depends, with its value; if there is one."""
        return None

    def _settings(self) -> dict[str, Any]:
        """The arguments that are not formulas, where they differ from their defaults."""
        given = [name for name in self._formula_fields if getattr(self, name) is not None]
        shown_as_formulas = {*given, *self._every_formula(), "transients"}
        own_first = sorted(dataclasses.fields(self), key=lambda each: each.name in ("intervals", "fixed"))
        return {
            each.name: getattr(self, each.name)
            for each in own_first
            if each.name not in shown_as_formulas and getattr(self, each.name) != each.default
        }

    def __str__(self) -> str:
        parts = [f"{name}={formula.strip()}" for name, formula in self._every_formula().items()]
        parts += [f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in self._settings().items()]
        return f"{type(self).__name__}({', '.join(parts)})"


def check_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"Expected a model such as crgof.CJS(), not {model!r}.")


def models_in(arguments: Sequence[Any]) -> list[Model]:
    """The models among some arguments, each of which is one model or a list of them."""
    models = [
        each for argument in arguments for each in (argument if isinstance(argument, list | tuple) else [argument])
    ]
    if not models:
        raise OptionError("Give one or more models, as in compare(frame, CJS(), CJS(phi='~time')).")
    for model in models:
        check_model(model)
    return models


def mentions(formula: str, variable: str) -> bool:
    """Whether a formula names a variable. This needs no parser, so making a model imports nothing."""
    variable = re.escape(variable)
    without_other_quoted_names = re.sub(rf"`(?!{variable}`)[^`]*`", "", formula)
    return re.search(rf"(?<![\w.]){variable}(?![\w.])", without_other_quoted_names) is not None


def has_individual_effect(formula: str) -> bool:
    return re.search(r"\|\s*`?id`?\s*\)", formula) is not None


def check_whole(name: str, value: Any, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise ModelError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


def need_states(model: Model, states: Sequence[Any], most: int = MAX_STATES) -> None:
    """Refuse data with too few or too many states for a multistate model."""
    if not 2 <= len(states) <= most:
        remedy = "Use CJS, Mixture or TrapAware." if len(states) < 2 else "Merge some with crgof.recode."
        raise ModelError(f"{type(model).__name__} needs 2 to {most} states, and the data have {len(states)}. {remedy}")


def one_state(states: Sequence[Any]) -> list[Any]:
    """The label under which a model that ignores states sees a capture."""
    return list(states) if len(states) == 1 else [1]
