"""`crgof analyse`, `crgof gof` and `crgof convert`."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from crgof._analyst.analysis import Analysis, analyse, outcome_of
from crgof._analyst.screen import sections
from crgof._cli.arguments import READ_OPTIONS, build_parser
from crgof._cli.kernel_cache import keep_kernels, mended
from crgof._cli.outputs import Tables, check_outputs, export
from crgof._cli.remedies import in_options
from crgof._cli.terminal import Terminal, interrupts_heeded
from crgof._display import text_table, without_empty_columns
from crgof._errors import CrgofError, CrgofWarning, WriteError, listing
from crgof._examples import EXAMPLES, example
from crgof._gof.suite import gof
from crgof._gof.uncertainty import partial_observations
from crgof._histories.columns import other_columns, require
from crgof._histories.counts import summary
from crgof._histories.plan import Plan
from crgof._histories.recoding import recode
from crgof._io.options import Options
from crgof._io.reading import read_with
from crgof._io.writing import write
from crgof._report.page import TITLE, write_page


def _section(title: str, body: str | pl.DataFrame) -> str:
    return f"{title}\n{body if isinstance(body, str) else text_table(without_empty_columns(body))}\n"


def _read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in READ_OPTIONS}
    return given | {"groups": given["groups"] and dict(given["groups"])}


def _recoding(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `recode`; none if there is nothing to recode."""
    if not (arguments.recode_states or arguments.recode_occasions):
        return {}
    conflict = arguments.conflict or "error"
    return {"states": arguments.recode_states, "occasions": arguments.recode_occasions, "conflict": conflict}


def _load(arguments: argparse.Namespace, terminal: Terminal) -> tuple[pl.DataFrame, str, Tables]:
    """The histories, a sentence on where they came from, and their summary, which is also printed."""
    options = Options(**_read_options(arguments))
    if arguments.example:
        options.allow_only("an example", "")
        frame, source = example(arguments.example), f"Example, {EXAMPLES[arguments.example]}."
        if arguments.example == "simulated-uncertain":
            arguments.unknown = arguments.unknown or "U"
    else:
        frame = read_with(arguments.file, options)
        source = f"{Path(arguments.file).name}, read as {'; '.join(options.notes)}."
    require(
        pl.Schema({name: frame.schema[name] for name in other_columns(frame.schema)}),
        arguments.drop,
        "--drop takes covariates.",
    )
    frame = pl.DataFrame([each for each in frame if each.name not in arguments.drop])
    if recoding := _recoding(arguments):
        frame = recode(frame, **recoding)
    totals, states = summary(frame, by=arguments.by), Plan(frame).study().states
    source += f" States: {listing(states)}." if len(states) > 1 else ""
    terminal.say(_section("Data", f"{source}\n{text_table(totals)}"))
    return frame, source, {"summary": totals}


def _reading_code(arguments: argparse.Namespace) -> str:
    """The Python that gives the same histories as these options."""
    if arguments.example:
        code = f"crgof.example({arguments.example!r})"
    else:
        given = [
            f"{name}={value!r}" for name, value in _read_options(arguments).items() if value != getattr(Options(), name)
        ]
        code = f"crgof.read({', '.join([repr(arguments.file), *given])})"
    if arguments.drop:
        code += f".drop({arguments.drop!r})"
    if recoding := _recoding(arguments):
        code += f".crgof.recode({', '.join(f'{name}={value!r}' for name, value in recoding.items() if value)})"
    return f"frame = {code}"


def _analyse(arguments: argparse.Namespace, terminal: Terminal) -> None:
    frame, source, tables = _load(arguments, terminal)
    keep_kernels()
    names = ("by", "alpha", "unknown", "intervals", "starts", "seed", "device")
    options = {name: getattr(arguments, name) for name in names}
    outcome = outcome_of(analyse(frame, arguments.use, progress=sys.stderr.isatty(), **options))
    analysis = Analysis(outcome, _reading_code(arguments))
    for title, body in sections(outcome, everything=arguments.all):
        terminal.say(_section(title, body))
    if arguments.all:
        terminal.say(_section("Script", analysis.script.rstrip()))
    else:
        terminal.say("--all shows every test, effect and estimate; --report writes a page.")
    if arguments.csv or arguments.json:
        tables |= {
            "tests": analysis.diagnosis.tests,
            "findings": analysis.diagnosis.findings,
            "models": analysis.comparison.table,
            "estimates": analysis.comparison.best.estimates(),
            "conclusion": pl.DataFrame({"conclusion": [analysis.conclusion]}),
            "survival": analysis.survival(),
            "survival_by_model": analysis.survival_by_model,
            "effects": analysis.effects,
            "columns": analysis.columns,
        }
        export(arguments, tables)
    if arguments.report:
        title = f"{TITLE} of {Path(arguments.file).name if arguments.file else arguments.example}"
        parts = analysis.diagnosis, analysis.comparison
        write_page(arguments.report, *parts, title, outcome=outcome, script=analysis.script, source=source)
        terminal.say(f"Report written to {arguments.report}")


def _gof(arguments: argparse.Namespace, terminal: Terminal) -> None:
    frame, _, tables = _load(arguments, terminal)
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
    terminal.say(_section("Tests", tests.select(pl.exclude("note"), "note")))
    export(arguments, tables | {"tests": tests})


def _convert(arguments: argparse.Namespace, terminal: Terminal) -> None:
    write(
        _load(arguments, terminal)[0], arguments.output, format=arguments.output_format, layout=arguments.output_layout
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
