"""Covariates that change over time and are kept as a column for each occasion, such as `td1`, `td2`, … in MARK."""

import re
from collections import defaultdict
from collections.abc import Sequence

import polars as pl

from crgof._histories.columns import RESERVED

# Formulas have variables of their own with these names, which a new column would clash with.
_FORMULA_VARIABLES = (
    *("time", "cohort", "age", "new", "elapsed"),
    *("to", "previous", "mixture", "aware", "since", "inside"),
)
_NUMBERED = re.compile(r"(?P<stem>.*[^\W\d_])[_.]?(?P<number>\d+)")


def _by_occasion(columns: dict[int, str], occasions: Sequence[int]) -> dict[int, str] | None:
    """Survival needs no value at the last occasion, and capture none at the first, so either may be absent."""
    for numbers in (list(occasions), list(range(1, len(occasions) + 1))):
        if len(columns) > 1 and sorted(columns) in (numbers, numbers[:-1], numbers[1:]):
            return {occasions[numbers.index(number)]: name for number, name in columns.items()}
    return None


def joined_covariates(schema: pl.Schema, occasions: Sequence[int]) -> dict[str, pl.Expr]:
    """By name, each covariate whose columns are numbered by the occasions or from 1, as one column of a long frame."""
    numbered: dict[str, dict[int, str]] = defaultdict(dict)
    for name in schema:
        if match := _NUMBERED.fullmatch(name):
            numbered[match["stem"]][int(match["number"])] = name
    joined = {}
    for stem, columns in numbered.items():
        by_occasion = _by_occasion(columns, occasions)
        types = {schema[name] for name in columns.values()}
        are_alike = len(types) == 1 or all(each.is_numeric() for each in types)
        if by_occasion and are_alike and stem not in (*RESERVED, *_FORMULA_VARIABLES):
            # By position, as `pl.col` would read a name such as "^a1$" as a pattern.
            values = [
                pl.when(pl.col("occasion") == occasion).then(pl.nth(schema.names().index(name)))
                for occasion, name in by_occasion.items()
            ]
            joined[stem] = pl.coalesce(values).alias(stem)
    return joined


def with_joined_covariates(frame: pl.DataFrame, occasions: Sequence[int]) -> pl.DataFrame:
    """The long frame with those columns added, where their names are free."""
    joined = joined_covariates(frame.schema, occasions)
    return frame.with_columns(column for name, column in joined.items() if name not in frame.schema)


def redundant(frame: pl.DataFrame, occasions: Sequence[int]) -> list[str]:
    """The columns that only repeat such numbered ones, and that a table with a row per animal so has no need of."""
    joined = joined_covariates(frame.schema, occasions)
    return [
        name
        for name, column in joined.items()
        if name in frame.schema and frame.select(column)[name].equals(frame[name])
    ]
