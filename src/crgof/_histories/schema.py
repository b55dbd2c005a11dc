"""The pandera schema. It has a module to itself because pandera is slow to import."""

import pandera.polars as pa
import polars as pl

from crgof._errors import DataError
from crgof._histories import columns, rules


def _keeps(data: pa.PolarsData, name: str) -> pl.LazyFrame:
    """True on the rows that keep the named rule; a rule on an absent column is kept by all."""
    schema = data.lazyframe.collect_schema()
    broken = [rule.broken for rule in (*rules.row_rules(schema), *rules.animal_rules(schema)) if rule.name == name]
    is_broken = pl.any_horizontal(*broken, False).fill_null(False)
    return data.lazyframe.with_columns(kept=~is_broken).select("kept")


def _has_right_types(data: pa.PolarsData) -> bool:
    try:
        columns.check_columns(data.lazyframe)
    except DataError:
        return False
    return True


def _check(rule: rules.FrameRule) -> pa.Check:
    # The rule is looked up again by name, since its expression depends on the types of the frame at hand.
    return pa.Check(lambda data: _keeps(data, rule.name), name=rule.name, error=f"{rule.problem}. {rule.remedy}")


def _schema() -> pa.DataFrameSchema:
    every_column = pl.Schema(
        {"id": pl.Int64, "occasion": pl.Int64, "state": pl.Int64, "freq": pl.Int64, "lost": pl.Boolean}
    )
    every_rule = [*rules.row_rules(every_column), *rules.animal_rules(every_column)]
    return pa.DataFrameSchema(
        {
            "id": pa.Column(description="The animal, or a set of animals with one history"),
            "occasion": pa.Column(description="An integer: 1..K, or years"),
            "state": pa.Column(nullable=True, description="0: not seen; null: not surveyed; otherwise the state"),
            "freq": pa.Column(required=False, description="How many animals the id stands for"),
            "lost": pa.Column(pl.Boolean, nullable=True, required=False, description="Not released after this capture"),
        },
        checks=[
            pa.Check(_has_right_types, name="column_types", error="occasion, state, freq or lost has the wrong type"),
            *map(_check, every_rule),
        ],
        name="Histories",
    )


Histories = _schema()
"""The rules of the long frame as a pandera schema, for use in a pipeline of your own.

| column | type | meaning |
|---|---|---|
| `id` | any | The animal, or a set of animals with one history. |
| `occasion` | integer | 1..K, or years. An id has at most one row for each; an absent row is "not seen". |
| `state` | integer or text | 0 is not seen, null is not surveyed, and anything else is the state. |
| `freq` | integer, optional | How many animals the id stands for. |
| `lost` | Boolean, optional | True on a capture after which the animal was not released. |

Any other column is a covariate. On a lazy frame pandera checks no values; `crgof.validate` does.

Examples:
    >>> import crgof
    >>> import polars as pl
    >>> captures = pl.DataFrame({"id": ["A", "A", "B"], "occasion": [1, 3, 2], "state": 1})
    >>> crgof.Histories.validate(captures).height
    3
"""
