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

from crgof._analyst.analysis import Analysis, analyse, outcome_of
from crgof._analyst.screen import sections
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
from crgof._report.page import TITLE, write_page
from crgof._version import __version__

Outputs = dict[str, pl.DataFrame]


def _section(title: str, body: str | pl.DataFrame) -> None:
    print(f"{title}\n{body if isinstance(body, str) else text_table(without_empty_columns(body))}\n", flush=True)


def _read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(arguments, name) for name in READ_OPTIONS}
    return given | {"groups": given["groups"] and dict(given["groups"])}


def _recoding(arguments: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `recode`; none if there is nothing to recode."""
    if not (arguments.recode_states or arguments.recode_occasions):
        return {}
    conflict = arguments.conflict or "error"
    return {"states": arguments.recode_states, "occasions": arguments.recode_occasions, "conflict": conflict}


def _load(arguments: argparse.Namespace) -> tuple[pl.DataFrame, str, Outputs]:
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
    """Have JAX keep its kernels on disk, should it be needed. It reads these settings when it is imported."""
    folder = os.environ.get("CRGOF_CACHE") or os.path.join(
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "crgof"
    )
    if folder == "off":
        return
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return  # The cache only saves time.
    os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"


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


def _analyse(arguments: argparse.Namespace) -> None:
    frame, source, tables = _load(arguments)
    _keep_compilations()
    names = ("by", "alpha", "unknown", "intervals", "starts", "seed", "device")
    options = {name: getattr(arguments, name) for name in names}
    outcome = outcome_of(analyse(frame, arguments.use, progress=sys.stderr.isatty(), **options))
    analysis = Analysis(outcome, _reading_code(arguments))
    for title, body in sections(outcome, everything=arguments.all):
        _section(title, body)
    if arguments.all:
        _section("Script", analysis.script.rstrip())
    else:
        print("--all shows every test, effect and estimate; --report writes a page.")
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
        _export(arguments, tables)
    if arguments.report:
        title = f"{TITLE} of {Path(arguments.file).name if arguments.file else arguments.example}"
        parts = analysis.diagnosis, analysis.comparison
        write_page(arguments.report, *parts, title, outcome=outcome, script=analysis.script, source=source)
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
