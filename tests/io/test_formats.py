"""What is particular to MARK, E-SURGE and Excel files, and to encodings."""

import pytest
import xlsxwriter
from sample_files import ROWS, table

import crgof
from crgof import CrgofWarning, ReadError

pytestmark = pytest.mark.filterwarnings("error::crgof.CrgofWarning")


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


def test_headed_losses_and_covariates(read):
    frame = read("H:y2001 H:y2003 S: RC: COV:mass $COV:sex\n1 1 2 -1 3.5 f\n1 0 1 0 4 m\n")
    assert table(frame, "freq", "lost", "mass", "sex") == [("11", 2, True, 3.5, "f"), ("10", 1, False, 4.0, "m")]
    assert frame["occasion"].unique().sort().to_list() == [2001, 2003]


def test_locale(read):
    with pytest.warns(CrgofWarning, match="Windows-1252"):
        frame = read("id;ch;masse;île\n0012;011;12,5;Ré\n12;110;7;Yeu\n".encode("cp1252"))
    assert table(frame, "id", "masse", "île") == [("011", "0012", 12.5, "Ré"), ("110", "12", 7.0, "Yeu")]
    assert table(read("ch,site\n011,Łódź\n".encode("cp1250"), encoding="cp1250"), "site") == [("011", "Łódź")]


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
