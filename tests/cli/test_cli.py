"""The command line."""

import json
import signal
import subprocess
import sys

import polars as pl
import pytest
from helpers import sound_studies
from polars.testing import assert_frame_equal

import crgof
from crgof._cli import main
from crgof._cli.arguments import READ_OPTIONS


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def test_analyse_prints_each_part_and_writes_its_tables(run, tmp_path):
    status, out, err = run("analyse", "--example", "--csv", "tables", "--json", "all.json", "--report", "a.html")
    assert (status, err) == (0, "")
    for part in (
        "simulated",
        "Data",
        "Tests",
        "transience (3.SR",
        "Models, by AICc",
        "Estimates from CJS(phi=~new, p=~1)",
    ):
        assert part in out
    assert out.index("Conclusion") < out.index("Tests") and out.count("\n") < 50
    expected = crgof.analyse(crgof.example()).comparison.table
    assert_frame_equal(pl.read_csv(tmp_path / "tables" / "models.csv"), expected)
    assert_frame_equal(pl.DataFrame(json.loads((tmp_path / "all.json").read_text())["models"]), expected)
    assert "<h2>Estimates</h2>" in (tmp_path / "a.html").read_text("utf-8")


def test_analyse_shows_everything_on_request_and_its_script_reads_the_file(run, tmp_path, capsys):
    crgof.write(crgof.example().with_columns(ring=pl.col("id") + 1000), tmp_path / "birds.csv")
    status, out, _ = run("analyse", "birds.csv", "--all", "--use", "sex", "--recode-occasions", "8=drop")
    assert status == 0 and all(part in out for part in ("Effects", "Survival under each model", "not asked for"))
    exec(out.partition("Script\n")[2], names := {})
    assert f"{names['fit'].deviance:.2f}" in out and names["frame"]["occasion"].max() == 7


def test_gof_with_groups_says_how_the_file_was_read(run, tmp_path):
    (tmp_path / "a.inp").write_text("1110 5 3;\n1010 2 4;\n0110 3 3;\n0100 4 1;\n1100 2 2;")
    status, out, _ = run("gof", "a.inp", "--groups", "sex=male,female", "--by", "sex", "--tests", "3.sr", "--detail")
    assert status == 0 and "read as MARK .inp; 5 records; 2 groups in 'sex'" in out and "female  3.SR" in out


def test_gof_does_not_take_the_unknown_code_for_a_state(run):
    assert "partial observations" in run("gof", "--example", "simulated-uncertain")[1]


def test_convert_a_log(run, tmp_path):
    (tmp_path / "log.csv").write_text("ring;day;site\n007;24.12.2019;A\n007;02.01.2021;B\n7;05.06.2020;A\n")
    options = ["--id", "ring", "--date", "day", "--state", "site", "--occasions", "year", "--season", "11-01,02-28"]
    status, _, err = run("convert", "log.csv", "out.inp", *options, "--drop", "sightings", "--recode-states", "B=A")
    assert (status, err) == (0, "warning: 1 of 3 sightings fell outside every occasion and were left out.\n")
    assert crgof.to_strings(crgof.read(tmp_path / "out.inp")).select("id", "ch").rows() == [("007", "AA")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gof", "absent.inp"], "absent.inp: There is no such file"),
        (["analyse", "a.inp"], "--groups sex=male,female"),
        (["gof", "a.csv"], "as --length."),
        (["gof", "--example", "--by", "colour"], "no column 'colour'"),
        (["analyse", "--example", "--report", "absent/a.html"], "folder does not exist"),
        (["convert", "a.csv", "a.csv"], "is the input file"),
    ],
)
def test_an_error_is_one_message(run, tmp_path, arguments, message):
    (tmp_path / "a.inp").write_text("110 5 3;\n101 2 4;")
    (tmp_path / "a.csv").write_text("ch\n11\n101\n")
    status, _, err = run(*arguments)
    assert status == 1 and err.startswith("error: ") and message in err and err.count("\n") == 1


def test_every_reading_option_is_an_argument_of_read():
    assert set(READ_OPTIONS) == set(crgof.read.__kwdefaults__)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_fit_cleanly():
    # A test runner in the background may have been told to ignore the signal.
    code = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); runpy.run_module('crgof', "
        "run_name='__main__')"
    )
    command = [sys.executable, "-c", code, "analyse", "--example", "simulated-memory", "--starts", "3000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert any(line.startswith("Data") for line in process.stdout)
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(4)
        process.send_signal(signal.SIGINT)
        _, err = process.communicate()
    assert (process.returncode, err) == (130, "interrupted\n")


def test_gof_names_the_option_that_calibrates(tmp_path, capsys):
    path = tmp_path / "sparse.csv"
    sound_studies(1, 1, 150, 60, 0.97, 0.1).drop("study").write_csv(path)
    assert main(["gof", str(path)]) == 0
    assert "Use --calibrate." in capsys.readouterr().err
    assert main(["gof", str(path), "--calibrate", "--seed", "3"]) == 0
    output = capsys.readouterr()
    assert "conditional draws" in output.out and not output.err
