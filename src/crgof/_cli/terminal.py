"""The terminal: printing to one that may go away, and stopping when it says so."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

# How soon an interrupt that was swallowed is raised again.
_SECONDS_TO_REPEAT = 0.25


class Terminal:
    """Standard output and error. Where they cannot be written, the work goes on, so that its files are made.

    Attributes:
        failure: Why standard output could not be written, if it could not.
    """

    def __init__(self) -> None:
        self.failure: OSError | None = None
        for stream in (sys.stdout, sys.stderr):
            # A console without Polish letters must not show two sites as the same "?".
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")

    def say(self, text: str) -> None:
        self.failure = _written(text, sys.stdout) or self.failure

    def complain(self, text: str) -> None:
        _written(text, sys.stderr)


def _written(text: str, stream: TextIO) -> OSError | None:
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        # Otherwise Python would try again when it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return error
    return None


@contextmanager
def interrupts_heeded() -> Iterator[None]:
    """Have Ctrl-C end the block with `KeyboardInterrupt`, wherever it strikes.

    Python ignores an exception in a callback of the garbage collector, and JAX has one that runs very often. So the
    interrupt is repeated until it gets through.
    """
    is_ignored = signal.getsignal(signal.SIGINT) is signal.SIG_IGN
    if is_ignored or threading.current_thread() is not threading.main_thread():
        yield
        return
    was_pressed, has_ended = threading.Event(), threading.Event()

    def insist() -> None:
        was_pressed.wait()
        while not has_ended.wait(_SECONDS_TO_REPEAT):
            _thread.interrupt_main()

    def interrupt(*details: Any) -> None:
        if not has_ended.is_set():
            was_pressed.set()
            raise KeyboardInterrupt

    def report_others(unraisable: Any) -> None:
        if not issubclass(unraisable.exc_type, KeyboardInterrupt):
            report(unraisable)

    report, sys.unraisablehook = sys.unraisablehook, report_others
    handler = signal.signal(signal.SIGINT, interrupt)
    watcher = threading.Thread(target=insist, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        has_ended.set()
        is_interrupted = was_pressed.is_set()
        was_pressed.set()
        watcher.join()
        signal.signal(signal.SIGINT, handler)
        sys.unraisablehook = report
        if is_interrupted:
            # Some libraries turn it into an error of their own, as when it strikes during their import.
            raise KeyboardInterrupt
