"""The errors and the warning that crgof raises."""

import operator
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any


class CrgofError(Exception):
    """Base class of every error that crgof raises on purpose."""


class DataError(CrgofError, ValueError):
    """The histories break a rule of the long frame."""


class ReadError(DataError):
    """A file cannot be read, or can be read in more than one way."""


class WriteError(CrgofError):
    """A file cannot be written."""


class ModelError(CrgofError, ValueError):
    """A model is malformed, or does not suit the data."""


class OptionError(CrgofError, ValueError):
    """An argument has a value that the function does not take."""


class CrgofWarning(UserWarning):
    """A result was produced, but needs care."""


def warn(message: str) -> None:
    """Warn at the first line outside crgof, so that the warning points at the user's code."""
    package, level = os.path.dirname(__file__), 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CrgofWarning, stacklevel=level)


def listing(values: Iterable[object], most: int = 12) -> str:
    shown = [repr(value) for value in values]
    return ", ".join(shown[:most]) + (f", ... ({len(shown)} in all)" if len(shown) > most else "")


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    choices = list(choices)
    if value not in choices:
        raise OptionError(f"{name}={value!r} is not known. Use one of {listing(choices, 30)}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise OptionError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    return operator.index(value)


def check_share(name: str, value: float) -> None:
    if not (isinstance(value, int | float) and 0 < value < 1):
        raise OptionError(f"{name} must lie between 0 and 1, not {value!r}.")
