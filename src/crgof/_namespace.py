"""`frame.crgof`, which forwards to the functions that take a frame first."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

import polars as pl


class FrameMethods:
    """`frame.crgof.name(...)` is `crgof.name(frame, ...)`, on a DataFrame or a LazyFrame.

    Args:
        frame: The frame on which `.crgof` was called.

    Examples:
        >>> import crgof
        >>> import polars as pl
        >>> pl.DataFrame({"ch": ["101", "011"]}).crgof.from_strings().crgof.summary()["captures"].item()
        4
    """

    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self._frame = frame


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def method(self: FrameMethods, /, *arguments: Any, **options: Any) -> Any:
        return function(self._frame, *arguments, **options)

    return method


class _Pending:
    """A method whose function is imported when it is first asked for."""

    def __init__(self, name: str, find: Callable[[str], Any]) -> None:
        self._name = name
        self._find = find

    def __get__(self, instance: FrameMethods | None, owner: type) -> Any:
        method = _method(self._find(self._name))
        setattr(owner, self._name, method)
        return method.__get__(instance, owner)


def register(names: Iterable[str], find: Callable[[str], Any]) -> None:
    """Make methods of `frame.crgof` of the functions with these names, which `find` gives."""
    for name in names:
        setattr(FrameMethods, name, _Pending(name, find))
    pl.api.register_dataframe_namespace("crgof")(FrameMethods)
    pl.api.register_lazyframe_namespace("crgof")(FrameMethods)
