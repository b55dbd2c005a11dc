"""Excel workbooks."""

import zipfile
from pathlib import Path

import polars as pl

from crgof._errors import DataError, listing
from crgof._io.options import Options


def _check_unpacked_size(path: Path, most_bytes: int) -> None:
    """A small archive can unpack to more than the memory holds."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > most_bytes:
        raise DataError(f"The workbook unpacks to over {most_bytes:,} bytes, which is the limit. Use Parquet.")


def read_cells(path: Path, options: Options, most_bytes: int) -> pl.DataFrame:
    """Every cell of the sheet as text, a row per row. Unless the user chose a sheet, only one may have data."""
    import fastexcel

    try:
        _check_unpacked_size(path, most_bytes)
        book = fastexcel.read_excel(path.read_bytes())
        names = book.sheet_names
        chosen = [name for number, name in enumerate(names, 1) if options.sheet in (None, name, number)]
        if not chosen:
            raise DataError(f"There is no sheet {options.sheet!r}; the sheets are {listing(names)}.")
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars() for name in chosen
        }
    except (fastexcel.FastExcelError, zipfile.BadZipFile, NotImplementedError) as error:
        raise DataError(
            f"This is not a workbook that can be opened ({str(error).splitlines()[0]}). Save it as xlsx or CSV."
        ) from error
    filled = [name for name, cells in sheets.items() if not cells.is_empty()] or chosen[:1]
    if len(filled) > 1:
        raise DataError(f"The workbook has data on the sheets {listing(filled)}. Choose one with sheet=.")
    options.notes.append(f"sheet {filled[0]!r}")
    return sheets[filled[0]].cast(pl.String)
