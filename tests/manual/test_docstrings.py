"""The public docstrings, which `help()` and the API reference show."""

import doctest

import polars as pl
import pytest
from helpers import public_members

import crgof

# Histories is an instance of pandera's class, and has pandera's docstring.
MEMBERS = {name: member for name, member in public_members().items() if name not in ("Histories", "__version__")}
MEMBERS |= {"crgof": crgof, "scenarios": type(crgof.scenarios), "expression": type(pl.col("state").crgof)}


@pytest.mark.parametrize("name", [name for name, member in MEMBERS.items() if ">>>" in (member.__doc__ or "")])
def test_examples_run_as_they_stand(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(MEMBERS[name].__doc__, {}, name, None, None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert runner.run(examples, out=report.append).failed == 0, "".join(report)
