"""MARK's .inp format: a history, a count per group, then covariates, and a semicolon."""

import re
from collections.abc import Mapping, Sequence
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import polars as pl

from crgof._errors import DataError, OptionError, WriteError, listing
from crgof._histories import plausibility
from crgof._histories.building import animal_columns, assemble, refuse, split_histories
from crgof._histories.columns import other_columns, table_of
from crgof._io.formats.text import COMMENT, describe, description_in, strip_comments
from crgof._io.options import Options
from crgof._io.sniffing import values

_MOST_COLUMNS = 5_000
_ID_COMMENT = re.compile(r"/\* id (\S*) \*/")
_TITLE = re.compile(r"\A(?:\s*[^\s\d;]*[a-z][^\s\d;]*(?:[ \t][^\n;]*)?\n)+")


def looks_like_inp(text: str) -> bool:
    lines = [line for line in COMMENT.sub("", text[:20_000]).splitlines() if line.strip()][:20]
    records = [re.fullmatch(r"\s*[\w.]+(\s+[-+\d.,eE]+)+\s*;\s*", line) for line in lines]
    return sum(map(bool, records)) * 2 > len(lines)


def _records(text: str, options: Options) -> pl.DataFrame:
    """The `fields` of each record, and the `line` on which it starts."""
    text = strip_comments(text)
    if re.search(r"(?i)nest\s+survival", text):
        raise DataError("This is a MARK file of nest survival. crgof analyses live-recapture histories only.")
    text = re.sub(r"(?im)^[ \t]*proc[ \t]+(title|chmatrix)\b[^;\n]*;", "", text)
    if ";" in text and (title := _TITLE.match(text)):
        options.notes.append(f"skipped the title {title[0].strip()[:40]!r}")
        text = "\n" * title[0].count("\n") + text[title.end() :]
    record = pl.col("record")
    breaks = record.str.count_matches("\n", literal=True).cast(pl.Int64)
    before = record.str.strip_chars_start().str.count_matches("\n", literal=True)
    return (
        pl.DataFrame({"record": (text if ";" in text else text.replace("\n", ";\n")).split(";")})
        .select(fields=record.str.extract_all(r"\S+"), line=breaks.cum_sum() - before + 1)
        .filter(pl.col("fields").list.len() > 0)
    )


def _count_groups(numbers: list[pl.Series], text: str) -> int:
    """How many of the number columns are groups, if the file leaves no doubt."""
    whole = 1
    while whole < len(numbers) and numbers[whole].str.contains(r"^[+-]?[0-9]{1,12}$").fill_null(False).all():
        whole += 1
    if whole == 1:
        return 1
    stated = {int(number) for number in re.findall(r"(?i)\bgroups\s*=\s*([0-9]{1,4})\b", text[:20_000])}
    if len(stated) == 1 and 1 <= min(stated) <= whole:
        return stated.pop()
    counts = np.abs(np.stack([each.cast(pl.Float64, strict=False).to_numpy() for each in numbers[:whole]], axis=1))
    # Each record stands for some animal, so its first number that is not 0 is a count.
    groups = int((counts > 0).argmax(axis=1).max()) + 1
    one_each = (counts[:, :groups].sum(axis=1) == 1).all()
    if groups == whole or (one_each and groups > 1 and counts[:, groups].any()):
        return groups
    raise DataError(
        f"The {len(numbers)} number columns could be counts of groups or covariates. Say which, as in "
        "groups={'sex': ['male', 'female']} with a label per count column, or covariates=['mass'], "
        "or covariates=[] if all are groups."
    )


def _names(
    numbers: list[pl.Series], groups: Mapping[str, Sequence[Any]] | None, covariates: Sequence[str] | None, text: str
) -> tuple[pl.DataFrame, list[str]]:
    """A row of labels per count column, and the names of the covariates."""
    if groups:
        listed = isinstance(groups, Mapping) and all(
            isinstance(each, list | tuple) and each for each in groups.values()
        )
        if not listed or len({len(each) for each in groups.values()}) > 1:
            raise OptionError(
                "groups takes a list of labels per name, one for each count column, as in {'sex': ['m', 'f']}."
            )
        labels = pl.DataFrame(dict(groups), strict=False)
    else:
        size = _count_groups(numbers, text) if covariates is None else max(len(numbers) - len(covariates), 1)
        labels = table_of([pl.Series("group", map(str, range(1, size + 1)))] if size > 1 else [], size)
    rest = len(numbers) - labels.height
    if covariates is None and rest > 0 and groups and numbers[labels.height].str.contains(r"^[+-]?[0-9]+$").all():
        raise DataError(
            f"groups names {labels.height} of the {len(numbers)} number columns. List a label for each count column "
            "(with several names, repeat the labels so that each list is that long), or name the rest with covariates=."
        )
    names = [f"covariate_{number + 1}" for number in range(rest)] if covariates is None else list(covariates)
    if len(names) != rest:
        raise DataError(
            f"The file has {len(numbers)} number columns, but {labels.height} for counts and {len(names)} for "
            "covariates were given."
        )
    every = ["id", "freq", "lost", *labels.columns, *names]
    if len(set(every)) < len(every):
        raise OptionError(f"The names {listing(every[3:])} must differ from each other and from id, freq and lost.")
    return labels, names


def read_inp(text: str, options: Options) -> pl.DataFrame:
    options.allow_only(
        "a MARK .inp file", "groups covariates cells length decimal" + " occasions" * bool(options.numbers)
    )
    stored, records = description_in(text), _records(text, options)
    if records.is_empty():
        raise DataError("There are no histories.")
    fields, lines = records["fields"], records["line"]

    def where(row: int) -> str:
        return f"line {lines[int(row)]}"

    width = int(fields.list.len().mode().sort()[0])
    if not 2 <= width <= _MOST_COLUMNS:
        raise DataError(
            f"{where(0)}: a record needs a history and a count, as in '0110 1;'. For other text, give format='text'."
        )
    refuse(
        fields.list.len() != width,
        fields.list.join(" "),
        where,
        f"does not have {width} fields like the rest. Is a number or a semicolon missing?",
    )
    labels, codes = split_histories(fields.list.first(), options.length, "", where)
    if codes.shape[1] < 2:
        raise DataError(
            f"{where(0)}: the history has one occasion. Write its states without spaces, or give format='text'."
        )
    if not options.assume_live and not stored:
        plausibility.check_not_live_dead(labels, codes)

    numbers = [fields.list.get(place).alias(f"number {place}") for place in range(1, width)]
    named = options.groups is not None or options.covariates is not None
    groups, covariates = (
        (options.groups, options.covariates) if named else (stored.get("groups"), stored.get("covariates"))
    )
    group_labels, names = _names(numbers, groups, covariates, text)
    counts = [
        values.typed_counts(each, options.decimal).cast(pl.Float64, strict=False)
        for each in numbers[: group_labels.height]
    ]
    for count, raw in zip(counts, numbers, strict=False):
        refuse(
            count != count.floor(),
            raw,
            where,
            "is not a count of animals. If it is a covariate, name it with covariates=.",
        )
    matrix = np.stack([count.to_numpy() for count in counts], axis=1)
    row, group = np.nonzero(matrix)
    parts = [pl.Series("freq", matrix[row, group]), *(each.gather(group) for each in group_labels)]
    for name, raw in zip(names, numbers[group_labels.height :], strict=True):
        spelled = raw.str.replace(",", ".", literal=True)
        number = spelled.cast(pl.Float64, strict=False)
        refuse(
            number.is_null() & ~raw.is_in([".", "NA"]),
            raw,
            where,
            "is not a number. An .inp file holds no text but its histories.",
        )
        kind = stored.get("types", {}).get(name)
        parts.append((values.restored(spelled, kind) if kind else number).gather(row).alias(name))
    if "id" in stored.get("types", {}):
        ids = [unquote(name) for name in _ID_COMMENT.findall(text)]
        if len(ids) != records.height:
            raise DataError(
                "Some records have lost their /* id */ comment. Restore it, or delete the /* crgof comment."
            )
        parts.append(values.restored(pl.Series("id", ids), stored["types"]["id"]).gather(row))
    for place, part in enumerate(parts):
        if part.name in group_labels.columns and not named and part.name in stored.get("types", {}):
            parts[place] = values.restored(part, stored["types"][part.name])
    options.notes.append(f"{records.height:,} records")
    if group_labels.width:
        options.notes.append(f"{group_labels.height} groups in {listing(group_labels.columns)}")
    if names:
        options.notes.append(f"covariates {listing(names)}")

    def origin(animal: int) -> str:
        return where(row[animal])

    animals = animal_columns(pl.DataFrame(parts), None, None, origin)
    cells = options.cells or ("states" if stored else None)
    return assemble(animals, labels, codes[row], options.numbers or stored.get("occasions"), cells, origin)


def signed_counts(animals: pl.DataFrame) -> pl.Series:
    return animals.select(pl.when("lost").then(-pl.col("freq")).otherwise("freq").alias("freq")).to_series()


def has_own_ids(animals: pl.DataFrame) -> bool:
    return not animals["id"].equals(pl.int_range(1, animals.height + 1, eager=True), check_dtypes=True)


def escaped(text: pl.Series) -> pl.Series:
    """Text as one word without punctuation that another program could trip on."""
    distinct = text.drop_nulls().unique()
    return text.replace_strict(
        distinct, pl.Series([quote(each, safe="") for each in distinct], dtype=pl.String), default=None
    )


def inp_text(animals: pl.DataFrame, histories: pl.Series, occasions: list[int]) -> str:
    """Columns of numbers become covariates, and the others groups."""
    others = [animals[name] for name in other_columns(animals.schema)]
    covariates = [each for each in others if each.dtype.is_numeric()]
    factors = [each.cast(pl.String) for each in others if not each.dtype.is_numeric()]
    if gaps := [each.name for each in covariates if each.has_nulls() or not each.cast(pl.Float64).is_finite().all()]:
        raise WriteError(f"MARK cannot hold the missing values in {listing(gaps)}. Fill or drop them, or write CSV.")
    labels, group = pl.DataFrame(height=1), pl.zeros(animals.height, pl.UInt32, eager=True)
    if factors:
        table = pl.DataFrame(factors)
        group = table.select(pl.struct(pl.all()).rank("dense") - 1).to_series()
        labels = table[np.unique(group.to_numpy(), return_index=True)[1]]
    if labels.height > 500 or (labels.height > 9 and any(each.is_unique().all() for each in factors)):
        raise WriteError(
            f"{listing(labels.columns)} would make {labels.height:,} MARK groups. Make an identifier the id, drop a "
            "column, or write CSV."
        )
    counts = signed_counts(animals)
    fields = [histories, *(counts * (group == number) for number in range(labels.height)), *covariates]
    types = {each.name: values.type_name(each.dtype) for each in others}
    if has_own_ids(animals):
        types["id"] = values.type_name(animals["id"].dtype)
        fields.insert(0, "/* id " + escaped(animals["id"].cast(pl.String)) + " */")
    lines = pl.select(pl.concat_str([pl.lit(each).cast(pl.String) for each in fields], separator=" ") + ";\n")
    head = describe(
        occasions=occasions,
        groups=labels.to_dict(as_series=False),
        covariates=[each.name for each in covariates],
        types=types,
    )
    return f"{head}\n{lines.to_series().str.join('').item()}"
