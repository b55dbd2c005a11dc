"""Finding a table's header, its columns and the types of its values."""

import pytest
from sample_files import table

from crgof import CrgofWarning, ReadError

pytestmark = pytest.mark.filterwarnings("error::crgof.CrgofWarning")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("ring,2021,2020,2019\nA,0,0,1\nB,1,1,0\nC,0,1,1\n", {}),
        ("ring,2019,2020,2021\nA,T,F,F\nB,F,T,T\nC,T,T,F\n", {}),
        ("ring,2019,2020,2021\nA,WAHR,FALSCH,FALSCH\nB,FALSCH,WAHR,WAHR\nC,WAHR,WAHR,FALSCH\n", {}),
        ("ring,2019,2020,2021\nA,✓,-,-\nB,-,✓,✓\nC,✓,✓,-\nSeen in the breeding season\n", {}),
        ("2019-2021\nring,2019,2020,2021\nA,1.00,0.00,0.00\nB,0.00,1.00,1.00\nC,1.00,1.00,0.00\n", {}),
        ("ring,,2019,2020,2021,2022\nA,,1,0,0,1\nB,,0,1,1,1\nC,,1,1,0,0\n", {"columns": [3, 4, 5]}),
        ("id,2019,2020,2021,N\nA,1,0,0,1\nB,0,1,1,2\nC,1,1,0,2\n", {"freq": False}),
        ('"ch" "sex"\n"1" "100" "M"\n"2" "011" "F"\n"3" "110" "F"\n', {}),
        (",0,1,2\n0,1,0,0\n1,0,1,1\n2,1,1,0\n", {}),
        ("100,,male\n011,A2,female\n110,A3,male\n", {}),
        ("M,1,0,0\nNA,0,1,1\n.,1,1,0\n", {}),
        ("H:\tS:\t$COV:site\n100\t1\tNorth Bay\n011\t1\tx\n110\t1\tx\n", {}),
        (
            "proc title Birds;\nproc chmatrix occasions=3 groups=1;\n100 1;\n011 1;\n110 1;",
            {"format": "inp", "occasions": [7, 8, 10]},
        ),
    ],
)
def test_habits_of_real_tables(read, text, options):
    assert table(read(text, **options)) == [("100",), ("011",), ("110",)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Number,2019,2020,2021\n5001,1,0,1\n5002,0,1,1\n", {}, "freq="),
        ("ring,2019,2020,2021\nA,1,0,1\nB,0,1,1\nC,1,1,0\nGesamt,2,2,2\n", {}, "line 5 holds the columns' totals"),
        ("ring,Marking,Recap1,Recap2\nA,1,0,1\nB,0,1,1\n", {}, "'Marking' could be an occasion"),
        ("ring,2019,2020,2021\nA,1,0,1\nA,0,1,1\n", {}, "used before"),
        ("id,date\n9.85121E+14,2019-05-13\n", {"occasions": "year"}, "rounded"),
        ("id,date\nNA,2019-05-13\n", {"occasions": "year"}, "not an id"),
        ("id,date\nA,19-05-13\nA,20-05-14\n", {"occasions": "year"}, "start or end with the year"),
    ],
)
def test_tables_that_could_be_misread_are_refused(read, text, options, message):
    with pytest.raises(ReadError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ch,n_animals\n101,30\n011,12\n", "may count the animals"),
        ("ring,2019,2020,2021\nA,P,A,P\nB,A,P,P\nC,P,P,A\n", "No cell is 0"),
        ("A,1,,0,1\nB,0,,1,1\nC,1,,1,0\n", "empty column"),
        ("id,ch\na1,011\nA1,110\n", "letter case"),
    ],
)
def test_doubtful_tables_are_pointed_out(read, text, message):
    with pytest.warns(CrgofWarning, match=message):
        read(text)


def test_a_stray_word_among_numbers_is_pointed_out(read):
    with pytest.warns(CrgofWarning, match="'mass' holds 'heavy'.*line 7"):
        frame = read("ch,mass\n" + "011,12.5\n" * 5 + "110,heavy\n")
    assert frame["mass"].unique(maintain_order=True).to_list() == [12.5, None]
