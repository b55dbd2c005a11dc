"""Turning a column of cell texts into numbers, booleans, dates or text."""

import polars as pl

from crgof._errors import DataError, listing, warn
from crgof._histories.building.refusal import Where

_MISSING = ["NA", "N/A", "n/a", "#N/A", "NaN", "nan", "null", "NULL", "."]
# Up to 18 digits always fit a 64-bit integer. A leading zero makes a label, such as 007.
_DIGITS = r"(0|[1-9][0-9]{0,17})"
_WHOLE_NUMBER = rf"^[+-]?{_DIGITS}$"
_LIKE_A_NUMBER = r"^[+-]?[0-9][0-9.,]*$"
# With at most one word in this many cells, a column was probably meant to be numbers.
_CELLS_PER_STRAY_WORD = 4
# Up to this many, or one in so many cells, are slips; more are labels in their own right.
_FEW_SLIPS = 2
_CELLS_PER_SLIP = 10


def _has(values: pl.Series, mark: str) -> pl.Series:
    return values.str.contains(mark, literal=True)


def _is_decimal(values: pl.Series, mark: str) -> pl.Series:
    """Which cells are numbers, if `mark` is the decimal mark."""
    mantissa = rf"({_DIGITS}([{mark}][0-9]*)?|[{mark}][0-9]+)"
    return values.str.contains(rf"^[+-]?{mantissa}([eE][+-]?[0-9]+)?$")


def _is_grouped(values: pl.Series, marks: str) -> pl.Series:
    """Which cells could be whole numbers with one of `marks` between the thousands."""
    return values.str.contains(rf"^[+-]?[1-9][0-9]{{0,2}}([{marks}][0-9]{{3}})+$")


def _shows_decimal_mark(values: pl.Series, mark: str) -> bool:
    """Whether some cell, such as 12,5, has the mark where it cannot be a thousands mark."""
    marked = values.filter(_has(values, mark))
    if marked.is_empty():
        return False
    between_digits = marked.str.contains(rf"^[+-]?[0-9]+[{mark}][0-9]+$")
    return (between_digits & ~_is_grouped(marked, mark)).any()


def decimal_mark(table: pl.DataFrame, separator: str | None) -> str | None:
    """The file's decimal mark, from the cells that show it beyond doubt, or else from its separator."""
    shown = [mark for mark in ".," if any(_shows_decimal_mark(values, mark) for values in table)]
    if len(shown) == 1:
        return shown[0]
    # Semicolons are mostly used where the comma is the decimal mark, but not only there.
    if shown or separator == ";":
        return None
    return "."


def unquoted(values: pl.Series) -> pl.Series | None:
    """The text of a column that is marked as text throughout by a leading apostrophe, as spreadsheets mark it."""
    is_marked = values.str.starts_with("'").all() and values.count() > 0
    return values.str.slice(1) if is_marked else None


def typed_ids(values: pl.Series) -> pl.Series:
    """Ids are integers only if that loses nothing: 0012 stays text."""
    text = unquoted(values)
    if text is not None:
        return text
    numbers = values.cast(pl.Int64, strict=False)
    return numbers if numbers.cast(pl.String).eq_missing(values).all() else values


def _uses_thousands_mark(present: pl.Series, mark: str, decimal: str) -> bool:
    """Whether `mark` occurs, and only between thousands."""
    marked = _has(present, mark)
    if not marked.any():
        return False
    whole_part = present.str.split(decimal).list.first()
    return (_is_grouped(whole_part, mark) | ~marked).all()


def _refuse_doubtful_mark(present: pl.Series, mark: str) -> None:
    marked = present.filter(_has(present, mark))
    if not marked.is_empty() and _is_grouped(marked, mark).all():
        raise DataError(
            f"In column {present.name!r}, {marked[0]!r} could hold a decimal or a thousands mark. Give "
            "decimal='.' or ','."
        )


def _marked_numbers(present: pl.Series, decimal: str | None, quiet: bool) -> pl.Series | None:
    """Cells with decimal or thousands marks as numbers; None if they are not. The file's own mark is tried first."""
    for mark in ",." if decimal == "," else ".,":
        if decimal is not None and mark != decimal and _uses_thousands_mark(present, mark, decimal):
            # Only the file's other cells, or the user, can rule out that this is a decimal mark.
            if not quiet:
                warn(
                    f"In column {present.name!r}, {mark!r} was read as a thousands mark. If it is not, give "
                    f"decimal={mark!r}."
                )
            return typed(present.str.replace_all(mark, "", literal=True), decimal, quiet=quiet)
        if _is_decimal(present, mark).all():
            if decimal is None:
                _refuse_doubtful_mark(present, mark)
            return present.str.replace(",", ".", literal=True).cast(pl.Float64)
    return None


def typed(values: pl.Series, decimal: str | None, *, quiet: bool = False) -> pl.Series:
    """The column in the type that all its cells have, or else as the text that it is.

    Args:
        values: The cells' texts.
        decimal: The file's decimal mark; None where the file does not show it.
        quiet: Give no warnings.
    """
    text = unquoted(values)
    if text is not None:
        return text
    is_missing = values.is_in(_MISSING).fill_null(False)
    present = values.set(is_missing, None).str.replace("−", "-", literal=True)
    if not present.count():
        return values if values.count() else values.cast(pl.Float64)
    if present.str.contains(_WHOLE_NUMBER).all():
        return present.cast(pl.Int64)
    if present.str.contains(r"(?i)^(true|false)$").all():
        return present.str.to_lowercase() == "true"
    if present.str.contains(r"^\d{4}-\d\d-\d\d$").all():
        dates = present.str.to_date("%Y-%m-%d", strict=False)
        return dates if dates.count() == present.count() else values
    numbers = _marked_numbers(present, decimal, quiet)
    return values if numbers is None else numbers


def _odd_cells(values: pl.Series, decimal: str | None) -> pl.Series:
    """Which cells are unlike the numbers, dates or booleans that most of the column holds; all if it holds none."""
    kinds = [
        values.str.contains(_LIKE_A_NUMBER) & ~values.str.contains(r"[.,]"),
        *(_is_decimal(values, mark) for mark in decimal or ".,"),
        values.str.contains(r"(?i)^(true|false)$"),
        values.str.to_date("%Y-%m-%d", strict=False).is_not_null(),
    ]
    is_usual = max(kinds, key=lambda each: each.sum()) | values.is_in(_MISSING)
    return (~is_usual & values.is_not_null()).fill_null(False)


def typed_despite_slips(values: pl.Series, decimal: str | None, where: Where) -> pl.Series:
    """As `typed`, but a few odd cells are read as missing, with a warning, so that they do not make the rest text."""
    column = typed(values, decimal)
    if column.dtype != pl.String or unquoted(values) is not None:
        return column
    is_odd = _odd_cells(values, decimal)
    if not 0 < is_odd.sum() * _CELLS_PER_STRAY_WORD <= values.count():
        return column
    rest = typed(values.set(is_odd, None), decimal)
    if rest.dtype == pl.String or is_odd.sum() > max(_FEW_SLIPS, values.count() // _CELLS_PER_SLIP):
        warn(
            f"Column {values.name!r} is mostly of one type, but holds {values.filter(is_odd)[0]!r}, "
            "and was read as text."
        )
        return column
    warn(
        f"Column {values.name!r} holds {listing(values.filter(is_odd).unique(maintain_order=True), 5)} in "
        f"{is_odd.sum():,} of its cells, from {where(is_odd.arg_true()[0])} on, unlike the rest. "
        "They were read as missing."
    )
    return rest


def typed_counts(values: pl.Series, decimal: str | None) -> pl.Series:
    """Counts are whole, so "1.000" is a thousand or one; only a stated decimal mark can tell."""
    doubtful = values.filter(_is_grouped(values, ".,"))
    if decimal is None and not doubtful.is_empty():
        raise DataError(f"The count {doubtful[0]!r} could hold a decimal or a thousands mark. Give decimal='.' or ','.")
    numbers = typed(values, decimal or ".", quiet=True)
    return numbers if numbers.dtype.is_numeric() else values
