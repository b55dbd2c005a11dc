"""Files and logs in which animals are found dead."""

import polars as pl
import pytest
from helpers import ROOT
from polars.testing import assert_frame_equal

import crgof
from crgof import CrgofWarning, ReadError

PAIRS = "101100 2;\n100001 3;\n0010.0 -1;\n100010 4;"
HISTORIES = [("1 1 dead 0", 2), ("1 0 0 dead", 3), ("0 1 . 0", 1), ("1 0 1 0", 4)]


def histories(frame):
    return crgof.to_strings(frame, separator=" ").select("ch", "freq").rows()


def test_pairs_become_one_more_occasion(read):
    frame = read(PAIRS, "a.inp", encounters="live-dead", occasions=[2001, 2002, 2004])
    assert histories(frame) == HISTORIES and frame["occasion"].max() == 2006
    table = "ch,freq\n" + PAIRS.replace(" ", ",").replace(";", "")
    assert histories(read(table, encounters="live-dead")) == HISTORIES
    assert histories(read("proc chmatrix occasions=3 groups=1 etype=Both;\n" + PAIRS, "a.inp")) == HISTORIES


@pytest.mark.parametrize("name", ["a.inp", "a.txt", "a.csv", "a.parquet"])
def test_they_are_written_back(read, tmp_path, name):
    frame = read(PAIRS, "pairs.inp", encounters="live-dead")
    crgof.write(frame, tmp_path / name)
    assert_frame_equal(crgof.read(tmp_path / name), frame)


def test_stored_pairs_still_open():
    """This file stands for what users have stored. Never write it again."""
    assert histories(crgof.read(ROOT / "tests" / "stored" / "histories-2.inp")) == HISTORIES


def test_captures_at_the_last_occasion_get_a_pair_of_their_own(read, tmp_path):
    frame = read("112 3;\n101 2;", "a.inp", dead=2)
    with pytest.warns(CrgofWarning, match="fix its r at 0"):
        crgof.write(frame, tmp_path / "b.inp")
    assert "101100 3;" in (tmp_path / "b.inp").read_text() and crgof.read(tmp_path / "b.inp").equals(frame)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1010 1;\n1101 1;", {"encounters": "live-dead"}, "line 2: the animal dies twice"),
        ("1010 1;\n1001 1;", {"encounters": "known-fate"}, "line 2: the pair 01"),
        ("1012 1;", {"encounters": "live-dead"}, "must be 1 for found dead"),
        ("121 1;\n110 2;", {"dead": 2}, "seen after their death"),
        ("110 1;", {"dead": 2, "cells": "states"}, "not among the states"),
    ],
)
def test_impossible_deaths_are_refused(read, text, options, message):
    with pytest.raises((ReadError, crgof.OptionError), match=message):
        read(text, "a.inp", **options)


def test_marks_tables_of_recoveries_and_of_known_fates(read):
    matrix = read("recovery matrix group=1;\n9 4;\n7;\n100 80;", "a.inp")
    assert histories(matrix) == histories(crgof.from_recoveries([100, 80], [[9, 4], [0, 7]]))
    two = read("known fate group=1;\n48 1;\n47 2;\nknown fate group=2;\n30 3;\n20 4;", "a.inp")
    survival = crgof.fit(two, crgof.KnownFate("~group * time")).estimates()["estimate"].to_list()
    assert survival == pytest.approx([47 / 48, 45 / 47, 27 / 30, 16 / 20])


def test_a_dated_recovery_ends_its_interval():
    dates = ["2019-06-01", "2019-12-20", "2019-06-02", "2020-03-01", "2019-06-03", "2020-06-10", "2020-06-20"]
    log = pl.DataFrame({"id": list("aabbccc"), "date": dates, "state": list("LXLXLLX")})
    frame = crgof.from_events(log, season=("05-01", "07-31"), dead="X")
    assert frame.filter(state="dead")["occasion"].to_list() == [2020, 2020, 2021]


def ringing_log(code="dead"):
    """Ringed in May, seen in two more years, and found dead in November or in February."""
    rows = []
    for bird in range(40):
        rows += [(f"R{bird}", f"{year}-05-{10 + bird % 9}", "alive") for year in (2019, 2020)]
        if bird % 2:
            rows.append((f"R{bird}", "2021-02-01" if bird % 4 == 1 else "2020-11-01", code))
        else:
            rows += [(f"R{bird}", f"{year}-05-20", "alive") for year in (2021, 2022)[: 1 + (bird % 4 == 0)]]
    return pl.DataFrame(rows, schema=["id", "date", "status"], orient="row")


def test_a_death_before_the_first_captures_of_its_year_ends_the_interval_before():
    frame = crgof.from_events(ringing_log(), state="status", dead="dead")
    assert frame.filter(state="dead")["occasion"].to_list() == [2021] * 20


@pytest.mark.parametrize("code", ["Dead", "X"])
@pytest.mark.filterwarnings("ignore:'status' can differ")
def test_a_column_of_fates_that_is_not_read_is_named(read, code):
    log = ringing_log(code)
    remedy = f"state='status' and dead='{code}'"
    with pytest.warns(CrgofWarning, match=remedy):
        crgof.from_events(log)
    by_year = log.with_columns(date=pl.col("date").str.head(4).cast(int)).rename({"date": "occasion"})
    with pytest.warns(CrgofWarning, match=remedy):
        read(by_year.unique(["id", "occasion"], maintain_order=True).write_csv())
    with pytest.raises(crgof.OptionError, match="state='status'"):
        crgof.from_events(log, dead=code)


def test_recoveries_in_the_year_of_ringing_show_that_years_are_those_of_death():
    log = pl.DataFrame({"id": [*range(6)] * 2, "year": [2019] * 9 + [2020] * 3, "state": ["1"] * 6 + ["dead"] * 6})
    with pytest.warns(CrgofWarning, match="moved to the next"):
        frame = crgof.from_events(log, occasion="year", dead="dead")
    assert frame.filter(state="dead")["occasion"].to_list() == [2020] * 3 + [2021] * 3
    with pytest.raises(crgof.DataError, match="pass dead='dead'"), pytest.warns(CrgofWarning, match="dead='dead'"):
        crgof.from_events(log, occasion="year")
    with pytest.raises(crgof.DataError, match="Id 2 is caught alive and found dead"):
        crgof.from_events(log.filter(pl.col("id") > 1), occasion="year", dead="dead")
