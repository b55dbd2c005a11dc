"""`frame.crgof`, which forwards to the functions that take a frame first."""

from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

import polars as pl


class FrameMethods:
    """`frame.crgof.name(...)` is `crgof.name(frame, ...)`."""

    def __init__(self, frame: pl.DataFrame | pl.LazyFrame) -> None:
        self._frame = frame


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def method(self: FrameMethods, /, *arguments: Any, **options: Any) -> Any:
        return function(self._frame, *arguments, **options)

    return method


def register(functions: Iterable[Callable[..., Any]]) -> None:
    for function in functions:
        setattr(FrameMethods, function.__name__, _method(function))
    pl.api.register_dataframe_namespace("crgof")(FrameMethods)
    pl.api.register_lazyframe_namespace("crgof")(FrameMethods)
