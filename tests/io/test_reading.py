"""Files as people keep them: read right, or refused with the cause."""

import warnings

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_files import FORMS, ROWS, table

import crgof
from crgof import CrgofError, CrgofWarning, OptionError, ReadError

pytestmark = pytest.mark.filterwarnings("error::crgof.CrgofWarning")

SAVINGS = {
    "plain": str.encode,
    "marked": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-le"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "unterminated": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_histories(read, name):
    for save in SAVINGS.values():
        assert table(read(save(FORMS[name]), name), "freq") == ROWS


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("ch,freq\n110,1\n1011,2\n", r"line 2.*length=", {"length": 4}, [("0110", 1), ("1011", 2)]),
        ("ch;freq\n110;1.000\n", "thousands", {"decimal": "."}, [("110", 1)]),
        ("t1,t2,t3\n1,,0\n0,1,1\n", r"line 2.*empty=", {"empty": "not surveyed"}, [("1.0", 1), ("011", 1)]),
        (
            "1,0,1,95\n1,0,1,95\n0,1,0,88\n1,1,0,91\n",
            "freq=",
            {"freq": False},
            [("101", 1), ("101", 1), ("010", 1), ("110", 1)],
        ),
        ("id,ch,n\na,011,2\nb,111,3\n", "freq=", {"freq": False}, [("011", 1), ("111", 1)]),
        (
            "1,2,3\n0,1,2\n3,0,1\n1,2,0\n2,3,3\n",
            "header=",
            {"header": True},
            [("012", 1), ("301", 1), ("120", 1), ("233", 1)],
        ),
        (
            "ring,year,seen\n7,2001,1\n7,2002,0\n",
            "occasion=",
            {"id": "RING", "occasion": "year", "state": "seen"},
            [("10", 1)],
        ),
        ("a1,a2,b1,b2\n1,0,0,1\n", "columns=", {"columns": ["b1", "b2"]}, [("01", 1)]),
        (
            "tag,when\n7,23/4/2007\n7,1/5/2008\n",
            "dated sightings",
            {"id": "tag", "date": "when", "occasions": "year"},
            [("11", 1)],
        ),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, message, options, expected):
    with pytest.raises(ReadError, match=message):
        read(text)
    assert table(read(text, **options), "freq") == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.inp", "110 1;\n011 1\n101 1;\n111 1;", r"a.inp: line 2.*semicolon"),
        ("a.inp", "110 1;\n\n01 1;\n101 1;", "line 3"),
        ("a.inp", "110 1;\n1?0 1;", r"line 2, occasion 2: '\?'"),
        ("a.inp", "110 1.5;", "not a count"),
        ("a.inp", "110 1; /* open", "never closed"),
        ("a.inp", "Nest survival group=1;\n1 9 9 0 1;", "nest survival"),
        ("a.inp", "", "no histories"),
        ("a.csv", "ch,freq\n1.1E+17,1\n", "rounded"),
        ("a.csv", "ch,freq\n011,\n110,2\n", "line 2.*not a count"),
        ("a.csv", "id,t1,t2\na,1,0\nb,1,1\nTotal,2,1\n", "totals"),
        ("a.csv", 'ch,site\n011,"open\n110,x\n', "line 2.*quotation"),
        ("a.csv", "id,occasion,state\n1,1,1\n1,2020-05-01,1\n", "line 3.*not an occasion"),
        ("a.csv", "ch,ch\n011,110\n", "history=1"),
        ("a.csv", b"\x89PNG\0\0\0\x01\x02\x03 not text at all, not text at all", "not a text file"),
        ("a.xlsx", b"PK\x03\x04 broken", "workbook"),
        ("a.parquet", b"PAR1 broken", "Parquet"),
    ],
)
def test_damaged_files(read, name, text, message):
    with pytest.raises(ReadError, match=message):
        read(text, name)


def test_options_that_do_not_apply_are_refused(read, tmp_path):
    with pytest.raises(OptionError, match="groups= does not apply"):
        read(FORMS["wide.csv"], groups={"sex": ["m"]})
    with pytest.raises(ReadError, match="no such file"):
        crgof.read(tmp_path / "absent.inp")


EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 6), st.text("01239AHS:$;,.\t\n\"'/*- e\0é²", max_size=4)),
    min_size=1,
    max_size=4,
)


@settings(max_examples=400)
@given(st.sampled_from(list(FORMS)), EDITS)
def test_damage_raises_only_crgof_errors(tmp_path_factory, name, edits):
    text = FORMS[name]
    for where, cut, insert in edits:
        place = int(where * len(text))
        text = text[:place] + insert + text[place + cut :]
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(text, encoding="utf-8")
    try:
        with warnings.catch_warnings(action="ignore", category=CrgofWarning):
            frame = crgof.read(path)
    except CrgofError as error:
        assert name in str(error)
    else:
        assert isinstance(crgof.validate(frame), pl.DataFrame)
