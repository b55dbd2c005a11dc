"""The rules on values in the long frame.

Each rule is an expression that is true on the offending rows. Evaluating all of them is slow, so plans run a cheap
screen that never misses a fault, and look for the rows only when the screen trips.
"""

from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from crgof._display import text_table
from crgof._errors import DataError, listing
from crgof._histories import columns


class FrameRule(NamedTuple):
    """`broken` is true on the offending rows; `problem` completes "3 rows have ..."."""

    name: str
    broken: pl.Expr
    problem: str
    remedy: str


def _fractional(value: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype.is_integer() or dtype == pl.Boolean:
        return pl.lit(False)
    number = value.cast(pl.Float64)
    return ~number.is_finite() | (number != number.floor())


def _unusable_state(dtype: pl.DataType) -> pl.Expr:
    """True on a state that is malformed, or that could be taken for "not seen" or "not surveyed"."""
    state = pl.col("state")
    if columns.is_text(dtype):
        label = state.cast(pl.String)
        is_padded = label != label.str.strip_chars()
        return label.is_in(["", ".", "0.0", "00", "NA"]) | is_padded
    return (state.cast(pl.Float64) < 0) | _fractional(state, dtype)


def row_rules(schema: pl.Schema) -> list[FrameRule]:
    """The rules that each row keeps or breaks by itself."""
    occasion = pl.col("occasion").cast(pl.Int64, strict=False)
    rules = [
        FrameRule("id_present", pl.col("id").is_null(), "a missing id", "Give each row its animal's id."),
        FrameRule("occasion_present", occasion.is_null(), "a missing occasion", "Give each row its occasion."),
        FrameRule(
            "occasion_in_range",
            occasion.abs() > columns.MAX_OCCASION_NUMBER,
            f"an occasion beyond {columns.MAX_OCCASION_NUMBER:,}, which looks like a date",
            "Number the occasions, or turn dates into occasions with crgof.from_events.",
        ),
        FrameRule(
            "state_valid",
            _unusable_state(schema["state"]),
            "an unusable state",
            "Use 0 for not seen, null for not surveyed, and a positive whole number or an unpadded label for a state.",
        ),
    ]
    if "freq" in schema:
        freq = pl.col("freq")
        in_range = freq.cast(pl.Float64).is_between(1, columns.MAX_FREQ)
        rules.append(
            FrameRule(
                "freq_valid",
                freq.is_null() | ~in_range | _fractional(freq, schema["freq"]),
                "a bad count in 'freq'",
                "It must be a whole number of 1 or more. Filter out counts of 0, and mark losses in 'lost'.",
            )
        )
    if "lost" in schema:
        broken = pl.col("lost") & ~columns.captured(schema)
        rules.append(
            FrameRule("lost_on_capture", broken, "a loss without a capture", "Set 'lost' on the last capture only.")
        )
    return rules


def animal_rules(schema: pl.Schema, by: Sequence[str] = ()) -> list[FrameRule]:
    """The rules that span an animal's rows. `by` names the groups, which must be fixed for life."""
    seen = columns.captured(schema)
    occasion = pl.col("occasion")
    rules = [
        FrameRule(
            "one_row_per_occasion",
            pl.len().over("id", "occasion") > 1,
            "a duplicate (id, occasion)",
            "Keep one row per animal and occasion (crgof.from_events with occasion= merges repeat sightings), "
            "and give different animals different ids, across groups too.",
        )
    ]
    if "freq" in schema:
        broken = pl.col("freq").n_unique().over("id") > 1
        rules.append(
            FrameRule("freq_constant", broken, "a 'freq' that changes within an id", "Give each id one count.")
        )
    if "lost" in schema:
        loss = pl.when(pl.col("lost")).then(occasion).min().over("id")
        remedy = "An animal that is lost is never seen again: correct 'lost', or the later capture."
        rules.append(FrameRule("no_capture_after_loss", seen & (occasion > loss), "a capture after a loss", remedy))
    rules += [
        FrameRule(
            "group_constant",
            seen & (pl.col(name).filter(seen).n_unique().over("id") > 1),
            f"a value of {name!r} that changes between an animal's captures",
            "Groups must be fixed for life: use the value at first capture, or make it a state.",
        )
        for name in by
    ]
    return rules


def raise_on_bad_rows(frame: pl.LazyFrame, by: Sequence[str] = ()) -> None:
    """Raise on the first rule that is broken, showing the rows that break it."""
    schema = frame.collect_schema()
    shown = [name for name in (*columns.RESERVED, *by) if name in schema]
    for rule in [*row_rules(schema), *animal_rules(schema, by)]:
        rows = frame.select(shown).filter(rule.broken.fill_null(False)).collect()
        if rows.height:
            count = "1 row has" if rows.height == 1 else f"{rows.height:,} rows have"
            raise DataError(f"{count} {rule.problem}. {rule.remedy}\n{text_table(rows.sort('id', 'occasion'), 6)}")


def _changes(*names: str) -> pl.Expr:
    """True where any of the columns differs from the row before."""
    return pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in names)


def _screen_duplicates(frame: pl.LazyFrame) -> pl.LazyFrame:
    """Whether some id may have two rows for one occasion."""
    occasion = pl.col("occasion").cast(pl.Int64, strict=False)
    # Files keep an animal's rows together and in order, which proves them distinct without a sort.
    run_starts = pl.col("id").filter(_changes("id") | (occasion <= occasion.shift()))
    disordered = frame.select(disordered=run_starts.n_unique() < run_starts.len())
    # The join leaves no rows to sort unless the frame is disordered.
    pairs = frame.select("id", "occasion").join(disordered.filter("disordered"), how="cross")
    # Equal pairs give equal keys. Unequal ones almost never do, and then the exact rule clears them.
    keys = pairs.select(key=pl.col("id").hash() + occasion.reinterpret(signed=False)).sort("key")
    return keys.select(suspect=(~_changes("key")).any())


def _screen_counts(frame: pl.LazyFrame) -> pl.LazyFrame:
    """Whether some id has two values of `freq`."""
    run_starts = frame.select("id", "freq").filter(_changes("id", "freq"))
    by_id = run_starts.group_by("id").agg(suspect=pl.col("freq").min() != pl.col("freq").max())
    return by_id.select(pl.col("suspect").any())


def _screen_captures(captures: pl.LazyFrame, keys: Sequence[str]) -> pl.LazyFrame:
    """Whether some capture follows the animal's loss, or is in another group than its last."""
    same_animal = ~_changes("id")
    follows_loss = pl.col("lost").shift()
    changes_group = _changes(*keys) if keys else False
    return captures.select(suspect=(same_animal & (follows_loss | changes_group)).any())


def is_in_order(frame: pl.DataFrame) -> bool:
    """Whether the rows plainly rise by id and occasion, so that they are distinct and need no sort."""
    if not (frame.schema["id"].is_integer() and frame.schema["occasion"].is_integer()):
        return False
    ids, occasions = frame["id"], frame["occasion"]
    if ids.has_nulls() or occasions.has_nulls() or not ids.is_sorted():
        return False
    return ((ids[1:] != ids[:-1]) | (occasions[1:] > occasions[:-1])).all()


def screen(frame: pl.LazyFrame, captures: pl.LazyFrame, keys: Sequence[str], *, is_distinct: bool) -> pl.LazyFrame:
    """A `suspect` flag per check of a rule that spans rows. `captures` is sorted by id and occasion."""
    schema = frame.collect_schema()
    flags = [pl.LazyFrame({"suspect": [False]}) if is_distinct else _screen_duplicates(frame)]
    if "freq" in schema:
        flags.append(_screen_counts(frame))
    if "lost" in schema or keys:
        flags.append(_screen_captures(captures, keys))
    return pl.concat(flags)


def check_size(occasions: int, states: Sequence[object]) -> None:
    """Refuse more occasions or states than the limits."""
    if occasions > columns.MAX_OCCASIONS:
        raise DataError(
            f"There are {occasions:,} occasions, over the limit of {columns.MAX_OCCASIONS:,}. "
            "If they are dates, group them into occasions with crgof.from_events."
        )
    if len(states) > columns.MAX_STATES:
        raise DataError(
            f"There are more than {columns.MAX_STATES} states, which is the limit: {listing(states, 6)}. "
            "If they are counts or measurements, keep them in another column and set 'state' to 0 or 1."
        )
