"""E-SURGE's headed format: columns marked H: (history), S: (count), RC: (loss), COV: and $COV: (text)."""

import re
from typing import NamedTuple
from urllib.parse import quote, unquote

import polars as pl

from crgof._errors import DataError, listing
from crgof._histories.building.animals import animal_columns
from crgof._histories.building.assembly import assemble
from crgof._histories.building.cells import coded
from crgof._histories.building.refusal import refuse
from crgof._histories.building.strings import split_histories
from crgof._histories.building.wide import numbers_in
from crgof._histories.columns import is_pattern, other_columns, table_of
from crgof._histories.matrix import HistoryMatrix, check_cells
from crgof._histories.reshape import history_strings
from crgof._io.formats.description import Description, describe, description_in, restored, type_name
from crgof._io.formats.records import (
    Records,
    escaped,
    filled_records,
    has_own_ids,
    joined_records,
    signed_counts,
    strip_comments,
)
from crgof._io.options import Options
from crgof._io.sniffing import values

_SPACE = r"[^\S\n]"
_HEADER = re.compile(
    rf"""
    ^{_SPACE}*
    (?:(?:\$?COV|S|RC):\S*{_SPACE}+)*           # the columns before the history
    H:\S*
    (?:{_SPACE}+(?:H|S|RC|LC|\$?COV):\S*)*      # the rest of the history, and the columns after it
    {_SPACE}*$
    """,
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
# Looser than `_HEADER`, so that a mistyped header is reported as one.
_LIKE_A_HEADER = re.compile(rf"(?im)^{_SPACE}*(?:\S*:\S*{_SPACE}+){{0,50}}H:[^;,\n]*$")
# Enough of a file to get past its title and comments.
_SAMPLE_CHARACTERS = 100_000
# An empty text would be no field at all, and the text "NA" would be a missing value. Escaping gives neither of these.
_EMPTY_TEXT = "%"
_TEXT_NA = "%4EA"
# The values allowed for right censoring, where −1 is a loss, and for left censoring.
_CENSORING = {"RC": ["0", "-1"], "LC": ["0"]}


class _Heading(NamedTuple):
    """A word of the header: "COV:mass" has the mark COV and the name mass."""

    mark: str
    name: str


def looks_like_headed(text: str) -> bool:
    return _LIKE_A_HEADER.search(text[:_SAMPLE_CHARACTERS]) is not None


def _headings(header: str) -> list[_Heading]:
    words = [word.partition(":") for word in header.split()]
    return [_Heading(mark.upper(), name) for mark, _, name in words]


def _records(text: str, header: re.Match[str]) -> Records:
    """The lines below the header."""
    # Where tabs alone separate the columns, a label may hold spaces.
    only_tabs = "\t" in header[0] and " " not in header[0].strip()
    has_labels = "$COV" in header[0].upper()
    field = r"\S+( +\S+)*" if only_tabs and has_labels else r"\S+"
    header_line = text.count("\n", 0, header.end()) + 1
    table = pl.DataFrame({"record": text[header.end() :].split("\n")}).with_row_index("line", header_line)
    fields = pl.col("record").str.strip_chars_end("; \t").str.extract_all(field)
    return filled_records(table.select("line", fields=fields))


def _text_column(raw: pl.Series, stored_type: str | None) -> pl.Series:
    """A column of labels, or one that crgof wrote, in the type that it had."""
    text = raw.replace("NA", None)
    if stored_type is None:
        return values.typed_ids(raw) if raw.name == "id" else text
    distinct = text.drop_nulls().unique()
    plain = pl.Series(["" if each == _EMPTY_TEXT else unquote(each) for each in distinct], dtype=pl.String)
    return restored(text.replace_strict(distinct, plain, default=None), stored_type)


def _columns(
    records: Records, headings: list[_Heading], stored: Description, decimal: str | None
) -> tuple[list[pl.Series], list[pl.Series]]:
    """The columns of the history as text; and the others, typed and named."""
    history = []
    others = []
    for place, (mark, name) in enumerate(headings):
        if stored:
            name = unquote(name)
        if not name or is_pattern(name):
            name = f"covariate_{place + 1}"
        raw = records.column(place).alias(name)
        stored_type = stored.get("types", {}).get(name)
        if mark == "H":
            history.append(raw)
        elif mark == "S":
            others.append(values.typed_counts(raw, decimal).alias("freq"))
        elif mark in _CENSORING:
            problem = f"under {mark}: is a kind of censoring that crgof cannot hold. Mark losses with a negative count."
            refuse(~raw.is_in(_CENSORING[mark]), raw, records.where, problem)
            if mark == "RC":
                others.append((raw == "-1").alias("lost"))
        elif mark == "$COV" or stored_type:
            others.append(_text_column(raw, stored_type))
        else:
            others.append(values.typed(raw, decimal or values.decimal_mark(raw.to_frame(), None)))
    return history, others


def _check_distinct(names: list[str]) -> None:
    if len(set(names)) < len(names):
        problem = "has several S: columns" if names.count("freq") > 1 else f"repeats a name among {listing(names)}"
        raise DataError(f"The header {problem}. Keep one S: column, and give groups in a $COV: column.")


def _named_occasions(headings: list[_Heading]) -> list[int] | None:
    """The numbers in headings such as H:y2001, if there are several and they are in order."""
    names = [heading.name for heading in headings if heading.mark == "H"]
    numbers = numbers_in(names) if len(names) > 1 else None
    return numbers if numbers and numbers == sorted(numbers) else None


def read_headed(text: str, options: Options) -> pl.DataFrame:
    """The long frame, from a history that has one H: column or one for each occasion."""
    options.allow_only("an E-SURGE headed file", "cells", "length", "decimal")
    stored = description_in(text)
    text = strip_comments(text)
    header = _HEADER.search(text)
    if not header:
        raise DataError(
            "There is no header line made of the marks H:, S:, RC:, COV: and $COV:, with spaces between them."
        )
    title = text[: header.start()].strip()
    if title:
        options.notes.append(f"skipped the title {title[:40]!r}")
    headings = _headings(header[0])
    records = _records(text, header)
    records.require_width(len(headings), f"does not have the {len(headings)} fields of the header.")

    history, others = _columns(records, headings, stored, options.decimal)
    _check_distinct([column.name for column in others])
    check_cells(len(records), len(history))
    if len(history) > 1:
        labels, codes = coded(history)
    else:
        labels, codes = split_histories(history[0], options.length, "", records.where)
    options.notes.append(f"{len(records):,} records")

    animals = animal_columns(table_of(others, len(records)), None, None, records.where)
    occasions = stored.get("occasions") or _named_occasions(headings)
    options.is_from_crgof = bool(stored)
    return assemble(animals, labels, codes, occasions, options.cells, records.where)


def _covariate_field(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String)
    if not column.dtype.is_numeric():
        text = escaped(text)
    return text.replace({"NA": _TEXT_NA, "": _EMPTY_TEXT}).fill_null("NA")


def headed_text(animals: pl.DataFrame, matrix: HistoryMatrix) -> str:
    """The text of a headed file. Labels of several characters need an H: column for each occasion."""
    if any(len(str(state)) > 1 for state in matrix.states):
        headings = ["H:"] * len(matrix.occasions)
        fields = [history_strings(matrix, " ")]
    else:
        headings = ["H:"]
        fields = [history_strings(matrix)]
    headings.append("S:")
    fields.append(signed_counts(animals))

    covariates = [animals[name] for name in other_columns(animals.schema)]
    if has_own_ids(animals):
        covariates.append(animals["id"])
    for column in covariates:
        mark = "COV:" if column.dtype.is_numeric() else "$COV:"
        headings.append(mark + quote(column.name, safe=""))
        fields.append(_covariate_field(column))
    types = {column.name: type_name(column.dtype) for column in covariates}
    description = describe(occasions=matrix.occasions, types=types)
    return "\n".join([" ".join(headings), description, joined_records(fields, "\n")])
