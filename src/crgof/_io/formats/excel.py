"""Excel workbooks."""

import zipfile
import zlib
from pathlib import Path

import polars as pl

from crgof._errors import DataError, listing, warn
from crgof._io.formats.workbook_xml import Cell, Survey, surveys, without_cells
from crgof._io.options import Options


def _check_unpacked_size(path: Path, most_bytes: int) -> None:
    """A small archive can unpack to more than the memory holds."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > most_bytes:
        raise DataError(f"The workbook unpacks to over {most_bytes:,} bytes, which is the limit. Use Parquet.")


def _with_merged_filled(cells: pl.DataFrame, merged: list[tuple[Cell, Cell]]) -> pl.DataFrame:
    """A value merged down a column holds for each of its rows. Across a row it is a title, and stays one cell."""
    rows_by_column: dict[int, tuple[list[int], list[int]]] = {}
    for first, last in merged:
        if first.column <= cells.width and first.row <= cells.height:
            targets, sources = rows_by_column.setdefault(first.column - 1, ([], []))
            targets += range(first.row, min(last.row, cells.height))
            sources += [first.row - 1] * (len(targets) - len(sources))
    filled = [
        cells[:, column].clone().scatter(targets, cells[:, column].gather(sources))
        for column, (targets, sources) in rows_by_column.items()
        if targets
    ]
    return cells.with_columns(filled)


def read_cells(path: Path, options: Options, most_bytes: int) -> tuple[pl.DataFrame, list[Cell]]:
    """Every cell of the sheet as text, a row per row; and the cells that have no value though they are not empty.

    Unless the user chose a sheet, only one may have data.
    """
    import fastexcel

    try:
        _check_unpacked_size(path, most_bytes)
        content = path.read_bytes()
        names = fastexcel.read_excel(content).sheet_names
        chosen = [name for number, name in enumerate(names, 1) if options.sheet in (None, name, number)]
        if not chosen:
            raise DataError(f"There is no sheet {options.sheet!r}; the sheets are {listing(names)}.")
        found = surveys(content, chosen)
        for survey in found.values():
            if strays := survey.strays():
                warn(f"The cells {listing(cell.name for cell in strays)} lie far outside the table, and were left out.")
                content = without_cells(content, survey.part, strays)
        book = fastexcel.read_excel(content)
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars() for name in chosen
        }
    except (fastexcel.FastExcelError, zipfile.BadZipFile, NotImplementedError, zlib.error) as error:
        raise DataError(
            f"This is not a workbook that can be opened ({str(error).splitlines()[0]}). Save it as xlsx or CSV."
        ) from error
    filled = [name for name, cells in sheets.items() if not cells.is_empty()] or chosen[:1]
    if len(filled) > 1:
        raise DataError(
            f"The workbook has data on the sheets {listing(filled)}. Choose one, as in sheet={filled[0]!r}."
        )
    options.notes.append(f"sheet {filled[0]!r}")
    survey = found.get(filled[0], Survey(""))
    n_before = min((cell.column for cell in survey.filled), default=1) - 1

    def in_the_cells(cell: Cell) -> Cell:
        # The library leaves out the empty columns before the first.
        return cell._replace(column=cell.column - n_before)

    merged = [(in_the_cells(first), last) for first, last in survey.merged if first.column > n_before]
    return _with_merged_filled(sheets[filled[0]].cast(pl.String), merged), list(map(in_the_cells, survey.faults))
