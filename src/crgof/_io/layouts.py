"""From a table in any layout to the long frame."""

from contextlib import suppress

import numpy as np
import polars as pl

from crgof._errors import DataError, listing, warn
from crgof._histories import building, plausibility
from crgof._histories.building import refuse
from crgof._histories.columns import RESERVED, table_of
from crgof._histories.dates import parse_dates
from crgof._histories.events import log_to_long
from crgof._histories.matrix import HistoryMatrix, check_cells
from crgof._histories.reshape import complete
from crgof._io.options import Options
from crgof._io.sniffing import columns as guessing
from crgof._io.sniffing import values
from crgof._io.sniffing.sheet import CODE, COUNT_NAMES, ID_NAMES, Sheet, plain

_TABLE_OPTIONS = "layout header separator decimal sheet id lost "
_BY_ANIMAL_OPTIONS = _TABLE_OPTIONS + "freq covariates cells occasions "


def _converted(sheet: Sheet, options: Options, roles: dict[str, str | None], skip: list[str]) -> pl.DataFrame:
    """The table outside `skip`, typed, with the columns in `roles` under the roles' names."""
    role_of = {name: role for role, name in roles.items() if name is not None}
    parts = []
    for cells in sheet.table:
        role = role_of.get(cells.name)
        if cells.name in skip:
            continue
        if role is None and cells.name in (*RESERVED, *role_of.values()):
            cells = cells.alias(f"{cells.name}_in_file")
            options.notes.append(f"a further column is named {cells.name!r}")
        if sheet.typed or role in ("state", "date"):
            pass
        elif role == "id":
            cells = values.typed_ids(cells)
        elif role == "freq":
            cells = values.typed_counts(cells, options.decimal)
        else:
            cells = values.typed(cells, sheet.decimal)
        if role == "lost" and cells.dtype != pl.Boolean:
            flags = cells.cast(pl.String).str.to_lowercase().fill_null("0")
            refuse(
                ~flags.is_in(["0", "1", "no", "yes", "n", "y"]),
                cells,
                sheet.where,
                f"in {cells.name!r} is neither true nor false.",
            )
            cells = flags.is_in(["1", "yes", "y"])
        parts.append(cells.alias(role or cells.name))
    if len({part.name for part in parts}) < len(parts) or len(role_of) < sum(
        name is not None for name in roles.values()
    ):
        raise DataError("A column is named for two purposes, or two for one. Check the options against the header.")
    options.notes += [f"{role} in {name!r}" for name, role in role_of.items()]
    return table_of(parts, sheet.table.height)


def _by_animal(
    sheet: Sheet,
    options: Options,
    history: list[str],
    labels: pl.Series,
    codes: np.ndarray,
    occasions: list[int] | None,
) -> pl.DataFrame:
    if not options.assume_live:
        plausibility.check_not_live_dead(labels, codes)
    roles = {role: sheet.find(role, options) for role in ("id", "freq", "lost")}
    if roles["id"] is None and options.id is None:
        roles["id"] = next((name for name in sheet.table.columns if sheet.header and plain(name) in ID_NAMES), None)
    if shared := [name for name in roles.values() if name in history]:
        raise DataError(f"Column {shared[0]!r} is named both as part of the history and for another purpose.")
    rest = [name for name in sheet.table.columns if name not in (*history, *roles.values())]
    if (
        not sheet.header
        and options.id is None
        and rest[:1] == sheet.table.columns[:1]
        and sheet.text(rest[0]).is_unique().all()
        and "NA" not in sheet.text(rest[0])
    ):
        roles["id"] = rest.pop(0)
    if options.covariates is not None and (sheet.header or len(options.covariates) not in (len(rest), len(rest) - 1)):
        raise DataError(
            f"covariates= names the further columns of a file without a header; here they are {listing(rest)}."
        )
    if roles["freq"] is None and options.freq is None:
        if options.covariates is not None:
            roles["freq"] = rest[0] if len(rest) > len(options.covariates) else None
        else:
            captures = (~labels.is_in(["0", ".", "NA"])).to_numpy()[codes].sum(axis=1)
            roles["freq"] = guessing.count_column(sheet, history, rest, captures, roles["id"] is not None)
    rest = [name for name in rest if name != roles["freq"]]
    table = _converted(sheet, options, roles, history)
    if options.covariates is not None:
        if len(options.covariates) != len(rest) or len({*options.covariates, *RESERVED}) < len(rest) + len(RESERVED):
            raise DataError(f"covariates= must give the columns {listing(rest)} a new name each.")
        table = table.rename(dict(zip(rest, options.covariates, strict=True)))
    if rest:
        options.notes.append(f"covariates {listing(options.covariates or rest)}")
    animals = building.animal_columns(table, None, None, sheet.where)
    return building.assemble(animals, labels, codes, options.numbers or occasions, options.cells, sheet.where)


def _strings(sheet: Sheet, options: Options, name: str) -> pl.DataFrame:
    options.allow_only("a table of history strings", _BY_ANIMAL_OPTIONS + "history length")
    options.notes.append(f"histories in {name!r}")
    histories = sheet.table[name] if sheet.table[name].dtype.is_numeric() else sheet.text(name)
    first = str(histories[0])
    separator = next((mark for mark in ",; " if mark in first and "E+" not in first.upper()), "")
    labels, codes = building.split_histories(histories, options.length, separator, sheet.where)
    if codes.shape[1] < 2:
        raise DataError(
            f"The histories in {name!r} have one occasion. Name the right column with history=, or give length=."
        )
    return _by_animal(sheet, options, [name], labels, codes, None)


def _fill_blanks(sheet: Sheet, options: Options, cells: list[pl.Series], usual: str | None) -> list[pl.Series]:
    """Blank cells are "not seen" in a table without zeros. Next to zeros they mean `usual`, if anything does."""
    has_zeros = any(
        each.is_in(["0", "0.0"]).any() or each.str.contains("(?i)^(0[.,]0+|false|no|n|falsch|faux|non|nein)$").any()
        for each in cells
    )
    if not has_zeros or options.empty:
        cells = [each.replace("-", None) for each in cells]
    if not has_zeros:
        cells = [each.replace("NA", None) for each in cells] if options.empty else cells
    gappy = [each for each in cells if 0 < each.null_count() < len(each)]
    meaning = options.empty or (usual if has_zeros or usual else "not seen") or (None if gappy else "not surveyed")
    missing = [each for each in cells if not has_zeros and options.empty is None and (each == "NA").any()]
    if meaning is None or missing or (usual and gappy and not has_zeros and options.empty is None):
        each = (missing or gappy)[0]
        row = int(((each == "NA") if missing else each.is_null()).arg_true()[0])
        raise DataError(
            f"{sheet.where(row)}: the cell in {each.name!r} is {'NA' if missing else 'empty'}, which could mean two "
            "things. "
            "Fill it in, or give empty='not seen' or empty='not surveyed'."
        )
    if any(each.has_nulls() for each in cells):
        options.notes.append(f"empty cells are {meaning}")
    return [each.fill_null("0" if meaning == "not seen" else ".") for each in cells]


def _in_order_of_date(names: list[str]) -> list[str]:
    """Newest first is turned round. Names that are not plainly dates keep their order."""
    with suppress(DataError):
        dates = parse_dates(pl.Series(names), None)
        if not dates.has_nulls() and dates.is_sorted(descending=True):
            return names[::-1]
    return names


def _refuse_totals(sheet: Sheet, cells: list[pl.Series]) -> None:
    numbers = [each.cast(pl.Float64, strict=False).fill_null(0) for each in cells]
    if (
        sheet.table.height > 3
        and any(each[-1] > 1 for each in numbers)
        and all(each.sum() == 2 * each[-1] for each in numbers)
    ):
        raise DataError(
            f"{sheet.where(-1)} holds the columns' totals, not an animal. Delete it, or pass cells='states'."
        )


def _wide(sheet: Sheet, options: Options, names: list[str]) -> pl.DataFrame:
    options.allow_only("a table with a column per occasion", _BY_ANIMAL_OPTIONS + "columns empty")
    check_cells(sheet.table.height, len(names))
    if len(set(names)) < len(names):
        raise DataError("columns= names a column twice.")
    nameless = guessing.is_nameless(sheet, sheet.table.columns)
    numbers = None if nameless else building.numbers_in(names)
    if numbers:
        names = [name for _, name in sorted(zip(numbers, names, strict=True))]
    elif nameless and options.columns is None and sheet.place(names[-1]) - sheet.place(names[0]) >= len(names):
        warn("An empty column among the occasions was skipped. If it is an occasion, say what it means with empty=.")
    elif not nameless and not options.numbers and any(character.isdigit() for character in names[0]):
        names = names if options.columns else _in_order_of_date(names)
        warn(
            f"The occasions {listing(names, 3)} are numbered from 1, as if evenly spaced. If they are not, give the "
            "models intervals=."
        )
    options.notes.append(f"a column per occasion, {names[0]!r} to {names[-1]!r}")
    cells = _fill_blanks(sheet, options, [sheet.text(name) for name in names], "not surveyed" if sheet.typed else None)
    if options.columns is None and options.cells is None:
        for each in cells:
            if sheet.holds_codes(each.name):
                odd = ~each.str.contains(r"^([0-9]+([.,]0+)?|\p{L}+|[.✓✔])$") | (
                    each.str.contains(r"^\p{L}{2,}$") & ~each.str.contains(CODE)
                )
                refuse(
                    odd,
                    each,
                    sheet.where,
                    f"in {each.name!r} is not a state like the rest. Correct it, or pass cells='states'.",
                )
    if options.cells != "states":
        _refuse_totals(sheet, cells)
    labels, codes = building.coded(cells)
    return _by_animal(sheet, options, names, labels, codes, numbers and sorted(numbers))


def _states(sheet: Sheet, cells: pl.Series) -> pl.Series:
    labels, codes = building.coded([cells])
    return building.standard_states(labels).gather(codes[:, 0]).alias("state")


def _long(sheet: Sheet, options: Options) -> pl.DataFrame:
    options.allow_only("a table with a row per animal and occasion", _TABLE_OPTIONS + "occasion state freq cells empty")
    roles = {role: sheet.find(role, options) for role in ("id", "occasion", "state", "freq", "lost")}
    rest = [name for name in sheet.table.columns if name not in roles.values()]
    if (
        roles["id"] is None
        or roles["occasion"] is None
        or (roles["state"] is None and rest and options.layout != "long")
    ):
        raise DataError(
            f"Cannot tell which of {listing(sheet.table.columns)} are the id, the occasion and the state. Name them "
            "with "
            "id=, occasion= and state=; with layout='long' and no state column, every row is a capture."
        )
    options.notes.append("a row per animal and occasion")
    table = _converted(sheet, options, roles, [])
    number = table["occasion"].cast(pl.String, strict=False).cast(pl.Float64, strict=False)
    bad = (number != number.floor()) | (number.abs() > 999_999)
    refuse(
        bad,
        sheet.text(roles["occasion"]),
        sheet.where,
        "is not an occasion's number. For dates, name the column with date=.",
    )
    building.check_ids(table["id"], sheet.where)
    if not table["occasion"].dtype.is_integer():
        table = table.with_columns(number.cast(pl.Int64))
    if roles["state"] is None:
        table = table.with_columns(state=pl.lit(1, pl.Int64))
    elif not sheet.typed:
        table = table.with_columns(
            _states(sheet, _fill_blanks(sheet, options, [sheet.text(roles["state"])], "not surveyed")[0])
        )
    if options.cells == "counts":
        if not table["state"].dtype.is_integer() or "sightings" in table.columns:
            raise DataError("cells='counts' needs whole numbers in every cell, and no other column named 'sightings'.")
        table = table.with_columns(pl.col("state").clip(upper_bound=1), sightings="state")
    elif options.cells is None and not sheet.typed:
        plausibility.check_states(*table["state"].value_counts(name="uses"))
    if roles["freq"] is None and options.freq is None and (name := sheet.named(COUNT_NAMES[:3])):
        warn(
            f"Column {name!r} was kept as a covariate. If it counts animals, name it with freq=; if not, pass "
            "freq=False."
        )
    frame = complete(HistoryMatrix(table))
    return frame.with_columns(pl.col("sightings").fill_null(pl.col("state"))) if options.cells == "counts" else frame


def _events(sheet: Sheet, options: Options) -> pl.DataFrame:
    options.allow_only(
        "a log of sightings", _TABLE_OPTIONS + "date state occasions season conflict date_format invalid empty"
    )
    roles = {role: sheet.find(role, options) for role in ("id", "date", "state", "lost")}
    if roles["id"] is None or roles["date"] is None or options.occasions is None:
        raise DataError(
            f"This looks like a log of dated sightings, with the columns {listing(sheet.table.columns)}. Name id= and "
            "date= (and state=, if any), and say what an occasion is with occasions='year', 'month', 'day' or a list."
        )
    options.notes.append("a row per sighting")
    log = _converted(sheet, options, roles, [])
    if roles["state"] and not sheet.typed:
        log = log.with_columns(_states(sheet, sheet.text(roles["state"])))
    return log_to_long(
        log,
        sheet.where,
        id="id",
        date="date",
        state=None,
        occasions=options.occasions,
        season=options.season,
        conflict=options.conflict or "error",
        date_format=options.date_format,
        invalid=options.invalid or "error",
        empty=options.empty,
    )


def _holds_dates(sheet: Sheet, name: str) -> bool:
    matches = sheet.text(name).head(200).str.contains(r"^\w{1,9}[-/._ ]+\w{1,9}[-/._, ]+\d{1,4}([ T].*)?$")
    return matches.sum() * 2 > len(matches)


def to_long(sheet: Sheet, options: Options) -> pl.DataFrame:
    layout = options.layout
    if layout == "events" or options.date is not None or (options.occasions is not None and not options.numbers):
        return _events(sheet, options)
    if options.columns is not None:
        return _wide(sheet, options, [sheet.locate(name) for name in options.columns])
    named_long = options.history is None and (options.state is not None or sheet.find("occasion", options))
    if layout == "long" or (layout is None and named_long):
        return _long(sheet, options)
    if layout != "wide" and (name := sheet.find("history", options)):
        return _strings(sheet, options, name)
    taken = [sheet.find(role, options) for role in ("id", "freq", "lost")]
    free = [name for name in sheet.table.columns if name not in taken]
    names = [] if layout == "strings" else guessing.occasion_columns(sheet, free)
    # Without a header, 0/1 group columns after a history string look like occasions.
    before = free[: free.index(names[0])] if names else free
    name = (
        None
        if layout == "wide" or (names and (sheet.header or len(names) > 4))
        else guessing.history_column(sheet, before)
    )
    if name and names:
        raise DataError(
            f"Either {name!r} holds the histories, or {listing(names)} are the occasions. Give history= or columns=."
        )
    if names:
        return _wide(sheet, options, names)
    if (
        layout is None
        and any(_holds_dates(sheet, each) or each == sheet.find("date", options) for each in free)
        and not (name and sheet.text(name).str.contains("^[01.]+$").all())
    ):
        return _events(sheet, options)
    if name:
        return _strings(sheet, options, name)
    raise DataError(
        f"Cannot tell where the histories are among the columns {listing(sheet.table.columns)}. Name them with "
        "history= "
        "(strings), columns= (a column per occasion), id=, occasion= and state= (long), or id= and date= (sightings)."
    )
