"""What is written reads back equal, in this release and in later ones."""

import csv
import datetime
import os

import polars as pl
import pytest
from helpers import ROOT, histories, random_histories
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import crgof
from crgof import OptionError, ReadError, WriteError

TARGETS = [
    ("a.inp", None),
    ("a.txt", None),
    ("a.csv", None),
    ("a.csv", "wide"),
    ("a.csv", "strings"),
    ("a.parquet", None),
    ("a.parquet", "wide"),
]
LABELS = st.sampled_from(
    ["a", "two words", "=1+1", "-", "12", "0012", "NA", "", "'x", "é;*/", 'say "x"', "true", "1,5", "@a", "%", None]
)


def assert_round_trip(frame, path, layout=None):
    crgof.write(frame, path, layout=layout)
    assert_frame_equal(crgof.read(path), frame, check_row_order=False, check_column_order=False, check_exact=True)


@pytest.mark.parametrize(("name", "layout"), TARGETS)
@given(
    seed=st.integers(0, 99),
    states=st.integers(1, 3),
    labels=st.lists(LABELS, min_size=3, max_size=3).filter(any),
    text_ids=st.booleans(),
)
def test_round_trips(tmp_path_factory, name, layout, seed, states, labels, text_ids):
    frame = random_histories(seed, 9, 5, states, losses=0.3).with_columns(
        pl.when((pl.col("occasion") != 3) | (pl.col("state") > 0)).then("state"),
        (pl.col("id") % 3).replace_strict(range(3), labels, return_dtype=pl.String).alias("=odd name"),
        adult=pl.col("id") > 4,
        clutch=pl.col("id") % 4,
    )
    frame = frame.with_columns(pl.col("id").cast(pl.String).str.zfill(seed % 3)) if text_ids else frame
    assert_round_trip(frame, tmp_path_factory.getbasetemp() / name, layout)


@pytest.mark.parametrize(("name", "layout"), TARGETS[:4])
def test_years_and_letters_survive(tmp_path, name, layout):
    assert_round_trip(
        crgof.from_strings(pl.DataFrame({"ch": ["A0B", "0B."]}), occasions=[1999, 2000, 2004]), tmp_path / name, layout
    )


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_long_files_hold_changing_covariates_and_any_states(tmp_path, name):
    frame = histories("1210", "0122", "1201").with_columns(
        mass=pl.when(pl.col("state") > 0).then(pl.col("occasion") / 3 + pl.col("id")), hatched=datetime.date(2020, 5, 1)
    )
    for labels in (["0", "n", "y"], ["0", "=far", "near by"]):
        assert_round_trip(frame.with_columns(pl.col("state").replace_strict(range(3), labels)), tmp_path / name)


def test_no_cell_is_a_formula(tmp_path):
    crgof.write(histories("11", "10", **{"id": ["=cmd", "b"], "+name": ["@x", "-1+2"]}), tmp_path / "a.csv")
    with (tmp_path / "a.csv").open() as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell.startswith(("=", "+", "-", "@"))]


def test_inp_is_plain_mark(tmp_path):
    crgof.write(histories("110", "011", freq=[2, -1], sex=["m", "f"], mass=[1.5, 2.0]), tmp_path / "a.inp")
    assert (tmp_path / "a.inp").read_text().splitlines()[1:] == ["110 0 2 1.5;", "011 -1 0 2.0;"]


def test_what_a_format_cannot_hold_is_an_error(tmp_path):
    frame = histories("110", "011")
    with pytest.raises(WriteError, match="change over time"):
        crgof.write(frame.with_columns(rain=pl.col("occasion")), tmp_path / "a.inp")
    with pytest.raises(WriteError, match="run together"):
        crgof.write(frame.with_columns(pl.col("state") * 12), tmp_path / "a.inp")
    with pytest.raises(WriteError, match="read back as others"):
        crgof.write(frame.with_columns(pl.col("state").replace_strict([0, 1], ["0", "01"])), tmp_path / "a.csv")
    with pytest.raises(OptionError, match="suffix"):
        crgof.write(frame, tmp_path / "a.doc")
    with pytest.raises(WriteError, match="folder"):
        crgof.write(frame, tmp_path / "absent" / "a.csv")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(WriteError, match="No space"):
        crgof.write(histories("11"), tmp_path / "a.csv")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "old")]


@pytest.mark.parametrize("name", ["histories-1.inp", "histories-1.txt", "histories-1.csv", "histories-1.parquet"])
def test_files_of_format_1_still_open(name):
    """These files stand for what users have stored. Never write them again."""
    frame = crgof.read(ROOT / "tests" / "stored" / name)
    assert frame["occasion"].unique().sort().to_list() == [2001, 2002, 2004]
    rows = crgof.to_strings(frame).select("id", "ch", "freq", "lost", "site", "mass").rows()
    assert rows == [("0012", "A.B", 2, True, "=north side", 1.5), ("12", "0BA", 1, False, "Ré", 20.0)]


@pytest.mark.parametrize("name", ["histories-1-strings.csv", "histories-2-strings.csv"])
def test_history_strings_open_with_a_loss_marked_in_either_way(name):
    """These files stand for what users have stored. Never write them again."""
    rows = crgof.to_strings(crgof.read(ROOT / "tests" / "stored" / name)).select("id", "ch", "freq", "lost", "site")
    assert rows.rows() == [("0012", "A.B", 2, True, "=north side"), ("12", "0BA", 1, False, "Ré")]


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    text = (ROOT / "tests" / "stored" / "histories-1.inp").read_text().replace('"version": 1', '"version": 3')
    (tmp_path / "a.inp").write_text(text)
    with pytest.raises(ReadError, match="Upgrade"):
        crgof.read(tmp_path / "a.inp")
