"""pandas frames as input."""

import inspect

import pandas as pd
import polars as pl
import pytest
from helpers import public_members, random_histories
from polars.testing import assert_frame_equal

import crgof

FRAME = random_histories(1, 200, 6)
IN_PANDAS = pd.DataFrame(FRAME.to_dict(as_series=False))


def test_every_function_that_takes_a_frame_converts_it():
    functions = {name: each for name, each in public_members().items() if inspect.isfunction(each)}
    taking = [name for name, each in functions.items() if "frame" in inspect.signature(each).parameters]
    taking += [f"plot.{name}" for name in ("histories", "marray", "components", "residuals")]
    assert len(taking) > 25 and [name for name in taking if not hasattr(functions[name], "__wrapped__")] == []


def test_results_are_those_of_the_polars_frame():
    assert_frame_equal(crgof.gof(IN_PANDAS.set_index("id"), by="sex"), crgof.gof(FRAME, by="sex"))
    fit, expected = (crgof.fit(frame=each, model=crgof.CJS("~sex + mass")) for each in (IN_PANDAS, FRAME))
    assert_frame_equal(fit.estimates(pd.DataFrame({"mass": [45.0]})), expected.estimates({"mass": 45.0}))
    releases = pd.DataFrame({"occasion": [1, 1, 2]})
    assert crgof.simulate(crgof.CJS(), {"phi": 0.8, "p": 0.5}, releases=releases, occasions=3).height == 9


def test_missing_values_factors_and_numbered_columns():
    table = pd.DataFrame(
        {
            "stage": pd.Categorical(["young", None, "adult"], ["young", "adult"]),
            "ring": pd.array(["a", "b", None], dtype="string"),
            "eggs": pd.array([1, None, 3], dtype="Int64"),
            2001: [1, 0, 1],
            2002: [float("nan"), 1, 1],
        }
    )
    frame = crgof.from_wide(table, ["2001", "2002"])
    assert frame["state"].to_list() == [1, None, 0, 1, 1, 1] and frame["stage"].dtype == pl.Enum(["young", "adult"])
    assert frame.filter(occasion=2001).select("stage", "ring", "eggs").rows() == [
        ("young", "a", 1),
        (None, "b", None),
        ("adult", None, 3),
    ]
    with pytest.raises(crgof.DataError, match="'ring' of the pandas frame mixes types"):
        crgof.from_wide(table.assign(ring=["a", 2, 3.5]), ["2001", "2002"])


def test_a_log_with_dates():
    log = pd.DataFrame({"id": ["a", "a", "b"], "date": pd.to_datetime(["2019-05-01", "2020-05-03", "2020-06-01"])})
    assert crgof.from_events(log, occasions="year")["state"].to_list() == [1, 1, 0, 1]
