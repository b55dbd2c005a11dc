"""Building the long frame from history strings or a column per occasion."""

import re
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import polars as pl

from crgof._errors import DataError, OptionError, check_choice, check_count, listing, warn
from crgof._histories import plausibility
from crgof._histories.columns import (
    MAX_FREQ,
    MAX_OCCASION_NUMBER,
    RESERVED,
    FrameT,
    like,
    names_in,
    require,
    schema_of,
    table_of,
)
from crgof._histories.matrix import check_cells, long_frame
from crgof._histories.rules import check_size

Cells = Literal["states", "counts"]
# Names a row in an error; readers put the file's own line numbers here.
Where = Callable[[int], str]

_NO_AND_YES = (
    ("false", "true"),
    ("no", "yes"),
    ("n", "y"),
    ("f", "t"),
    ("falsch", "wahr"),
    ("faux", "vrai"),
    ("non", "oui"),
    ("nein", "ja"),
)


def frame_row(index: int) -> str:
    return f"row {index + 1}"


def refuse(bad: pl.Series, values: pl.Series, where: Where, problem: str) -> None:
    """Raise on the first bad value, if there is one."""
    if (places := bad.fill_null(True).arg_true()).len():
        value = values[places[0]]
        more = f" (and {len(places) - 1:,} more)" if len(places) > 1 else ""
        raise DataError(f"{where(places[0])}{more}: {'an empty cell' if value is None else repr(value)[:80]} {problem}")


def check_ids(ids: pl.Series, where: Where) -> None:
    """Ids that would merge different animals, or split one."""
    refuse(ids.is_null(), ids, where, "is not an id. Fill it in, or remove the row.")
    if ids.dtype == pl.String:
        refuse(
            ids.str.contains(r"^\d[.,]\d+[eE]\+\d+$"),
            ids,
            where,
            "is an id that a spreadsheet has rounded. Export it again as text.",
        )
        refuse(ids.is_in(["NA", "N/A", "#N/A", "?"]), ids, where, "is not an id. Fill it in, or remove the row.")
        distinct = ids.unique()
        if (alike := distinct.filter(distinct.str.to_lowercase().is_duplicated()).sort()).len():
            warn(f"The ids {listing(alike, 4)} differ only in letter case, and count as different animals.")


def animal_columns(table: pl.DataFrame, id: str | None, freq: str | None, where: Where) -> pl.DataFrame:
    """`table` with its id, freq and lost in standard form; a negative count is a loss, as in MARK."""
    require(table.schema, [name for name in (id, freq) if name is not None])
    id, freq = id or "id", freq or "freq"
    if taken := [name for name in table.columns if name in RESERVED and name not in (id, freq, "lost")]:
        raise DataError(f"The long frame needs the column name {listing(taken)} for itself. Rename that column.")
    ids = table[id] if id in table.columns else pl.int_range(1, table.height + 1, eager=True)
    if id in table.columns:
        refuse(
            ids.is_null() | ~ids.is_first_distinct(),
            ids,
            where,
            f"in {id!r} is missing or used before. Give each row its own id.",
        )
    if freq not in table.columns and where is frame_row:
        for name in (name for name in table.columns if name.casefold() in ("freq", "frequency", "n", "count")):
            warn(
                f"Column {name!r} was kept as a covariate. If it counts animals, name it with freq=; if not, rename it."
            )
    if id in table.columns:
        check_ids(ids, where)
    counts = table[freq] if freq in table.columns else pl.ones(table.height, pl.Int64, eager=True)
    number = counts.cast(pl.Float64, strict=False)
    bad = (number != number.floor()) | (number.abs() > MAX_FREQ)
    refuse(bad, counts, where, "is not a count of animals. Use a whole number, negative for losses on capture.")
    lost = number < 0
    if "lost" in table.columns:
        flags = table["lost"].cast(pl.String).fill_null("0")
        refuse(~flags.is_in(["0", "1", "true", "false"]), flags, where, "in 'lost' is neither true nor false.")
        lost |= flags.is_in(["1", "true"])
    rest = [table[name] for name in table.columns if name not in (id, freq, "lost")]
    return pl.DataFrame([ids.alias("id"), number.abs().cast(pl.Int64).alias("freq"), lost.alias("lost"), *rest])


def standard_states(labels: pl.Series) -> pl.Series:
    """Cell texts as states: integers if they all are, and null for "." and "NA"."""
    spelled = (
        labels.str.strip_chars()
        .replace({".": None, "NA": None, "✓": "1", "✔": "1"})
        .str.replace(r"^(\d+)[.,]0+$", "${1}")
    )
    answers = set(spelled.drop_nulls().str.to_lowercase()) - {"0"}
    for no, yes in _NO_AND_YES:
        # Next to zeros, or alone, N may well be a state.
        if answers <= {no, yes} and (len(no) > 1 or (len(answers) == 2 and "0" not in spelled)):
            spelled = spelled.str.to_lowercase().replace({no: "0", yes: "1"})
    return spelled.cast(pl.Int64) if spelled.str.contains(r"^[0-9]{1,18}$").all() else spelled


def assemble(
    animals: pl.DataFrame,
    labels: pl.Series,
    codes: Any,
    occasions: Sequence[int] | None,
    cells: Cells | None,
    where: Where,
) -> pl.DataFrame:
    """The long frame in which animal i has the state `labels[codes[i, t]]` at occasion t."""
    check_choice("cells", cells, (None, "states", "counts"))
    k = codes.shape[1]
    numbers = (
        list(range(1, k + 1))
        if occasions is None
        else [check_count("An occasion", each, -MAX_OCCASION_NUMBER) for each in occasions]
    )
    if len(numbers) != k or numbers != sorted(set(numbers)) or max(numbers, default=0) > MAX_OCCASION_NUMBER:
        raise OptionError(f"occasions must be {k} increasing numbers under a million, not {listing(numbers)}.")
    states = standard_states(labels)
    unusable = (
        states.cast(pl.String).str.contains(r"^$|^-|^\d*[.,]\d+$|^[^\p{L}\p{N}]+$|^0+0$").fill_null(False).to_numpy()
    )
    if unusable.any():
        row, place = np.argwhere(unusable[codes])[0]
        raise DataError(
            f"{where(row)}, occasion {numbers[place]}: {labels[int(codes[row, place])]!r} is not a state. "
            "Use 0 for not seen, a dot for not surveyed, and whole numbers or letters for states."
        )
    if (animals["freq"] == 0).any():
        # A count of 0 stands for no animal, so nothing is lost with its row.
        animals, codes = animals.filter(animals["freq"] > 0), codes[animals["freq"].to_numpy() > 0]
    uses = sum(np.bincount(cell, minlength=len(labels)) for cell in codes.T)
    seen = states.gather(codes.ravel())
    if cells == "counts":
        if not states.dtype.is_integer() or "sightings" in animals.columns:
            raise DataError("cells='counts' needs whole numbers in every cell, and no other column named 'sightings'.")
        return long_frame(animals, numbers, seen.clip(upper_bound=1)).with_columns(seen.alias("sightings"))
    if cells is None:
        plausibility.check_states(states, uses)
        plausibility.check_some_are_missed(states, len(codes))
    check_size(k, [state for state in states.drop_nulls().unique().sort() if str(state) != "0"])
    return long_frame(animals, numbers, seen)


def coded(cells: Sequence[pl.Series]) -> tuple[pl.Series, Any]:
    """The distinct texts in the columns, and each cell's place among them."""
    texts = [cell.cast(pl.String).fill_null(".") for cell in cells]
    labels = pl.concat([text.unique().alias("state") for text in texts]).unique().sort()
    places = pl.int_range(len(labels), dtype=pl.UInt32 if len(labels) > 255 else pl.UInt8, eager=True)
    return labels, np.stack([text.replace_strict(labels, places).to_numpy() for text in texts], axis=1)


def _padded(histories: pl.Series, length: int | None, where: Where) -> pl.Series:
    rounded = histories.str.contains(r"^\d(?:[.,]\d+)?[eE]\+\d+$")
    refuse(rounded, histories, where, "is not a history: a spreadsheet has rounded it. Export it again as text.")
    sizes = histories.str.len_chars()
    if length is None:
        usual = sizes.max() if not histories.str.starts_with("0").any() else sizes.mode().max()
        remedy = "Correct it, or if a spreadsheet has stripped leading zeros, give the number of occasions as length=."
        refuse(
            (sizes != usual) | (sizes == 0),
            histories,
            where,
            f"does not have {usual!s} occasions like the rest. {remedy}",
        )
        return histories
    check_cells(len(histories), check_count("length", length))
    stripped = histories.str.contains(r"^([1-9][0-9]*|0)$")
    refuse((sizes > length) | ((sizes < length) & ~stripped), histories, where, f"does not have {length} occasions.")
    tails = histories.filter(stripped & (sizes > 15)).str.slice(15)
    if (sizes < length).any() and len(tails) and tails.str.contains("^0+$").all():
        raise DataError(
            "The histories were stored as numbers, and a spreadsheet keeps only 15 digits of a number, "
            "so later captures have become zeros. Export the original histories again as text."
        )
    return histories.str.pad_start(length, "0")


def split_histories(histories: pl.Series, length: int | None, separator: str, where: Where) -> tuple[pl.Series, Any]:
    """As `coded`, for histories in one string each."""
    if histories.dtype.is_numeric() and length is None:
        raise DataError(
            f"Column {histories.name!r} holds numbers, so its histories have lost their leading zeros. "
            "Read it as text (crgof.read does), or give the number of occasions as length=."
        )
    if histories.dtype.is_float():
        refuse((histories.abs() >= 1e15) | (histories % 1 != 0), histories, where, "is not a history. Read it as text.")
        histories = histories.cast(pl.Int64)
    histories = histories.cast(pl.String).str.strip_chars()
    if histories.is_empty():
        raise DataError("There are no histories.")
    refuse(histories.is_null(), histories, where, "is not a history. Fill it in, or remove the row.")
    if separator:
        parts = histories.str.split(separator)
        refuse(
            parts.list.len() != (k := len(parts[0])), histories, where, f"does not have {k} occasions like the first."
        )
        check_cells(len(histories), k)
        return coded([parts.list.get(place) for place in range(k)])
    histories = _padded(histories, length, where)
    check_cells(len(histories), len(histories[0]))
    text = histories.str.join("").item()
    points = (
        np.frombuffer(text.encode(), np.uint8) if text.isascii() else np.frombuffer(text.encode("utf-32-le"), np.uint32)
    )
    present = np.zeros(int(points.max()) + 1, dtype=bool)
    present[points] = True
    places = (present.cumsum() - 1).astype(points.dtype)
    return pl.Series([chr(point) for point in np.flatnonzero(present)]), places[points].reshape(len(histories), -1)


def from_strings(
    frame: FrameT,
    history: str = "ch",
    *,
    id: str | None = None,
    freq: str | None = None,
    occasions: Sequence[int] | None = None,
    length: int | None = None,
    separator: str = "",
    cells: Cells | None = None,
) -> FrameT:
    """The long frame from a row per history, such as "0110" or "0A.B". A lazy frame is read now.

    Args:
        history: The column of histories. A dot is an occasion that was not surveyed.
        id, freq: Their columns, if not so named. A negative count means lost on the last capture; so does `lost`.
            Rows with a count of 0 hold no animal and are left out. Other columns become covariates.
        occasions: The occasions' numbers, such as years; by default 1..K.
        length: The number of occasions, to restore leading zeros that a spreadsheet has stripped.
        separator: What stands between the states, if anything.
        cells: "counts" reads any number of sightings as seen, and keeps it in `sightings`. "states" turns off the
            check for cells that look like counts.
    """
    require(schema_of(frame), [history], "Name the column of histories.")
    table = frame.lazy().collect()
    animals = animal_columns(
        table_of([each for each in table if each.name != history], table.height), id, freq, frame_row
    )
    labels, codes = split_histories(table[history], length, separator, frame_row)
    return like(frame, assemble(animals, labels, codes, occasions, cells, frame_row).lazy())


def numbers_in(names: Sequence[str]) -> list[int] | None:
    """The occasions that column names such as y2019, y2021 or 2019/20 give, if they give any.

    Numbers out of order count only if the order explains itself: y98, y99, y00 must keep the order that it has.
    """
    found = [re.fullmatch(r"(\D*)(\d{1,5})(?:(\D*)|(?<=\d{4})[-/_](?:\d\d|\d{4}))", name, re.ASCII) for name in names]
    numbers = [int(match[2]) for match in found if match]
    shapes = {(match[1].casefold(), (match[3] or "").casefold()) for match in found if match}
    if len(set(numbers)) < len(names) or len(shapes) != 1:
        return None
    years, reversed_run = all(1800 <= each <= 2200 for each in numbers), set(np.diff(numbers)) == {-1}
    return numbers if numbers == sorted(numbers) or list(names) == sorted(names) or years or reversed_run else None


def wide_to_long(
    table: pl.DataFrame,
    names: Sequence[str],
    id: str | None,
    freq: str | None,
    occasions: Sequence[int] | None,
    cells: Cells | None,
    where: Where,
) -> pl.DataFrame:
    if table.is_empty() or not names:
        raise DataError("There are no histories.")
    check_cells(table.height, len(names))
    if occasions is None and (numbers := numbers_in(names)):
        occasions, names = sorted(numbers), [name for _, name in sorted(zip(numbers, names, strict=True))]
    rest = table_of([each for each in table if each.name not in names], table.height)
    labels, codes = coded(
        [table[name].fill_nan(None) if table[name].dtype.is_float() else table[name] for name in names]
    )
    return assemble(animal_columns(rest, id, freq, where), labels, codes, occasions, cells, where)


def from_wide(
    frame: FrameT,
    columns: Sequence[str] | pl.Expr | None = None,
    *,
    id: str | None = None,
    freq: str | None = None,
    occasions: Sequence[int] | None = None,
    cells: Cells | None = None,
) -> FrameT:
    """The long frame from a column per occasion, in which null is not surveyed. A lazy frame is read now.

    `columns` gives the occasions' columns, as names or a selector. By default they are those whose names hold a
    number, which is then the occasion. The other arguments are those of `from_strings`.
    """
    schema = schema_of(frame)
    if columns is None:
        names = [name for name in schema if re.search(r"\d", name) and name not in (id, freq)]
        if len(names) < 2 or not numbers_in(names):
            raise DataError(f"Cannot tell which of {listing(schema)} are occasions. Name them with columns=.")
    else:
        names = (
            frame.lazy().select(columns).collect_schema().names() if isinstance(columns, pl.Expr) else names_in(columns)
        )
    require(schema, names)
    return like(frame, wide_to_long(frame.lazy().collect(), names, id, freq, occasions, cells, frame_row).lazy())
