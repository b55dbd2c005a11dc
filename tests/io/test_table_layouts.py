"""Tables of history strings, and tables with a column per occasion."""

import warnings

import pytest
from sample_files import table

from crgof import CrgofWarning, ReadError

pytestmark = pytest.mark.filterwarnings("error::crgof.CrgofWarning")


def test_digits_beyond_a_spreadsheets_fifteen_cannot_be_restored(read):
    with pytest.raises(ReadError, match="15 digits"):
        read("ch\n110110110110111000\n1011\n", length=18)


def test_cells_that_are_counts(read):
    text = "t1,t2,t3\n" + "1,0,1\n" * 9 + "2,0,1\n" * 5 + "0,3,4\n"
    with pytest.warns(CrgofWarning, match="cells='counts'"):
        read(text)
    assert read(text, cells="counts").tail(3).select("state", "sightings").rows() == [(0, 0), (1, 3), (1, 4)]


@pytest.mark.parametrize(
    "header",
    [
        "28-May,04-Jun,11-Jun",
        "y98,y99,y00",
        "98,99,00",
        "112019,122019,012020",
        "201911,201912,202001",
        "H:a1,H:a2,H:a3",
    ],
)
def test_numbers_in_names_never_shuffle_or_stretch_the_occasions(read, header):
    with warnings.catch_warnings(action="ignore", category=CrgofWarning):
        frame = read(f"ring,{header}\nA,1,0,0\nB,0,1,1\nC,1,1,0\n")
    assert table(frame, "id") == [("100", "A"), ("011", "B"), ("110", "C")] and frame["occasion"].max() == 3


def test_an_empty_column_can_be_an_occasion(read):
    assert table(read("A,1,,0,1\nB,0,,1,1\nC,1,,1,0\n", empty="not surveyed"))[0] == ("1.01",)
