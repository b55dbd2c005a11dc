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


def register(functions: Iterable[Callable[..., Any]]) -> None:
    """Make each function a method of `frame.crgof`, under its own name."""
    for function in functions:
        setattr(FrameMethods, function.__name__, _method(function))
    pl.api.register_dataframe_namespace("crgof")(FrameMethods)
    pl.api.register_lazyframe_namespace("crgof")(FrameMethods)
