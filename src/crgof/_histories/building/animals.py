"""The columns that say who a history belongs to: its id, its count, and whether it ends in a loss."""

import polars as pl

from crgof._errors import DataError, listing, warn
from crgof._histories.building.refusal import Where, frame_row, refuse
from crgof._histories.columns import MAX_FREQ, RESERVED, require
from crgof._histories.labels import twins

_ROUNDED_ID = r"^\d[.,]\d+[eE]\+\d+$"
_MISSING_IDS = ["NA", "N/A", "#N/A", "?"]
_WORDS_FOR_NO_ID = [
    *("unmarked", "untagged", "unringed", "unbanded", "unknown", "unk", "none", "null", "nan", "na", "n/a"),
    *("notag", "noring", "noband", "noid", "-", "--", "."),
]
_COUNT_LIKE_NAMES = ("freq", "frequency", "n", "count")


def lacks_id(ids: pl.Series, untagged: str = "error") -> pl.Series:
    """Which rows have no id. `untagged` may be a further text that stands for none."""
    if ids.dtype != pl.String and untagged in ("error", "drop"):
        return ids.is_null()
    texts = ids.cast(pl.String)
    # A word that occurs once may be some animal's name.
    is_word = texts.str.to_lowercase().str.replace_all(r"[\s_]", "").is_in(_WORDS_FOR_NO_ID) & texts.is_duplicated()
    is_code = (texts == untagged) & (untagged not in ("error", "drop"))
    return (texts.is_in(_MISSING_IDS) | is_word | is_code).fill_null(True)


def tagged_rows(ids: pl.Series, untagged: str, where: Where, hint: str = "") -> pl.Series:
    """Which rows to keep. Those without an id are an error, unless `untagged` says to leave them out."""
    lacking = lacks_id(ids, untagged)
    if untagged == "error":
        refuse(lacking, ids, where, f"is not an id. Fill it in, or leave such rows out with untagged='drop'{hint}.")
    elif lacking.all():
        raise DataError(f"No row has an id in {ids.name!r}. Name the right column with id=.")
    elif lacking.any():
        warn(
            f"{lacking.sum():,} of {len(ids):,} rows have no id and were left out, "
            f"from {where(lacking.arg_true()[0])} on."
        )
    return ~lacking


def check_ids(ids: pl.Series, where: Where) -> None:
    """Refuse ids that would merge different animals, and warn of those that may split one."""
    refuse(lacks_id(ids), ids, where, "is not an id. Fill it in, or remove the row.")
    if ids.dtype != pl.String:
        return
    rounded = ids.str.contains(_ROUNDED_ID)
    refuse(rounded, ids, where, "is an id that a spreadsheet has rounded. Export it again as text.")
    if len(alike := twins(ids)):
        warn(
            f"The ids {listing(alike, 4)} differ only in letter case, spaces or accents, "
            "and count as different animals."
        )


def _warn_of_possible_counts(names: list[str]) -> None:
    for name in names:
        if name.casefold() in _COUNT_LIKE_NAMES:
            warn(
                f"Column {name!r} was kept as a covariate. If it counts animals, name it with freq=; if not, rename it."
            )


def _signed_counts(table: pl.DataFrame, freq: str, where: Where) -> pl.Series:
    """The animals that each row stands for, as floats; one each if there is no such column."""
    counts = table[freq] if freq in table.columns else pl.ones(table.height, pl.Int64, eager=True)
    numbers = counts.cast(pl.Float64, strict=False)
    bad = (numbers != numbers.floor()) | (numbers.abs() > MAX_FREQ)
    refuse(bad, counts, where, "is not a count of animals. Use a whole number, negative for losses on capture.")
    return numbers


def _loss_flags(lost: pl.Series, where: Where) -> pl.Series:
    flags = lost.cast(pl.String).fill_null("0")
    refuse(~flags.is_in(["0", "1", "true", "false"]), flags, where, "in 'lost' is neither true nor false.")
    return flags.is_in(["1", "true"])


def animal_columns(table: pl.DataFrame, id: str | None, freq: str | None, where: Where) -> pl.DataFrame:
    """`table` with its id, freq and lost in standard form; a negative count is a loss, as in MARK."""
    require(table.schema, [name for name in (id, freq) if name is not None])
    id = id or "id"
    freq = freq or "freq"
    covariates = [name for name in table.columns if name not in (id, freq, "lost")]
    taken = [name for name in covariates if name in RESERVED]
    if taken:
        raise DataError(f"The long frame needs the column name {listing(taken)} for itself. Rename that column.")

    has_ids = id in table.columns
    ids = table[id] if has_ids else pl.int_range(1, table.height + 1, eager=True)
    if has_ids:
        unusable = ids.is_null() | ~ids.is_first_distinct()
        remedy = "" if where is frame_row else ", or pass id=False to keep that column as a covariate"
        refuse(unusable, ids, where, f"in {id!r} is missing or used before. Give each row its own id{remedy}.")
    # The readers of files have looked for a count column themselves.
    if freq not in table.columns and where is frame_row:
        _warn_of_possible_counts(table.columns)
    if has_ids:
        check_ids(ids, where)

    counts = _signed_counts(table, freq, where)
    lost = counts < 0
    if "lost" in table.columns:
        lost |= _loss_flags(table["lost"], where)
    standard = [ids.alias("id"), counts.abs().cast(pl.Int64).alias("freq"), lost.alias("lost")]
    return pl.DataFrame([*standard, *(table[name] for name in covariates)])
