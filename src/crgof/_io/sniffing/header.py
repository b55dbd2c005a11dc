"""What stands above the data: title rows, and the header."""

import re
from collections import Counter
from itertools import takewhile
from typing import NamedTuple

import polars as pl

from crgof._errors import DataError, listing
from crgof._histories.columns import is_pattern
from crgof._io.options import Options
from crgof._io.sniffing.names import CODE, ID_NAMES, KNOWN_NAMES, plain, unquoted_name

Row = tuple[str | None, ...]

# Enough rows to show what a column usually holds, and few enough to look at in Python.
_SAMPLE_ROWS = 500
# The table must start within this many rows; beyond them, words are more likely data than a title.
_MOST_TITLE_ROWS = 20
# Fewer years, consecutive numbers or names than this could be in a row of data by chance.
_FEWEST_TELLING_CELLS = 3
# A state's number has at most two digits, as in `CODE`.
_MOST_DIGITS_OF_A_STATE = 2
# A longer number is an id or a history, and no occasion.
_MOST_DIGITS_OF_AN_OCCASION = 8

# Stands between a name that the header repeats and its number.
REPEATED = " #"

_YEAR = re.compile(r"(19|20)\d\d")
_LETTER = re.compile(r"[^\W\d_]")
_WORD_OR_SPAN_OF_YEARS = re.compile(r"[^\W\d_]{3}|\d{4}[-–]\d{4}")
# A capture, or a history with a 0 in it that is not a year.
_DATA_CELL = re.compile(r"1|(?!(19|20)\d\d$)[0-9A-Z.]*0[0-9A-Z.]*")
_NUMBER_OR_DATE = r"^[-+]?[0-9][0-9.,_/-]*$"


def filled_cells(row: Row) -> list[str]:
    return [cell for cell in row if cell is not None]


def _names_a_known_column(row: Row, options: Options) -> bool:
    """Whether the row holds a standard column name, or one that the user gave."""
    # "lost" is as likely to be a value as a name.
    names = {name for role, names in KNOWN_NAMES.items() if role != "lost" for name in names}
    given = [getattr(options, role) for role in KNOWN_NAMES] + list(options.columns or ())
    names |= {plain(name) for name in given if isinstance(name, str) and not name.isdecimal()}
    return any(plain(cell) in names for cell in filled_cells(row))


def _usual_width(rows: list[Row]) -> int:
    """The commonest number of filled cells in a row; of equally common ones, the largest."""
    # The first third is passed over, so that titles cannot outvote a short table.
    widths = Counter(len(filled_cells(row)) for row in rows[len(rows) // 3 :])
    return max(widths, key=lambda width: (widths[width], width))


def _reads_as_words(texts: list[str]) -> bool:
    has_words = _WORD_OR_SPAN_OF_YEARS.search(" ".join(texts)) is not None
    return has_words and not any(map(_DATA_CELL.fullmatch, texts))


def _starts_table(row: Row, later_rows: list[Row], usual_width: int, is_last: bool, options: Options) -> bool:
    """Whether the row is a header or data, rather than a title."""
    texts = filled_cells(row)
    if not _reads_as_words(texts):
        return True
    width = len(texts)
    is_known_header = _names_a_known_column(row, options)

    # A header is wider than the usual row where the data have empty cells.
    names_every_column = (
        width > usual_width and not is_last and (None not in row or width > usual_width + 1 or options.header)
    )
    if width == usual_width or names_every_column:
        header_follows = any(_names_a_known_column(later, options) for later in later_rows)
        if is_known_header or not header_follows:
            return True

    # A header may leave some columns unnamed, but not most.
    if width * 2 <= usual_width:
        return False
    if is_known_header and width > 1:
        return True
    numbered = [text for text in texts if re.search(r"\d", text)]
    # Such as "pass 1", "pass 2" and "pass 3".
    n_in_series = max(Counter(re.sub(r"\d+", "#", text) for text in numbered).values(), default=0)
    has_series = n_in_series >= _FEWEST_TELLING_CELLS and all(map(_LETTER.search, numbered))
    return has_series or (width >= _FEWEST_TELLING_CELLS and len(numbered) * 2 > width)


def count_title_rows(cells: pl.DataFrame, options: Options) -> int:
    """How many rows stand above the table. `cells` has no empty row."""
    sample = cells.head(_SAMPLE_ROWS).rows()
    usual_width = _usual_width(sample)
    candidates = sample[:_MOST_TITLE_ROWS]
    n_comments = len(list(takewhile(lambda row: filled_cells(row)[0].startswith("#"), candidates)))
    # One such line may be a header whose first column numbers the rows, and many are ids.
    if 1 < n_comments < len(candidates):
        return n_comments
    for place, row in enumerate(candidates):
        is_last = place == len(sample) - 1
        if _starts_table(row, candidates[place + 1 :], usual_width, is_last, options):
            return place
    return 0


class _Column(NamedTuple):
    """A cell of the first row, and a sample of the cells below it."""

    top: str | None
    below: pl.Series

    def holds_only(self, pattern: str) -> bool:
        return self.below.count() > 0 and self.below.str.contains(pattern).all()


def _names_years(top: Row) -> bool:
    years = {cell for cell in filled_cells(top) if _YEAR.fullmatch(cell)}
    return len(years) >= _FEWEST_TELLING_CELLS


def _is_default_of_pandas(top: Row, body: pl.DataFrame) -> bool:
    """pandas numbers the columns from 0, after an unnamed index that also starts at 0."""
    return top[:4] == (None, "0", "1", "2") and body[0, 0] == "0"


def _counting_numbers(tops: list[str | None]) -> list[int]:
    """The numbers among the cells if they count up one by one, and else none. The last may be out of step."""
    numbers = [int(cell) for cell in tops if cell and cell.isdecimal() and len(cell) <= _MOST_DIGITS_OF_AN_OCCASION]
    if len(numbers) < _FEWEST_TELLING_CELLS:
        return []
    n_in_step = max(len(numbers) - 1, _FEWEST_TELLING_CELLS)
    counts_up = numbers[:n_in_step] == list(range(numbers[0], numbers[0] + n_in_step))
    return numbers if counts_up else []


def _numbers_the_occasions(top: Row, tops: list[str | None], alphabet: set[str]) -> bool:
    """Whether the `tops` of the columns of codes count up, through a number that is not among the codes."""
    numbers = _counting_numbers(tops)
    if not numbers:
        return False
    # The last number may be a count of animals, which need not be among the codes either.
    telling = numbers[: max(len(numbers) - 1, _FEWEST_TELLING_CELLS)]
    if any(str(number) not in alphabet for number in telling):
        return True
    if 0 not in numbers:
        raise DataError(
            f"The first row, {listing(top)}, could be a header or a history. Give header=True or header=False."
        )
    return False


def _is_no_state(cell: str | None, alphabet: set[str]) -> bool:
    """Whether the cell is unlike the codes below. A small number could be a state that only this row has."""
    if cell is None or cell in alphabet:
        return False
    return not cell.isdecimal() or len(cell) > _MOST_DIGITS_OF_A_STATE


def _are_all_names(tops: list[str | None], alphabet: set[str]) -> bool:
    """Whether each column of codes is headed by something longer than a code. The first may be an index."""
    if len(tops) < _FEWEST_TELLING_CELLS:
        return False
    return all(cell is not None and len(cell) > 1 and cell not in alphabet for cell in tops[1:])


def _is_word(cell: str | None) -> bool:
    return cell is not None and cell != "NA" and _LETTER.search(cell) is not None


def has_header(cells: pl.DataFrame, options: Options) -> bool:
    """Whether the first row names the columns. The surest signs are tried first."""
    top = cells.row(0)
    body = cells.slice(1, _SAMPLE_ROWS)
    if _names_a_known_column(top, options):
        return True
    if body.is_empty():
        return False
    if _names_years(top) or _is_default_of_pandas(top, body):
        return True

    columns = [_Column(cell, below) for cell, below in zip(top, body, strict=True)]
    coded = [column for column in columns if column.holds_only(CODE)]
    tops = [column.top for column in coded]
    alphabet = {code for column in coded for code in column.below.drop_nulls().unique()}
    if _numbers_the_occasions(top, tops, alphabet):
        return True
    if "0" in tops or "." in tops:
        return False
    if _are_all_names(tops, alphabet):
        return True

    # Each column votes on whether its first cell is unlike the rest. One column of codes alone is too weak a sign.
    if len(coded) > 1:
        votes = [_is_no_state(cell, alphabet) for cell in tops]
    else:
        votes = [_is_word(column.top) for column in columns if column.holds_only(_NUMBER_OR_DATE)]
    return sum(votes) * 2 > len(votes)


def _lacks_name_of_first_column(top: Row, body: pl.DataFrame) -> bool:
    """R writes row names without a name above them, which shifts the header one column to the left."""
    is_one_short = len(top) > 1 and top[-1] is None and None not in top[:-1]
    return is_one_short and not body[:, -1].has_nulls() and body[:, 0].is_unique().all()


def _name_of_row_names(top: Row, body: pl.DataFrame, line: str) -> str | None:
    """For a header that is one name short: that of the first column, or None if it is the last that has none."""
    names = filled_cells(top)
    if body[:, 0].equals(pl.int_range(1, body.height + 1, eager=True).cast(pl.String)):
        return "row"
    if plain(names[0]) in ("id", *ID_NAMES):
        return None
    shapes = [re.sub(r"\d+", "#", name) for name in names[:2]]
    if plain(names[0]) in KNOWN_NAMES["history"] or (len(set(shapes)) == 1 and len(names) > 1):
        return "row" if any(plain(name) in ("id", *ID_NAMES) for name in names) else "id"
    raise DataError(
        f"{line}: the header is one name short, as when R writes row names. Add the name, or read the columns by "
        f"their places, with skip=[{line.split()[-1]}] and header=False."
    )


def column_names(top: Row, body: pl.DataFrame, line: str) -> list[str]:
    """The names that the header in `line` gives. A column without a usable one keeps its name in `body`."""
    top = tuple(None if cell is None else unquoted_name(cell) for cell in top)
    if _lacks_name_of_first_column(top, body) and (first := _name_of_row_names(top, body, line)):
        top = (first, *filled_cells(top))
    times: Counter[str] = Counter()
    names = []
    for unnamed, cell in zip(body.columns, top, strict=True):
        name = unnamed if cell is None or is_pattern(cell) else cell
        times[name] += 1
        names.append(name if times[name] == 1 else f"{name}{REPEATED}{times[name]}")
    if len(set(names)) < len(names):
        raise DataError(f"{line}: the header repeats {listing(name for name in times if times[name] > 1)}. Rename one.")
    return names
