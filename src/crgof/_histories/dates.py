"""Dates as people spell them."""

import datetime
import re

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
_TIME_OF_DAY = re.compile(r"[T ,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([AP]M)?\s*(Z|UTC|[+-]\d\d:?\d\d)?$", re.IGNORECASE)
_ORDERS = {"ymd": "%Y-%m-%d", "dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y"}
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def _fields(text: str) -> list[str]:
    text = _TIME_OF_DAY.sub("", text.strip())
    if re.fullmatch(r"[0-9]{8}", text):
        return [text[:4], text[4:6], text[6:]]
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", "", text.lower())
    return re.findall(r"[0-9]+|[^\W\d_]+", text)


def _date(fields: list[str], order: str) -> datetime.date | None:
    if len(fields) != 3:
        return None
    year, month, day = (fields[order.index(part)] for part in "ymd")
    named = [number for number, name in enumerate(_MONTHS, 1) if len(month) >= 3 and name.startswith(month)]
    if len(year) not in (2, 4) or len(day) > 2 or (order == "ymd" and len(year) == 2):
        return None
    try:
        # Sightings lie in the past, so a two-digit year is the latest one that does.
        this_year = datetime.date.today().year
        full_year = int(year) if len(year) == 4 else this_year - (this_year - int(year)) % 100
        return datetime.date(full_year, named[0] if named else int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _by_format(text: str, date_format: str) -> datetime.date | None:
    try:
        if date_format == "excel":
            return _EXCEL_EPOCH + datetime.timedelta(days=int(float(text)))
        return datetime.datetime.strptime(text.strip(), date_format).date()
    except (ValueError, OverflowError, re.error):
        return None


def _by_inference(texts: list[str], name: str) -> list[datetime.date | None]:
    fields = [_fields(text) for text in texts]
    readings = {order: [_date(each, order) for each in fields] for order in _ORDERS}
    # A spelling that starts with the year or names its month reads one way only, whatever the other rows do.
    plain = [len(each) == 3 and (len(each[0]) == 4 or not "".join(each).isdigit()) for each in fields]
    hits = {
        order: sum(date is not None and not sure for date, sure in zip(readings[order], plain, strict=True))
        for order in ("dmy", "mdy")
    }
    best, other = sorted(hits, key=hits.__getitem__, reverse=True)
    short = [
        (text, each)
        for text, each, sure in zip(texts, fields, plain, strict=True)
        if not sure and len(each) == 3 and len(each[2]) == 2
    ]
    if short and all(_date(each[::-1], "dmy") for _, each in short):
        spans = [np.ptp([int(each[place]) for _, each in short]) for place in (0, 2)]
        if "-" in short[0][0] or spans[0] < spans[1]:
            raise DataError(
                f"In column {name!r}, {short[0][0]!r} could start or end with the year. "
                "Give the spelling as date_format=, such as '%y-%m-%d' or '%d-%m-%y'."
            )
    rows = list(zip(texts, plain, readings[best], readings[other], strict=True))
    mixed = any(not sure and one is None and two is not None for _, sure, one, two in rows)
    unclear = [text for text, sure, one, two in rows if not sure and one != two and two is not None]
    if unclear and (mixed or hits[best] == hits[other]):
        problem = "mixes day-first with month-first dates" if mixed else "could be day-first or month-first"
        raise DataError(
            f"Column {name!r} {problem}, as in {unclear[0]!r}. "
            f"Give the spelling as date_format=, such as {_ORDERS['dmy']!r} or {_ORDERS['mdy']!r}."
        )
    return [readings["ymd"][row] or one or (two if sure else None) for row, (_, sure, one, two) in enumerate(rows)]


def _minutes(text: str) -> float:
    if not (match := _TIME_OF_DAY.search(text.strip())):
        return 0.0
    hours, minutes, *seconds = map(int, re.findall(r"\d+", match[0])[: 3 if match[1] else 2])
    if match[3]:
        hours = hours % 12 + 12 * (match[3].upper() == "PM")
    return min(hours * 60 + minutes + sum(seconds) / 60, 1439.99)


def parse_dates(values: pl.Series, date_format: str | None) -> pl.Series:
    """Local times, null where a value is no date. Each distinct spelling is parsed once."""
    if isinstance(values.dtype, pl.Datetime):
        return values.dt.replace_time_zone(None).cast(pl.Datetime("us"))
    if values.dtype == pl.Date:
        return values.cast(pl.Datetime("us"))
    spelled = values.cast(pl.String)
    texts = spelled.drop_nulls().unique(maintain_order=True).to_list()
    dates = [_by_format(text, date_format) for text in texts] if date_format else _by_inference(texts, values.name)
    times = [
        date and datetime.datetime(date.year, date.month, date.day) + datetime.timedelta(minutes=_minutes(text))
        for text, date in zip(texts, dates, strict=True)
    ]
    return spelled.replace_strict(texts, pl.Series(times, dtype=pl.Datetime("us")), default=None).cast(
        pl.Datetime("us")
    )
