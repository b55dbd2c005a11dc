"""The errors and the warning that crgof raises."""

import math
import operator
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from types import FrameType
from typing import Any


class CrgofError(Exception):
    """Base class of every error that crgof raises on purpose.

    Examples:
        >>> import crgof
        >>> try:
        ...     crgof.read("absent.inp")
        ... except crgof.CrgofError as error:
        ...     print(error)
        absent.inp: There is no such file. Check the path.
    """


class DataError(CrgofError, ValueError):
    """The histories break a rule of the long frame.

    The message names the rows or the column at fault, and says what to do. It is also a `ValueError`.
    """


class ReadError(DataError):
    """A file cannot be read, or can be read in more than one way.

    The message starts with the path, and names the option that settles the matter, if one does. It is also a
    `DataError`.
    """


class WriteError(CrgofError):
    """A file cannot be written, or its format cannot hold the histories.

    A file that was already at the path is left whole.
    """


class ModelError(CrgofError, ValueError):
    """A model is malformed, or does not suit the data.

    It is also a `ValueError`.
    """


class OptionError(CrgofError, ValueError):
    """An argument has a value that the function does not take.

    It is also a `ValueError`.
    """


class CrgofWarning(UserWarning):
    """A result was produced, but needs care.

    Examples:
        To stop at any such doubt, make the warning an error:

        >>> import warnings
        >>> import crgof
        >>> import polars as pl
        >>> with warnings.catch_warnings(action="error", category=crgof.CrgofWarning):
        ...     crgof.from_strings(pl.DataFrame({"ch": ["101"], "n": [12]}))  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        crgof._errors.CrgofWarning: Column 'n' was kept as a covariate. ...
    """


_given: ContextVar[set[str] | None] = ContextVar("warnings given", default=None)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For work that tests or fits the same data many times over."""
    token = _given.set(set())
    try:
        yield
    finally:
        _given.reset(token)


_held: ContextVar[list[str] | None] = ContextVar("warnings held", default=None)


@contextmanager
def warnings_held() -> Iterator[list[str]]:
    """For work in another thread or process, whose warnings are to be given by the caller."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str) -> None:
    """Warn at the first line outside crgof, so that the warning points at the user's code."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    given = _given.get()
    if given is not None:
        if message in given:
            return
        given.add(message)
    package = os.path.dirname(__file__)
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, CrgofWarning, stacklevel=level)


def listing(values: Iterable[object], most: int = 12) -> str:
    """Values for a message: the first `most`, and how many there are if that is not all."""
    shown = [repr(value) for value in values]
    rest = f", ... ({len(shown)} in all)" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Raise unless the argument called `name` is one of the choices."""
    choices = list(choices)
    if value not in choices:
        raise OptionError(f"{name}={value!r} is not known. Use one of {listing(choices, 30)}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    """The argument called `name` as an `int`; NumPy's integers pass, and true and false do not."""
    is_whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not is_whole or value < least:
        raise OptionError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    return operator.index(value)


def is_number(value: object) -> bool:
    """Whether a value is one finite number; NumPy's are, and true and false are not."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_share(name: str, value: float) -> None:
    """Raise unless the argument called `name` lies strictly between 0 and 1."""
    if not (is_number(value) and 0 < value < 1):
        raise OptionError(f"{name} must lie between 0 and 1, not {value!r}.")


def check_positive(name: str, value: float) -> None:
    """Raise unless the argument called `name` is a finite number above 0."""
    if not (is_number(value) and value > 0):
        raise OptionError(f"{name} must be a positive number, not {value!r}.")
