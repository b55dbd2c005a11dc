"""The occasion of each row of a log: from its date, or from the number or the name of its session."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import polars as pl

from crgof._errors import DataError, OptionError, listing, warn
from crgof._histories.building.dates import parse_dates
from crgof._histories.building.periods import Occasions, occasions_of
from crgof._histories.building.refusal import Where, refuse
from crgof._histories.building.wide import numbers_in
from crgof._histories.columns import MAX_OCCASION_NUMBER, MAX_OCCASIONS

Invalid = Literal["error", "drop"]

_NAMES_OF_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: number for number, name in enumerate(_NAMES_OF_MONTHS, 1)}
_SHORTER_OCCASIONS = {"year": "month", "month": "day"}
# An error spells out the order of up to this many sessions.
_MOST_NAMES_SPELT = 40


class Placing(NamedTuple):
    """Each row's `occasion`, null if it has none; its `time`, which orders the rows of one; and all the `numbers`."""

    occasion: pl.Series
    time: pl.Series
    numbers: list[int]


def _spelt(column: pl.Series) -> pl.Series:
    """As text, in which 5.0 is 5."""
    return column.cast(pl.String).str.strip_chars().str.replace(r"^(-?\d+)\.0+$", "${1}")


def _joined_dates(parts: Sequence[pl.Series]) -> pl.Series:
    """One date from its year, its month and its day, in that order; or from a date and a time of day."""
    if len(parts) == 1:
        return parts[0]
    if len(parts) not in (2, 3):
        raise OptionError("date takes one column; or the year, the month and the day; or a date and a time of day.")
    texts = [_spelt(part) for part in parts]
    name = " and ".join(part.name for part in parts)
    if len(parts) == 2:
        return (texts[0] + " " + texts[1].fill_null("")).str.strip_chars().alias(name)
    year, month, day = texts
    if not year.drop_nulls().str.contains(r"^\d{4}$").any():
        raise DataError(
            f"{parts[0].name!r} holds no year of four digits. Give date= as the year, the month and the day."
        )
    return (year + "-" + month + "-" + day).alias(name)


def _drop_or_refuse(
    is_bad: pl.Series, values: pl.Series, invalid: Invalid, where: Where, what: str, remedy: str
) -> None:
    if invalid == "error":
        refuse(is_bad, values, where, f"is not {what}. {remedy}")
    elif is_bad.any():
        name = what.split()[-1]
        warn(f"{is_bad.sum():,} sightings without a valid {name} were left out, from {where(is_bad.arg_true()[0])} on.")


def _check_within_occasions(occasion: pl.Series, n_invalid: int) -> None:
    if occasion.null_count() == len(occasion):
        raise DataError("No sighting falls within an occasion. Check occasions= and season= against the data.")
    if outside := occasion.null_count() - n_invalid:
        warn(f"{outside:,} of {len(occasion):,} sightings fell outside every occasion and were left out.")


def by_date(
    parts: Sequence[pl.Series],
    occasions: Occasions,
    season: tuple[str, str] | None,
    date_format: str | None,
    invalid: Invalid,
    where: Where,
    moved: Callable[[Placing], Placing] = lambda placing: placing,
) -> Placing:
    """From the dates in one column or several. `moved` puts any recoveries in their places."""
    dates = _joined_dates(parts)
    times = parse_dates(dates, date_format)
    remedy = "Correct it, give date_format= ('excel' for serial numbers), or pass invalid='drop'."
    if _spelt(dates).drop_nulls().str.contains(r"^\d{1,4}$").all():
        remedy = f"For years or sessions, pass occasion={dates.name!r} in place of the date."
    _drop_or_refuse(times.is_null(), dates, invalid, where, "a date", remedy)
    occasion, numbers = occasions_of(times.dt.date(), occasions, season)
    shorter = _SHORTER_OCCASIONS.get(str(occasions))
    if len(numbers) == 1 and shorter and times.dt.date().drop_nulls().n_unique() > 1:
        warn(f"All the sightings fall in one {occasions}. For more occasions, pass occasions={shorter!r}.")
    if len(numbers) > MAX_OCCASIONS:
        raise DataError(
            f"The dates run from {times.dt.date().min()!s} to {times.dt.date().max()!s}, which is {len(numbers):,} "
            f"occasions and over the limit of {MAX_OCCASIONS:,}. Look for a mistyped date, or use longer occasions."
        )
    placing = moved(Placing(occasion, times, numbers))
    _check_within_occasions(placing.occasion, times.null_count())
    return placing


def _own_numbers(labels: pl.Series) -> dict[str, int] | None:
    """Those that sessions such as 3, 2019/20 or S12 carry in their names. One odd name does not unmake the rest."""
    distinct = labels.drop_nulls().unique(maintain_order=True)
    whole = distinct.filter(distinct.str.contains(r"^-?\d{1,6}$"))
    if 2 * len(whole) >= len(distinct) > 0:
        return {label: int(label) for label in whole if abs(int(label)) <= MAX_OCCASION_NUMBER}
    names = sorted(distinct)
    numbers = numbers_in(names)
    return (numbers and dict(zip(names, numbers, strict=True))) or None


def _months(labels: pl.Series) -> dict[str, int] | None:
    """The numbers of English months, by their first three letters."""
    numbers = {label: _MONTHS.get(label[:3].casefold(), 0) for label in labels.drop_nulls().unique()}
    return numbers if all(numbers.values()) else None


def _days(labels: pl.Series) -> dict[str, int] | None:
    """The numbers of dates, if all the labels are dates."""
    distinct = labels.drop_nulls().unique()
    days = parse_dates(distinct, None).dt.date().cast(pl.Int64)
    return None if days.has_nulls() else dict(zip(distinct, days, strict=True))


def _refuse_unordered(labels: pl.Series) -> None:
    names = labels.drop_nulls().unique(maintain_order=True).to_list()
    if labels.drop_nulls().str.contains(r"^\w{1,9}[-/._ ]+\w{1,9}[-/._, ]+\d{1,4}|^\d{8}$").all():
        raise DataError(
            f"{labels.name!r} holds dates. Pass date={labels.name!r} in place of the occasion, with occasions='year', "
            "'month' or 'day'."
        )
    example = (
        f"; the order of the rows would be occasions={names}" if len(names) <= _MOST_NAMES_SPELT else " in occasions="
    )
    raise DataError(
        f"The sessions in {labels.name!r} have names, which do not say which came first. "
        f"List them in order of time{example}."
    )


def _by_several(parts: Sequence[pl.Series]) -> tuple[pl.Series, list[int]]:
    """Sessions such as a year and a visit within it are numbered from 1, in the order of those numbers."""
    keys = []
    for part in parts:
        labels = _spelt(part)
        numbers = _own_numbers(labels) or _months(labels) or _days(labels)
        if numbers is None:
            raise DataError(
                f"Sessions in several columns must be numbered, and {part.name!r} has names. Join them in one."
            )
        keys.append(labels.replace_strict(numbers, default=None, return_dtype=pl.Int64))
    is_whole = pl.all_horizontal(pl.all().is_not_null())
    occasion = (
        pl.DataFrame(keys).select(pl.when(is_whole).then(pl.struct(pl.all())).rank("dense").cast(pl.Int64)).to_series()
    )
    if parts[0].name.casefold() != "session":
        warn(
            "The sessions are numbered from 1, as if evenly spaced. If they are not, give the models intervals=. If "
            f"the population is closed within each {parts[0].name!r}, name that column session, for a robust design."
        )
    return occasion, occasion.drop_nulls().unique().sort().to_list()


def by_session(parts: Sequence[pl.Series], order: Any, invalid: Invalid, where: Where) -> Placing:
    """From a column of sessions or several. `order` may list them in order of time, and so choose among them."""
    labels = _spelt(parts[0])
    n_invalid = labels.null_count()
    if len(parts) > 1:
        occasion, numbers = _by_several(parts)
        n_invalid = occasion.null_count()
    elif order is None:
        number_of = _own_numbers(labels)
        if number_of is None:
            _refuse_unordered(labels)
        occasion = labels.replace_strict(number_of, default=None, return_dtype=pl.Int64)
        numbers = occasion.drop_nulls().unique().sort().to_list()
        n_invalid = occasion.null_count()
    else:
        names = [str(name) for name in order]
        if len(set(names)) < len(names):
            raise OptionError(f"occasions lists a session twice: {listing(names)}.")
        are_numbers = all(isinstance(name, int) for name in order) and list(order) == sorted(order)
        numbers = list(order) if are_numbers else list(range(1, len(names) + 1))
        occasion = labels.replace_strict(names, numbers, default=None, return_dtype=pl.Int64)
    is_invalid = labels.is_null() if order is not None and len(parts) == 1 else occasion.is_null()
    _drop_or_refuse(is_invalid, labels, invalid, where, "an occasion", "Correct it, or pass invalid='drop'.")
    _check_within_occasions(occasion, n_invalid)
    return Placing(occasion, pl.zeros(len(occasion), pl.Int64, eager=True), numbers)
