"""Waiting for other threads or processes."""

from concurrent.futures import Future, wait
from typing import TypeVar

Result = TypeVar("Result")


def result_of(future: Future[Result]) -> Result:
    """Wait in short spells: Polars' signal handler restarts an endless wait, so Ctrl-C would not end it."""
    while not future.done():
        wait([future], timeout=0.2)
    return future.result()
