"""The files that a command writes."""

import argparse
import json
import os
from itertools import combinations
from pathlib import Path

import polars as pl

from crgof._errors import OptionError, WriteError
from crgof._io.formats.delimited import csv_bytes
from crgof._io.writing import check_writable, replace_file
from crgof._version import __version__

Tables = dict[str, pl.DataFrame]
# Known beforehand, so that their files can be checked before the work.
TABLE_NAMES = {
    "gof": ("summary", "tests", "closure"),
    "analyse": (
        *("summary", "tests", "findings", "models", "estimates"),
        *("conclusion", "survival", "survival_by_model", "effects", "columns", "abundance"),
    ),
}


def _are_one_file(first: str | Path, second: str | Path) -> bool:
    paths = [os.path.realpath(os.path.expanduser(each)) for each in (first, second)]
    # Names may differ and yet mean one file: by a hard link, or on a disk that ignores letter case.
    return os.path.samefile(*paths) if all(map(os.path.exists, paths)) else paths[0] == paths[1]


def _csv_path(folder: str, name: str) -> Path:
    return Path(os.path.expanduser(folder), f"{name}.csv")


def check_outputs(arguments: argparse.Namespace) -> None:
    """Fail before the work, and never write over the data or another output."""
    named = [path for name in ("report", "json", "output") if (path := getattr(arguments, name, None))]
    folder = getattr(arguments, "csv", None)
    in_folder = [_csv_path(folder, name) for name in TABLE_NAMES[arguments.command]] if folder else []
    for path in (*named, *in_folder):
        if arguments.file and _are_one_file(path, arguments.file):
            remedy = "Give --csv another folder." if path in in_folder else "Write to another path."
            raise OptionError(f"{path} is the input file. {remedy}")
    for first, second in combinations((*named, *in_folder), 2):
        if _are_one_file(first, second):
            raise OptionError(f"Two outputs would be written to {first}. Give each its own path.")
    if folder:
        try:
            Path(os.path.expanduser(folder)).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise WriteError(f"{folder}: the folder cannot be made ({error.strerror}).") from error
    for path in (*named, *in_folder):
        check_writable(path)


def export(arguments: argparse.Namespace, tables: Tables) -> None:
    """Write the tables as `--csv` and `--json` ask."""
    if arguments.csv:
        for name, table in tables.items():
            replace_file(_csv_path(arguments.csv, name), csv_bytes(table))
    if arguments.json:
        content = {"crgof": __version__} | {name: json.loads(table.write_json()) for name, table in tables.items()}
        replace_file(arguments.json, json.dumps(content, indent=1, ensure_ascii=False).encode())
