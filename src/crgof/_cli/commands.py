"""`crgof analyse`, `crgof gof` and `crgof convert`."""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from crgof._analysis.diagnosis import caution, diagnose, findings_text, shown_tests
from crgof._cli.arguments import READ_OPTIONS, build_parser, in_options
from crgof._display import text_table, without_empty_columns
from crgof._errors import CrgofError, CrgofWarning, OptionError, WriteError, listing
from crgof._examples import EXAMPLES, example
from crgof._gof.suite import gof
from crgof._gof.uncertainty import partial_observations
from crgof._histories.columns import other_columns, require
from crgof._histories.counts import summary
from crgof._histories.plan import Plan
from crgof._histories.recoding import recode
from crgof._io.formats.delimited import csv_bytes
from crgof._io.options import Options
from crgof._io.reading import read_with
from crgof._io.writing import check_writable, replace_file, write
from crgof._report.page import write_report
from crgof._selection.comparison import ranking_of
from crgof._version import __version__

Outputs = dict[str, pl.DataFrame]


def _section(title: str, body: str | pl.DataFrame) -> None:
    print(f"{title}\n{body if isinstance(body, str) else text_table(without_empty_columns(body))}\n", flush=True)


def _load(arguments: argparse.Namespace) -> tuple[pl.DataFrame, str, Outputs]:
    """The histories, a sentence on where they came from, and their summary, which is also printed."""
    given = {name: getattr(arguments, name) for name in READ_OPTIONS}
    given["groups"] = given["groups"] and dict(given["groups"])
    options = Options(**given)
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
    if arguments.recode_states or arguments.recode_occasions:
        frame = recode(
            frame,
            states=arguments.recode_states,
            occasions=arguments.recode_occasions,
            conflict=arguments.conflict or "error",
        )
    totals, states = summary(frame, by=arguments.by), Plan(frame).study().states
    source += f" States: {listing(states)}." if len(states) > 1 else ""
    _section("Data", f"{source}\n{text_table(totals)}")
    return frame, source, {"summary": totals}


def _export(arguments: argparse.Namespace, tables: Outputs) -> None:
    if arguments.csv:
        try:
            Path(arguments.csv).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise WriteError(f"{arguments.csv}: the folder cannot be made ({error.strerror}).") from error
        for name, table in tables.items():
            replace_file(Path(arguments.csv, f"{name}.csv"), csv_bytes(table))
    if arguments.json:
        content = {"crgof": __version__} | {name: json.loads(table.write_json()) for name, table in tables.items()}
        replace_file(arguments.json, json.dumps(content, indent=1, ensure_ascii=False).encode())


def _keep_compilations() -> None:
    from crgof._hmm.backends.jax import cache_compilations

    folder = os.environ.get("CRGOF_CACHE") or os.path.join(
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "crgof"
    )
    if folder != "off":
        try:
            os.makedirs(folder, mode=0o700, exist_ok=True)
        except OSError:
            return  # The cache only saves time.
        cache_compilations(folder)


def _analyse(arguments: argparse.Namespace) -> None:
    frame, source, tables = _load(arguments)
    diagnosis = diagnose(
        frame,
        by=arguments.by,
        alpha=arguments.alpha,
        unknown=arguments.unknown,
        intervals=arguments.intervals,
        seed=arguments.seed,
    )
    _section("Tests", shown_tests(diagnosis))
    _section("Findings", findings_text(diagnosis))
    _keep_compilations()
    comparison = diagnosis.fit(
        starts=arguments.starts, seed=arguments.seed, device=arguments.device, progress=sys.stderr.isatty()
    )
    table, estimates = comparison.table, comparison.best.estimates()
    ranking = f"QAICc with c-hat = {comparison.c_hat:.2f}" if comparison.c_hat > 1 else "AICc"
    shown = ranking_of(comparison)
    _section(f"Models, by {ranking}", shown.drop("converged") if shown["converged"].all() else shown)
    _section(f"Estimates from {comparison.best.model}", comparison.best.estimates(compact=True))
    if words := caution(diagnosis):
        _section("Caution", words)
    _export(
        arguments,
        tables | {"tests": diagnosis.tests, "findings": diagnosis.findings, "models": table, "estimates": estimates},
    )
    if arguments.report:
        name = Path(arguments.file).name if arguments.file else arguments.example
        write_report(arguments.report, diagnosis, comparison, f"Capture–recapture analysis of {name}", source)
        print(f"Report written to {arguments.report}")


def _gof(arguments: argparse.Namespace) -> None:
    frame, _, tables = _load(arguments)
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
    _section("Tests", tests.select(pl.exclude("note"), "note"))
    _export(arguments, tables | {"tests": tests})


def _convert(arguments: argparse.Namespace) -> None:
    write(_load(arguments)[0], arguments.output, format=arguments.output_format, layout=arguments.output_layout)
    print(f"Written to {arguments.output}")


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Fail before the work, and never write over the data."""
    for path in filter(None, (getattr(arguments, name, None) for name in ("report", "json", "output"))):
        check_writable(path)
        if arguments.file and Path(path).expanduser().resolve() == Path(arguments.file).expanduser().resolve():
            raise OptionError(f"{path} is the input file. Write to another path.")


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"warning: {in_options(str(message))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("once", CrgofWarning)
        try:
            _check_outputs(arguments)
            {"analyse": _analyse, "gof": _gof, "convert": _convert}[arguments.command](arguments)
        except CrgofError as error:
            print(f"error: {in_options(str(error))}", file=sys.stderr)
            return 1
        except MemoryError:
            print("error: there is not enough memory for these data.", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130
        except BrokenPipeError:
            # The reader has gone, as after `| head`; Python would complain again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
    return 0
