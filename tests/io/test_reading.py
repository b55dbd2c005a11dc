"""Files as people keep them: read right, or refused with the cause."""

import warnings

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import crgof
from crgof import CrgofError, CrgofWarning, OptionError, ReadError

pytestmark = pytest.mark.filterwarnings("error::crgof.CrgofWarning")

ROWS = [("0110", 12), ("1011", 3), ("0001", 40), ("1000", 25), ("1101", 1), ("0011", 7)]
FORMS = {
    "a.inp": "/* a\ncomment; */\n" + "".join(f"{ch} {n};\n" for ch, n in ROWS),
    "inp.txt": "".join(f"{ch}\t{n} ;\n" for ch, n in ROWS),
    "headed.txt": "H: S:\n" + "".join(f"{ch} {n}\n" for ch, n in ROWS),
    "spaced.txt": "H: H: H: H: S:\n/* note */\n" + "".join(f"{' '.join(ch)} {n}\n" for ch, n in ROWS),
    "strings.csv": '"CH","N"\n' + "".join(f'"{ch}",{n}\n' for ch, n in ROWS),
    "bare.tsv": "".join(f"{ch}\t{n}\n" for ch, n in ROWS),
    "wide.csv": "y1;y2;y3;y4;Freq\n" + "".join(f"{';'.join(ch)};{n}\n" for ch, n in ROWS),
    "numbers.csv": "1,2,3,4,count\n" + "".join(f"{','.join(ch)},{n}\n" for ch, n in ROWS),
    "headless.csv": "".join(f"{';'.join(ch)};{n}\n" for ch, n in ROWS),
    "blanks.csv": "t1,t2,t3,t4,freq\n" + "".join(f"{','.join(ch).replace('0', '')},{n}\n" for ch, n in ROWS),
    "titled.csv": "Field season, all plots\n\n,ch,,freq\n" + "".join(f", {ch} ,, {n}\n,,,\n" for ch, n in ROWS),
    "long.csv": "ID,Occasion,State,freq\n"
    + "".join(f"{i},{t},{s},{n}\n" for i, (ch, n) in enumerate(ROWS) for t, s in enumerate(ch, 1)),
    "captures.csv": "id,occasion,freq\n"
    + "".join(f"{i},{t},{n}\n" for i, (ch, n) in enumerate(ROWS) for t, s in enumerate(ch, 1) if s == "1"),
}
SAVINGS = {
    "plain": str.encode,
    "marked": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-le"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "unterminated": lambda text: text.rstrip().encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return crgof.read(tmp_path / name, **options)

    return read


def table(frame, *names):
    return crgof.to_strings(frame).select("ch", *names).rows()


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_histories(read, name):
    for save in SAVINGS.values():
        assert table(read(save(FORMS[name]), name), "freq") == ROWS


def test_inp_groups_covariates_and_losses(read):
    text = "A.B 2 -1 1.5;\n0BA -0 3 2.5; /* two on a line */ AA0 0 0 9;"
    frame = read(text, "a.inp", groups={"sex": ["m", "f"], "age": [1, 2]}, covariates=["mass"])
    assert table(frame, "freq", "lost", "sex", "age", "mass") == [
        ("A.B", 2, False, "m", 1, 1.5),
        ("A.B", 1, True, "f", 2, 1.5),
        ("0BA", 3, False, "f", 2, 2.5),
    ]


def test_inp_columns_are_inferred_only_where_certain(read):
    assert table(read("110 1 0;\n011 0 1;", "a.inp"), "group") == [("110", "1"), ("011", "2")]
    assert table(read("110 1 3.5;\n011 2 4;", "a.inp"), "covariate_1") == [("110", 3.5), ("011", 4.0)]
    assert table(read("/* GROUPS=2 */ 110 5 7;", "a.inp"), "freq") == [("110", 5), ("110", 7)]
    for text in ("110 1 1;\n011 1 0;", "110 15 20;\n011 12 31;"):
        with pytest.raises(ReadError, match=r"groups=.*covariates="):
            read(text, "a.inp")
    assert table(read("110 15 20;", "a.inp", covariates=[]), "freq") == [("110", 15), ("110", 20)]


def test_headed_losses_and_covariates(read):
    frame = read("H:y2001 H:y2003 S: RC: COV:mass $COV:sex\n1 1 2 -1 3.5 f\n1 0 1 0 4 m\n")
    assert table(frame, "freq", "lost", "mass", "sex") == [("11", 2, True, 3.5, "f"), ("10", 1, False, 4.0, "m")]
    assert frame["occasion"].unique().sort().to_list() == [2001, 2003]


def test_locale(read):
    with pytest.warns(CrgofWarning, match="Windows-1252"):
        frame = read("id;ch;masse;île\n0012;011;12,5;Ré\n12;110;7;Yeu\n".encode("cp1252"))
    assert table(frame, "id", "masse", "île") == [("011", "0012", 12.5, "Ré"), ("110", "12", 7.0, "Yeu")]
    assert table(read("ch,site\n011,Łódź\n".encode("cp1250"), encoding="cp1250"), "site") == [("011", "Łódź")]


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
        ("a.csv", "id,occasion,state\n1,1,1\n1,2020-05-01,1\n", "line 3.*date="),
        ("a.csv", "ch,ch\n011,110\n", "repeats"),
        ("a.csv", b"\x89PNG\0\0\0\x01\x02\x03 not text at all, not text at all", "not a text file"),
        ("a.xlsx", b"PK\x03\x04 broken", "workbook"),
        ("a.parquet", b"PAR1 broken", "Parquet"),
    ],
)
def test_damaged_files(read, name, text, message):
    with pytest.raises(ReadError, match=message):
        read(text, name)


def test_digits_beyond_a_spreadsheets_fifteen_cannot_be_restored(read):
    with pytest.raises(ReadError, match="15 digits"):
        read("ch\n110110110110111000\n1011\n", length=18)


def test_live_dead_pairs(read):
    text = "".join(
        f"{'00' * start}{'10' * years}{end}{'00' * (5 - start - years)} 3;\n"
        for start in range(3)
        for years in (1, 2, 3)
        for end in ("01", "11")
    )
    with pytest.raises(ReadError, match="live–dead"):
        read(text, "a.inp")
    assert len(table(read(text, "a.inp", assume_live=True))) == 18


def test_cells_that_are_counts(read):
    text = "t1,t2,t3\n" + "1,0,1\n" * 9 + "2,0,0\n" * 5 + "0,3,4\n"
    with pytest.warns(CrgofWarning, match="cells='counts'"):
        read(text)
    assert read(text, cells="counts").tail(3).select("state", "sightings").rows() == [(0, 0), (1, 3), (1, 4)]


def test_a_stray_word_among_numbers_is_pointed_out(read):
    with pytest.warns(CrgofWarning, match="'mass' is mostly numbers"):
        read("ch,mass\n" + "011,12.5\n" * 5 + "110,heavy\n")


def test_options_that_do_not_apply_are_refused(read, tmp_path):
    with pytest.raises(OptionError, match="groups= does not apply"):
        read(FORMS["wide.csv"], groups={"sex": ["m"]})
    with pytest.raises(ReadError, match="no such file"):
        crgof.read(tmp_path / "absent.inp")


def test_workbooks(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        wide, strings = book.add_worksheet("wide"), book.add_worksheet("strings")
        wide.write_row(0, 0, ["Ringing data"])
        wide.write_row(2, 1, [2001, 2002, 2003, 2004, "freq"])
        strings.write_row(0, 0, ["ch", "freq"])
        for place, (ch, n) in enumerate(ROWS):
            wide.write_row(place + 3, 1, [*map(int, ch), n])
            strings.write_row(place + 1, 0, [ch, n])
    with pytest.raises(ReadError, match="sheet="):
        crgof.read(tmp_path / "a.xlsx")
    for sheet in ("wide", 2):
        assert table(crgof.read(tmp_path / "a.xlsx", sheet=sheet), "freq") == ROWS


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


def test_an_empty_column_can_be_an_occasion(read):
    assert table(read("A,1,,0,1\nB,0,,1,1\nC,1,,1,0\n", empty="not surveyed"))[0] == ("1.01",)
