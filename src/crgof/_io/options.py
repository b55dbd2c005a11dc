"""What the user asked of a reader, and what the reader made of the file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

from crgof._errors import OptionError, check_choice
from crgof._histories.building.cells import Cells
from crgof._histories.events import Blank
from crgof._histories.recoding import Conflict

Format = Literal["inp", "headed", "text", "xlsx", "parquet"]
TableLayout = Literal["strings", "wide", "long", "events"]
DecimalMark = Literal[".", ","]
# A column's name, or its place from 1.
Column = str | int

_ALWAYS_ALLOWED = ("format", "encoding", "assume_live", "notes")


@dataclass
class Options:
    """The arguments of `read`, which documents them. `notes` collects how the file was understood."""

    format: Format | None = None
    layout: TableLayout | None = None
    groups: Mapping[str, Sequence[Any]] | None = None
    covariates: Sequence[str] | None = None
    id: Column | None = None
    history: Column | None = None
    columns: Sequence[Column] | None = None
    occasion: Column | None = None
    state: Column | None = None
    freq: Column | Literal[False] | None = None
    lost: Column | None = None
    date: Column | None = None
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
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        choices = {"format": Format, "layout": TableLayout, "empty": Blank, "cells": Cells, "decimal": DecimalMark}
        for name, literal in choices.items():
            check_choice(name, getattr(self, name), (None, *get_args(literal)))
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

    def allow_only(self, what: str, *names: str) -> None:
        """Refuse the options other than `names`, which the reader of `what` would otherwise ignore."""
        for option in fields(self):
            is_allowed = option.name in names or option.name in _ALWAYS_ALLOWED
            if not is_allowed and getattr(self, option.name) is not None:
                raise OptionError(f"{option.name}= does not apply to {what}. Leave it out, or set format= or layout=.")
