"""What the MARK and E-SURGE formats share: /* comments */, and a record of spaced fields for each history."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote

import polars as pl

from crgof._errors import DataError
from crgof._histories.building.refusal import refuse

# A comment that is never closed runs to the end of the text.
COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)", re.DOTALL)


def strip_comments(text: str) -> str:
    """Blank out /* comments */, keeping the line numbers."""

    def blank(comment: re.Match[str]) -> str:
        if not comment[0].removeprefix("/*").endswith("*/"):
            line = text.count("\n", 0, comment.start()) + 1
            raise DataError(f"line {line}: the comment is never closed. End it with */.")
        return " " + "\n" * comment[0].count("\n")

    return COMMENT.sub(blank, text)


@dataclass(frozen=True)
class Records:
    """The list of `fields` of each record, and the line of the file on which each starts."""

    fields: pl.Series
    lines: pl.Series

    def __len__(self) -> int:
        return len(self.fields)

    def where(self, record: int) -> str:
        return f"line {self.lines[int(record)]}"

    def column(self, place: int) -> pl.Series:
        """The field at this place in every record, from 0."""
        return self.fields.list.get(place)

    def require_width(self, width: int, problem: str) -> None:
        """Raise on the first record that has another number of fields."""
        refuse(self.fields.list.len() != width, self.fields.list.join(" "), self.where, problem)


def filled_records(table: pl.DataFrame) -> Records:
    """The records that are not empty, from a table of their `fields` and `line`."""
    filled = table.filter(pl.col("fields").list.len() > 0)
    if filled.is_empty():
        raise DataError("There are no histories.")
    return Records(filled["fields"], filled["line"])


def joined_records(fields: Sequence[pl.Series], ending: str) -> str:
    """A record for each row of the columns in `fields`, with spaces between them and `ending` after."""
    texts = [pl.lit(column).cast(pl.String) for column in fields]
    records = pl.select(pl.concat_str(texts, separator=" ") + ending).to_series()
    return records.str.join("").item()


def signed_counts(animals: pl.DataFrame) -> pl.Series:
    """`freq`, negative for the animals that were lost on capture."""
    return animals.select(freq=pl.when("lost").then(-pl.col("freq")).otherwise("freq")).to_series()


def has_own_ids(animals: pl.DataFrame) -> bool:
    """Whether the ids differ from the row numbers that a reader would give, and so must be written."""
    return not animals["id"].equals(pl.int_range(1, animals.height + 1, eager=True), check_dtypes=True)


def escaped(text: pl.Series) -> pl.Series:
    """Text as one word without punctuation that another program could trip on."""
    distinct = text.drop_nulls().unique()
    words = pl.Series([quote(each, safe="") for each in distinct], dtype=pl.String)
    return text.replace_strict(distinct, words, default=None)
