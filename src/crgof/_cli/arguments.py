"""The command line's options, which mirror the functions' arguments."""

import argparse
import re
from dataclasses import fields
from typing import Any, get_args

from crgof._examples import EXAMPLES
from crgof._io.options import FOUND, Encounters, Format, Options, TableLayout
from crgof._io.writing import OutputFormat, OutputLayout
from crgof._version import __version__

READ_OPTIONS = [each.name for each in fields(Options) if each.name not in FOUND]


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _group(text: str) -> tuple[str, list[str]]:
    name, _, labels = text.partition("=")
    if not (name and _names(labels)):
        raise argparse.ArgumentTypeError("write it as NAME=LABEL,LABEL, such as sex=male,female")
    return name, _names(labels)


def _columns(text: str) -> list[str]:
    span = re.fullmatch(r"([0-9]{1,6})-([0-9]{1,6})", text)
    return [str(place) for place in range(int(span[1]), int(span[2]) + 1)] if span else _names(text)


def _column_or_none(text: str) -> str | bool:
    return False if text.lower() in ("none", "false") else text


def _occasions(text: str) -> Any:
    names = _names(text)
    if all(each.isdecimal() for each in names):
        return [int(each) for each in names]
    if len(names) == 1 and not text[:1].isdigit():
        return text
    return [tuple(each.split("..")) if ".." in each else each for each in names]


def _lines(text: str) -> list[int]:
    return [int(line) for each in _names(text) for line in _columns(each)]


def _pairs(text: str) -> dict[str, str]:
    pairs = [each.partition("=") for each in _names(text)]
    if not pairs or not all(old and new for old, _, new in pairs):
        raise argparse.ArgumentTypeError("write it as OLD=NEW,OLD=NEW")
    return {old: new for old, _, new in pairs}


def _renumbering(text: str) -> dict[int, int | None]:
    return {int(old): None if new == "drop" else int(new) for old, new in _pairs(text).items()}


def _lengths(text: str) -> list[float]:
    return [float(each) for each in _names(text)]


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("yes", "no", "true", "false"):
        raise argparse.ArgumentTypeError("write yes or no")
    return text.lower() in ("yes", "true")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the file (a column is given by name, or by its place from 1)").add_argument
    add(
        "--groups",
        type=_group,
        action="append",
        metavar="NAME=A,B",
        help="a label per count column of an .inp; may be repeated",
    )
    add("--covariates", type=_names, metavar="A,B", help="names for the columns after the counts")
    add("--format", choices=get_args(Format))
    add("--layout", choices=get_args(TableLayout))
    add("--history", metavar="COLUMN", help="the column of history strings")
    add("--occasion", metavar="COLUMN", help="the column of years or sessions; or several, as year,visit")
    add("--date", metavar="COLUMN", help="the column of dates; or three, as year,month,day")
    for role, meaning in {"id": "ids", "state": "states", "freq": "counts", "lost": "losses"}.items():
        add(f"--{role}", type=_column_or_none, metavar="COLUMN", help=f"the column of {meaning}, or 'none'")
    add("--columns", type=_columns, metavar="A,B|1-7", help="the columns that are occasions")
    add(
        "--occasions",
        type=_occasions,
        metavar="PERIOD",
        help="for dates: year, month, day, or 2020-05-01..2020-05-09,...; else the sessions or numbers, in order",
    )
    add(
        "--season",
        type=lambda text: tuple(_names(text)),
        metavar="MM-DD,MM-DD",
        help="the first and last day of the field season",
    )
    add("--conflict", choices=("error", "first", "last", "most"), help="which state to keep if an occasion has several")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y, or 'excel'")
    add("--invalid", choices=("error", "drop"), help="what to do with impossible dates and cells without a value")
    add("--untagged", metavar="drop|CODE", help="leave out the rows without an id, or with this one")
    add("--skip", type=_lines, metavar="32,63", help="lines or rows to leave out")
    add("--encounters", choices=get_args(Encounters), help="read MARK's pairs of columns")
    add("--dead", metavar="CODE", help="the state that means found dead")
    add("--sessions", type=_lines, metavar="3,3,2", help="the number of occasions in each session of a robust design")
    add("--not-seen", metavar="CODE", help="what stands for not seen, if not 0")
    add("--empty", choices=("not seen", "not surveyed"), help="what an empty cell or occasion means")
    add("--cells", choices=("states", "counts"), help="'counts' reads any number of sightings as seen")
    add("--length", type=int, help="the number of occasions, to restore stripped leading zeros")
    add("--header", type=_yes_or_no, metavar="yes|no")
    add("--separator", type=lambda text: "\t" if text in ("tab", r"\t") else text, metavar="CHARACTER")
    add("--decimal", choices=(".", ","), metavar=".|,")
    add("--encoding")
    add(
        "--sheet",
        type=lambda text: int(text) if text.isdecimal() and len(text) < 3 else text,
        help="a workbook's sheet, by name or number",
    )
    add("--assume-live", action="store_true", help="read histories that look like live-dead pairs")
    add("--recode-states", type=_pairs, metavar="OLD=NEW,...", help="merge or rename states; 0 is not seen")
    add(
        "--recode-occasions",
        type=_renumbering,
        metavar="OLD=NEW,...",
        help="merge or renumber occasions; 'drop' drops one",
    )
    add("--drop", type=_names, default=[], metavar="A,B", help="covariates to leave out")


def _add_analysis(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", nargs="?", metavar="FILE", help="MARK .inp, E-SURGE headed, CSV, text, xlsx or Parquet")
    source.add_argument(
        "--example",
        nargs="?",
        const=next(iter(EXAMPLES)),
        choices=list(EXAMPLES),
        metavar="NAME",
        help=f"built-in data: {', '.join(EXAMPLES)}",
    )
    parser.add_argument("--by", type=_names, action="extend", metavar="A,B", help="group columns")
    parser.add_argument("--unknown", metavar="CODE", help="the code of captures whose state was not recorded")
    parser.add_argument("--csv", metavar="FOLDER", help="write each table as a CSV file")
    parser.add_argument("--json", metavar="PATH", help="write the tables as one JSON file")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="crgof",
        description="Test capture-recapture data, and fit the models that the tests point to.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"crgof {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, usage: str) -> argparse.ArgumentParser:
        # An abbreviation that works today would stop working when an option is added.
        return commands.add_parser(
            name, help=purpose, description=purpose, usage=f"crgof {name} {usage} [options]", allow_abbrev=False
        )

    analyse = command(
        "analyse", "find the model that the data call for, and say what survival is", "(FILE | --example [NAME])"
    )
    _add_analysis(analyse)
    analyse.add_argument("--use", type=_names, metavar="A,B", help="the columns to try; by default all that suit")
    analyse.add_argument("--abundance", action="store_true", help="also estimate how many animals there are")
    analyse.add_argument("--closed", action="store_true", help="no animal came or went: estimate how many there are")
    analyse.add_argument(
        "--known-fate",
        choices=("yes", "no"),
        help="whether an animal that vanishes is censored, and not dead; by default as --encounters says, or a guess",
    )
    analyse.add_argument("--all", action="store_true", help="print every test, model, effect and estimate")
    analyse.add_argument("--alpha", type=float, default=0.05, help="how often sound data may give each finding (0.05)")
    analyse.add_argument("--intervals", type=_lengths, metavar="1,2,0.5", help="the lengths of the intervals")
    analyse.add_argument("--seed", type=int, default=0)
    analyse.add_argument("--starts", type=int, help="starting points for each kind of model")
    analyse.add_argument("--device", help="a JAX platform, such as gpu")
    analyse.add_argument("--report", metavar="PATH", help="write an HTML report")
    gof = command("gof", "run the goodness-of-fit tests only", "(FILE | --example [NAME])")
    _add_analysis(gof)
    gof.add_argument("--tests", type=_names, default=[], metavar="3.SR,2.CT", help="by default the whole suite")
    gof.add_argument("--detail", action="store_true", help="a row per component")
    gof.add_argument("--statistic", choices=("pearson", "g"), default="pearson")
    gof.add_argument("--convention", choices=("u-care", "r2ucare"), default="u-care")
    gof.add_argument("--calibrate", action="store_true", help="take p-values from the tests' own null distributions")
    gof.add_argument("--seed", type=int, default=0, help="the seed of the calibration's draws")
    convert = command("convert", "write the histories in another format", "FILE OUTPUT")
    convert.add_argument("file", metavar="FILE")
    convert.add_argument("output", metavar="OUTPUT", help="ending in .inp, .txt (headed), .csv or .parquet")
    convert.add_argument("--output-format", choices=get_args(OutputFormat))
    convert.add_argument("--output-layout", choices=get_args(OutputLayout))
    convert.set_defaults(example=None, by=None)
    for each in (analyse, gof, convert):
        _add_reading(each)
    return parser
