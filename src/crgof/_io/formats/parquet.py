"""Parquet files."""

import io
from pathlib import Path

import polars as pl

from crgof._errors import DataError
from crgof._histories.columns import schema_of
from crgof._io.sniffing.sheet import Sheet


def read_sheet(path: Path) -> Sheet:
    """The file's table, which has its own names and types."""
    try:
        table = pl.read_parquet(path, glob=False)
    except pl.exceptions.PolarsError as error:
        raise DataError(f"This is not a whole Parquet file ({error}). Write it again.") from error
    schema_of(table)
    if table.is_empty():
        raise DataError("There are no histories.")
    return Sheet(table, pl.int_range(1, table.height + 1, eager=True), "row", typed=True)


def parquet_bytes(table: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    table.write_parquet(buffer)
    return buffer.getvalue()
