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


class Rule(NamedTuple):
    name: str
    broken: pl.Expr
    problem: str
    remedy: str


def _fractional(value: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype.is_integer() or dtype == pl.Boolean:
        return pl.lit(False)
    number = value.cast(pl.Float64)
    return ~number.is_finite() | (number != number.floor())


def row_rules(schema: pl.Schema) -> list[Rule]:
    occasion, state, freq = pl.col("occasion").cast(pl.Int64, strict=False), pl.col("state"), pl.col("freq")
    if columns.is_text(schema["state"]):
        label = state.cast(pl.String)
        bad_state = label.is_in(["", ".", "0.0", "00", "NA"]) | (label != label.str.strip_chars())
    else:
        bad_state = (state.cast(pl.Float64) < 0) | _fractional(state, schema["state"])
    rules = [
        Rule("id_present", pl.col("id").is_null(), "a missing id", "Give each row its animal's id."),
        Rule("occasion_present", occasion.is_null(), "a missing occasion", "Give each row its occasion."),
        Rule(
            "occasion_in_range",
            occasion.abs() > columns.MAX_OCCASION_NUMBER,
            f"an occasion beyond {columns.MAX_OCCASION_NUMBER:,}, which looks like a date",
            "Number the occasions, or turn dates into occasions with crgof.from_events.",
        ),
        Rule(
            "state_valid",
            bad_state,
            "an unusable state",
            "Use 0 for not seen, null for not surveyed, and a positive whole number or an unpadded label for a state.",
        ),
    ]
    if "freq" in schema:
        in_range = freq.cast(pl.Float64).is_between(1, columns.MAX_FREQ)
        rules.append(
            Rule(
                "freq_valid",
                freq.is_null() | ~in_range | _fractional(freq, schema["freq"]),
                "a bad count in 'freq'",
                "It must be a whole number of 1 or more. Filter out counts of 0, and mark losses in 'lost'.",
            )
        )
    if "lost" in schema:
        broken = pl.col("lost") & ~columns.captured(schema)
        rules.append(
            Rule("lost_on_capture", broken, "a loss without a capture", "Set 'lost' on the last capture only.")
        )
    return rules


def animal_rules(schema: pl.Schema, by: Sequence[str] = ()) -> list[Rule]:
    seen, occasion = columns.captured(schema), pl.col("occasion")
    rules = [
        Rule(
            "one_row_per_occasion",
            pl.len().over("id", "occasion") > 1,
            "a duplicate (id, occasion)",
            "Keep one row per animal and occasion (crgof.from_events merges repeat sightings), "
            "and give different animals different ids, across groups too.",
        )
    ]
    if "freq" in schema:
        broken = pl.col("freq").n_unique().over("id") > 1
        rules.append(Rule("freq_constant", broken, "a 'freq' that changes within an id", "Give each id one count."))
    if "lost" in schema:
        loss = pl.when(pl.col("lost")).then(occasion).min().over("id")
        remedy = "An animal that is lost is never seen again: correct 'lost', or the later capture."
        rules.append(Rule("no_capture_after_loss", seen & (occasion > loss), "a capture after a loss", remedy))
    rules += [
        Rule(
            "group_constant",
            seen & (pl.col(name).filter(seen).n_unique().over("id") > 1),
            f"a value of {name!r} that changes between an animal's captures",
            "Groups must be fixed for life: use the value at first capture, or make it a state.",
        )
        for name in by
    ]
    return rules


def raise_on_bad_rows(frame: pl.LazyFrame, by: Sequence[str] = ()) -> None:
    schema = frame.collect_schema()
    shown = [name for name in (*columns.RESERVED, *by) if name in schema]
    for rule in [*row_rules(schema), *animal_rules(schema, by)]:
        rows = frame.select(shown).filter(rule.broken.fill_null(False)).collect()
        if rows.height:
            count = "1 row has" if rows.height == 1 else f"{rows.height:,} rows have"
            raise DataError(f"{count} {rule.problem}. {rule.remedy}\n{text_table(rows.sort('id', 'occasion'), 6)}")


def _changes(*names: str) -> pl.Expr:
    return pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in names)


def screen(frame: pl.LazyFrame, captures: pl.LazyFrame, keys: Sequence[str]) -> pl.LazyFrame:
    """A `suspect` flag per check of a rule that spans rows. `captures` is sorted by id and occasion."""
    schema = frame.collect_schema()
    occasion = pl.col("occasion").cast(pl.Int64, strict=False)
    # Files keep an animal's rows together and in order, which proves them distinct without a sort.
    run_starts = pl.col("id").filter(_changes("id") | (occasion <= occasion.shift()))
    disordered = frame.select((run_starts.n_unique() < run_starts.len()).alias("disordered"))
    # Equal pairs give equal keys. Unequal ones almost never do, and then the exact rule clears them.
    key = pl.col("id").hash() + occasion.reinterpret(signed=False)
    pairs = frame.select("id", "occasion").join(disordered.filter("disordered"), how="cross")
    flags = [pairs.select(key).sort("id").select((~_changes("id")).any().alias("suspect"))]
    if "freq" in schema:
        counts = frame.select("id", "freq").filter(_changes("id", "freq")).group_by("id")
        spread = counts.agg((pl.col("freq").min() != pl.col("freq").max()).alias("suspect"))
        flags.append(spread.select(pl.col("suspect").any()))
    if "lost" in schema or keys:
        contradicts = pl.col("lost").shift() | (_changes(*keys) if keys else False)
        flags.append(captures.select((~_changes("id") & contradicts).any().alias("suspect")))
    return pl.concat(flags)


def check_size(occasions: int, states: Sequence[object]) -> None:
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
