"""The command line, when its outputs or its terminal go wrong."""

import gc
import os
import signal
import subprocess
import sys
import time

import polars as pl
import pytest

import crgof
from crgof._cli import main
from crgof._cli.terminal import interrupts_heeded

CRGOF = [sys.executable, "-m", "crgof"]
HISTORIES = "ch,freq\n1110,5\n1010,2\n0110,3\n0100,4\n1101,2\n"
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals, links and devices")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "summary.csv").write_text(HISTORIES)


@needs_posix
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--csv", "."], "is the input file"),
        (["--json", "link"], "is the input file"),
        (["--json", "kept.json"], "read-only"),
        (["--csv", "out", "--json", "out/tests.csv"], "Two outputs"),
    ],
)
def test_no_output_replaces_the_input_a_read_only_file_or_another_output(tmp_path, capsys, options, message):
    os.link("summary.csv", "link")
    (tmp_path / "kept.json").write_text("old")
    (tmp_path / "kept.json").chmod(0o444)
    assert main(["gof", "summary.csv", *options]) == 1 and message in capsys.readouterr().err
    assert ((tmp_path / "summary.csv").read_text(), (tmp_path / "kept.json").read_text()) == (HISTORIES, "old")


def test_the_table_of_closure_does_not_replace_the_input(tmp_path, capsys):
    histories = "ch,freq\n110101,9\n011011,7\n101110,8\n"
    (tmp_path / "closure.csv").write_text(histories)
    assert main(["gof", "closure.csv", "--sessions", "3,3", "--csv", "."]) == 1
    assert "is the input file" in capsys.readouterr().err and (tmp_path / "closure.csv").read_text() == histories


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    assert main(["gof", "~/summary.csv", "--csv", "~/tables", "--json", "~/all.json"]) == 0
    assert (tmp_path / "tables" / "tests.csv").exists() and not (tmp_path / "~").exists()


@needs_posix
def test_files_are_written_though_the_pipe_has_closed(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*CRGOF, "gof", "summary.csv", "--json", "a.json"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.stderr == b"" and "3.SR" in (tmp_path / "a.json").read_text()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*CRGOF, "gof", "summary.csv"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "error: The results cannot be printed (No space left on device).\n")


def test_labels_stay_distinct_on_a_console_that_lacks_their_letters():
    frame = crgof.read("summary.csv").with_columns(
        site=pl.when(pl.col("id") < 3).then(pl.lit("北")).otherwise(pl.lit("南"))
    )
    crgof.write(frame, "sites.csv")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*CRGOF, "gof", "sites.csv", "--by", "site"], capture_output=True, env=environment)
    assert rb"\u5317" in done.stdout and rb"\u5357" in done.stdout


@needs_posix
def test_an_interrupt_that_the_garbage_collector_swallows_still_ends_the_work():
    def struck(*details):
        gc.callbacks.remove(struck)
        signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    has_finished = False
    with pytest.raises(KeyboardInterrupt), interrupts_heeded():
        gc.callbacks.append(struck)
        gc.collect()
        for _ in range(3000):
            time.sleep(0.01)
        has_finished = True
    signal.signal(signal.SIGINT, previous)
    assert not has_finished


def test_a_damaged_cache_mends_itself(tmp_path):
    code = (
        "import sys, crgof, crgof._cli as cli, crgof._cli.analysis as command\n"
        # One fit stands for the whole analysis, which would compile dozens of kernels.
        "command.analyse = lambda frame, *a, **k: sys.exit(not crgof.fit(frame, crgof.CJS(), device='cpu'))\n"
        "cli.main(['analyse', '--example'])"
    )
    cache = tmp_path / "cache"

    def run():
        done = subprocess.run(
            [sys.executable, "-c", code], capture_output=True, env=os.environ | {"CRGOF_CACHE": str(cache)}
        )
        return done.returncode, done.stderr

    assert run() == (0, b"")
    entries = list(cache.glob("*-cache"))
    for entry in entries:
        entry.write_bytes(b"damaged")
    (cache / "notes.txt").write_text("mine")
    assert entries and run() == (0, b"")
    assert all(entry.read_bytes() != b"damaged" for entry in cache.iterdir()) and (cache / "notes.txt").exists()
