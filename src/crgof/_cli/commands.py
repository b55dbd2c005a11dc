"""The commands, and how their errors and warnings are shown."""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

import polars as pl

from crgof._cli.arguments import build_parser
from crgof._cli.kernel_cache import mended
from crgof._cli.loading import load, section
from crgof._cli.outputs import check_outputs, export
from crgof._cli.remedies import in_options
from crgof._cli.terminal import Terminal, interrupts_heeded
from crgof._errors import CrgofError, CrgofWarning, WriteError
from crgof._gof.closure import closure
from crgof._gof.suite import gof
from crgof._gof.uncertainty import partial_observations
from crgof._histories.sessions import SESSION, has_sessions, pool_sessions
from crgof._io.writing import write


def _analyse(arguments: argparse.Namespace, terminal: Terminal) -> None:
    # The other commands start sooner without the models.
    from crgof._cli.analysis import run_analysis

    run_analysis(arguments, terminal)


def _gof(arguments: argparse.Namespace, terminal: Terminal) -> None:
    frame, _, tables = load(arguments, terminal)
    if arguments.pairs == "known-fate":
        terminal.say("Each interval of known fates is a trial of its own, so the tests have nothing to compare.\n")
    is_robust = has_sessions(frame, SESSION)
    if is_robust or len(arguments.sessions or ()) == 1:
        tables["closure"] = closure(frame, by=arguments.by, session=SESSION)
        terminal.say(section("Closure within each session", tables["closure"].drop("statistic", "df")))
    if is_robust:
        terminal.say("The tests below pool each session. To take every occasion as open, --drop session.\n")
        frame = pool_sessions(frame)
    shared = {
        "by": arguments.by,
        "detail": arguments.detail,
        "unknown": arguments.unknown,
        "calibrate": arguments.calibrate,
        "seed": arguments.seed,
    }
    tests = gof(frame, *arguments.tests, statistic=arguments.statistic, convention=arguments.convention, **shared)
    if arguments.unknown is not None and not arguments.tests:
        tests = pl.concat([tests, partial_observations(frame, **shared)])
    terminal.say(section("Tests", tests.select(pl.exclude("note"), "note")))
    export(arguments, tables | {"tests": tests})


def _convert(arguments: argparse.Namespace, terminal: Terminal) -> None:
    write(
        load(arguments, terminal)[0], arguments.output, format=arguments.output_format, layout=arguments.output_layout
    )
    terminal.say(f"Written to {arguments.output}")


def _run(arguments: argparse.Namespace, terminal: Terminal) -> None:
    def show_warning(message: Any, *details: Any, **more: Any) -> None:
        if not mended(str(message)):
            terminal.complain(f"warning: {in_options(str(message))}")

    with interrupts_heeded(), warnings.catch_warnings():
        warnings.showwarning = show_warning
        warnings.simplefilter("once", CrgofWarning)
        check_outputs(arguments)
        {"analyse": _analyse, "gof": _gof, "convert": _convert}[arguments.command](arguments, terminal)
    # A closed pipe, as after `| head`, is the reader's choice.
    if terminal.failure and not isinstance(terminal.failure, BrokenPipeError):
        raise WriteError(f"The results cannot be printed ({terminal.failure.strerror}).")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    terminal = Terminal()
    try:
        _run(arguments, terminal)
    except CrgofError as error:
        terminal.complain(f"error: {in_options(str(error))}")
        return 1
    except MemoryError:
        terminal.complain("error: there is not enough memory for these data.")
        return 1
    except KeyboardInterrupt:
        terminal.complain("interrupted")
        return 130
    return 1 if terminal.failure else 0
