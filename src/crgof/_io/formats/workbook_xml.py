"""What the reader of a workbook's values does not tell: merged cells, cells without a value, and stray ones."""

import io
import posixpath
import re
import zipfile
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from crgof._errors import DataError, listing, warn
from crgof._io.sniffing.sheet import Sheet

# The library takes 32 bytes for each cell of the rectangle around all of a sheet's cells, empty or not.
_LARGEST_RECTANGLE = 20_000_000
_MOST_EMPTY_PER_FILLED = 50
# So few cells, so far beyond all others, are no part of the table.
_MOST_STRAYS = 20
_GAP_IN_ROWS = 1_000
_GAP_IN_COLUMNS = 100


class Cell(NamedTuple):
    """A place in a sheet, counted from 1, and its `name`, such as G7."""

    row: int
    column: int
    name: str

    @classmethod
    def named(cls, name: str) -> "Cell":
        letters = name.rstrip("0123456789")
        column = 0
        for letter in letters:
            column = 26 * column + ord(letter) - ord("A") + 1
        return cls(int(name[len(letters) :]), column, name)


@dataclass
class Survey:
    """What one sheet holds.

    Attributes:
        part: Its file in the archive.
        filled: The cells that have a value.
        faults: Those that hold an error, or a formula that was never worked out.
        merged: The first and the last cell of each merged range.
    """

    part: str
    filled: list[Cell] = field(default_factory=list)
    faults: list[Cell] = field(default_factory=list)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)

    def strays(self) -> list[Cell]:
        """The few far cells that would make the sheet too large to read. More than a few are an error."""
        if not self.filled:
            return []
        places = np.array([cell[:2] for cell in self.filled])
        most = max(_LARGEST_RECTANGLE, _MOST_EMPTY_PER_FILLED * len(places))
        if np.prod(places.max(axis=0)) <= most:
            return []
        is_stray = np.zeros(len(places), dtype=bool)
        for own, gap in zip(places.T, (_GAP_IN_ROWS, _GAP_IN_COLUMNS), strict=True):
            used = np.unique(own)
            is_stray |= own > used[np.append(np.diff(used) > gap, True).argmax()]
        if is_stray.sum() > _MOST_STRAYS or np.prod(places[~is_stray].max(axis=0, initial=0)) > most:
            farthest = max(self.filled, key=lambda cell: cell.row * cell.column)
            raise DataError(
                f"The sheet's cells are scattered as far as {farthest.name}. Copy the table to a new sheet."
            )
        return [cell for cell, stray in zip(self.filled, is_stray, strict=True) if stray]


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's file, by the sheet's name."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {each.get("Id"): posixpath.join("/xl", each.get("Target", "")).lstrip("/") for each in links}
    sheets = [each for each in ElementTree.fromstring(archive.read("xl/workbook.xml")).iter() if _tag(each) == "sheet"]
    return {each.attrib["name"]: targets[link] for each in sheets for key, link in each.items() if key.endswith("}id")}


def _survey(archive: zipfile.ZipFile, part: str) -> Survey:
    survey = Survey(part)
    with archive.open(part) as file:
        for _, element in ElementTree.iterparse(file):
            tag = _tag(element)
            if tag == "c" and len(element) and "r" in element.attrib:
                children = {_tag(child): child for child in element}
                # A formula that gives empty text has a value all the same.
                has_value = "is" in children or ("v" in children and (children["v"].text or element.get("t") == "str"))
                cell = Cell.named(element.attrib["r"])
                survey.filled += [cell] if has_value else []
                survey.faults += [cell] if element.get("t") == "e" or ("f" in children and not has_value) else []
            elif tag == "mergeCell":
                first, _, last = element.attrib["ref"].partition(":")
                survey.merged.append((Cell.named(first), Cell.named(last or first)))
            elif tag == "row":
                element.clear()
    return survey


def surveys(content: bytes, names: list[str]) -> dict[str, Survey]:
    """Those of some sheets; none for the older formats, which are not made of XML."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        try:
            return {name: _survey(archive, part) for name, part in _parts(archive).items() if name in names}
        except (ElementTree.ParseError, KeyError, ValueError) as error:
            raise zipfile.BadZipFile(f"it is damaged: {error}") from error


def without_cells(content: bytes, part: str, cells: list[Cell]) -> bytes:
    """The workbook without some cells of one sheet."""
    names = "|".join(cell.name for cell in cells)
    pattern = re.compile(rf'<((?:\w+:)?c) [^>]*\br="(?:{names})"[^>]*>.*?</\1>'.encode(), re.DOTALL)
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            data = old.read(name)
            if name == part:
                data, n_removed = pattern.subn(b"", data)
                if n_removed != len(cells):
                    raise DataError(f"The cell {cells[0].name} lies far outside the table. Clear it.")
            new.writestr(name, data)
    return result.getvalue()


def check_faults(faults: list[Cell], sheet: Sheet, covariates: list[str], *, may_be_empty: bool) -> None:
    """Refuse cells without a value among the histories, and warn of those in the `covariates`."""
    of_covariates = {sheet.place(name) for name in sheet.table.columns if {name, f"{name}_in_file"} & set(covariates)}
    columns = [sheet.place(name) for name in sheet.table.columns]
    first_row = sheet.lines[0] - sheet.header
    faults = [
        cell
        for cell in faults
        if first_row <= cell.row <= sheet.lines[-1] and min(columns) - 1 <= cell.column <= max(columns) + 1
    ]
    in_histories = [cell.name for cell in faults if cell.column not in of_covariates]
    problem = "hold an error, or a formula whose value was never saved"
    if in_histories and not may_be_empty:
        raise DataError(
            f"The cells {listing(in_histories, 6)} {problem}. Open the workbook in a spreadsheet program, correct any "
            "errors and save it; or pass invalid='drop' to read them as empty."
        )
    if faults:
        warn(f"The cells {listing([cell.name for cell in faults], 6)} {problem}, and were read as empty.")
