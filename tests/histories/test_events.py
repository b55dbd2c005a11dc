"""Histories from dated sightings."""

import datetime

import polars as pl
import pytest

import crgof
from crgof import CrgofWarning, DataError, OptionError


def log(*rows, **more):
    return pl.DataFrame(rows, ["id", "date", "state"][: len(rows[0])], orient="row").with_columns(
        **{name: pl.Series(values) for name, values in more.items()}
    )


def strings(frame):
    return dict(crgof.to_strings(frame).select("id", "ch").rows())


def test_seasons_span_new_year_and_count_what_falls_outside():
    sightings = log(("0012", "2019-12-20"), ("0012", "2020-02-01"), ("12", "2020-11-15"), ("12", "2020-07-01"))
    with pytest.warns(CrgofWarning, match="1 of 4 sightings fell outside"):
        frame = crgof.from_events(sightings, season=("11-15", "03-31"))
    assert frame.select("id", "occasion", "state", "sightings").rows() == [
        ("0012", 2019, 1, 2),
        ("0012", 2020, 0, 0),
        ("12", 2019, 0, 0),
        ("12", 2020, 1, 1),
    ]


def test_months_days_and_listed_occasions():
    sightings = log(("a", "2020-12-31"), ("a", "2021-02-01"), ("b", "2021-01-02"))
    assert strings(crgof.from_events(sightings, occasions="month")) == {"a": "101", "b": "010"}
    assert crgof.from_events(sightings, occasions="day", empty="not seen").filter(state=1)["occasion"].to_list() == [
        1,
        33,
        3,
    ]
    listed = [("2020-12-30", "2021-01-02"), datetime.date(2021, 1, 20), "2021-02-01"]
    assert strings(crgof.from_events(sightings, occasions=listed, empty="not surveyed")) == {"a": "1.1", "b": "1.0"}
    with pytest.warns(CrgofWarning, match="No animal was sighted at occasion 2"):
        crgof.from_events(sightings, occasions=listed)
    with pytest.raises(OptionError, match="overlap"):
        crgof.from_events(sightings, occasions=[("2020-01-01", "2021-01-05"), ("2021-01-05", "2021-03-01")])


def test_months_outside_the_season_leave_a_longer_interval():
    frame = crgof.from_events(
        log(("a", "2020-05-03"), ("a", "2020-06-03"), ("a", "2021-05-09")), occasions="month", season=("05-01", "06-30")
    )
    assert frame["occasion"].to_list() == [1, 2, 13]


@pytest.mark.parametrize(("rule", "state"), [("first", "A"), ("last", "C"), ("most", "B")])
def test_conflicting_states(rule, state):
    sightings = log(
        (1, "2020-05-09 14:00", "C"), (1, "2020-05-09 09:00", "B"), (1, "2020-05-02", "A"), (1, "2020-05-03", "B")
    )
    assert crgof.from_events(sightings, conflict=rule).select("state", "sightings").row(0) == (state, 4)
    with pytest.raises(DataError, match="conflict="):
        crgof.from_events(sightings)


@pytest.mark.parametrize(
    "spelling",
    [
        "2007-04-23",
        "2007/4/23",
        "20070423",
        "23_4_2007",
        "23.04.2007",
        "4/23/2007",
        "23-Apr-07",
        "23 April 2007",
        "April 23rd, 2007",
        "2007-04-23T10:15:00Z",
        "4/23/07 3:10 PM",
        "Mon 23 Apr 2007",
    ],
)
def test_date_spellings(spelling):
    assert crgof.from_events(log((1, spelling)), occasions=["2007-04-23"])["state"].to_list() == [1]


def test_doubtful_dates_are_never_guessed():
    with pytest.raises(DataError, match="day-first or month-first"):
        crgof.from_events(log((1, "01/02/2024"), (1, "03/04/2024")))
    with pytest.raises(DataError, match="mixes"):
        crgof.from_events(log((1, "13/02/2024"), (1, "14/02/2024"), (1, "02/15/2024")))
    assert crgof.from_events(log((1, "01/02/2024")), date_format="%m/%d/%Y", occasions=["2024-01-02"]).height == 1
    assert crgof.from_events(log((1, 39195)), date_format="excel", occasions=["2007-04-23"]).height == 1
    impossible = log((1, "23_4_2007"), (2, "29_2_2007"))
    with pytest.raises(DataError, match="row 2: '29_2_2007'"):
        crgof.from_events(impossible)
    with pytest.warns(CrgofWarning, match="1 sightings without a valid date"):
        assert crgof.from_events(impossible, invalid="drop").height == 1


def test_covariates_and_losses_carry_over():
    sightings = log(
        (1, "2020-05-01"),
        (1, "2021-05-01"),
        (2, "2021-06-01"),
        sex=["f", None, "m"],
        mass=[3.0, 4.0, 5.0],
        lost=[False, True, False],
    )
    assert crgof.from_events(sightings).select("sex", "mass", "lost").rows() == [
        ("f", 3.0, False),
        ("f", 4.0, True),
        ("m", None, False),
        ("m", 5.0, False),
    ]


def test_a_mistyped_year_is_refused_before_it_fills_memory():
    with pytest.raises(DataError, match="mistyped"):
        crgof.from_events(log((1, "2007-04-23"), (1, "0207-04-23")), occasions="day")
