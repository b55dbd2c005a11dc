"""Waiting: for other threads or processes, and for work that takes long."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from time import monotonic
from typing import TypeVar

from crgof._errors import warn

Result = TypeVar("Result")
Item = TypeVar("Item")

# The pace is judged after so many seconds, and work is long if at that pace it needs so many more.
_SECONDS_TO_JUDGE = 3
_LONG_SECONDS = 120


def result_of(future: Future[Result]) -> Result:
    """Wait in short spells: Polars' signal handler restarts an endless wait, so Ctrl-C would not end it."""
    while not future.done():
        wait([future], timeout=0.2)
    return future.result()


def with_forecast(items: Sequence[Item], what: str, remedy: str) -> Iterator[Item]:
    """The items of a loop, with a warning after the first few if the rest will take minutes. It changes no result."""
    start = monotonic()
    is_judged = False
    for done, item in enumerate(items):
        if not is_judged and done and (elapsed := monotonic() - start) > _SECONDS_TO_JUDGE:
            is_judged = True
            if (left := elapsed / done * (len(items) - done)) > _LONG_SECONDS:
                warn(f"The {len(items):,} {what} will take about {left / 60:,.0f} minutes. {remedy}")
        yield item
