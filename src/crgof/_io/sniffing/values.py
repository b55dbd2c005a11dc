"""Turning a column of cell texts into numbers, booleans, dates or text."""

import polars as pl

from crgof._errors import DataError, warn

_MISSING = ["NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "."]
_WHOLE = r"^[+-]?(0|[1-9][0-9]{0,17})$"
_GROUPED = r"^[+-]?[1-9][0-9]{0,2}(MARK[0-9]{3})+$"


def _decimal_pattern(mark: str) -> str:
    return rf"^[+-]?((0|[1-9][0-9]{{0,17}})([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][+-]?[0-9]+)?$"


def _grouped(values: pl.Series, mark: str) -> pl.Series:
    return values.str.contains(_GROUPED.replace("MARK", f"[{mark}]"))


def decimal_mark(table: pl.DataFrame, separator: str | None) -> str | None:
    """The file's decimal mark, from the cells that show it beyond doubt, or else from its separator."""
    shown = {
        mark
        for values in table
        for mark in ".,"
        if (marked := values.filter(values.str.contains(mark, literal=True))).len()
        and (marked.str.contains(rf"^[+-]?[0-9]+[{mark}][0-9]+$") & ~_grouped(marked, mark)).any()
    }
    return shown.pop() if len(shown) == 1 else None if shown or separator == ";" else "."


def unquoted(values: pl.Series) -> pl.Series | None:
    """The text of a column that is marked as text throughout by a leading apostrophe, as spreadsheets mark it."""
    return values.str.slice(1) if values.str.starts_with("'").all() and values.count() else None


def typed_ids(values: pl.Series) -> pl.Series:
    """Ids are integers only if that loses nothing: 0012 stays text."""
    if (text := unquoted(values)) is not None:
        return text
    numbers = values.cast(pl.Int64, strict=False)
    return numbers if numbers.cast(pl.String).eq_missing(values).all() else values


def typed(values: pl.Series, decimal: str | None, *, quiet: bool = False) -> pl.Series:
    """`decimal` is None where the file does not show its mark."""
    if (text := unquoted(values)) is not None:
        return text
    present = values.set(values.is_in(_MISSING).fill_null(False), None).str.replace("−", "-", literal=True)
    if not present.count():
        return values if values.count() else values.cast(pl.Float64)
    if present.str.contains(_WHOLE).all():
        return present.cast(pl.Int64)
    if present.str.contains(r"(?i)^(true|false)$").all():
        return present.str.to_lowercase() == "true"
    if present.str.contains(r"^\d{4}-\d\d-\d\d$").all():
        dates = present.str.to_date("%Y-%m-%d", strict=False)
        return dates if dates.count() == present.count() else values
    for mark in sorted(".,", key=lambda mark: mark != decimal):
        if mark != decimal and decimal is not None and present.str.contains(mark, literal=True).any():
            plain = present.str.replace_all(mark, "", literal=True)
            first_group = present.str.split(decimal).list.first()
            if (_grouped(first_group, mark) | ~present.str.contains(mark, literal=True)).all():
                # Only the file's other cells, or the user, can rule out that this is a decimal mark.
                if not quiet:
                    warn(
                        f"In column {values.name!r}, {mark!r} was read as a thousands mark. If it is not, give "
                        f"decimal={mark!r}."
                    )
                return typed(plain, decimal, quiet=quiet)
        if present.str.contains(_decimal_pattern(mark)).all():
            marked = present.filter(present.str.contains(mark, literal=True))
            if decimal is None and marked.len() and _grouped(marked, mark).all():
                raise DataError(
                    f"In column {values.name!r}, {marked[0]!r} could hold a decimal or a thousands mark. Give "
                    "decimal='.' or ','."
                )
            return present.str.replace(",", ".", literal=True).cast(pl.Float64)
    words = present.filter(~present.str.contains(r"^[+-]?[0-9][0-9.,]*$"))
    if not quiet and 0 < words.len() * 4 <= present.count():
        warn(
            f"Column {values.name!r} is mostly numbers, but holds {words[0]!r}, so it was read as text. Correct "
            "that cell to use it as a number."
        )
    return values


def typed_counts(values: pl.Series, decimal: str | None) -> pl.Series:
    """Counts are whole, so "1.000" is a thousand or one; only a stated decimal mark can tell."""
    doubtful = values.filter(_grouped(values, ".,"))
    if doubtful.len() and decimal is None:
        raise DataError(f"The count {doubtful[0]!r} could hold a decimal or a thousands mark. Give decimal='.' or ','.")
    numbers = typed(values, decimal or ".", quiet=True)
    return numbers if numbers.dtype.is_numeric() else values


_STORED_TYPES = {
    str(dtype): dtype
    for dtype in (
        *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64),
        *(pl.Float32, pl.Float64, pl.Boolean, pl.String, pl.Date),
    )
}


def type_name(dtype: pl.DataType) -> str:
    """The name under which a text format stores the type; any other comes back as text."""
    return str(dtype) if str(dtype) in _STORED_TYPES else "String"


def restored(values: pl.Series, name: str) -> pl.Series:
    """A column in the type that `type_name` stored."""
    text = values.cast(pl.String)
    if name == "Boolean":
        return text.replace_strict({"true": True, "false": False, "1": True, "0": False}, default=None)
    result = (
        text.str.to_date("%Y-%m-%d", strict=False)
        if name == "Date"
        else text.cast(_STORED_TYPES.get(name, pl.String), strict=False)
    )
    if result.null_count() > values.null_count():
        raise DataError(
            f"Column {values.name!r} no longer has the type {name} that the /* crgof comment gives. Delete that "
            "comment."
        )
    return result
