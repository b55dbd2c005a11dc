"""A method chain by group, on simulated data: in which sex does a test fail?"""

import polars as pl

import crgof

failures = (
    crgof.example("simulated-transience")
    .lazy()
    .filter(pl.col("occasion") >= 2)
    .crgof.gof("3.SR", "2.CT", by="sex")
    .filter(pl.col("test") != "total", pl.col("p_value") < 0.05)
    .collect()
)
print(failures)
