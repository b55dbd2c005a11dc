"""Logs, workbooks and MARK's own files as people keep them; and the remedies that the errors offer."""

import re
import shlex
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

import crgof
from crgof import CrgofError, CrgofWarning, DataError, ReadError
from crgof._cli import main

pytestmark = pytest.mark.filterwarnings("error::crgof.CrgofWarning")

CASES = Path(__file__).parent / "cases"
# The animals, those of them that were recaptured, the captures and the occasions.
SMALL = (24, 10, 37, 4)
LARGE = (70, 48, 164, 6)
SEASONS = ["spring", "summer", "autumn", "winter"]
RIGHT = {
    "subtotal_rows.csv": ({"skip": [32, 63]}, (60, None, 103, None)),
    "one_is_unseen.csv": ({"not_seen": 1, "cells": "counts"}, (60, None, 132, None)),
    "record_number_id.csv": ({"id": "ring", "occasions": "year"}, SMALL),
    "merged_cells.xlsx": ({}, LARGE),
    "session_log_repeats.csv": ({"occasion": "session"}, SMALL),
    "named_sessions.csv": ({"occasion": "visit", "occasions": SEASONS}, SMALL),
    "ymd_log.csv": ({"occasions": "month"}, SMALL),
    "mark_commands.inp": ({}, SMALL),
    "group_labels.inp": ({}, (58, 27, 94, 4)),
    "repeated_name.csv": ({"occasions": "year"}, SMALL),
    "header_as_title.csv": ({}, SMALL),
    "text_column.inp": ({}, SMALL),
    "row_names.txt": ({}, SMALL),
    "state_is_a_place.csv": ({"id": "band", "occasions": "year", "state": False}, SMALL),
}
WITH_A_WARNING = {
    "untagged_rows.csv": ({"occasions": "year", "untagged": "drop"}, SMALL),
    "label_typo_log.csv": ({"occasions": "year"}, LARGE),
    "stray_far_cell.xlsx": ({}, LARGE),
}


def totals_agree(frame, expected):
    found = crgof.summary(frame).select("animals", "recaptured", "captures", "occasions").row(0)
    return all(right in (None, each) for each, right in zip(found, expected, strict=True))


@pytest.mark.parametrize("name", RIGHT)
def test_each_case_is_read(name):
    options, expected = RIGHT[name]
    assert totals_agree(crgof.read(CASES / name, **options), expected)


@pytest.mark.parametrize(
    ("name", "message"),
    [("untagged_rows.csv", "2 of 39 rows"), ("label_typo_log.csv", "'R100'"), ("stray_far_cell.xlsx", "XFD1048576")],
)
def test_what_is_left_out_is_named(name, message):
    options, expected = WITH_A_WARNING[name]
    with pytest.warns(CrgofWarning) as caught:
        frame = crgof.read(CASES / name, **options)
    assert message in str(caught[0].message) and totals_agree(frame, expected)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("subtotal_rows.csv", {}, "line 32 and line 63"),
        ("one_is_unseen.csv", {}, "No cell is 0"),
        ("one_is_unseen.csv", {"cells": "counts"}, "ever missed"),
        ("uncached_formulas.xlsx", {}, "'G2', 'G3'.*70 in all"),
        ("record_number_id.csv", {"occasions": "year"}, "no id repeats, and 'ring' does"),
        ("state_is_a_place.csv", {"id": "band", "occasions": "year"}, "state=False"),
    ],
)
def test_a_reading_that_could_not_be_a_study_is_not_silent(name, options, message):
    with pytest.raises((ReadError, CrgofWarning), match=message):
        crgof.read(CASES / name, **options)


def suggestions(text):
    return [shlex.split(each) for each in re.findall(r"--[a-z-]+[ =](?!and |or |\()(?:'[^']*'|[\w,-]*\w)", text)]


def followed(name, options, folder, capsys, depth=0):
    """The frame that comes of taking the first suggestion each time. Every other must lead somewhere too."""
    assert depth < 5, f"{options} go on for ever"
    output = folder / f"{len(list(folder.iterdir()))}.parquet"
    status = main(["convert", str(CASES / name), str(output), *options])
    offered = suggestions(capsys.readouterr().err)
    assert status == 0 or offered, f"{options} are a dead end"
    assert status == 0 or not any(" ".join(each) in " ".join(options) for each in offered), f"{options} go in a circle"
    ends = [followed(name, [*options, *each], folder, capsys, depth + 1) for each in offered]
    return ends[0] if ends else pl.read_parquet(output)


@pytest.mark.parametrize("name", RIGHT | WITH_A_WARNING)
def test_the_remedies_lead_from_no_options_to_the_right_result(name, tmp_path, capsys):
    assert totals_agree(followed(name, [], tmp_path, capsys), (RIGHT | WITH_A_WARNING)[name][1])


def test_merged_cells_and_a_slip_leave_no_animal_without_its_sex():
    assert crgof.read(CASES / "merged_cells.xlsx")["sex"].null_count() == 0
    with pytest.warns(CrgofWarning) as caught:
        frame = crgof.read(CASES / "label_typo_log.csv", occasions="year")
    assert frame.filter(pl.col("id") != "R100")["sex"].null_count() == 0
    assert "'Female', 'female' differ only in letter case" in str(caught[1].message)


def test_marks_commands_give_the_intervals_and_the_labels():
    assert crgof.read(CASES / "mark_commands.inp")["occasion"].unique().sort().to_list() == [1, 2, 3, 5]
    assert crgof.read(CASES / "group_labels.inp")["group"].unique().sort().to_list() == ["east", "west"]


def test_losses_are_negative_counts_for_rmark(tmp_path):
    frame = crgof.read(CASES / "losses.inp")
    crgof.write(frame, tmp_path / "a.csv", layout="strings")
    assert pl.read_csv(tmp_path / "a.csv")["freq"].to_list() == [3, -2, 4]
    assert_frame_equal(crgof.read(tmp_path / "a.csv"), frame)


def test_an_error_cell_is_refused_among_the_histories(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([["id", "t1", "t2", "t3"], ["a", 1, 0, 1], ["b", 1, 1, 0], ["c", 0, 1, 1]]):
            sheet.write_row(row, 0, cells)
        sheet.write_formula("C3", "=1/0", None, "#DIV/0!")
    with pytest.raises(ReadError, match="'C3'"):
        crgof.read(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("session_log_repeats.csv", {"occasion": "session"}),
        ("named_sessions.csv", {"occasion": "visit", "occasions": SEASONS}),
        ("ymd_log.csv", {"date": ["year", "month", "day"], "occasions": "month"}),
        ("untagged_rows.csv", {"untagged": "drop", "occasions": "year"}),
    ],
)
def test_from_events_takes_the_same_logs(name, options):
    log = pl.read_csv(CASES / name, null_values="NA")
    with warnings.catch_warnings(action="ignore"):
        assert_frame_equal(crgof.from_events(log, id=log.columns[0], **options), crgof.read(CASES / name, **options))


def test_a_thin_log_stays_sparse_and_gives_the_same_counts(monkeypatch):
    rng = np.random.default_rng(0)
    log = pl.DataFrame({"id": rng.integers(0, 80, 300), "session": rng.integers(1, 12, 300)})
    dense = crgof.from_events(log, occasion="session")
    monkeypatch.setattr("crgof._histories.building.log.is_worth_completing", lambda *sizes: False)
    sparse = crgof.from_events(log, occasion="session")
    assert sparse.height == log.n_unique() < dense.height
    assert_frame_equal(crgof.marray(sparse), crgof.marray(dense))


def test_work_that_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("crgof._memory._limit", lambda: 1e9)
    log = pl.DataFrame({"id": np.arange(200_000) // 2, "occasion": np.arange(200_000) % 2000, "state": 1})
    with pytest.raises(DataError, match="GB of memory"):
        crgof.fit(log, crgof.CJS())


@pytest.mark.parametrize("dtype", [pl.Decimal(20, 0), pl.Decimal(20, 2), pl.Int128, pl.UInt128], ids=str)
@pytest.mark.parametrize("name", ["id", "occasion", "state", "freq", "mass"])
def test_decimal_and_128_bit_columns_work_or_are_refused(dtype, name, tmp_path):
    frame = crgof.example().filter(pl.col("id") % 8 == 0).with_columns(mass=pl.col("id") % 7, freq=2)
    odd = frame.with_columns(pl.col(name).cast(dtype))

    def written(suffix):
        path = tmp_path / f"a.{suffix}"
        return lambda each: crgof.write(each, path) or crgof.marray(crgof.read(path)).rows()

    uses = [
        lambda each: crgof.gof(each)["statistic"].fill_null(0).to_list(),
        lambda each: crgof.gof(each, by="mass")["df"].to_list(),
        lambda each: crgof.fit(each, crgof.CJS("~mass")).deviance,
        lambda each: crgof.to_strings(each)["ch"].to_list(),
        *map(written, ("csv", "inp", "txt", "parquet")),
    ]
    for use in uses:
        with warnings.catch_warnings(action="ignore"):
            try:
                found = use(odd)
            except CrgofError as error:
                assert name in str(error)
            else:
                assert found == use(frame)


def test_a_parquet_file_with_decimals_is_read(tmp_path):
    pl.DataFrame({"ch": ["101", "011"], "mass": [Decimal("1.50"), Decimal("2.25")]}).write_parquet(
        tmp_path / "a.parquet"
    )
    assert crgof.read(tmp_path / "a.parquet")["mass"].cast(float).unique().sort().to_list() == [1.5, 2.25]


def test_several_columns_are_named_with_commas_and_months_by_their_names(read):
    text = "tag,Year,Month\na,2012,June\na,2012,August\nb,2013,June\nb,2012,August\n\u200b,,\n"
    with pytest.warns(CrgofWarning, match="numbered from 1"):
        assert crgof.to_strings(read(text, occasion="Year,Month"))["ch"].to_list() == ["110", "011"]
    assert totals_agree(crgof.read(CASES / "ymd_log.csv", date="year,month,day", occasions="month"), SMALL)


def test_a_header_beside_a_side_table_is_no_title(read):
    rows = "".join(f"B{n},x,{n % 2},1,{n // 2 % 2},fine,wet,late,no,n{n},m{n}\n" for n in range(8))
    frame = read("Survey,,,,,,,,,,\nTag (red),Site,In pass 1,In pass 2,In pass 3,Note,Rain,Time,Out,,\n" + rows)
    assert crgof.summary(frame).select("animals", "occasions", "states").row(0) == (8, 3, 1)


def test_a_log_with_columns_of_codes_is_not_taken_for_a_wide_table(read):
    rows = "".join(f"H{n % 5},{n % 2},1,{n % 3 // 2},x{n},{n + 11},6,{2003 + n % 4}\n" for n in range(12))
    with pytest.raises(ReadError, match="dated sighting"):
        read("mark,E,A,F,place,Dy,Mo,Year\n" + rows)


def test_lines_of_comments_are_skipped(read):
    text = "# Capture histories from a program\n# Session ID Occasion Trap\nS 1 1 A9\nS 2 1 A12\nS 1 2 B3\n"
    assert crgof.to_strings(read(text, "a.txt", id=2, occasion=3))["ch"].to_list() == ["11", "10"]


def test_ids_that_repeat_within_an_occasion_are_not_blamed(read):
    rows = "".join(f"t{n},2019-0{5 + n % 2}-{day},s{n % 4}\n" for n in range(12) for day in (14, 15))
    with pytest.warns(CrgofWarning, match="only within an occasion"):
        read("tag,date,site\n" + rows, occasions="month")
