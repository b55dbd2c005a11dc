"""E-SURGE's headed format: columns marked H: (history), S: (count), RC: (loss), COV: and $COV: (text)."""

import re
from urllib.parse import quote, unquote

import polars as pl

from crgof._errors import DataError, listing
from crgof._histories.building import animal_columns, assemble, coded, numbers_in, refuse, split_histories
from crgof._histories.columns import is_pattern, other_columns, table_of
from crgof._histories.matrix import HistoryMatrix, check_cells
from crgof._histories.reshape import history_strings
from crgof._io.formats.inp import escaped, has_own_ids, signed_counts
from crgof._io.formats.text import describe, description_in, strip_comments
from crgof._io.options import Options
from crgof._io.sniffing import values

_HEADER = re.compile(
    r"(?im)^[^\S\n]*(?:(?:\$?COV|S|RC):\S*[^\S\n]+)*H:\S*(?:[^\S\n]+(?:H|S|RC|LC|\$?COV):\S*)*[^\S\n]*$"
)
_EMPTY_TEXT = "%"


def looks_like_headed(text: str) -> bool:
    return bool(re.search(r"(?im)^[^\S\n]*(?:\S*:\S*[^\S\n]+){0,50}H:[^;,\n]*$", text[:100_000]))


def _text_column(raw: pl.Series, stored_type: str | None) -> pl.Series:
    text = raw.replace("NA", None)
    if stored_type is None:
        return values.typed_ids(raw) if raw.name == "id" else text
    distinct = text.drop_nulls().unique()
    plain = pl.Series(["" if each == _EMPTY_TEXT else unquote(each) for each in distinct], dtype=pl.String)
    return values.restored(text.replace_strict(distinct, plain, default=None), stored_type)


def read_headed(text: str, options: Options) -> pl.DataFrame:
    options.allow_only("an E-SURGE headed file", "cells length decimal")
    stored, text = description_in(text), strip_comments(text)
    if not (header := _HEADER.search(text)):
        raise DataError(
            "There is no header line made of the marks H:, S:, RC:, COV: and $COV:, with spaces between them."
        )
    marks = [(kind.upper(), name) for kind, _, name in (each.partition(":") for each in header[0].split())]
    if title := text[: header.start()].strip():
        options.notes.append(f"skipped the title {title[:40]!r}")
    # Where tabs alone separate the columns, a label may hold spaces.
    tabbed = "\t" in header[0] and " " not in header[0].strip() and "$COV" in header[0].upper()
    records = (
        pl.DataFrame({"record": text[header.end() :].split("\n")})
        .with_row_index("line", text.count("\n", 0, header.end()) + 1)
        .select(
            "line",
            fields=pl.col("record").str.strip_chars_end("; \t").str.extract_all(r"\S+( +\S+)*" if tabbed else r"\S+"),
        )
        .filter(pl.col("fields").list.len() > 0)
    )
    if records.is_empty():
        raise DataError("There are no histories.")
    fields, lines = records["fields"], records["line"]

    def where(row: int) -> str:
        return f"line {lines[int(row)]}"

    refuse(
        fields.list.len() != len(marks),
        fields.list.join(" "),
        where,
        f"does not have the {len(marks)} fields of the header.",
    )
    history, parts = [], []
    for place, (kind, name) in enumerate(marks):
        name = unquote(name) if stored else name
        name = f"covariate_{place + 1}" if not name or is_pattern(name) else name
        raw, stored_type = fields.list.get(place).alias(name), stored.get("types", {}).get(name)
        if kind == "H":
            history.append(raw)
        elif kind == "S":
            parts.append(values.typed_counts(raw, options.decimal).alias("freq"))
        elif kind in ("RC", "LC"):
            refuse(
                ~raw.is_in(["0", "-1"] if kind == "RC" else ["0"]),
                raw,
                where,
                f"under {kind}: is a kind of censoring that crgof cannot hold. Mark losses with a negative count.",
            )
            parts += [(raw == "-1").alias("lost")] if kind == "RC" else []
        elif kind == "$COV" or stored_type:
            parts.append(_text_column(raw, stored_type))
        else:
            parts.append(values.typed(raw, options.decimal or values.decimal_mark(raw.to_frame(), None)))
    names = [part.name for part in parts]
    if len(set(names)) < len(names):
        problem = "has several S: columns" if names.count("freq") > 1 else f"repeats a name among {listing(names)}"
        raise DataError(f"The header {problem}. Keep one S: column, and give groups in a $COV: column.")
    check_cells(records.height, len(history))
    labels, codes = coded(history) if len(history) > 1 else split_histories(history[0], options.length, "", where)
    numbers = numbers_in([name for kind, name in marks if kind == "H"]) if len(history) > 1 else None
    occasions = stored.get("occasions") or (numbers if numbers and numbers == sorted(numbers) else None)
    options.notes.append(f"{records.height:,} records")
    animals = animal_columns(table_of(parts, records.height), None, None, where)
    return assemble(animals, labels, codes, occasions, options.cells or ("states" if stored else None), where)


def headed_text(animals: pl.DataFrame, grid: HistoryMatrix) -> str:
    spaced = any(len(str(state)) > 1 for state in grid.states)
    marks = ["H:"] * (len(grid.occasions) if spaced else 1) + ["S:"]
    fields = [history_strings(grid, " " if spaced else ""), signed_counts(animals)]
    others = [animals[name] for name in (*other_columns(animals.schema), *(["id"] if has_own_ids(animals) else []))]
    for each in others:
        marks.append(("COV:" if each.dtype.is_numeric() else "$COV:") + quote(each.name, safe=""))
        text = each.cast(pl.String) if each.dtype.is_numeric() else escaped(each.cast(pl.String))
        fields.append(text.replace({"NA": "%4EA", "": _EMPTY_TEXT}).fill_null("NA"))
    lines = pl.select(pl.concat_str([pl.lit(each).cast(pl.String) for each in fields], separator=" ") + "\n")
    head = describe(occasions=grid.occasions, types={each.name: values.type_name(each.dtype) for each in others})
    return f"{' '.join(marks)}\n{head}\n{lines.to_series().str.join('').item()}"
