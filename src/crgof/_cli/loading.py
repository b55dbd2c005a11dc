"""From the options that every command has to the histories."""

import argparse
from pathlib import Path
from typing import Any

import polars as pl

from crgof._cli.arguments import READ_OPTIONS
from crgof._cli.outputs import Tables
from crgof._cli.terminal import Terminal
from crgof._display import text_table, without_empty_columns
from crgof._errors import listing
from crgof._examples import EXAMPLES, example
from crgof._histories.columns import other_columns, require
from crgof._histories.counts import summary
from crgof._histories.plan import Plan
from crgof._histories.recoding import recode
from crgof._io.options import Options
from crgof._io.reading import read_with


def section(title: str, body: str | pl.DataFrame) -> str:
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


def load(arguments: argparse.Namespace, terminal: Terminal) -> tuple[pl.DataFrame, str, Tables]:
    """The histories, a sentence on where they came from, and their summary, which is also printed."""
    options = Options(**_read_options(arguments))
    arguments.pairs = None
    if arguments.example:
        options.allow_only("an example", "")
        frame, source = example(arguments.example), f"Example, {EXAMPLES[arguments.example]}."
        if arguments.example == "simulated-uncertain":
            arguments.unknown = arguments.unknown or "U"
    else:
        frame = read_with(arguments.file, options)
        # The file itself may say that it holds pairs.
        arguments.pairs = options.encounters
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
    terminal.say(section("Data", f"{source}\n{text_table(totals)}"))
    return frame, source, {"summary": totals}


def reading_code(arguments: argparse.Namespace) -> str:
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
