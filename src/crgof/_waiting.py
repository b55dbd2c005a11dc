"""Waiting: for other threads or processes, and for work that takes long."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, wait
from time import monotonic
from typing import TypeVar

from crgof._errors import OptionError, warn, warnings_held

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


def n_cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise OptionError(
            f"executor must be one of concurrent.futures, not {type(executor).__name__}. For Dask, pass "
            "client.get_executor()."
        )


def _with_its_warnings(job: Callable[[], Result]) -> tuple[Result, list[str]]:
    with warnings_held() as held:
        return job(), held


def results_of(jobs: Sequence[Callable[[], Result]], executor: Executor | None) -> Iterator[Result]:
    """Those of some jobs in order, with their warnings, whether they run here or on an executor."""
    if executor is None:
        yield from (job() for job in jobs)
        return
    futures = [executor.submit(_with_its_warnings, job) for job in jobs]
    try:
        for future in futures:
            result, messages = result_of(future)
            for message in messages:
                warn(message)
            yield result
    finally:
        for future in futures:
            future.cancel()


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
