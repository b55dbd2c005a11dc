"""What all models share."""

import dataclasses
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from crgof._errors import ModelError

if TYPE_CHECKING:
    from crgof._models.animals import Animals
    from crgof._models.layout import Layout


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
    if isinstance(value, np.ndarray | np.generic):
        return frozen(value.tolist())
    if isinstance(value, Mapping):
        return FrozenDict({key: frozen(each) for key, each in value.items()})
    if isinstance(value, list | tuple | range):
        return tuple(map(frozen, value))
    if value is None or isinstance(value, str | int | float):
        return value
    raise ModelError(f"A model holds text, numbers, lists and dicts, not {type(value).__name__}.")


@dataclass(frozen=True)
class Model(ABC):
    """The base of all models: a small frozen value that holds formulas and no data.

    Args:
        intervals: The lengths of the intervals; by default the differences between the occasions.
        fixed: Known values by parameter: a number, or rules such as `{"p": [{"time": 3, "value": 0}]}`.
    """

    intervals: Sequence[float] | None = field(default=None, kw_only=True)
    fixed: Mapping[str, Any] | None = field(default=None, kw_only=True)

    _formula_fields: ClassVar[tuple[str, ...]] = ()
    _default_starts: ClassVar[int] = 1

    def __post_init__(self) -> None:
        for each in dataclasses.fields(self):
            object.__setattr__(self, each.name, frozen(getattr(self, each.name)))
        for name, formula in self._formulas().items():
            if not isinstance(formula, str) or not formula.lstrip().startswith("~"):
                raise ModelError(
                    f"{name}={formula!r} is not a formula. Write one such as '~time'; for a known value use fixed=."
                )
        if self.intervals is not None and not (
            isinstance(self.intervals, tuple)
            and all(isinstance(each, int | float) and 0 < each < np.inf for each in self.intervals)
        ):
            raise ModelError(f"intervals must be a list of positive lengths, not {self.intervals!r}.")
        if self.fixed is not None and not isinstance(self.fixed, Mapping):
            raise ModelError(f"fixed must map parameters to values, as in {{'p': 1}}, not {self.fixed!r}.")

    def _formulas(self) -> Mapping[str, str]:
        return {name: getattr(self, name) for name in self._formula_fields}

    def _columns(self) -> tuple[str, ...]:
        """Columns of the frame that the model observes, beside `state`."""
        return ()

    def _starts(self, n_states: int) -> int:
        return self._default_starts

    def _shown_states(self, states: list[Any] | None) -> list[Any]:
        """The values of `state` in data simulated with these states."""
        return states or [1]

    @abstractmethod
    def _layout(self, animals: "Animals") -> "Layout": ...

    def _settings(self) -> dict[str, Any]:
        """The arguments that are not formulas, where they differ from their defaults."""
        own = sorted(dataclasses.fields(self), key=lambda each: each.name in ("intervals", "fixed"))
        values = {each.name: getattr(self, each.name) for each in own if getattr(self, each.name) != each.default}
        return {name: value for name, value in values.items() if name not in self._formula_fields}

    def __str__(self) -> str:
        parts = [f"{name}={formula.strip()}" for name, formula in self._formulas().items()]
        parts += [f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in self._settings().items()]
        return f"{type(self).__name__}({', '.join(parts)})"


def mentions(formula: str, variable: str) -> bool:
    return re.search(rf"(?<![\w.]){variable}(?![\w.])", re.sub(rf"`(?!{variable}`)[^`]*`", "", formula)) is not None


def check_whole(name: str, value: Any, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or not least <= value <= most:
        raise ModelError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


def need_states(model: Model, states: Sequence[Any], most: int = 100) -> None:
    if not 2 <= len(states) <= most:
        remedy = "Use CJS, Mixture or TrapAware." if len(states) < 2 else "Merge some with crgof.recode."
        raise ModelError(f"{type(model).__name__} needs 2 to {most} states, and the data have {len(states)}. {remedy}")


def one_state(states: Sequence[Any]) -> list[Any]:
    """The label under which a model that ignores states sees a capture."""
    return list(states) if len(states) == 1 else [1]
