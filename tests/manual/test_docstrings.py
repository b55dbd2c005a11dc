"""The public docstrings, which `help()` and the API reference show."""

import ast
import doctest
import inspect
import itertools
import re

import polars as pl
import pytest
from helpers import ROOT, public_members

import crgof


def string_after_assignment(path, name):
    """The docstring of a variable, which the API reference shows but Python does not keep."""
    statements = ast.parse(path.read_text("utf-8")).body
    for assignment, following in itertools.pairwise(statements):
        if ast.unparse(assignment).startswith(f"{name} =") and isinstance(following, ast.Expr):
            return following.value.value
    return ""


MEMBERS = {name: member for name, member in public_members().items() if name not in ("Histories", "__version__")}
MEMBERS |= {"crgof": crgof, "scenarios": type(crgof.scenarios), "expression": type(pl.col("state").crgof)}
DOCSTRINGS = {name: member.__doc__ or "" for name, member in MEMBERS.items()}
DOCSTRINGS["Histories"] = string_after_assignment(ROOT / "src" / "crgof" / "_histories" / "schema.py", "Histories")
FUNCTIONS = [name for name, member in MEMBERS.items() if inspect.isfunction(member)]
# The classes that users call. The others come from functions, or are raised.
CONSTRUCTORS = ["Comparison", "Scenario"] + [
    name for name, member in MEMBERS.items() if inspect.isclass(member) and issubclass(member, crgof.Model)
]
COMMONLY_USED = [
    *("read", "example", "from_strings", "from_wide", "from_events", "write", "summary", "marray"),
    *("gof", "c_hat", "positive_association", "diagnose", "analyse", "Analysis.survival"),
    *("CJS", "Mixture", "TrapAware", "Multistate", "Multievent"),
    *("fit", "compare", "Fit.estimates", "Fit.derive", "Fit.profile", "Comparison.average"),
    *("simulate", "power", "report", "plot.estimates"),
]


def section(name, title):
    """The indented lines under a heading of a Google-style docstring; empty if there are none."""
    docstring = inspect.cleandoc(MEMBERS[name].__doc__ or "")
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n|\n)+)", docstring + "\n", re.MULTILINE)
    return found[1].rstrip() if found else ""


@pytest.mark.parametrize("name", [name for name, docstring in DOCSTRINGS.items() if ">>>" in docstring])
def test_examples_run_as_they_stand(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {}, name, None, None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert runner.run(examples, out=report.append).failed == 0, "".join(report)


@pytest.mark.parametrize("name", MEMBERS)
def test_has_a_docstring(name):
    docstring = (MEMBERS[name].__doc__ or "").strip()
    # A dataclass without a docstring is given its signature as one.
    assert docstring and not docstring.startswith(f"{name}(")


@pytest.mark.parametrize("name", FUNCTIONS + CONSTRUCTORS)
def test_each_argument_has_an_entry_of_its_own(name):
    arguments = set(inspect.signature(MEMBERS[name]).parameters) - {"self"}
    entries = re.findall(r"^ {4}\*{0,2}(\w+)(?: \(.*?\))?:\s+\S", section(name, "Args"), re.MULTILINE)
    assert sorted(entries) == sorted(arguments)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_says_what_it_returns(name):
    if inspect.signature(MEMBERS[name]).return_annotation not in (None, "None"):
        assert section(name, "Returns")


@pytest.mark.parametrize("name", COMMONLY_USED)
def test_commonly_used_names_have_an_example(name):
    assert ">>>" in section(name, "Examples")
