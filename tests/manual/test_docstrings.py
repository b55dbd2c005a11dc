"""The public docstrings, which `help()` and the API reference show."""

import ast
import doctest
import itertools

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


@pytest.mark.parametrize("name", [name for name, docstring in DOCSTRINGS.items() if ">>>" in docstring])
def test_examples_run_as_they_stand(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {}, name, None, None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert runner.run(examples, out=report.append).failed == 0, "".join(report)
