"""CSV, TSV and whitespace-separated text."""

import re
from collections import Counter

import polars as pl

from crgof._errors import DataError, OptionError, WriteError
from crgof._histories.columns import MAX_ROWS, is_text
from crgof._io.options import Options
from crgof._io.sniffing import values

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_MOST_COLUMNS = 10_000
_FORMULA = r"^\s*[=+\-@]|^[\t\r]"


def _find_separator(text: str) -> str:
    sample = re.sub(r'"[^"]*"', "x", text[:200_000])
    lines = [line for line in sample.split("\n")[:300] if line.strip()]
    scores = {}
    for separator in "\t;,|":
        counts = [line.count(separator) for line in lines if line.strip(" " + separator)]
        used = [count for count in counts if count]
        # Title rows lack the separator, so the last rows count too.
        if used and (len(used) * 2 > len(counts) or counts[-2:] == [max(used)] * 2):
            count, times = Counter(used).most_common(1)[0]
            inner = any(separator in line.strip() for line in lines)
            scores[separator] = (inner, round(times / len(counts), 1), separator != ",", count)
    best = max(scores, key=scores.__getitem__, default=" ")
    if best == "," and all(
        re.fullmatch(r"(\S+ +)+\S+", line.strip()) and not re.search(r"\D,|,\D", line) for line in lines[-20:]
    ):
        return " "
    return best if best == " " or scores[best][0] else " "


def split_cells(text: str, options: Options) -> tuple[pl.DataFrame, str]:
    """Every cell as text, a row per line, and the separator."""
    separator = options.separator
    if hint := re.match(r'"?sep=(.)"?\n', text):
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    separator = separator or _find_separator(text)
    if len(separator.encode()) != 1 or separator in '"\n':
        raise OptionError(f"separator must be one character, such as ';' or ' ', not {separator!r}.")
    options.notes.append(f"separated by {_SEPARATORS.get(separator, repr(separator))}")
    lines = pl.Series(text.split("\n"))
    fields = lines.str.extract_all(r'"(?:[^"]|"")*"|\S+') if separator == " " else None
    sizes = lines.str.count_matches(separator, literal=True) + 1 if fields is None else fields.list.len()
    width = int(sizes.top_k(1)[0])
    if width > _MOST_COLUMNS or width * len(lines) > MAX_ROWS:
        raise DataError(
            f"line {int(sizes.arg_max() or 0) + 1} has {width:,} cells, over the limits of {_MOST_COLUMNS:,} "
            f"columns and {MAX_ROWS:,} cells."
        )
    names = [str(place) for place in range(width)]
    if fields is not None:
        cells = [fields.list.get(place, null_on_oob=True).alias(name) for place, name in enumerate(names)]
        plain = pl.all().str.replace(r'^"(.*)"$', "${1}").str.replace_all('""', '"', literal=True)
        return pl.DataFrame(cells).select(plain), separator
    if text.count('"') % 2:
        line = int((lines.str.count_matches('"', literal=True) % 2).arg_max() or 0) + 1
        raise DataError(f"line {line}: a quotation mark is never closed. Close it, or double it inside a quoted cell.")
    if '"' in text:
        edge = re.escape(separator)
        text = (
            re.sub(rf'(?<![^{edge}\n]) *("(?:[^"]|"")*") *(?![^{edge}\n])', r"\1", text)
            if ' "' in text or '" ' in text
            else text
        )
    try:
        # A header of our own fixes the width, which titles and short rows would otherwise set.
        source = (separator.join(names) + "\n" + text).encode()
        return pl.read_csv(source, separator=separator, infer_schema=False), separator
    except pl.exceptions.PolarsError as error:
        raise DataError(
            "The quotation marks do not enclose whole cells. Check them, or give separator=. "
            f"({str(error).splitlines()[0]})"
        ) from error


def _as_text(cells: pl.Series) -> pl.Series:
    """Mark a column with apostrophes if a spreadsheet would run a cell of it, or a reader take it for numbers."""
    if not is_text(cells.dtype):
        return cells
    cells = cells.cast(pl.String)
    if (cells != cells.str.strip_chars_end()).any() or cells.str.contains("\r|\0").any():
        raise WriteError(
            f"Column {cells.name!r} has trailing spaces or control characters, which CSV loses. Strip them, or "
            "write Parquet."
        )
    try:
        reread = values.typed_ids(cells) if cells.name == "id" else values.typed(cells, None, quiet=True)
        changes = not reread.equals(cells, check_dtypes=True)
    except DataError:
        changes = True
    return ("'" + cells).alias(cells.name) if changes or cells.str.contains(rf"{_FORMULA}|^\s|^$").any() else cells


def unquoted_name(name: str) -> str:
    return name[1:] if re.match(r"'+(\s*[=+\-@])", name) else name


def csv_bytes(table: pl.DataFrame, verbatim: tuple[str, ...] = ()) -> bytes:
    """CSV in which text stays text. The `verbatim` columns are read back by rules of their own."""
    cells = [
        each if each.name in verbatim and not each.cast(pl.String).str.contains(_FORMULA).any() else _as_text(each)
        for each in table
    ]
    named = [each.alias("'" + each.name) if re.match(r"'*\s*[=+\-@]", each.name) else each for each in cells]
    return pl.DataFrame(named).write_csv(quote_style="non_numeric").encode()
