"""MARK's .inp format: a history, a count per group, then covariates, and a semicolon."""

import re
from dataclasses import replace
from typing import Annotated
from urllib.parse import unquote

import numpy as np
import polars as pl

from crgof._arrays import Floats
from crgof._errors import DataError, WriteError, listing
from crgof._histories.building.animals import animal_columns
from crgof._histories.building.assembly import assemble
from crgof._histories.building.cells import Codes
from crgof._histories.building.odd_rows import check_not_live_dead
from crgof._histories.building.refusal import refuse
from crgof._histories.building.strings import split_histories
from crgof._histories.columns import other_columns
from crgof._io.formats import pairs
from crgof._io.formats.description import Description, describe, description_in, restored, type_name
from crgof._io.formats.inp_groups import Groups, name_columns
from crgof._io.formats.mark_commands import Commands, without_commands
from crgof._io.formats.records import (
    COMMENT,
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

_RECORD = re.compile(r"\s*[\w.]+(\s+[-+\d.,eE]+)+\s*;\s*")
_ID_COMMENT = re.compile(r"/\* id (\S*) \*/")
# Opening lines without a semicolon, whose first word has a small letter and no digit.
_TITLE = re.compile(r"\A(?:\s*[^\s\d;]*[a-z][^\s\d;]*(?:[ \t][^\n;]*)?\n)+")

# Enough of a file to recognise the format, at a cost that does not grow with it.
_SAMPLE_CHARACTERS = 20_000
_SAMPLE_LINES = 20
# A record with more fields is some other text that has few semicolons.
_MOST_FIELDS = 5_000
# Every group adds a count to every record.
_MOST_GROUPS = 500
# Beyond this many groups, a column that differs for every animal is an identifier.
_MOST_GROUPS_OF_ONE_ANIMAL = 9


def looks_like_inp(text: str) -> bool:
    """Whether most of the first lines are records."""
    sample = COMMENT.sub("", text[:_SAMPLE_CHARACTERS])
    lines = [line for line in sample.splitlines() if line.strip()][:_SAMPLE_LINES]
    if any(
        re.match(r"(?i)\s*(proc (title|chmatrix)|glabel\(|(recovery matrix|known fate) group)", line) for line in lines
    ):
        return True
    records = [line for line in lines if _RECORD.fullmatch(line)]
    return len(records) * 2 > len(lines)


def _only_records(text: str, options: Options) -> str:
    """The text without its title, with the same line numbers."""
    if re.search(r"(?i)nest\s+survival", text):
        raise DataError("This is a MARK file of nest survival, which crgof does not analyse.")
    if ";" not in text:
        return text.replace("\n", ";\n")
    title = _TITLE.match(text)
    if not title:
        return text
    options.notes.append(f"skipped the title {title[0].strip()[:40]!r}")
    return "\n" * title[0].count("\n") + text[title.end() :]


def _records(text: str, options: Options) -> Records:
    """The records, each of which may span lines or share one."""
    record = pl.col("record")
    last_line = record.str.count_matches("\n", literal=True).cast(pl.Int64).cum_sum() + 1
    breaks_within = record.str.strip_chars_start().str.count_matches("\n", literal=True)
    table = pl.DataFrame({"record": _only_records(text, options).split(";")})
    return filled_records(table.select(fields=record.str.extract_all(r"\S+"), line=last_line - breaks_within))


def _number_columns(records: Records) -> list[pl.Series]:
    """The fields after the history, as text. Every record must have the same number of them."""
    width = int(records.fields.list.len().mode().sort()[0])
    if not 2 <= width <= _MOST_FIELDS:
        raise DataError(
            f"{records.where(0)}: a record needs a history and a count, as in '0110 1;'. For other text, give "
            "format='text'."
        )
    records.require_width(width, f"does not have {width} fields like the rest. Is a number or a semicolon missing?")
    return [records.column(place).alias(f"number {place}") for place in range(1, width)]


def _histories(records: Records, length: int | None) -> tuple[pl.Series, Codes]:
    labels, codes = split_histories(records.column(0), length, "", records.where)
    if codes.shape[1] < 2:
        raise DataError(
            f"{records.where(0)}: the history has one occasion. Write its states without spaces, or give format='text'."
        )
    return labels, codes


def _counts(columns: list[pl.Series], records: Records, decimal: str | None) -> Annotated[Floats, "record group"]:
    """The numbers of animals, negative for losses."""
    counts = [values.typed_counts(column, decimal).cast(pl.Float64, strict=False) for column in columns]
    problem = "is not a count of animals. If it is a covariate, name it with covariates=."
    for count, column in zip(counts, columns, strict=True):
        refuse(count != count.floor(), column, records.where, problem)
    return np.stack([count.to_numpy() for count in counts], axis=1)


def _covariate(column: pl.Series, records: Records, stored_type: str | None) -> pl.Series:
    spelled = column.str.replace(",", ".", literal=True)
    numbers = spelled.cast(pl.Float64, strict=False)
    is_word = numbers.is_null() & ~column.is_in([".", "NA"])
    if 2 * is_word.sum() > len(column):
        return column.replace([".", "NA"], None)
    refuse(is_word, column, records.where, "is not a number like the rest of its column. Correct it; a dot is missing.")
    return restored(spelled, stored_type) if stored_type else numbers


def _stored_ids(text: str, records: Records, stored_type: str) -> pl.Series:
    """The ids that `inp_text` put in a comment before each record."""
    ids = [unquote(name) for name in _ID_COMMENT.findall(text)]
    if len(ids) != len(records):
        raise DataError("Some records have lost their /* id */ comment. Restore it, or delete the /* crgof comment.")
    return restored(pl.Series("id", ids), stored_type)


def _named_by_the_file(
    stored: Description, commands: Commands, n_numbers: int
) -> tuple[Groups | None, list[str] | None]:
    """The groups' labels and the covariates' names, as far as crgof's comment or MARK's commands give them."""
    labels = commands.labels
    if stored or not (labels or commands.covariates):
        return stored.get("groups"), stored.get("covariates")
    n_covariates = n_numbers - len(labels or ())
    covariates = commands.covariates or [f"covariate_{number + 1}" for number in range(n_covariates)]
    return ({"group": labels} if labels and len(labels) > 1 else None), covariates


def read_inp(text: str, options: Options) -> pl.DataFrame:
    """The long frame, with an id for each count that is not 0."""
    numbering = ["occasions"] if options.numbers else []
    options.allow_only(
        "a MARK .inp file", "groups", "covariates", "cells", "length", "decimal", "not_seen", "encounters", *numbering
    )
    stored = description_in(text)
    types = stored.get("types", {})
    options.is_from_crgof = bool(stored)
    bare, commands = without_commands(strip_comments(text))
    options.encounters = options.encounters or stored.get("encounters") or commands.encounters
    if pairs.has_tables(bare):
        bare, options.encounters = pairs.as_records(bare)  # type: ignore[assignment]
        commands = replace(commands, labels=commands.labels or pairs.numbered_groups(bare))
    records = _records(bare, options)
    numbers = _number_columns(records)
    labels, codes = _histories(records, options.length)
    labels = options.with_zeros(labels)
    if options.encounters:
        labels, codes = pairs.unpaired(labels, codes, options, records.where)
        # A last pair may have been written only for the captures that start it.
        codes = codes[:, : len(stored.get("occasions") or codes.T)]
    elif not options.assume_live and not stored:
        check_not_live_dead(labels, codes)

    user_names_columns = options.groups is not None or options.covariates is not None
    if user_names_columns:
        groups, covariates = name_columns(numbers, options.groups, options.covariates, text)
    else:
        groups, covariates = name_columns(numbers, *_named_by_the_file(stored, commands, len(numbers)), text)
    counts = _counts(numbers[: groups.height], records, options.decimal)
    record_of_animal, group_of_animal = np.nonzero(counts)

    of_records = [
        _covariate(column, records, types.get(name)).alias(name)
        for name, column in zip(covariates, numbers[groups.height :], strict=True)
    ]
    if "id" in types:
        of_records.append(_stored_ids(text, records, types["id"]))
    parts = [pl.Series("freq", counts[record_of_animal, group_of_animal])]
    for column in groups:
        column = column.gather(group_of_animal)
        has_stored_type = column.name in types and not user_names_columns
        parts.append(restored(column, types[column.name]) if has_stored_type else column)
    parts += [column.gather(record_of_animal) for column in of_records]

    options.notes.append(f"{len(records):,} records")
    if groups.width:
        options.notes.append(f"{groups.height} groups in {listing(groups.columns)}")
    if covariates:
        options.notes.append(f"covariates {listing(covariates)}")

    def where(animal: int) -> str:
        return records.where(record_of_animal[animal])

    animals = animal_columns(pl.DataFrame(parts), None, None, where)
    given = options.numbers_for(options.numbers, codes.shape[1])
    options.sessions = options.sessions or commands.sessions()
    occasions = given or stored.get("occasions") or commands.occasions(codes.shape[1])
    return assemble(animals, labels, codes[record_of_animal], occasions, options.cells, where)


def _groups(factors: list[pl.Series], n_animals: int) -> tuple[pl.DataFrame, pl.Series]:
    """A row of labels for each combination of the factors, and each animal's place among those rows."""
    if not factors:
        return pl.DataFrame(height=1), pl.zeros(n_animals, pl.UInt32, eager=True)
    table = pl.DataFrame(factors)
    group = table.select(pl.struct(pl.all()).rank("dense") - 1).to_series()
    _, first_members = np.unique(group.to_numpy(), return_index=True)
    labels = table[first_members]
    has_identifier = labels.height > _MOST_GROUPS_OF_ONE_ANIMAL and any(each.is_unique().all() for each in factors)
    if labels.height > _MOST_GROUPS or has_identifier:
        raise WriteError(
            f"{listing(labels.columns)} would make {labels.height:,} MARK groups. Make an identifier the id, drop a "
            "column, or write CSV."
        )
    return labels, group


def _has_gaps(numbers: pl.Series) -> bool:
    return numbers.has_nulls() or not numbers.cast(pl.Float64).is_finite().all()


def inp_text(animals: pl.DataFrame, histories: pl.Series, occasions: list[int], **further: str) -> str:
    """The text of an .inp file. Columns of numbers become covariates, and the others groups."""
    others = [animals[name] for name in other_columns(animals.schema)]
    covariates = [column for column in others if column.dtype.is_numeric()]
    factors = [column.cast(pl.String) for column in others if not column.dtype.is_numeric()]
    gaps = [column.name for column in covariates if _has_gaps(column)]
    if gaps:
        raise WriteError(f"MARK cannot hold the missing values in {listing(gaps)}. Fill or drop them, or write CSV.")
    labels, group = _groups(factors, animals.height)

    counts = signed_counts(animals)
    group_counts = [counts * (group == number) for number in range(labels.height)]
    fields = [histories, *group_counts, *covariates]
    types = {column.name: type_name(column.dtype) for column in others}
    if has_own_ids(animals):
        types["id"] = type_name(animals["id"].dtype)
        fields.insert(0, "/* id " + escaped(animals["id"].cast(pl.String)) + " */")
    description = describe(
        occasions=occasions,
        groups=labels.to_dict(as_series=False),
        covariates=[column.name for column in covariates],
        types=types,
        **further,
    )
    return description + "\n" + joined_records(fields, ";\n")
