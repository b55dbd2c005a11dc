"""The code in the README, the manual and the examples runs, and the public interface is all there."""

import argparse
import inspect
import re
import runpy
import shlex
import subprocess
import sys

import pytest
from helpers import ROOT, public_members, real

import crgof
from crgof._cli import main
from crgof._cli.arguments import build_parser

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:<!-- needs (\S+) -->\n)?```(python|sh)\n(.*?)```", re.DOTALL)
QUICK_RUNS = {
    "by_group.py": ("", "3.SR"),
    "diagnose_then_fit.py": ("", "Mixture"),
    "random_effects.py": ("--replicates 2 --designs 1", "| time on `phi` |"),
    "multistate.py": ("", "Memory"),
    "large_fit.py": ("2000", "weight"),
    "published_power.py": ("--tables 4 --replicates 2", "| HC1 | 100.0 / 100.0 |"),
    "published_bias.py": ("--replicates 1 --grid 0.2 --figures grids", "-0.038"),
    "whole_chain.py": ("--studies 1 --scenarios TR --replicates 1", "| TR | 1 |"),
    "abundance_coverage.py": ("--replicates 1", "| random emigration"),
    "recovery_tests.py": ("--replicates 1", "| 30% transients |"),
    "calibration.py": ("unseen-states --replicates 1 --marked 50", "| 400 |"),
    "levels.py": ("one-state multistate --share 0.004 --designs 0", "| 3G.SR, signed |"),
    "calibrated_power.py": ("one-state --scenarios TR --replicates 1", "| transience 100 |"),
}


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_code_in_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for needs, language, code in sorted(BLOCK.findall(page.read_text("utf-8")), key=lambda block: bool(block[0])):
        if needs:
            (tmp_path / needs).write_bytes(real(needs).read_bytes())
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            for command in re.findall(r"(?:^|bin/)crgof (.*)", code, re.MULTILINE):
                assert main(shlex.split(command)) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize("script", QUICK_RUNS)
def test_examples(script, tmp_path, monkeypatch, capsys):
    arguments, expected = QUICK_RUNS[script]
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [script, *arguments.split()])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert expected in capsys.readouterr().out


def test_the_bayesian_example():
    pytest.importorskip("numpyro", reason="NumPyro is optional; install it to run this example")
    # In a process of its own, as it sets JAX to float64.
    command = [sys.executable, ROOT / "examples" / "bayesian.py", "--draws", "200"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    intervals = re.findall(r"\((\S+) to (\S+)\); the truth is (\S+)", output)
    assert len(intervals) == 2 and all(float(lower) < float(truth) < float(upper) for lower, upper, truth in intervals)


def public_interface():
    """A line for each name, argument (with its place and default) and command-line option."""
    for name, member in public_members().items():
        if name == "Model":
            continue
        yield name
        if inspect.isfunction(member) or (
            inspect.isclass(member) and not issubclass(member, (Exception, crgof.Fit, crgof.Diagnosis, crgof.Analysis))
        ):
            for place, each in enumerate(inspect.signature(member).parameters.values()):
                default = "" if each.default is each.empty else f"={each.default!r}"
                yield f"{name} {'keyword' if each.kind is each.KEYWORD_ONLY else place} {each.name}{default}"
    commands = next(action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        yield from (f"crgof {name} {option}" for action in parser._actions for option in action.option_strings)


def test_the_public_interface_is_the_recorded_one():
    """Programs rely on every recorded line. Add new ones to the file; never remove or change one."""
    assert set(public_interface()) == set((ROOT / "tests" / "public_api.txt").read_text().splitlines())


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = {
        line.split(".")[-1]
        for line in public_interface()
        if " " not in line and not line.startswith(("scenarios.", "__"))
    }
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_citation_is_of_this_version():
    assert f"\nversion: {crgof.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
