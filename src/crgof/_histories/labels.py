"""Labels that differ only in how they were typed."""

import polars as pl


def twins(labels: pl.Series) -> pl.Series:
    """The distinct labels that equal another but for letter case, spaces or accents."""
    distinct = labels.drop_nulls().unique().cast(pl.String)
    bare = distinct.str.normalize("NFKD").str.replace_all(r"[\p{M}\s]", "").str.to_lowercase()
    return distinct.filter(bare.is_duplicated()).sort()
