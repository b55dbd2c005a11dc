"""`crgof analyse`."""

import argparse
import sys
from pathlib import Path

import polars as pl

from crgof._analyst.analysis import Analysis, analyse, outcome_of
from crgof._analyst.screen import sections
from crgof._cli.kernel_cache import keep_kernels
from crgof._cli.loading import load, reading_code, section
from crgof._cli.outputs import export
from crgof._cli.remedies import in_options
from crgof._cli.terminal import Terminal
from crgof._report.page import write_page


def run_analysis(arguments: argparse.Namespace, terminal: Terminal) -> None:
    frame, source, tables = load(arguments, terminal)
    keep_kernels()
    names = ("by", "alpha", "unknown", "intervals", "starts", "seed", "device", "abundance")
    options = {name: getattr(arguments, name) for name in names}
    options["closed"] = arguments.closed or len(arguments.sessions or ()) == 1
    if arguments.known_fate:
        options["known_fate"] = arguments.known_fate == "yes"
    elif arguments.pairs == "known-fate" or arguments.encounters:
        options["known_fate"] = arguments.pairs == "known-fate"
    outcome = outcome_of(analyse(frame, arguments.use, progress=sys.stderr.isatty(), **options))
    analysis = Analysis(outcome, reading_code(arguments))
    for title, body in sections(outcome, everything=arguments.all):
        terminal.say(section(title, in_options(body) if title == "Conclusion" and isinstance(body, str) else body))
    if arguments.all:
        terminal.say(section("Script", analysis.script.rstrip()))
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
        if outcome.options.abundance:
            tables["abundance"] = outcome.census.numbers()
        export(arguments, tables)
    if arguments.report:
        title = f"Capture–recapture analysis of {Path(arguments.file).name if arguments.file else arguments.example}"
        parts = analysis.diagnosis, analysis.comparison
        write_page(arguments.report, *parts, title, outcome=outcome, script=analysis.script, source=source)
        terminal.say(f"Report written to {arguments.report}")
