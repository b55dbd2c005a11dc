"""What the user asked of a reader, and what the reader made of the file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

import polars as pl

from crgof._errors import OptionError, check_choice, check_count
from crgof._histories.building.cells import Cells
from crgof._histories.building.log import Blank
from crgof._histories.columns import NOT_SEEN_TEXT
from crgof._histories.deaths import one_more
from crgof._histories.recoding import Conflict

Format = Literal["inp", "headed", "text", "xlsx", "parquet"]
TableLayout = Literal["strings", "wide", "long", "events"]
Encounters = Literal["live-dead", "known-fate"]
DecimalMark = Literal[".", ","]
# A column's name, or its place from 1.
Column = str | int

_ALWAYS_ALLOWED = ("format", "encoding", "assume_live", "dead", "sessions")
# What the reader finds, and no option.
FOUND = ("notes", "is_log", "has_faults", "is_from_crgof")


@dataclass
class Options:
    """The arguments of `read`, which documents them. `notes` collects how the file was understood.

    `is_log` says that it turned out to have a row for each capture; `has_faults` that some of a workbook's cells
    have no value; and `is_from_crgof` that `write` made it, from a frame whose cells need no second look.
    """

    format: Format | None = None
    layout: TableLayout | None = None
    groups: Mapping[str, Sequence[Any]] | None = None
    covariates: Sequence[str] | None = None
    id: Column | Literal[False] | None = None
    history: Column | None = None
    columns: Sequence[Column] | None = None
    occasion: Column | Sequence[Column] | None = None
    state: Column | Literal[False] | None = None
    freq: Column | Literal[False] | None = None
    lost: Column | Literal[False] | None = None
    date: Column | Sequence[Column] | None = None
    occasions: Any = None
    season: tuple[str, str] | None = None
    conflict: Conflict | None = None
    date_format: str | None = None
    invalid: Literal["error", "drop"] | None = None
    empty: Blank | None = None
    cells: Cells | None = None
    length: int | None = None
    header: bool | None = None
    separator: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    assume_live: bool = False
    skip: Sequence[int] | None = None
    untagged: str | None = None
    not_seen: str | int | None = None
    encounters: Encounters | None = None
    dead: str | int | None = None
    sessions: Sequence[int] | None = None
    is_log: bool = False
    has_faults: bool = False
    is_from_crgof: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        choices = {"format": Format, "layout": TableLayout, "empty": Blank, "cells": Cells, "decimal": DecimalMark}
        for name, literal in choices.items():
            check_choice(name, getattr(self, name), (None, *get_args(literal)))
        check_choice("encounters", self.encounters, (None, *get_args(Encounters)))
        check_choice("invalid", self.invalid, (None, "error", "drop"))
        if isinstance(self.skip, int):
            self.skip = [self.skip]
        for line in self.skip or ():
            check_count("A line in skip", line)
        for name in ("covariates", "columns"):
            if isinstance(getattr(self, name), str):
                setattr(self, name, [getattr(self, name)])

    @property
    def numbers(self) -> list[int] | None:
        """`occasions`, where it numbers the occasions of histories rather than cutting a log into them."""
        if not isinstance(self.occasions, list | tuple | range):
            return None
        are_numbers = all(isinstance(each, int) for each in self.occasions)
        return list(self.occasions) if are_numbers else None

    def numbers_for(self, given: list[int] | None, n_occasions: int) -> list[int] | None:
        """The numbers of pairs, with that of the occasion which ends the last."""
        return one_more(given) if self.encounters and given and len(given) == n_occasions - 1 else given

    def with_zeros(self, cells: pl.Series) -> pl.Series:
        """Cell texts with 0 for the one that stands for not seen."""
        return cells if self.not_seen is None else cells.replace(str(self.not_seen), NOT_SEEN_TEXT)

    def allow_only(self, what: str, *names: str) -> None:
        """Refuse the options other than `names`, which the reader of `what` would otherwise ignore."""
        names = (*names, "invalid") if self.has_faults else names
        for option in fields(self):
            is_allowed = option.name in names or option.name in (*_ALWAYS_ALLOWED, *FOUND)
            if not is_allowed and getattr(self, option.name) is not None:
                raise OptionError(f"{option.name}= does not apply to {what}. Leave it out, or set format= or layout=.")
