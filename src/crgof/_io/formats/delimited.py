"""CSV, TSV and whitespace-separated text."""

import re
from collections import Counter
from typing import NamedTuple

import polars as pl

from crgof._errors import DataError, OptionError, WriteError
from crgof._histories.columns import MAX_ROWS, is_text
from crgof._io.options import Options
from crgof._io.sniffing import values

_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# Room for the most occasions, each with a few covariates; a longer line is not a row of a table.
_MOST_COLUMNS = 10_000
# Enough of a file to get past its titles, at a cost that does not grow with it.
_SAMPLE_CHARACTERS = 200_000
_SAMPLE_LINES = 300
# The last lines of the sample are data, and not titles or a header.
_LAST_LINES = 20
_QUOTED_CELL = r'"(?:[^"]|"")*"'
# What a spreadsheet would run.
_FORMULA = r"^\s*[=+\-@]|^[\t\r]"


class _Score(NamedTuple):
    """How well a separator suits a file. Scores compare field by field, so the weightiest comes first."""

    # Rounded, so that a title or two do not decide.
    share_of_regular_lines: float
    # Commas are also decimal marks and punctuation, so they lose a tie.
    is_not_comma: bool
    usual_count: int


def _score(separator: str, lines: list[str]) -> _Score | None:
    """None if too few lines have the separator."""
    counts = [line.count(separator) for line in lines if line.strip(" " + separator)]
    used = [count for count in counts if count]
    # Tabs at the ends of lines are only padding.
    is_within_lines = any(separator in line.strip() for line in lines)
    if not used or not is_within_lines:
        return None
    in_most_lines = len(used) * 2 > len(counts)
    # Titles lack the separator, and may outnumber the rows of a short table.
    in_last_lines = counts[-2:] == [max(used)] * 2
    if not in_most_lines and not in_last_lines:
        return None
    usual_count, n_regular = Counter(used).most_common(1)[0]
    return _Score(round(n_regular / len(counts), 1), separator != ",", usual_count)


def _is_spaced_with_decimal_commas(line: str) -> bool:
    has_spaced_fields = re.fullmatch(r"(\S+ +)+\S+", line.strip()) is not None
    return has_spaced_fields and not re.search(r"\D,|,\D", line)


def _find_separator(text: str) -> str:
    """The separator that splits the first lines most evenly; a space if none does."""
    sample = re.sub(r'"[^"]*"', "x", text[:_SAMPLE_CHARACTERS])
    lines = [line for line in sample.split("\n")[:_SAMPLE_LINES] if line.strip()]
    scores = {}
    for separator in "\t;,|":
        score = _score(separator, lines)
        if score is not None:
            scores[separator] = score
    best = max(scores, key=scores.__getitem__, default=" ")
    if best == "," and all(map(_is_spaced_with_decimal_commas, lines[-_LAST_LINES:])):
        return " "
    return best


def _column_names(cells_per_line: pl.Series) -> list[str]:
    """A name for each cell of the longest line, which must be within the limits."""
    width = int(cells_per_line.top_k(1)[0])
    if width > _MOST_COLUMNS or width * len(cells_per_line) > MAX_ROWS:
        line = int(cells_per_line.arg_max() or 0) + 1
        raise DataError(
            f"line {line} has {width:,} cells, over the limits of {_MOST_COLUMNS:,} columns and {MAX_ROWS:,} cells."
        )
    return [str(place) for place in range(width)]


def _split_at_spaces(text: str) -> pl.DataFrame:
    """Any run of white space is one separator, which Polars' own reader cannot do."""
    fields = pl.Series(text.split("\n")).str.extract_all(rf"{_QUOTED_CELL}|\S+")
    names = _column_names(fields.list.len())
    cells = [fields.list.get(place, null_on_oob=True).alias(name) for place, name in enumerate(names)]
    unquoted = pl.all().str.replace(r'^"(.*)"$', "${1}").str.replace_all('""', '"', literal=True)
    return pl.DataFrame(cells).select(unquoted)


def _without_spaces_around_quotes(text: str, separator: str) -> str:
    """Polars takes a cell as quoted only if the quotation marks are its very first and last characters."""
    if ' "' not in text and '" ' not in text:
        return text
    within_cell = rf"[^{re.escape(separator)}\n]"
    return re.sub(rf"(?<!{within_cell}) *({_QUOTED_CELL}) *(?!{within_cell})", r"\1", text)


def _split_at(text: str, separator: str) -> pl.DataFrame:
    lines = pl.Series(text.split("\n"))
    names = _column_names(lines.str.count_matches(separator, literal=True) + 1)
    if text.count('"') % 2:
        has_odd_quotes = lines.str.count_matches('"', literal=True) % 2
        line = int(has_odd_quotes.arg_max() or 0) + 1
        raise DataError(f"line {line}: a quotation mark is never closed. Close it, or double it inside a quoted cell.")
    # A header of our own fixes the width, which titles and short rows would otherwise set.
    source = separator.join(names) + "\n" + _without_spaces_around_quotes(text, separator)
    try:
        return pl.read_csv(source.encode(), separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError as error:
        raise DataError(
            "The quotation marks do not enclose whole cells. Check them, or give separator=. "
            f"({str(error).splitlines()[0]})"
        ) from error


def split_cells(text: str, options: Options) -> tuple[pl.DataFrame, str]:
    """Every cell as text, a row per line, and the separator."""
    separator = options.separator
    excel_hint = re.match(r'"?sep=(.)"?\n', text)
    if excel_hint:
        separator = separator or excel_hint[1]
        # The hint's line stays, empty, so that the line numbers do.
        text = "\n" + text[excel_hint.end() :]
    separator = separator or _find_separator(text)
    if len(separator.encode()) != 1 or separator in '"\n':
        raise OptionError(f"separator must be one character, such as ';' or ' ', not {separator!r}.")
    options.notes.append(f"separated by {_SEPARATORS.get(separator, repr(separator))}")
    cells = _split_at_spaces(text) if separator == " " else _split_at(text, separator)
    return cells, separator


def _reads_back_as_text(cells: pl.Series) -> bool:
    try:
        reread = values.typed_ids(cells) if cells.name == "id" else values.typed(cells, None, quiet=True)
    except DataError:
        return False
    return reread.equals(cells, check_dtypes=True)


def _as_text(cells: pl.Series) -> pl.Series:
    """Mark a column with apostrophes if a spreadsheet would run a cell of it, or a reader take it for numbers."""
    if not is_text(cells.dtype):
        return cells
    cells = cells.cast(pl.String)
    has_trailing_spaces = (cells != cells.str.strip_chars_end()).any()
    if has_trailing_spaces or cells.str.contains("\r|\0").any():
        raise WriteError(
            f"Column {cells.name!r} has trailing spaces or control characters, which CSV loses. Strip them, or "
            "write Parquet."
        )
    would_run_or_be_trimmed = cells.str.contains(rf"{_FORMULA}|^\s|^$").any()
    if would_run_or_be_trimmed or not _reads_back_as_text(cells):
        return ("'" + cells).alias(cells.name)
    return cells


def csv_bytes(table: pl.DataFrame, verbatim: tuple[str, ...] = ()) -> bytes:
    """CSV in which text stays text. The `verbatim` columns are read back by rules of their own."""
    columns = []
    for cells in table:
        is_verbatim = cells.name in verbatim and not cells.cast(pl.String).str.contains(_FORMULA).any()
        if not is_verbatim:
            cells = _as_text(cells)
        name_would_run = re.match(r"'*\s*[=+\-@]", cells.name)
        columns.append(cells.alias("'" + cells.name) if name_would_run else cells)
    return pl.DataFrame(columns).write_csv(quote_style="non_numeric").encode()
