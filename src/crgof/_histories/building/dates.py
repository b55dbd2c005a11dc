"""Dates as people spell them."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import polars as pl

from crgof._errors import DataError

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_TIME_OF_DAY = re.compile(
    r"[T ,]+\d{1,2}:\d\d(?P<seconds>:\d\d(\.\d+)?)?\s*(?P<half>[AP]M)?\s*(Z|UTC|[+-]\d\d:?\d\d)?$", re.IGNORECASE
)
_ORDINAL_OR_WEEKDAY = re.compile(r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_NUMBER_OR_WORD = re.compile(r"[0-9]+|[^\W\d_]+")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
# Fewer letters do not tell March from May, or June from July.
_SHORTEST_MONTH_NAME = 3
# A time such as 24:00 must not move a sighting to the next day.
_LAST_MINUTE_OF_DAY = 1439.99


class _Readings(NamedTuple):
    """One spelling, and the date that it gives in each order of its fields, if any."""

    text: str
    fields: list[str]
    year_first: datetime.date | None
    day_first: datetime.date | None
    month_first: datetime.date | None

    @property
    def is_plain(self) -> bool:
        """A spelling that starts with the year or names its month reads one way only, whatever other rows do."""
        if len(self.fields) != 3:
            return False
        starts_with_year = len(self.fields[0]) == 4
        names_month = not "".join(self.fields).isdigit()
        return starts_with_year or names_month

    @property
    def has_short_year(self) -> bool:
        return len(self.fields) == 3 and len(self.fields[2]) == 2


def _fields(text: str) -> list[str]:
    """The numbers and words of a date, without its weekday and time of day."""
    text = _TIME_OF_DAY.sub("", text.strip())
    if re.fullmatch(r"[0-9]{8}", text):
        return [text[:4], text[4:6], text[6:]]
    return _NUMBER_OR_WORD.findall(_ORDINAL_OR_WEEKDAY.sub("", text.lower()))


def _month_number(month: str) -> int:
    if len(month) >= _SHORTEST_MONTH_NAME:
        for number, name in enumerate(_MONTHS, 1):
            if name.startswith(month):
                return number
    return int(month)


def _full_year(year: str) -> int:
    if len(year) == 4:
        return int(year)
    # Sightings lie in the past, so a two-digit year is the latest one that does.
    this_year = datetime.date.today().year
    return this_year - (this_year - int(year)) % 100


def _date(fields: list[str], order: str) -> datetime.date | None:
    """The date that the fields give in an order such as "dmy", if it exists."""
    if len(fields) != 3:
        return None
    year, month, day = (fields[order.index(part)] for part in "ymd")
    year_lengths = (4,) if order == "ymd" else (2, 4)
    if len(year) not in year_lengths or len(day) > 2:
        return None
    try:
        return datetime.date(_full_year(year), _month_number(month), int(day))
    except (ValueError, OverflowError):
        return None


def _readings(text: str) -> _Readings:
    fields = _fields(text)
    return _Readings(text, fields, _date(fields, "ymd"), _date(fields, "dmy"), _date(fields, "mdy"))


def _check_year_is_last(doubtful: list[_Readings], column: str) -> None:
    """Refuse dates such as 19-05-13, if there is a sign that their first field is the year."""
    short = [each for each in doubtful if each.has_short_year]
    read_backwards_too = all(_date(each.fields[::-1], "dmy") for each in short)
    if not short or not read_backwards_too:
        return
    example = short[0].text
    # Years vary less than days of the month, and dashes are the habit of those who put the year first.
    first_range = np.ptp([int(each.fields[0]) for each in short])
    last_range = np.ptp([int(each.fields[2]) for each in short])
    if "-" in example or first_range < last_range:
        raise DataError(
            f"In column {column!r}, {example!r} could start or end with the year. "
            "Give the spelling as date_format=, such as '%y-%m-%d' or '%d-%m-%y'."
        )


def _is_day_first(doubtful: list[_Readings], column: str) -> bool:
    """Whether the column puts the day before the month. Dates such as 23/4/2007 decide it for the rest."""
    only_day_first = [each for each in doubtful if each.day_first and not each.month_first]
    only_month_first = [each for each in doubtful if each.month_first and not each.day_first]
    day_first = len(only_day_first) >= len(only_month_first)
    if bool(only_day_first) != bool(only_month_first):
        return day_first

    for each in doubtful:
        rejected = each.month_first if day_first else each.day_first
        if rejected and each.day_first != each.month_first:
            is_mixed = bool(only_day_first)
            problem = "mixes day-first with month-first dates" if is_mixed else "could be day-first or month-first"
            raise DataError(
                f"Column {column!r} {problem}, as in {each.text!r}. "
                "Give the spelling as date_format=, such as '%d/%m/%Y' or '%m/%d/%Y'."
            )
    return day_first


def _by_inference(texts: list[str], column: str) -> list[datetime.date | None]:
    """The dates, in the one order of fields that suits the whole column."""
    readings = [_readings(text) for text in texts]
    doubtful = [each for each in readings if not each.is_plain]
    _check_year_is_last(doubtful, column)
    day_first = _is_day_first(doubtful, column)

    dates = []
    for each in readings:
        in_column_order = each.day_first if day_first else each.month_first
        date = each.year_first or in_column_order
        if date is None and each.is_plain:
            date = each.day_first or each.month_first
        dates.append(date)
    return dates


def _by_format(text: str, date_format: str) -> datetime.date | None:
    try:
        if date_format == "excel":
            return _EXCEL_EPOCH + datetime.timedelta(days=int(float(text)))
        return datetime.datetime.strptime(text.strip(), date_format).date()
    except (ValueError, OverflowError, re.error):
        return None


def _minutes_into_day(text: str) -> float:
    """The time of day that follows the date, which orders the sightings of one day; 0 if there is none."""
    time = _TIME_OF_DAY.search(text.strip())
    if not time:
        return 0.0
    numbers = re.findall(r"\d+", time[0])
    hours = int(numbers[0])
    minutes = int(numbers[1])
    seconds = int(numbers[2]) if time["seconds"] else 0
    if time["half"]:
        hours %= 12
        if time["half"].upper() == "PM":
            hours += 12
    return min(hours * 60 + minutes + seconds / 60, _LAST_MINUTE_OF_DAY)


def _with_time_of_day(date: datetime.date | None, text: str) -> datetime.datetime | None:
    if date is None:
        return None
    midnight = datetime.datetime(date.year, date.month, date.day)
    return midnight + datetime.timedelta(minutes=_minutes_into_day(text))


def parse_dates(values: pl.Series, date_format: str | None) -> pl.Series:
    """Local times, null where a value is no date. Each distinct spelling is parsed once."""
    time_type = pl.Datetime("us")
    if isinstance(values.dtype, pl.Datetime):
        return values.dt.replace_time_zone(None).cast(time_type)
    if values.dtype == pl.Date:
        return values.cast(time_type)
    spelled = values.cast(pl.String)
    texts = spelled.drop_nulls().unique(maintain_order=True).to_list()
    dates = [_by_format(text, date_format) for text in texts] if date_format else _by_inference(texts, values.name)
    times = [_with_time_of_day(date, text) for date, text in zip(dates, texts, strict=True)]
    return spelled.replace_strict(texts, pl.Series(times, dtype=time_type), default=None).cast(time_type)
